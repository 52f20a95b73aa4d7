//! What a reload takes over from the directories of the configuration before it.

use std::sync::Arc;

use super::groups::ClosedGroups;
use super::pool::Pool;
use super::{Ldap, Settings};
use crate::directory::upstream;

#[derive(Clone)]
struct Link {
    name: String,
    base_dn: String,
    pool: Arc<Pool>,
    closed_groups: ClosedGroups,
}

/// One for each directory, and those of the upstreams.
#[derive(Default, Clone)]
pub struct Links {
    directories: Vec<Link>,
    pub upstreams: upstream::Links,
}

impl Links {
    pub fn add(&mut self, store: &Ldap) {
        if let Some(upstream) = &store.upstream {
            self.upstreams.add(upstream);
        }
        self.directories.push(Link {
            name: store.settings().name.clone(),
            base_dn: store.settings().base_dn.clone(),
            pool: store.tree.pool.clone(),
            closed_groups: store.groups.closed_to_outsiders.clone(),
        });
    }

    fn named(&self, name: &str) -> Option<&Link> {
        self.directories.iter().find(|link| link.name == name)
    }

    pub(super) fn pool_like(&self, name: &str, new: Pool) -> Arc<Pool> {
        if let Some(earlier) = self.named(name).map(|link| &link.pool) {
            if earlier.can_stand_for(&new) {
                return earlier.clone();
            }
            new.roster.take_over_from(&earlier.roster);
        }
        Arc::new(new)
    }

    /// The store may be down at the time of the reload.
    pub(super) fn closed_groups(&self, settings: &Settings) -> ClosedGroups {
        let link = self
            .named(&settings.name)
            .filter(|link| link.base_dn == settings.base_dn);
        link.map(|link| link.closed_groups.clone())
            .unwrap_or_default()
    }
}
