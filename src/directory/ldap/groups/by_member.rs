//! Groups that list their members: by DN (RFC 4519), or by `uid` and `gidNumber` (RFC 2307).

use foldhash::HashSet;

use super::group_visibility::GroupVisibility;
use super::search::{Bases, MAX_GROUPS, MAX_NESTING, group_of, too_many};
use crate::directory::ldap::entry::Entry;
use crate::directory::ldap::request::Filter;
use crate::directory::ldap::tree::Tree;
use crate::directory::ldap::{Kind, Ldap};
use crate::directory::{
    Account, Group, GroupKey, Groups, NamedGroups, PosixIds, Result, normalize_dn,
};

/// What the search for a user's groups tests, each of which needs an index.
pub const MEMBER_ATTRIBUTES: [&str; 4] = ["member", "uniqueMember", "memberUid", "gidNumber"];
pub const POSIX_ATTRIBUTES: [&str; 2] = ["uid", "gidNumber"];

pub async fn groups(store: &Ldap, account: &Account, named: &NamedGroups) -> Result<Groups> {
    let tree = &store.tree;
    let mut bases = Bases(vec![tree.group_base_for(account).await?]);
    bases.reach_named(tree, named).await?;
    if named.denied.is_empty()
        && let Some(ids) = &account.posix
    {
        return Ok(Groups {
            listed: walk(tree, &bases, account, ids).await?,
            denials: named.no_denials(),
        });
    }
    Box::pin(with_denials(store, account, named, bases)).await
}

pub fn posix_ids(user: &Entry) -> PosixIds {
    let [uids, gids] = POSIX_ATTRIBUTES.map(|name| user.texts(name).map(String::from).collect());
    PosixIds { uids, gids }
}

async fn with_denials(
    store: &Ldap,
    account: &Account,
    named: &NamedGroups,
    mut bases: Bases,
) -> Result<Groups> {
    let tree = &store.tree;
    let mut attributes = POSIX_ATTRIBUTES.to_vec();
    attributes.push("memberOf");
    let user = tree.user(&account.dn, &attributes).await?;
    let mut visibilities = Vec::new();
    for key in &named.denied {
        let visibility = store.visibility(key).await?;
        for group in &visibility.groups {
            // FreeIPA's groups hold only users and other groups.
            if tree.settings.kind != Kind::FreeIpa || !bases.covers(&group.dn) {
                bases.reach(tree, &group.dn).await?;
            }
        }
        visibilities.push((key, visibility));
    }
    let listed = walk(tree, &bases, account, &posix_ids(&user)).await?;

    let mut denials = named.no_denials();
    for (key, visibility) in visibilities {
        if is_member(&user, &listed, key, &visibility) {
            denials.member_of.push(key.clone());
        } else if may_be_member(tree, &user, &visibility).await? {
            denials.unreadable.push(key.clone());
        }
    }
    Ok(Groups { listed, denials })
}

/// Finds the groups that hold the user, and then those that hold these, one level at a time.
async fn walk(tree: &Tree, bases: &Bases, account: &Account, ids: &PosixIds) -> Result<Vec<Group>> {
    let primary_groups: Vec<_> = ids.gids.iter().map(|gid| posix_group(gid)).collect();
    let name_as_uid = ids.uids.is_empty().then_some(&account.name);
    let mut terms = Vec::from(holding(&account.dn));
    terms.extend(primary_groups.iter().map(|both| Filter::AllOf(both)));
    for uid in ids.uids.iter().chain(name_as_uid) {
        terms.push(Filter::Equals("memberUid", uid.as_bytes()));
    }
    let mut level = bases.search(tree, &terms, &["cn"]).await?;
    let mut groups = Vec::new();
    let mut seen = HashSet::default();
    for depth in 0..=MAX_NESTING {
        level.retain(|entry| seen.insert(entry.dn.clone()));
        if level.is_empty() {
            return Ok(groups);
        }
        groups.extend(
            level
                .iter()
                .map(|entry| group_of(entry, tree.settings.kind)),
        );
        if groups.len() > MAX_GROUPS || depth == MAX_NESTING {
            break;
        }
        let terms: Vec<_> = level.iter().flat_map(|entry| holding(&entry.dn)).collect();
        level = bases.search(tree, &terms, &["cn"]).await?;
    }
    Err(too_many())
}

fn holding(dn: &str) -> [Filter<'_>; 2] {
    ["member", "uniqueMember"].map(|attribute| Filter::Equals(attribute, dn.as_bytes()))
}

fn posix_group(gid: &str) -> [Filter<'_>; 2] {
    [
        Filter::Equals("objectClass", b"posixGroup"),
        Filter::Equals("gidNumber", gid.as_bytes()),
    ]
}

/// `memberOf` shows groups that bind_dn may not read. Users can write it where no overlay keeps
/// it, so it is evidence only against them.
fn is_member(user: &Entry, listed: &[Group], key: &GroupKey, visibility: &GroupVisibility) -> bool {
    let listed = listed.iter().filter_map(|group| group.dn.as_deref());
    let mut holders = listed.clone().chain([user.dn.as_str()]);
    if !visibility.members_with_identifier.is_empty()
        && holders.any(|dn| {
            visibility
                .members_with_identifier
                .contains(&normalize_dn(dn))
        })
    {
        return true;
    }
    let mut dns = listed.chain(user.texts("memberOf")).map(normalize_dn);
    if !visibility.groups.is_empty() {
        return dns.any(|dn| visibility.groups.iter().any(|group| group.dn == dn));
    }
    match key {
        GroupKey::Dn(denied) => dns.any(|dn| dn == *denied),
        GroupKey::Name(name) => {
            let first_part = normalize_dn(&format!("cn={name},"));
            dns.any(|dn| dn.starts_with(&first_part))
        }
    }
}

async fn may_be_member(tree: &Tree, user: &Entry, visibility: &GroupVisibility) -> Result<bool> {
    // FreeIPA keeps `memberOf` complete, with the nested groups.
    if tree.settings.kind == Kind::FreeIpa && user.has("memberOf") {
        return Ok(false);
    }
    if visibility.hidden.is_some() {
        return Ok(true);
    }
    if visibility.has_posix_group {
        for attribute in POSIX_ATTRIBUTES {
            if !user.has(attribute) && !tree.truly_lacks(&user.dn, attribute).await? {
                return Ok(true);
            }
        }
    }
    Ok(false)
}
