//! Active Directory works out nesting and the primary group itself, as `tokenGroups`.

use std::sync::Mutex;

use futures_util::future::join_all;

use super::cache::SidNames;
use super::group_type::WindowsGroup;
use super::group_visibility::SeenGroup;
use super::other_domains::{GROUP_ATTRIBUTES, Principal, Visit, Walk};
use super::search::{Bases, MAX_GROUPS, counting, too_many};
use super::windows_denials::{Evidence, Token};
use crate::directory::ldap::domains::head_of;
use crate::directory::ldap::request::Filter;
use crate::directory::ldap::sid::Sid;
use crate::directory::ldap::{Kind, Ldap, Neighbours};
use crate::directory::{Account, Error, Group, Groups, NamedGroups, Result};
use crate::support::lock;

pub async fn groups(
    home: &Ldap,
    neighbours: Neighbours<'_>,
    account: &Account,
    named: &NamedGroups,
) -> Result<Groups> {
    let mut token = read_token(home, account).await?;
    let domain = head_of(&account.dn);
    let mut walk = Walk::default();
    let windows = neighbours.directories.iter().filter(|store| {
        store.settings().kind == Kind::ActiveDirectory && !std::ptr::eq(*store, home)
    });
    walk.visits.extend(
        windows
            .map(Visit::to)
            .filter(|visit| visit.domain != domain),
    );

    let mut bases = Bases::whole_domain(&home.tree).await?;
    bases.reach_named(&home.tree, named).await?;
    // Another domain's group holds one by its DN, which must then be today's.
    let cache = walk.visits.is_empty().then_some(&home.groups.sid_names);
    let (own, without_name) = resolve(home, &bases, &token.sids, cache).await?;
    token.note_named(&own);
    let own = [own, without_name].concat();
    if !walk.visits.is_empty() {
        walk.add(Principal {
            dn: Some(account.dn.clone()),
            sid: token.user.clone(),
            local_to: None,
        });
        for group in &own {
            walk.add(group.into());
        }
        add_universal_groups(home, &mut token, &mut walk).await;
        walk.through_security_groups().await?;
    }

    let own = own.into_iter().map(|group| group.group);
    let mut listed = counting(&home.tree.group_base().await?, own.collect(), named);
    for visit in &mut walk.visits {
        let mut foreign = Vec::new();
        for group in visit
            .groups
            .iter()
            .filter(|group| head_of(group.dn()) != domain)
        {
            foreign.push(as_known_at(home, group, visit.store).await?);
        }
        let store = visit.store;
        listed.extend(
            visit
                .ask(async { Ok(counting(&store.tree.group_base().await?, foreign, named)) })
                .await
                .unwrap_or_default(),
        );
    }
    let evidence = Evidence {
        home,
        neighbours,
        account,
        token,
        walk,
    };
    let denials = evidence.weigh(named).await?;
    Ok(Groups { listed, denials })
}

/// A name that the person's own domain has means that domain's group. Or whoever may make a group
/// in another domain could grant what it grants.
async fn as_known_at(home: &Ldap, foreign: &WindowsGroup, store: &Ldap) -> Result<Group> {
    let mut group = foreign.group.clone();
    let namesakes = home.visibility(&group.key_by_name()).await?;
    let is_another = |seen: &SeenGroup| seen.sid != foreign.sid;
    if foreign.sid.as_ref().is_some_and(Sid::is_builtin) || namesakes.groups.iter().any(is_another)
    {
        group.name = format!("{}\\{}", store.settings().name, group.name);
    }
    Ok(group)
}

impl Token {
    fn note_named(&mut self, groups: &[WindowsGroup]) {
        let is_named = |sid: &Sid| groups.iter().any(|group| group.sid.as_ref() == Some(sid));
        self.nameless.retain(|sid| !is_named(sid));
    }
}

async fn read_token(home: &Ldap, account: &Account) -> Result<Token> {
    let user = home
        .tree
        .user(&account.dn, &["tokenGroups", "objectSid"])
        .await?;
    let sids: Vec<_> = user
        .values("tokenGroups")
        .map(|sid| Sid(sid.into()))
        .collect();
    if sids.is_empty() {
        return Err(Error::Unavailable(
            "bind_dn may not read tokenGroups; add it to Windows Authorization Access Group".into(),
        ));
    }
    if sids.len() > MAX_GROUPS {
        return Err(too_many());
    }
    Ok(Token {
        nameless: sids.clone(),
        sids,
        user: Sid::of(&user),
    })
}

/// Only within the forest: elsewhere such a SID is from SID history, which a trust filters out.
async fn add_universal_groups(home: &Ldap, token: &mut Token, walk: &mut Walk<'_>) {
    let mut sids = token.nameless.clone();
    sids.retain(|sid| !sid.is_builtin());
    let found = join_all(walk.visits.iter_mut().map(async |visit| {
        let store = visit.store;
        let look_up = async {
            if sids.is_empty() || !store.is_in_forest_of(home).await? {
                return Ok(Vec::new());
            }
            let bases = Bases::whole_domain(&store.tree).await?;
            Ok(resolve(store, &bases, &sids, None).await?.0)
        };
        let groups = visit.ask(look_up).await.unwrap_or_default();
        visit.groups.extend(groups.clone());
        groups
    }))
    .await
    .concat();
    token.note_named(&found);
    for group in &found {
        walk.add(group.into());
    }
}

/// The entries of these SIDs: those that have a name, and those that show none.
async fn resolve(
    store: &Ldap,
    bases: &Bases,
    sids: &[Sid],
    cache: Option<&Mutex<SidNames>>,
) -> Result<(Vec<WindowsGroup>, Vec<WindowsGroup>)> {
    let (mut groups, mut without_name) = (Vec::new(), Vec::new());
    let mut terms = Vec::new();
    for sid in sids {
        match cache.and_then(|names| lock(names).get(sid)) {
            Some(group) => groups.push(group),
            None => terms.push(Filter::Equals("objectSid", &sid.0)),
        }
    }
    for entry in bases.search(&store.tree, &terms, GROUP_ATTRIBUTES).await? {
        let group = WindowsGroup::of(&entry);
        match &group.sid {
            Some(sid) if entry.has("sAMAccountName") => {
                if let Some(names) = cache {
                    lock(names).groups.insert(sid.clone(), group.clone());
                }
                groups.push(group);
            }
            _ => without_name.push(group),
        }
    }
    Ok((groups, without_name))
}
