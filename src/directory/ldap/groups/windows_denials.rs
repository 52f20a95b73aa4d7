//! Whether someone of Active Directory is in a denied group, might be, or is not.

use std::sync::Arc;

use futures_util::future::join_all;
use ldap3::ldap_escape;

use super::contents::Contents;
use super::group_visibility::{GroupVisibility, SeenGroup};
use super::other_domains::{Principal, Visit, Walk};
use crate::directory::ldap::domains::{self, dns_name_in, head_of};
use crate::directory::ldap::sid::Sid;
use crate::directory::ldap::{Kind, Ldap, Neighbours};
use crate::directory::{Account, Denials, GroupKey, NamedGroups, Result};

/// Follows `member` through any depth of nesting (MS-ADTS, 3.1.1.3.4.4.3).
const IN_CHAIN: &str = "1.2.840.113556.1.4.1941";

/// What has been found out about a person's groups.
pub struct Evidence<'a> {
    pub home: &'a Ldap,
    pub neighbours: Neighbours<'a>,
    pub account: &'a Account,
    pub token: Token,
    pub walk: Walk<'a>,
}

/// What the stores show under one name or DN.
struct Denied<'a> {
    key: &'a GroupKey,
    /// The person's own store comes first.
    visibilities: Vec<(&'a Ldap, Arc<GroupVisibility>)>,
}

impl Denied<'_> {
    fn groups(&self) -> impl Iterator<Item = &SeenGroup> {
        self.visibilities
            .iter()
            .flat_map(|(_, visibility)| &visibility.groups)
    }
}

impl<'a> Evidence<'a> {
    pub async fn weigh(mut self, named: &'a NamedGroups) -> Result<Denials> {
        let mut denials = named.no_denials();
        let mut denied = Vec::new();
        for key in &named.denied {
            denied.push(self.look_for(key).await?);
        }
        if !denied.is_empty() {
            denials.member_of = self.memberships(&denied).await?;
        }
        for each in &denied {
            if !denials.member_of.contains(each.key) && self.may_be_in(each).await? {
                denials.unreadable.push(each.key.clone());
            }
        }
        denials.unread_stores = self
            .failed()
            .map(|visit| visit.store.settings().name.clone())
            .collect();
        Ok(denials)
    }

