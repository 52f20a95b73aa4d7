//! The first factor: who a name is, whether the password is right, and what groups they are in.

mod change;
mod groups;
pub mod ldap;
pub mod local;
mod names;
mod nt_hash;
mod nt_status;
mod stores;
pub mod upstream;
mod winbind;

use std::collections::BTreeMap;

use async_trait::async_trait;
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

pub use self::change::{Flaw, Lapse, NotChanged};
pub use self::groups::{Denials, Group, GroupKey, Groups, NamedGroups, PosixIds};
pub use self::names::{LoginName, is_under, normalize_dn};
pub use self::stores::{Settings, Stores};
#[cfg(any(test, fuzzing))]
pub use self::winbind::interpret as interpret_ntlm_auth;

use self::upstream::UpstreamAccept;
use crate::radius::dictionary::Passed;
use crate::support::failover::Health;
use crate::support::mschapv2;
use crate::support::tls::HolderName;

/// Why a store does not vouch for a person.
#[derive(Debug, Clone, thiserror::Error)]
pub enum Error {
    #[error("no store knows this name")]
    UnknownUser,
    #[error("no store lists this domain in `domains`")]
    UnknownDomain,
    #[error("several directory entries have this name")]
    Ambiguous,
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
    #[error("{0}")]
    NoMsChap(&'static str),
    #[error("the upstream might take this name for someone else's: {0}")]
    NameNotForUpstream(&'static str),
    #[error("the upstream answered with a challenge of its own")]
    UpstreamChallenge,
    /// It has given this cause, and may have counted the password as wrong too.
    #[error(transparent)]
    UpstreamReject(Box<Error>),
    #[error("{0}")]
    Unavailable(String),
    #[error("{server}: {fault}")]
    Ldap { server: String, fault: ldap::Fault },
    /// A password went to the directory, which may have counted it as wrong.
    #[error("{cause}")]
    Unanswered { cause: String, late: LateAnswer },
}

/// What a store answers.
pub type Result<T> = std::result::Result<T, Error>;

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

/// A person as their store names them.
#[derive(Debug, Default, Clone, Serialize, Deserialize)]
pub struct Account {
    pub name: String,
    pub store: String,
    /// The ESA realm of this store's users, if it has one of its own.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub realm: Option<String>,
    /// `None` until they have been looked up.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub groups: Option<Vec<Group>>,
    #[serde(default, skip_serializing_if = "Denials::is_blank")]
    pub denials: Denials,
    /// The values that were asked for, by lower-case attribute name.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub attributes: BTreeMap<String, Vec<String>>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_computer: bool,
    /// From the upstream's Accept, for ours.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub passed: Vec<Passed>,
    /// Changes when the password does, where the store says so.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub password_stamp: String,
    /// For a store with no stamp: changes when anything in the entry does.
    #[serde(skip)]
    pub entry_stamp: String,
    /// The store may refuse the right password as if it were wrong.
    #[serde(skip)]
    pub may_be_locked: bool,
    #[serde(skip)]
    pub dn: String,
    /// Active Directory's other name for the account, if it was looked up by an address.
    #[serde(skip)]
    pub principal_name: Option<String>,
    /// Active Directory's, as text, if the account was looked up for a certificate.
    #[serde(skip)]
    pub sid: Option<String>,
    /// The certificate's name is not one of the account's own, and only suggests it.
    #[serde(skip)]
    pub is_inferred: bool,
    /// What groups may list the account by, if that came with its entry.
    #[serde(skip)]
    pub posix: Option<PosixIds>,
    /// What refuses the account even if its password is right.
    #[serde(skip)]
    pub objection: Option<Error>,
}

impl Account {
    pub fn is_same_as(&self, other: &Self) -> bool {
        self.store == other.store && self.name == other.name
    }

    /// Changes when the password does, and perhaps at other times.
    pub fn password_revision(&self) -> &str {
        if self.password_stamp.is_empty() {
            return &self.entry_stamp;
        }
        &self.password_stamp
    }
}

/// What a store may go by in checking a password, beside the name.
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

/// All the user stores together.
#[async_trait]
pub trait Directory: Send + Sync {
    /// Asks `stores` in order. The first that knows the name decides, and one that is down ends the search.
    async fn find(&self, stores: &[String], name: &str, attributes: &[String]) -> Result<Account>;
    /// The same, for one of a certificate's names. It must be within a store's `domains`.
    async fn find_holder(
        &self,
        stores: &[String],
        name: &HolderName,
        attributes: &[String],
    ) -> Result<Account>;
    async fn check_password(
        &self,
        account: &Account,
        password: &str,
        circumstances: &Circumstances<'_>,
    ) -> Result<Voucher>;
    async fn check_mschap(
        &self,
        account: &Account,
        given: &mschapv2::Response,
        circumstances: &Circumstances<'_>,
    ) -> Result<MsChapAccepted>;
    async fn change_password(
        &self,
        account: &Account,
        old: &str,
        new: &str,
    ) -> std::result::Result<(), NotChanged>;
    /// Whether a change of password at the prompt would lift this refusal.
    fn can_change_password(&self, account: &Account, refusal: &Error) -> bool;
    /// Fails if the store would refuse the right password now. For logins that check none.
    async fn check_standing(&self, account: &Account) -> Result<Standing>;
    /// Whether the store can say anything of an account without its password.
    fn knows_accounts(&self, store: &str) -> bool;
    async fn groups(&self, account: &Account, named: &NamedGroups) -> Result<Groups>;
    async fn totp_secret(&self, account: &Account) -> Option<Zeroizing<Vec<u8>>>;
    /// Does the work of one password check in `stores`, for a name that gets no real one.
    async fn decoy(&self, stores: &[String]);
    fn health(&self) -> Vec<Health>;
    async fn check_servers(&self);
}
