//! The ways in which one person is known. Each has a type, so that none can stand in for another.
//!
//! Rules, logs and operators use the account's plain name, which is none of these.

use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

/// What tells an entry from the others in its store. It outlasts a rename, and is never used again.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct EntryId {
    /// It is part of the keys in the stored formats.
    pub id: String,
    /// In Unix milliseconds, where the store shows it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub created: Option<u64>,
}

/// Whose password is tried, and whose places are familiar.
#[derive(Clone, Copy)]
pub struct StoreEntry<'a> {
    pub store: &'a str,
    pub name: &'a str,
    /// `None` where the store has only the name to go by.
    pub id: Option<&'a EntryId>,
}

impl StoreEntry<'_> {
    /// The same for one entry under any name, and different for any other.
    pub fn label(self) -> (String, String) {
        let id = self.id.map_or(self.name, |entry| &entry.id);
        (self.store.to_owned(), id.to_owned())
    }
}

/// A name as ESA has it.
#[derive(Debug, Clone, Copy)]
pub struct EsaName<'a>(&'a str);

impl<'a> EsaName<'a> {
    /// For a name that an operator has given as ESA's own. A login gets one from its account.
    pub const fn new(name: &'a str) -> Self {
        Self(name)
    }

    pub fn text(self) -> &'a str {
        self.0
    }
}

/// Whose second factor is asked for, and whose codes, texts and pushes are counted.
#[derive(Debug, Clone, Copy)]
pub struct EsaUser<'a> {
    pub name: EsaName<'a>,
    /// Overrides the realm in the settings.
    pub realm: Option<&'a str>,
}

impl EsaUser<'_> {
    pub fn is_same_as(&self, other: &EsaUser<'_>) -> bool {
        self.realm == other.realm && self.name.0.to_lowercase() == other.name.0.to_lowercase()
    }
}

/// Whom winbind or an upstream is asked about.
#[derive(Debug, Default, Clone)]
pub struct LogonName {
    pub user: String,
    /// Active Directory's other name for the account.
    pub principal: Option<String>,
    pub domain: LogonDomain,
}

/// The domain that an account is in.
#[derive(Debug, Default, Clone)]
pub struct LogonDomain {
    /// The short name where that is known, and otherwise the DNS one.
    pub name: Option<String>,
    /// Every name that means this domain.
    pub spellings: Vec<String>,
    /// The names that are known to mean others.
    pub others: Vec<String>,
    /// It is not the domain of the store's `base_dn`, but one below that.
    pub is_subordinate: bool,
}

impl LogonDomain {
    /// For a store that has one domain, under these names.
    pub fn known_as(spellings: &[String]) -> Self {
        let short = spellings.iter().find(|name| !name.contains('.'));
        Self {
            name: short.or(spellings.first()).cloned(),
            spellings: spellings.to_vec(),
            ..Self::default()
        }
    }

    pub fn is_named(&self, name: &str) -> bool {
        let mut spellings = self.spellings.iter();
        spellings.any(|own| own.eq_ignore_ascii_case(name))
    }

    pub fn is_known_not_to_be(&self, name: &str) -> bool {
        let mut others = self.others.iter();
        !self.is_named(name)
            && (self.is_subordinate || others.any(|other| other.eq_ignore_ascii_case(name)))
    }
}

/// The digests of an account's identities, each of which a login needs several times.
#[derive(Debug, Default, Clone)]
pub struct KeptDigests {
    pub by_id: KeptDigest,
    pub by_name: KeptDigest,
    pub in_esa: KeptDigest,
}

/// With the texts that it is of, so that an account which has been changed since never gets it.
#[derive(Debug, Default, Clone)]
pub struct KeptDigest(OnceLock<(Box<[String]>, [u8; 16])>);

impl KeptDigest {
    pub fn of(&self, parts: &[&str], digest: fn(&[&str]) -> [u8; 16]) -> [u8; 16] {
        let work_out = || {
            (
                parts.iter().map(|part| String::from(*part)).collect(),
                digest(parts),
            )
        };
        match self.0.get_or_init(work_out) {
            (kept_for, kept) if **kept_for == *parts => *kept,
            _ => digest(parts),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_kept_digest_is_never_given_for_another_name() {
        let kept = KeptDigest::default();
        let digest = |parts: &[&str]| [parts.concat().len() as u8; 16];
        for name in ["bob", "alice", "bob"] {
            assert_eq!(kept.of(&["corp", name], digest), digest(&["corp", name]));
        }
    }
}
