//! A user's groups, with the nested and the primary ones.
//!
//! A group that is missed could be the one that a rule denies. So a list that is known to be
//! partial is an error, and a denied group that cannot be read is reported as such.

mod across;
mod by_member;
mod by_token;
mod contents;
mod group_type;
mod sighting;
mod windows_denials;

use std::sync::{Arc, Mutex};

use foldhash::HashSet;

use self::contents::Contents;
use super::Ldap;
use super::domains::{self, head_of};
use super::reply::Entry;
use super::request::{Filter, Scope, Search};
use super::settings::Kind;
use super::sid::Sid;
use super::tree::Tree;
use crate::directory::cache::Cache;
use crate::directory::local::Local;
use crate::directory::names::is_under;
use crate::directory::{
    Account, Error, Group, GroupKey, Groups, NamedGroups, Result, normalize_dn,
};
use crate::support::lock;

pub use self::by_member::{MEMBER_ATTRIBUTES, POSIX_ATTRIBUTES, posix_ids};
pub use self::sighting::Sighting;

const MAX_GROUPS: usize = 2048;
const MAX_NESTING: usize = 16;
const TERMS_PER_SEARCH: usize = 100;

/// The denied names that were last seen to be no group of a store which can hold outsiders.
pub type ClosedGroups = Arc<Mutex<HashSet<GroupKey>>>;

/// What is kept between logins. Membership is read afresh at each.
#[derive(Default)]
pub struct GroupFinder {
    sightings: Cache<GroupKey, Arc<Sighting>>,
    pub closed_to_outsiders: ClosedGroups,
    contents: Cache<String, Arc<Contents>>,
    domain_sid: Cache<(), Option<Sid>>,
    sid_names: Mutex<by_token::SidNames>,
}

impl GroupFinder {
    pub fn knowing(closed_to_outsiders: ClosedGroups) -> Self {
        Self {
            closed_to_outsiders,
            ..Self::default()
        }
    }
}

/// All the stores, whichever a client uses. A group of one may hold people of another.
#[derive(Clone, Copy, Default)]
pub struct Neighbours<'a> {
    pub directories: &'a [Ldap],
    pub local: Option<&'a Local>,
}

impl Ldap {
    pub async fn groups(
        &self,
        account: &Account,
        named: &NamedGroups,
        neighbours: Neighbours<'_>,
    ) -> Result<Groups> {
        let mut groups = match self.settings().kind {
            Kind::ActiveDirectory => {
                Box::pin(by_token::groups(self, neighbours, account, named)).await?
            }
            Kind::OpenLdap | Kind::FreeIpa => {
                let groups = by_member::groups(self, account, named).await?;
                let base = self.tree.group_base_for(account).await?;
                let listed = counting(&base, groups.listed, named);
                Groups { listed, ..groups }
            }
        };
        groups
            .listed
            .sort_by(|a, b| (&a.name, &a.dn).cmp(&(&b.name, &b.dn)));
        groups.listed.dedup();
        Ok(groups)
    }

    pub async fn sighting(&self, key: &GroupKey) -> Result<Arc<Sighting>> {
        let look = || async { Ok(Arc::new(sighting::of(&self.tree, key).await?)) };
        self.groups.sightings.get(key.clone(), look).await
    }

    fn remember(&self, denied: &GroupKey, sighting: &Sighting) {
        let mut closed = lock(&self.groups.closed_to_outsiders);
        if sighting.may_hold_outsiders() {
            closed.remove(denied);
        } else {
            closed.insert(denied.clone());
        }
    }

    /// For when the store is down.
    fn may_hold_outsiders_in(&self, key: &GroupKey) -> bool {
        let may_be_here = match key {
            GroupKey::Dn(dn) => head_of(dn) == head_of(&self.settings().base_dn),
            GroupKey::Name(_) => true,
        };
        may_be_here && !lock(&self.groups.closed_to_outsiders).contains(key)
    }

    /// `None` for a global catalog's copy, which lacks the members of a domain-local group.
    pub async fn contents(&self, dn: &str) -> Result<Option<Arc<Contents>>> {
        if !domains::is_controlled(&self.tree, dn).await? {
            return Ok(None);
        }
        let look = || async { Ok(Arc::new(contents::of(&self.tree, dn).await?)) };
        self.groups
            .contents
            .get(dn.to_owned(), look)
            .await
            .map(Some)
    }

    async fn domain_sid(&self) -> Result<Option<Sid>> {
        let read = || async {
            let head = head_of(&self.settings().base_dn).unwrap_or_default();
            Ok(Sid::of(&self.tree.user(&head, &["objectSid"]).await?))
        };
        self.groups.domain_sid.get((), read).await
    }

    pub(super) async fn is_in_forest_of(&self, other: &Self) -> Result<bool> {
        let forest = async |store: &Self| -> Result<_> {
            Ok(store
                .tree
                .root()
                .await?
                .configuration
                .as_deref()
                .map(normalize_dn))
        };
        Ok(forest(self).await? == forest(other).await?)
    }
}

/// Where `group_base_dn` is narrow, a namesake that someone made elsewhere must not count.
fn counting(base: &str, mut groups: Vec<Group>, named: &NamedGroups) -> Vec<Group> {
    groups.retain(|group| {
        let dn = normalize_dn(group.dn.as_deref().unwrap_or_default());
        is_under(&dn, base) || named.dns.contains(&dn)
    });
    groups
}

/// The parts of the tree to search, none of them inside another.
struct Bases(Vec<String>);

impl Bases {
    async fn whole_domain(tree: &Tree) -> Result<Self> {
        let mut bases = Self(vec![tree.group_base().await?]);
        bases.add(tree.top().await?);
        Ok(bases)
    }

    fn covers(&self, dn: &str) -> bool {
        self.0.iter().any(|base| is_under(dn, base))
    }

    fn add(&mut self, base: String) {
        if !self.covers(&base) {
            self.0.retain(|narrower| !is_under(narrower, &base));
            self.0.push(base);
        }
    }

    /// Takes in a group's whole naming context, since the groups inside it may be anywhere there.
    async fn reach(&mut self, tree: &Tree, dn: &str) -> Result<()> {
        if let Some(top) = tree.top_above(dn).await? {
            self.add(top);
        }
        Ok(())
    }

    async fn reach_named(&mut self, tree: &Tree, named: &NamedGroups) -> Result<()> {
        for dn in &named.dns {
            if !self.covers(dn) {
                self.reach(tree, dn).await?;
            }
        }
        Ok(())
    }

    /// The entries that match any of the filters in `terms`.
    async fn search(
        &self,
        tree: &Tree,
        terms: &[Filter<'_>],
        attributes: &[&str],
    ) -> Result<Vec<Entry>> {
        let mut entries = Vec::new();
        for terms in terms.chunks(TERMS_PER_SEARCH) {
            for base in &self.0 {
                let search = Search {
                    base,
                    scope: Scope::Subtree,
                    filter: Filter::AnyOf(terms),
                    attributes,
                    max_entries: MAX_GROUPS as u32,
                };
                entries.extend(tree.search(search).await?);
            }
        }
        Ok(entries)
    }
}

fn group_of(entry: &Entry, kind: Kind) -> Group {
    let name = entry.texts(kind.group_name_attribute()).min();
    Group {
        name: name.unwrap_or(&entry.dn).to_owned(),
        dn: Some(entry.dn.clone()),
    }
}

fn too_many() -> Error {
    Error::Restricted(format!(
        "it has more than {MAX_GROUPS} groups, or they nest more than {MAX_NESTING} deep"
    ))
}