    fn failed(&self) -> impl Iterator<Item = &Visit<'a>> {
        self.walk
            .visits
            .iter()
            .filter(|visit| visit.failure.is_some())
    }

    async fn look_for(&mut self, key: &'a GroupKey) -> Result<Denied<'a>> {
        let mut visibilities = vec![(self.home, self.home.visibility(key).await?)];
        let elsewhere = join_all(self.walk.visits.iter_mut().map(async |visit| {
            let store = visit.store;
            let visibility = visit.ask(store.visibility(key)).await?;
            store.remember(key, &visibility);
            Some((store, visibility))
        }));
        visibilities.extend(elsewhere.await.into_iter().flatten());
        Ok(Denied { key, visibilities })
    }

    /// Goes on from the groups that admit, to those that are evidence only against the person.
    async fn memberships(&mut self, denied: &[Denied<'_>]) -> Result<Vec<GroupKey>> {
        for sid in self.token.nameless.iter().filter(|sid| !sid.is_builtin()) {
            self.walk.add(Principal {
                dn: None,
                sid: Some(sid.clone()),
                local_to: None,
            });
        }
        self.walk.through_security_groups().await?;
        let by_security_groups = self.walk.reached.clone();
        // A denied group may have moved since it was sighted.
        let found = self.walk.visits.iter().flat_map(|visit| &visit.groups);
        let mut sids: Vec<_> = found.filter_map(|group| group.sid.clone()).collect();
        sids.retain(|sid| !sid.is_builtin());
        sids.extend(self.token.sids.clone());
        let mut groups = denied.iter().flat_map(Denied::groups);
        if groups.any(|group| group.group_type.is_distribution()) && !self.walk.visits.is_empty() {
            self.walk.visits.push(Visit::to(self.home));
            self.walk.through_all_groups().await?;
            let failure = self.walk.visits.pop().and_then(|home| home.failure);
            failure.map_or(Ok(()), Err)?;
        }
        let mut member_of = Vec::new();
        for each in denied {
            for group in each.groups() {
                let is_at_home = self.is_at_home(&group.dn);
                let is_member = if group.group_type.is_distribution() {
                    self.walk.reached.contains(&group.dn) || self.is_in_chain(group).await?
                } else {
                    let sid = group
                        .sid
                        .as_ref()
                        .filter(|sid| is_at_home || !sid.is_builtin());
                    by_security_groups.contains(&group.dn)
                        || sid.is_some_and(|sid| sids.contains(sid))
                };
                if is_member {
                    member_of.push(each.key.clone());
                    break;
                }
            }
        }
        Ok(member_of)
    }

    fn is_at_home(&self, dn: &str) -> bool {
        head_of(dn) == head_of(&self.account.dn)
    }

    async fn is_in_chain(&self, group: &SeenGroup) -> Result<bool> {
        let filter = format!("(member:{IN_CHAIN}:={})", ldap_escape(&self.account.dn));
        Ok(self.is_at_home(&group.dn) && self.home.tree.matches(&group.dn, &filter).await?)
    }

    async fn may_be_in(&self, denied: &Denied<'_>) -> Result<bool> {
        if self.may_be_nameless(denied).await
            || !domains::is_controlled(&self.home.tree, &self.account.dn).await?
            || self
                .failed()
                .any(|visit| visit.store.may_hold_outsiders_in(denied.key))
        {
            return Ok(true);
        }
        for group in denied.groups() {
            if self.may_be_inside(group, denied).await? {
                return Ok(true);
            }
        }
        Ok(denied.groups().next().is_none() && self.may_be_in_another_domain(denied.key).await?)
    }

    /// SIDs from SID history and from other domains are common, and alone they mean nothing.
    async fn may_be_nameless(&self, denied: &Denied<'_>) -> bool {
        let is_shown = |(_, visibility): &(_, Arc<GroupVisibility>)| {
            visibility.groups.iter().any(|group| group.sid.is_some())
        };
        match (denied.visibilities.iter().position(is_shown), denied.key) {
            (None, _) => !self.token.nameless.is_empty(),
            (Some(0), _) | (_, GroupKey::Dn(_)) => false,
            (Some(_), GroupKey::Name(_)) => self.has_hidden_group_in(self.home).await,
        }
    }

    /// For a group that a store shows, and that the walk has not reached.
    async fn may_be_inside(&self, group: &SeenGroup, denied: &Denied<'_>) -> Result<bool> {
        let is_at_home = self.is_at_home(&group.dn);
        let is_distribution = group.group_type.is_distribution();
        if !group.group_type.may_hold_outsiders() || (is_at_home && !is_distribution) {
            return Ok(false);
        }
        let Some(contents) = contents_of(group, denied).await else {
            return Ok(!group.group_type.is_in_every_token());
        };
        if !is_at_home && (contents.hidden.is_some() || self.token.user.is_none()) {
            return Ok(true);
        }
        let has_unread_domain = contents
            .member_domains
            .iter()
            .any(|domain| !self.has_read(domain));
        if is_distribution {
            return Ok(has_unread_domain);
        }
        // It may hold one of the person's groups by a DN that we have not learnt.
        if has_unread_domain {
            return Ok(!self.token.nameless.is_empty());
        }
        for (store, _) in &denied.visibilities {
            let domain = head_of(&store.settings().base_dn).unwrap_or_default();
            if contents.member_domains.contains(&domain) && self.has_hidden_group_in(store).await {
                return Ok(true);
            }
        }
        Ok(false)
    }

    async fn has_hidden_group_in(&self, store: &Ldap) -> bool {
        let nameless = &self.token.nameless;
        if nameless.is_empty() {
            return false;
        }
        let domain = store.domain_sid().await.ok().flatten();
        domain.is_none_or(|domain| nameless.iter().any(|sid| sid.is_in(&domain)))
    }

    fn has_read(&self, domain: &str) -> bool {
        let mut visits = self.walk.visits.iter();
        self.is_at_home(domain)
            || visits
                .any(|visit| visit.failure.is_none() && visit.domain.as_deref() == Some(domain))
    }

    /// For a group that no Active Directory store shows. No domain tells a hidden group from none.
    async fn may_be_in_another_domain(&self, key: &GroupKey) -> Result<bool> {
        let is_possible = match key {
            GroupKey::Dn(dn) => head_of(dn).is_some() && !self.is_at_home(dn),
            GroupKey::Name(_) => {
                let own = dns_name_in(&self.account.dn);
                let known = domains::around(&self.home.tree).await?;
                !self.walk.visits.is_empty()
                    || known
                        .iter()
                        .any(|domain| Some(&domain.dns_name) != own.as_ref())
            }
        };
        Ok(is_possible && !self.is_of_another_kind_of_store(key).await)
    }

    async fn is_of_another_kind_of_store(&self, key: &GroupKey) -> bool {
        let others = self.neighbours.directories.iter();
        for store in others.filter(|store| store.settings().kind != Kind::ActiveDirectory) {
            let is_there = match key {
                GroupKey::Dn(dn) => head_of(dn) == head_of(&store.settings().base_dn),
                GroupKey::Name(_) => store
                    .visibility(key)
                    .await
                    .is_ok_and(|seen| !seen.groups.is_empty()),
            };
            if is_there {
                return true;
            }
        }
        match self.neighbours.local {
            Some(local) => local.users().await.is_ok_and(|users| users.has_group(key)),
            None => false,
        }
    }
}

/// `None` unless a controller of the group's own domain answers.
async fn contents_of(group: &SeenGroup, denied: &Denied<'_>) -> Option<Arc<Contents>> {
    for (store, visibility) in &denied.visibilities {
        if visibility.groups.iter().any(|seen| seen.dn == group.dn)
            && let Ok(Some(contents)) = store.contents(&group.dn).await
        {
            return Some(contents);
        }
    }
    None
}

/// A person's `tokenGroups`.
pub struct Token {
    pub sids: Vec<Sid>,
    /// Those for which no store of the forest shows a name.
    pub nameless: Vec<Sid>,
    /// Its own, which is not among them.
    pub user: Option<Sid>,
}
