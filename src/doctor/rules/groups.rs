//! Whether a group that a rule names exists, and shows enough of itself.

use std::collections::HashSet;

use super::Subject;
use crate::directory::ldap::{GroupVisibility, Kind, Ldap, dns_name_in};
use crate::directory::{Error, GroupKey, is_under, local};
use crate::doctor::Checklist;
use crate::support::text::printable;

impl Subject<'_> {
    pub(super) async fn check_group(
        &self,
        key: &GroupKey,
        list: &mut Checklist,
    ) -> Result<(), Error> {
        let name = key.text();
        let mut exists = self.local.is_some_and(|users| users.has_group(key));
        let mut stores = Vec::from_iter(exists.then_some(local::STORE_NAME));
        let mut dns = HashSet::new();
        let mut flaw = None;
        for directory in &self.directories {
            let visibility = directory.visibility(key).await?;
            let is_active_directory = directory.settings().kind == Kind::ActiveDirectory;
            if self.denies
                && !is_active_directory
                && let Some(hidden) = &visibility.hidden
            {
                list.fail(
                    &self.what,
                    format!("it denies {name}, but {}; so it refuses everyone who may be in that group", printable(hidden)),
                    "let bind_dn read the group and its members; or, if it is another store's, give the rule a `store`",
                );
                return Ok(());
            }
            if self.denies
                && let Some(cause) = &visibility.unexamined
            {
                let finding = format!(
                    "a hidden group inside {name} would deny nobody, unnoticed: {}",
                    printable(cause)
                );
                list.cannot_know(&self.what, finding);
            }
            if visibility.groups.is_empty() {
                continue;
            }
            let base = directory.inspect().group_base().await?;
            let hosts = directory.inspect().host_group_base();
            let is_of_hosts =
                hosts.is_some_and(|base| why_it_cannot_admit(key, &visibility, &base).is_none());
            match why_it_cannot_admit(key, &visibility, &base) {
                Some(cause) if !self.denies && !is_of_hosts => flaw = Some(cause),
                _ => exists = true,
            }
            if dns.insert(visibility.groups[0].dn.clone()) {
                stores.push(&directory.settings().name);
            }
        }
        exists |= self.check_other_domains(key, exists, list).await?;
        if exists {
            // A local group of a rule's name is how a break-glass user is admitted.
            stores.retain(|store| self.exempts || *store != local::STORE_NAME);
            self.check_one_is_meant("group", name, &stores, list);
            return Ok(());
        }
        match flaw {
            Some((finding, cure)) => {
                list.fail(&self.what, format!("the group {name} {finding}"), cure);
            }
            // A local group exists only while it has a member.
            None if self.denies && self.directories.is_empty() => {
                list.warn(&self.what, format!("no local user is in the group {name}"));
            }
            None => list.fail(
                &self.what,
                format!("no store has the group {name}, or bind_dn may not read it"),
                "correct the name, let bind_dn read the group, give its domain a store, or take it out of the rule",
            ),
        }
        Ok(())
    }

    /// Says whether a store that the rule is not about has such a group, with room for its people.
    async fn check_other_domains(
        &self,
        key: &GroupKey,
        is_at_home: bool,
        list: &mut Checklist,
    ) -> Result<bool, Error> {
        let mut exists = false;
        for store in &self.domains {
            let visibility = store.visibility(key).await?;
            if !visibility.may_hold_outsiders() {
                continue;
            }
            if self.denies {
                self.check_contents(store, &visibility, list).await?;
            }
            let base = store.inspect().group_base().await?;
            if self
                .directories
                .iter()
                .any(|own| std::ptr::eq(*own, *store))
                || (!self.denies && why_it_cannot_admit(key, &visibility, &base).is_some())
            {
                continue;
            }
            exists = true;
            if is_at_home && !self.denies && matches!(key, GroupKey::Name(_)) {
                let finding = format!(
                    "the group {} of {} does not count, since these people's own store has that name; if it should, name it by its DN",
                    key.text(),
                    store.settings().name
                );
                list.warn(&self.what, finding);
            }
        }
        Ok(exists)
    }

    async fn check_contents(
        &self,
        store: &Ldap,
        visibility: &GroupVisibility,
        list: &mut Checklist,
    ) -> Result<(), Error> {
        let groups = visibility.groups.iter();
        for group in groups.filter(|group| group.group_type.may_hold_outsiders()) {
            let dn = printable(&group.dn);
            let has_store = |domain: &str| {
                let mut bases = self.domains.iter().map(|store| &store.settings().base_dn);
                bases.any(|base| dns_name_in(base) == dns_name_in(domain))
            };
            let Some(contents) = store.contents(&group.dn).await? else {
                if !group.group_type.is_in_every_token() && !has_store(&group.dn) {
                    let finding = format!(
                        "it denies {dn}, whose members a global catalog does not show; so it refuses everyone"
                    );
                    list.fail(
                        &self.what,
                        finding,
                        "give each domain a store of its own, on port 636",
                    );
                }
                continue;
            };
            if self.domains.len() > 1
                && let Some(hidden) = &contents.hidden
            {
                let finding = format!(
                    "it denies {dn}, but {}; so it refuses everyone of another domain",
                    printable(hidden)
                );
                list.fail(
                    &self.what,
                    finding,
                    "let bind_dn read the group and its members",
                );
            }
            if contents.has_well_known_member {
                let finding = format!(
                    "it denies {dn}, but nobody is denied through a member such as Authenticated Users"
                );
                list.fail(&self.what, finding, "put real users or groups in it");
            }
            if self.domains.len() > 1 && contents.is_partial {
                let finding = format!(
                    "a hidden group inside {dn} would go unnoticed, since it has so many members"
                );
                list.cannot_know(&self.what, finding);
            }
            if self.domains.len() > 1 || group.group_type.is_distribution() {
                for domain in contents
                    .member_domains
                    .iter()
                    .filter(|domain| !has_store(domain))
                {
                    let finding = format!(
                        "{dn} has members from {}, which no store reads; whoever may be in a group there is refused",
                        printable(domain)
                    );
                    list.warn(&self.what, finding);
                }
            }
        }
        Ok(())
    }
}

/// Why none of these groups is ever listed among a user's under `key`, and the cure.
fn why_it_cannot_admit(
    key: &GroupKey,
    visibility: &GroupVisibility,
    base: &str,
) -> Option<(&'static str, String)> {
    let mut flaw = None;
    for group in &visibility.groups {
        let is_by_name = matches!(key, GroupKey::Name(_));
        flaw = if group.group_type.is_distribution() {
            Some(("is a distribution group", "make it a security group".into()))
        } else if is_by_name && !is_under(&group.dn, base) {
            Some((
                "is outside group_base_dn",
                format!("name it by its DN, {}", printable(&group.dn)),
            ))
        } else if is_by_name && group.name.to_lowercase() != key.text() {
            Some((
                "has a different name",
                format!("name it {}", printable(&group.name)),
            ))
        } else if let Some(hidden) = &visibility.hidden {
            Some((
                "does not show its members",
                format!("{}; allow that", printable(hidden)),
            ))
        } else {
            return None;
        };
    }
    flaw
}
