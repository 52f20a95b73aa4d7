//! The keys under which one person is counted. They are part of the stored formats.

use std::borrow::Cow;

use crate::person::{EsaUser, KeptDigests, StoreEntry};
use crate::state::{Key, Table};
use crate::support::text::lower_case;

/// Whom a try is counted against, under any spelling of their name.
pub struct Person<'a> {
    pub(super) entry: StoreEntry<'a>,
    pub(super) realm: &'a str,
    /// These two are in lower case.
    pub(super) name: Cow<'a, str>,
    pub(super) esa_name: Option<Cow<'a, str>>,
    /// Keys in all tables have the same digest, so each is worked out once.
    digests: &'a KeptDigests,
}

impl<'a> Person<'a> {
    pub fn new(
        entry: StoreEntry<'a>,
        in_esa: Option<EsaUser<'a>>,
        digests: &'a KeptDigests,
    ) -> Self {
        Self {
            entry,
            realm: in_esa.and_then(|user| user.realm).unwrap_or_default(),
            name: lower_case(entry.name),
            esa_name: in_esa.map(|user| lower_case(user.name.text())),
            digests,
        }
    }

    /// For passwords and places, which are one entry's own.
    pub(super) fn in_store(&self, table: Table) -> Key {
        let Some(entry) = self.entry.id else {
            return self.by_name(table);
        };
        Key::kept_in(
            &self.digests.by_id,
            table,
            &[self.entry.store, "entry", &entry.id],
        )
    }

    pub(super) fn by_name(&self, table: Table) -> Key {
        Key::kept_in(
            &self.digests.by_name,
            table,
            &[self.entry.store, &self.name],
        )
    }

    /// For codes, texts and pushes, which several entries share if they are one user to ESA.
    pub(super) fn in_esa(&self, table: Table) -> Key {
        let Some(name) = &self.esa_name else {
            return self.in_store(table);
        };
        Key::kept_in(&self.digests.in_esa, table, &[self.realm, name])
    }

    /// What tells them from the others in their store.
    pub(super) fn id(&self) -> &str {
        self.entry.id.map_or(&self.name, |entry| entry.id.as_str())
    }
}
