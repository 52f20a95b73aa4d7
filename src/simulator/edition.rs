//! The kinds of server that a real ESA may turn out to be.

/// Which of the API's generations a server has.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
pub enum Generations {
    /// ESA 2.7 and earlier, as its guide has it.
    V1,
    V2,
    /// The start call's body says which generation it is of.
    #[default]
    Both,
    /// The start path always gives v2's reply, and v1's start call is at `/auth/v1/start2fa`.
    BothApart,
    /// A web server that answers 404 to everything.
    Neither,
}

/// What a server speaks, and how v2 reports a user that it refuses.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Edition {
    pub generations: Generations,
    pub locked_status: u16,
    pub unknown_user_status: u16,
}

impl Default for Edition {
    fn default() -> Self {
        Self {
            generations: Generations::default(),
            locked_status: 409,
            unknown_user_status: 404,
        }
    }
}
