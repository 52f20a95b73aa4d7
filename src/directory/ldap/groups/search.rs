//! Where groups are searched for, and how many a person may have.

use crate::directory::ldap::Kind;
use crate::directory::ldap::entry::Entry;
use crate::directory::ldap::request::{Filter, Scope, Search};
use crate::directory::ldap::tree::Tree;
use crate::directory::{Error, Group, NamedGroups, Result, is_under, normalize_dn};

pub const MAX_GROUPS: usize = 2048;

pub const MAX_NESTING: usize = 16;

const TERMS_PER_SEARCH: usize = 100;

/// Where `group_base_dn` is narrow, a namesake that someone made elsewhere must not count.
pub fn counting(base: &str, mut groups: Vec<Group>, named: &NamedGroups) -> Vec<Group> {
    groups.retain(|group| {
        let dn = normalize_dn(group.dn.as_deref().unwrap_or_default());
        is_under(&dn, base) || named.dns.contains(&dn)
    });
    groups
}

/// The parts of the tree to search, none of them inside another.
pub struct Bases(pub Vec<String>);

impl Bases {
    pub async fn whole_domain(tree: &Tree) -> Result<Self> {
        let mut bases = Self(vec![tree.group_base().await?]);
        bases.add(tree.top().await?);
        Ok(bases)
    }

    pub fn covers(&self, dn: &str) -> bool {
        self.0.iter().any(|base| is_under(dn, base))
    }

    fn add(&mut self, base: String) {
        if !self.covers(&base) {
            self.0.retain(|narrower| !is_under(narrower, &base));
            self.0.push(base);
        }
    }

    /// Takes in a group's whole naming context, since the groups inside it may be anywhere there.
    pub async fn reach(&mut self, tree: &Tree, dn: &str) -> Result<()> {
        if let Some(top) = tree.top_above(dn).await? {
            self.add(top);
        }
        Ok(())
    }

    pub async fn reach_named(&mut self, tree: &Tree, named: &NamedGroups) -> Result<()> {
        for dn in &named.dns {
            if !self.covers(dn) {
                self.reach(tree, dn).await?;
            }
        }
        Ok(())
    }

    /// The entries that match any of the filters in `terms`.
    pub async fn search(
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

pub fn group_of(entry: &Entry, kind: Kind) -> Group {
    let name = entry.texts(kind.group_name_attribute()).min();
    Group {
        name: name.unwrap_or(&entry.dn).to_owned(),
        dn: Some(entry.dn.clone()),
    }
}

pub fn too_many() -> Error {
    Error::Restricted(format!(
        "it has more than {MAX_GROUPS} groups, or they nest more than {MAX_NESTING} deep"
    ))
}
