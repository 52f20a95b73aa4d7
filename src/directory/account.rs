//! One entry of a store, and the names by which the others know it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Denials, Error, Group, PosixIds, Result};
use crate::person::{EntryId, EsaName, EsaUser, KeptDigests, LogonName, StoreEntry};
use crate::radius::dictionary::Passed;

/// What `esa_name` makes of an entry.
#[derive(Debug, Default, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum NameInEsa {
    #[default]
    Own,
    Other(String),
    /// With the cause.
    Missing(String),
}

impl NameInEsa {
    pub fn is_own(&self) -> bool {
        *self == Self::Own
    }
}

/// A person as their store has them. Its JSON is part of the format of the entries in Redis.
#[derive(Debug, Default, Clone, Serialize, Deserialize)]
pub struct Account {
    /// For rules, logs and operators. Two entries may have the same one.
    pub name: String,
    pub store: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub id: Option<EntryId>,
    #[serde(default, skip_serializing_if = "NameInEsa::is_own")]
    pub name_in_esa: NameInEsa,
    /// Only where winbind or an upstream checks passwords.
    #[serde(skip)]
    pub logon_name: Option<LogonName>,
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
    /// By an administrator, and not for wrong passwords.
    #[serde(skip)]
    pub is_locked_for_good: bool,
    /// The password has only just changed, and the store may take the one before it too.
    #[serde(skip)]
    pub may_take_old_password: bool,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub dn: String,
    /// It was looked up by an address, which is its principal name or its whole name.
    #[serde(skip)]
    pub is_exact_match: bool,
    /// Active Directory's, as text, if the account was looked up for a certificate.
    #[serde(skip)]
    pub sid: Option<String>,
    /// Its `altSecurityIdentities`, likewise.
    #[serde(skip)]
    pub certificate_mappings: Vec<String>,
    /// The certificate's name is not one of the account's own, and only suggests it.
    #[serde(skip)]
    pub is_inferred: bool,
    /// What groups may list the account by, if that came with its entry.
    #[serde(skip)]
    pub posix: Option<PosixIds>,
    /// What refuses the account even if its password is right.
    #[serde(skip)]
    pub objection: Option<Error>,
    /// The same, where the directory itself takes no notice of it.
    #[serde(skip)]
    pub bar: Option<Error>,
    /// The attributes that could bar it, and that did not come with the entry.
    #[serde(skip)]
    pub unread: Vec<&'static str>,
    #[serde(skip)]
    pub digests: KeptDigests,
}

impl Account {
    pub fn entry(&self) -> StoreEntry<'_> {
        StoreEntry {
            store: &self.store,
            name: &self.name,
            id: self.id.as_ref(),
        }
    }

    pub fn esa_user(&self) -> Result<EsaUser<'_>> {
        let name = match &self.name_in_esa {
            NameInEsa::Own => &self.name,
            NameInEsa::Other(name) => name,
            NameInEsa::Missing(cause) => return Err(Error::NoEsaName(cause.clone())),
        };
        Ok(EsaUser {
            name: EsaName::new(name),
            realm: self.realm.as_deref(),
        })
    }

    pub fn logon_name(&self) -> Result<&LogonName> {
        let unread = || Error::Restricted("its logon name is missing or cannot be read".into());
        self.logon_name.as_ref().ok_or_else(unread)
    }

    /// An account that an earlier release has stored has no id, and goes by its name.
    pub fn is_same_entry_as(&self, other: &Self) -> bool {
        self.store == other.store
            && match (&self.id, &other.id) {
                (Some(ours), Some(theirs)) => ours.id == theirs.id,
                _ => self.name == other.name,
            }
    }

    /// Whether what was proved of one holds for the other.
    pub fn is_same_as(&self, other: &Self) -> bool {
        self.is_same_entry_as(other)
            && self.name == other.name
            && self.name_in_esa == other.name_in_esa
    }

    /// A copy with only what says who it is.
    pub fn identity(&self) -> Self {
        Self {
            name: self.name.clone(),
            store: self.store.clone(),
            id: self.id.clone(),
            name_in_esa: self.name_in_esa.clone(),
            realm: self.realm.clone(),
            ..Self::default()
        }
    }

    /// Changes when the password does, and perhaps at other times.
    pub fn password_revision(&self) -> &str {
        if self.password_stamp.is_empty() {
            return &self.entry_stamp;
        }
        &self.password_stamp
    }
}
