//! Why a try may not be made.

use crate::state::Full;

/// Why a try may not be made.
#[derive(Debug, PartialEq, Eq)]
pub enum Denial {
    PasswordThrottled,
    /// The person has tries left, and this is none of their familiar places.
    LastTryKept,
    /// They have, but the latest password from this place was wrong.
    PlaceHasFailed,
    AddressBlocked,
    CodeThrottled,
    CodeReused,
    TextLimit,
    PushLimit,
    /// ESA has given an error about the person too often to be asked again.
    RefusedByEsa,
    ChallengeLimit,
    /// A retry of this request now waits for its push.
    PushSuperseded,
    /// The client has too many requests at the directory.
    Overloaded,
    /// A table or a queue is full.
    Busy(String),
}

impl From<Full> for Denial {
    fn from(full: Full) -> Self {
        Self::Busy(full.to_string())
    }
}

pub type Result<T> = std::result::Result<T, Denial>;
