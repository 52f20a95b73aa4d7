//! The first factor: who a name is, whether the password is right, and what groups they are in.

pub mod ldap;
pub mod local;
mod names;
mod nt_hash;
mod stores;
mod winbind;

use std::collections::BTreeMap;

use async_trait::async_trait;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

pub use self::names::{LoginName, normalize_dn};
pub use self::stores::Stores;

use crate::support::failover::Health;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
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
    #[error("{0}")]
    Unavailable(String),
    /// A password went to the directory, which may have counted it as wrong.
    #[error("{0}")]
    Unanswered(String),
}

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Group {
    pub name: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub dn: Option<String>,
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
    /// The values that were asked for, by lower-case attribute name.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub attributes: BTreeMap<String, Vec<String>>,
    /// Changes when the password does, where the store says so.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub password_stamp: String,
    #[serde(skip)]
    pub dn: String,
    /// What the entry says against the account, for logins in which no password check would say it.
    #[serde(skip)]
    pub objection: Option<Error>,
}

/// The parts of an MS-CHAPv2 exchange that a store can check (RFC 2759, 8.1).
#[derive(Clone, Copy)]
pub struct MsChapResponse {
    pub challenge: [u8; 8],
    pub response: [u8; 24],
}

/// The MD4 hash of the NT hash, from which the MS-CHAPv2 success message and keys derive.
pub type PasswordHashHash = Zeroizing<[u8; 16]>;

#[async_trait]
pub trait Directory: Send + Sync {
    /// Asks `stores` in order. The first that knows the name decides, and one that is down ends the search.
    async fn find(&self, stores: &[String], name: &str, attributes: &[String]) -> Result<Account>;
    async fn check_password(&self, account: &Account, password: &str) -> Result<()>;
    async fn check_mschap(&self, account: &Account, r: MsChapResponse) -> Result<PasswordHashHash>;
    async fn groups(&self, account: &Account) -> Result<Vec<Group>>;
    async fn totp_secret(&self, account: &Account) -> Option<Zeroizing<Vec<u8>>>;
    /// Does the work of one password check in `stores`, for a name that gets no real one.
    async fn decoy(&self, stores: &[String]);
    fn health(&self) -> Vec<Health>;
    async fn check_servers(&self);
}
