//! Why a store does not vouch for a person.

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};

use super::ldap::Fault;
use crate::net::connect::Telling;

/// Why a store does not vouch for a person.
#[derive(Debug, Clone, thiserror::Error)]
pub enum Error {
    #[error("no store knows this name")]
    UnknownUser,
    #[error("no store lists this domain in `domains`")]
    UnknownDomain,
    #[error("several directory entries have this name")]
    Ambiguous,
    #[error("{0} has this name too, so ESA would treat the two as one user")]
    Namesake(String),
    #[error("it has no name in ESA: {0}")]
    NoEsaName(String),
    #[error("the password is wrong")]
    WrongPassword,
    #[error("the password has expired")]
    PasswordExpired,
    #[error("the password must be changed")]
    MustChangePassword,
    #[error("the account is disabled")]
    Disabled,
    #[error("the account has expired")]
    AccountExpired,
    #[error("the directory has locked the account")]
    Locked,
    #[error("the directory refuses this account: {0}")]
    Restricted(String),
    /// A bind would tell.
    #[error("the directory refuses this account: {0}")]
    Unseen(#[from] Unseen),
    #[error("{0}")]
    NoMsChap(&'static str),
    #[error("the upstream might match this name to a different user: {0}")]
    NameNotForUpstream(&'static str),
    #[error("the upstream answered with a challenge of its own")]
    UpstreamChallenge,
    /// It has given this cause, and may have counted the password as wrong too.
    #[error(transparent)]
    UpstreamReject(Box<Error>),
    #[error("{0}")]
    Unavailable(String),
    #[error("{server}: {fault}")]
    Ldap { server: String, fault: Fault },
    /// A password went to the directory, which may have counted it as wrong.
    #[error("{cause}")]
    Unanswered { cause: String, late: LateAnswer },
}

impl Error {
    /// Refuses an account because bind_dn is not shown this part of it.
    pub(super) fn hidden(part: &str) -> Self {
        Self::Restricted(format!("bind_dn may not read its {part}"))
    }
}

impl Telling for Error {
    fn came_from_a_server(&self) -> bool {
        matches!(self, Self::Ldap { fault, .. } if fault.came_from_a_server())
    }
}

/// What a store answers.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The answer to a password check, if it comes after the login has given up on it.
#[derive(Debug, Clone)]
pub struct LateAnswer(Shared<BoxFuture<'static, bool>>);

impl LateAnswer {
    pub fn new(was_not_wrong: impl Future<Output = bool> + Send + 'static) -> Self {
        Self(was_not_wrong.boxed().shared())
    }

    pub fn never() -> Self {
        Self::new(async { false })
    }

    /// True only if the directory answers, and has not counted the password as wrong.
    pub async fn was_not_wrong(self) -> bool {
        self.0.await
    }
}

/// An attribute that may have a value which did not come.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
pub enum Unseen {
    #[error("bind_dn may not read its {0}")]
    Hidden(&'static str),
    #[error("a global catalog does not show its {0}")]
    NotInCatalog(&'static str),
}
