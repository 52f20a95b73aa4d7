//! The generations of the API, and their calls.

/// What a call does, whatever its path in either generation.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Operation {
    Start,
    Authenticate,
    CheckPush,
    Profile,
    Realms,
    Users,
    SetTypes,
    CreateUser,
    Unlock,
    Deprovision,
    ProvisionApp,
    ProvisionSms,
}

/// What an API account may do.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "lowercase")]
pub enum Rights {
    Auth,
    Management,
}

impl Operation {
    /// Its name in `[esa.paths]`.
    pub fn name(self) -> &'static str {
        self.into()
    }

    pub(super) fn rights(self) -> Rights {
        match self {
            Self::Start | Self::Authenticate | Self::CheckPush => Rights::Auth,
            _ => Rights::Management,
        }
    }

    /// The field of the reply that a login goes by.
    pub(super) fn verdict_key(self, api: Api) -> Option<&'static str> {
        match (self, api) {
            (Self::Start, Api::V1) => Some("expected_otp"),
            (Self::Start, Api::V2) => Some("SuccessfulTwoFaTypes"),
            (Self::Authenticate, _) => Some("Authenticated"),
            (Self::CheckPush, _) => Some("Result"),
            _ => None,
        }
    }

    pub(super) fn is_about_a_user(self) -> bool {
        !matches!(self, Self::Realms | Self::Users | Self::CreateUser)
    }
}

/// A generation of ESA's API.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "lowercase")]
pub enum Api {
    V1,
    V2,
}
