//! Why a call to ESA brought no usable answer.

use std::time::Duration;

use super::Api;
use crate::net::connect::{ConnectError, Telling};

/// A failed call. The variant says whether ESA may have acted, and whom the failure is about.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("cannot reach ESA: {0}")]
    Unreachable(#[from] ConnectError),
    #[error("{0}")]
    AllDown(String),
    #[error("all connections to ESA stayed busy")]
    Busy,
    #[error("ESA answered HTTP 429: too many requests")]
    TooManyRequests { retry_after: Option<Duration> },
    #[error("ESA did not answer in time")]
    Timeout,
    #[error("the connection to ESA broke: {0}")]
    Broken(String),
    #[error("ESA answered HTTP 400: it could not read the request or its Authorization header")]
    BadRequest,
    #[error("ESA answered HTTP 401: it saw no API credentials")]
    NoCredentials,
    #[error("ESA answered HTTP 403: the API credentials are wrong or lack the right")]
    WrongCredentials,
    #[error("ESA answered HTTP {0}")]
    ServerFault(u16),
    #[error("ESA answered HTTP {0}")]
    Status(u16),
    #[error(
        "the server does not serve ESA's API: a call with no credentials got HTTP {0}, and not 401"
    )]
    NotTheApi(u16),
    #[error("ESA answered ERROR_FAULT: {0}")]
    Fault(String),
    #[error("ESA does not know this user")]
    UserNotFound,
    #[error("ESA has locked this user")]
    UserLocked,
    /// The server works for others.
    #[error("ESA answered {0} for this user only")]
    UserRefused(String),
    #[error("ESA's reply was not understood: {0}")]
    BadReply(String),
    #[error("ESA's {0} API has no {1}")]
    Unsupported(&'static str, &'static str),
}

/// What a call to ESA comes to.
pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    pub(super) fn of_status(api: Api, status: u16) -> Self {
        match status {
            // Only v1's guide says what this one means.
            400 if api == Api::V1 => Self::BadRequest,
            401 => Self::NoCredentials,
            403 => Self::WrongCredentials,
            500.. => Self::ServerFault(status),
            _ => Self::Status(status),
        }
    }

    pub(super) fn missing(field: &str, kind: &str) -> Self {
        Self::BadReply(format!("`{field}` is missing or is not {kind}"))
    }

    /// The server's own refusal, in a few words. `None` if it gave none.
    pub(super) fn refusal(&self) -> Option<String> {
        let status = match self {
            Self::BadRequest => 400,
            Self::NoCredentials => 401,
            Self::WrongCredentials => 403,
            Self::ServerFault(status) | Self::Status(status) => *status,
            Self::Fault(message) => return Some(format!("ERROR_FAULT ({message})")),
            _ => return None,
        };
        Some(format!("HTTP {status}"))
    }

    /// ESA may have acted on the call, although no answer came.
    pub fn is_uncertain(&self) -> bool {
        matches!(self, Self::Timeout | Self::Broken(_))
    }

    pub fn is_about_the_user(&self) -> bool {
        matches!(
            self,
            Self::UserNotFound | Self::UserLocked | Self::UserRefused(_)
        )
    }

    /// The server has not acted on the call, so another may be asked with no second text or guess.
    pub(super) fn allows_another_server(&self) -> bool {
        matches!(
            self,
            Self::Unreachable(_)
                | Self::TooManyRequests { .. }
                | Self::BadRequest
                | Self::NoCredentials
                | Self::WrongCredentials
                | Self::ServerFault(501 | 503)
                | Self::Status(300..500)
                | Self::NotTheApi(_)
        )
    }
}

impl Telling for Error {
    fn came_from_a_server(&self) -> bool {
        match self {
            Self::Unreachable(error) => error.came_from_a_server(),
            _ => true,
        }
    }
}
