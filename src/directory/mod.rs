//! The first factor: who a name is, whether the password is right, and what groups they are in.

mod account;
mod cache;
mod change;
mod groups;
pub mod ldap;
pub mod local;
mod names;
mod nt_hash;
mod nt_status;
mod stores;
pub mod upstream;
pub mod winbind;

use async_trait::async_trait;
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};
use zeroize::Zeroizing;

pub use self::account::{Account, NameInEsa};
pub use self::change::{Flaw, Lapse, NotChanged};
pub use self::groups::{Denials, Group, GroupKey, Groups, NamedGroups, PosixIds};
pub use self::names::{LoginName, is_under, normalize_dn};
pub use self::stores::{Settings, Stores};

use self::upstream::UpstreamAccept;
use crate::net::connect::Telling;
use crate::net::failover::Health;
use crate::pki::HolderName;
use crate::support::mschapv2;

/// Why a store does not vouch for a person.
#[derive(Debug, Clone, thiserror::Error)]
pub enum Error {
    #[error("no store knows this name")]
    UnknownUser,
    #[error("no store lists this domain in `domains`")]
    UnknownDomain,
    #[error("several directory entries have this name")]
    Ambiguous,
    #[error("{0} has this name too, and the two would be one user to ESA")]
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
    Unseen(#[from] ldap::Unseen),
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

impl Telling for Error {
    fn came_from_a_server(&self) -> bool {
        matches!(self, Self::Ldap { fault, .. } if fault.came_from_a_server())
    }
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

/// All the user stores together.
#[async_trait]
pub trait Directory: Send + Sync {
    /// Asks `stores` in order. The first that knows the name decides, unless it is an address
    /// that is a later one's exact match. One that is down ends the search.
    async fn find(&self, stores: &[String], name: &str, attributes: &[String]) -> Result<Account>;
    /// The same, for one of a certificate's names. It must be within a store's `domains`.
    async fn find_holder(
        &self,
        stores: &[String],
        name: &HolderName,
        attributes: &[String],
    ) -> Result<Account>;
    /// The account in Active Directory that a certificate is bound to, whatever names it has.
    async fn find_bound(
        &self,
        stores: &[String],
        binding: Binding<'_>,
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
