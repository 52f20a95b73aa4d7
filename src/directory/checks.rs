//! What goes into the check of a first factor, and what comes of one or of changing a password.

use serde::{Deserialize, Serialize};

use super::Error;
use super::upstream::UpstreamAccept;
use crate::support::mschapv2;

/// What a store may go by in checking a password, beside the name.
#[derive(Default)]
pub struct Circumstances<'a> {
    pub client: &'a str,
    /// These two are empty if the device sent none.
    pub calling_station: &'a str,
    pub called_station: &'a str,
    pub port_type: Option<u32>,
    /// Without this, a lapsed password is refused.
    pub may_change_password: bool,
}

/// How an account stands that its store would not refuse, best first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Standing {
    Good,
    /// Its password has expired, and has grace logins left.
    OnGrace,
}

/// Who says that a password is right.
pub enum Voucher {
    Store,
    Upstream(UpstreamAccept),
    /// The store does, and will let it be changed.
    Lapsed(Lapse),
}

/// A right MS-CHAPv2 response.
pub struct MsChapAccepted {
    pub success: mschapv2::Success,
    /// If it was not the store that checked it.
    pub upstream: Option<UpstreamAccept>,
}

impl From<mschapv2::Success> for MsChapAccepted {
    fn from(success: mschapv2::Success) -> Self {
        let upstream = None;
        Self { success, upstream }
    }
}

/// What ties a certificate to one account, and cannot be chosen by whoever enrols (KB5014754).
#[derive(Clone, Copy)]
pub enum Binding<'a> {
    Sid(&'a str),
    /// Values of `altSecurityIdentities`, of which any will do.
    Mappings(&'a [String]),
}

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
