//! The password policies that have been read.

use std::sync::Arc;

use crate::directory::Result;
use crate::directory::cache::Cache;
use crate::directory::ldap::entry::Entry;
use crate::directory::ldap::tree::Tree;

/// The password policies that accounts are judged by.
#[derive(Default)]
pub struct Policies {
    pub(super) by_dn: Cache<String, Option<Arc<Entry>>>,
    /// The entries that may be the policy of an account which names none. slapd keeps that choice
    /// in its own configuration, where bind_dn cannot see it.
    pub(super) default: Cache<(), Arc<[Entry]>>,
    pub(super) keeps_last_bind: Cache<(), bool>,
}

impl Policies {
    /// `None` if the entry cannot be read.
    pub async fn at(
        &self,
        tree: &Tree,
        dn: &str,
        attributes: &[&str],
    ) -> Result<Option<Arc<Entry>>> {
        let read = || async { Ok(tree.look_up(dn, attributes).await?.seen().map(Arc::new)) };
        self.by_dn.get(dn.to_owned(), read).await
    }
}
