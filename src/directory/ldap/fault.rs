//! Why a directory server gave no usable answer, and what mends it.

use std::time::Duration;

use super::reply::{Outcome, code};
use crate::net::connect::{ConnectError, Telling};
use crate::net::failover::Condition;

/// A failure of the server or of the way to it, as against its verdict on a user.
#[derive(Debug, Clone, thiserror::Error)]
pub enum Fault {
    #[error(transparent)]
    Connect(#[from] ConnectError),
    #[error("the server refused StartTLS: {0}")]
    StartTlsRefused(Outcome),
    #[error("the URL says ldaps://, but this port speaks plain LDAP")]
    PlainPort,
    #[error("no answer in time")]
    Timeout,
    #[error("the connection broke: {0}")]
    Broken(String),
    #[error("the server's reply is not the LDAP that was expected")]
    NotLdap,
    #[error("the server's reply passed 1 MiB")]
    TooLarge,
    #[error("the server cannot serve now: {0}")]
    Busy(Outcome),
    /// For a made-up user too.
    #[error("the server cannot check passwords: {0}")]
    OwnError(Outcome),
    /// For this account alone. With result 49 it may have counted the password as wrong.
    #[error("the server did not say whether the password is right: {0}")]
    Inconclusive(Outcome),
    #[error(
        "bind_dn and bind_password were refused: {outcome}. To avoid locking that account, they are not tried again for {} s, or until a reload",
        pause.as_secs()
    )]
    ServiceAccountRefused { outcome: Outcome, pause: Duration },
    #[error("the last bind as bind_dn got no clear answer, so the next waits {} s", .0.as_secs())]
    ServiceAccountUnanswered(Duration),
    #[error("the operation failed: {0}")]
    Failed(Outcome),
}

impl Fault {
    /// What it shows of the server itself, if anything.
    pub fn condition(&self) -> Option<Condition> {
        match self {
            Self::TooLarge
            | Self::ServiceAccountRefused { .. }
            | Self::Failed(_)
            | Self::Inconclusive(_) => None,
            Self::Busy(_) | Self::OwnError(_) | Self::ServiceAccountUnanswered(_) => {
                Some(Condition::Failing(self.to_string()))
            }
            _ => Some(Condition::Down(self.to_string())),
        }
    }

    pub fn cure(&self) -> &'static str {
        match self {
            Self::Connect(error) => error.cure(),
            Self::StartTlsRefused(_) => "give the directory a certificate, or use an ldaps:// URL",
            Self::PlainPort => "use port 636, or write ldap://, which gets StartTLS",
            Self::Timeout | Self::Busy(_) | Self::ServiceAccountUnanswered(_) => {
                "see whether the server is overloaded, or raise `timeout`"
            }
            Self::Broken(_) | Self::NotLdap => {
                "check the URL's scheme and port: ldap:// is usually on 389, and ldaps:// on 636"
            }
            Self::OwnError(_) => "see the server's own log",
            Self::Inconclusive(_) => {
                "check bind_password, and that a read-only controller can reach a writable one"
            }
            Self::TooLarge => "narrow base_dn or group_base_dn",
            Self::ServiceAccountRefused { .. } => {
                "correct bind_dn and bind_password, and check that the account is not locked or expired"
            }
            Self::Failed(outcome) => match outcome.code {
                code::STRONGER_AUTH_REQUIRED | code::CONFIDENTIALITY_REQUIRED => {
                    "remove allow_plaintext, or use an ldaps:// URL"
                }
                // This is how Active Directory refuses an anonymous search.
                code::OPERATIONS_ERROR | code::INAPPROPRIATE_AUTHENTICATION => {
                    "set bind_dn and bind_password"
                }
                code::ADMIN_LIMIT_EXCEEDED => "index the attributes that are searched",
                _ => "correct base_dn and group_base_dn, and let bind_dn read them",
            },
        }
    }
}

impl Telling for Fault {
    fn came_from_a_server(&self) -> bool {
        match self {
            Self::Connect(error) => error.came_from_a_server(),
            Self::Timeout | Self::ServiceAccountUnanswered(_) => false,
            _ => true,
        }
    }
}
