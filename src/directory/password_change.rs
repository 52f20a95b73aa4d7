//! Passwords that are right but must be changed, and what can come of changing one.

use serde::{Deserialize, Serialize};

use super::Error;

/// Why a right password must be changed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Lapse {
    Expired,
    /// An administrator has set it.
    Reset,
    /// It has expired, and the directory allows a few more logins with it.
    OnGrace,
}

impl Lapse {
    /// The one that this refusal tells of, if any.
    pub fn behind(refusal: &Error) -> Option<Self> {
        match refusal {
            Error::PasswordExpired => Some(Self::Expired),
            Error::MustChangePassword => Some(Self::Reset),
            _ => None,
        }
    }

    /// What refuses a login that does not change the password.
    pub fn refusal(self) -> Option<Error> {
        match self {
            Self::Expired => Some(Error::PasswordExpired),
            Self::Reset => Some(Error::MustChangePassword),
            Self::OnGrace => None,
        }
    }
}

/// What there is against a new password.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Flaw {
    #[error("it is too short")]
    TooShort,
    #[error("it is too simple")]
    TooSimple,
    #[error("it was used before")]
    UsedBefore,
    /// A device or a user may send the second factor again at every prompt.
    #[error("it looks like a one-time code")]
    LikeACode,
    /// Active Directory does not say which of its rules is broken.
    #[error("it breaks the password policy")]
    Unstated,
}

/// Why a password is not known to have been changed.
#[derive(Debug)]
pub enum NotChanged {
    /// Another new password may do.
    Refused(Flaw),
    Failed(Error),
    /// The request was sent, and no answer came.
    Unknown(String),
}

impl From<Error> for NotChanged {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}
