//! The password policies that have been read.

use std::sync::Arc;

use crate::directory::Result;
use crate::directory::cache::Cache;
use crate::directory::ldap::reply::Entry;
use crate::directory::ldap::tree::{Lookup, Tree};

/// The password policies that accounts are judged by.
#[derive(Default)]
pub struct Policies {
    pub(super) by_dn: Cache<String, Option<Arc<Entry>>>,
    pub(super) default: Cache<(), DefaultPolicy>,
    pub(super) keeps_last_bind: Cache<(), bool>,
}

/// The entries that may be the policy of an account which names none. slapd keeps that choice in
/// its own configuration, where bind_dn cannot see it.
#[derive(Clone)]
pub struct DefaultPolicy {
    pub candidates: Vec<Arc<Entry>>,
}

impl Policies {
    /// `None` if the entry cannot be read.
    pub async fn at(
        &self,
        tree: &Tree,
        dn: &str,
        attributes: &[&str],
    ) -> Result<Option<Arc<Entry>>> {
        let read = || async {
            match tree.look_up(dn, attributes).await? {
                Lookup::Seen(entry) => Ok(Some(Arc::new(entry))),
                Lookup::Absent | Lookup::Hidden => Ok(None),
            }
        };
        self.by_dn.get(dn.to_owned(), read).await
    }
}
