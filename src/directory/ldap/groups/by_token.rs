//! Active Directory works out nesting and the primary group itself, as `tokenGroups`.

use std::collections::HashMap;
use std::time::Duration;

use ldap3::ldap_escape;
use tokio::time::Instant;

use super::sighting::SeenGroup;
use super::{Bases, GroupFinder, MAX_GROUPS, group_of, too_many};
use crate::directory::ldap::request::Filter;
use crate::directory::ldap::settings::Kind;
use crate::directory::ldap::tree::Tree;
use crate::directory::{Account, Error, Group, Groups, NamedGroups, Result};
use crate::support::lock;

const MAX_CACHED_SIDS: usize = 20_000;
const SID_CACHE_LIFETIME: Duration = Duration::from_secs(300);
/// Follows `member` through any depth of nesting (MS-ADTS, 3.1.1.3.4.4.3).
const IN_CHAIN: &str = "1.2.840.113556.1.4.1941";

/// The groups that SIDs stand for.
#[derive(Default)]
pub struct SidNames {
    since: Option<Instant>,
    groups: HashMap<Vec<u8>, Group>,
}

impl SidNames {
    fn get(&mut self, sid: &[u8]) -> Option<Group> {
        let is_fresh = self
            .since
            .is_some_and(|then| then.elapsed() < SID_CACHE_LIFETIME);
        if !is_fresh || self.groups.len() > MAX_CACHED_SIDS {
            self.groups.clear();
            self.since = Some(Instant::now());
        }
        self.groups.get(sid).cloned()
    }
}

pub async fn groups(
    tree: &Tree,
    finder: &GroupFinder,
    account: &Account,
    named: &NamedGroups,
) -> Result<Groups> {
    let user = tree.user(&account.dn, &["tokenGroups"]).await?;
    let sids: Vec<_> = user.values("tokenGroups").collect();
    if sids.is_empty() {
        return Err(Error::Unavailable(
            "bind_dn may not read tokenGroups; add it to Windows Authorization Access Group".into(),
        ));
    }
    if sids.len() > MAX_GROUPS {
        return Err(too_many());
    }
    let mut bases = Bases(vec![tree.group_base().await?]);
    bases.add(tree.top().await?);
    bases.reach_named(tree, named).await?;
    let (listed, unresolved) = resolve(tree, finder, &bases, &sids).await?;

    let mut denials = named.no_denials();
    for key in &named.denied {
        let sighting = finder.sighting(tree, key).await?;
        for group in &sighting.groups {
            if is_member(tree, account, &sids, group).await? {
                denials.member_of.push(key.clone());
            }
        }
        // SIDs from SID history and from other domains are common, and alone they mean nothing.
        let is_resolved = sighting.groups.iter().any(|group| group.sid.is_some());
        if unresolved > 0 && !is_resolved {
            denials.unreadable.push(key.clone());
        }
    }
    Ok(Groups { listed, denials })
}

/// The groups of these SIDs, and how many SIDs were left without a name.
async fn resolve(
    tree: &Tree,
    finder: &GroupFinder,
    bases: &Bases,
    sids: &[&[u8]],
) -> Result<(Vec<Group>, usize)> {
    let mut groups = Vec::new();
    let mut unresolved = Vec::new();
    for sid in sids {
        match lock(&finder.sid_names).get(sid) {
            Some(group) => groups.push(group),
            None => unresolved.push(*sid),
        }
    }
    let terms: Vec<_> = unresolved
        .iter()
        .map(|sid| Filter::Equals("objectSid", sid))
        .collect();
    let attributes = ["objectSid", "sAMAccountName"];
    for entry in bases.search(tree, &terms, &attributes).await? {
        let group = group_of(&entry, Kind::ActiveDirectory);
        if let Some(sid) = entry.values("objectSid").next()
            && entry.has("sAMAccountName")
        {
            unresolved.retain(|other| *other != sid);
            lock(&finder.sid_names)
                .groups
                .insert(sid.to_vec(), group.clone());
        }
        groups.push(group);
    }
    Ok((groups, unresolved.len()))
}

async fn is_member(
    tree: &Tree,
    account: &Account,
    sids: &[&[u8]],
    group: &SeenGroup,
) -> Result<bool> {
    if group.is_distribution {
        let filter = format!("(member:{IN_CHAIN}:={})", ldap_escape(&account.dn));
        return tree.matches(&group.dn, &filter).await;
    }
    Ok(group.sid.as_deref().is_some_and(|sid| sids.contains(&sid)))
}
