//! Whether the groups and users that rules name exist, since a rule that names nobody is dead.

mod console;
mod groups;

use std::collections::HashSet;

use super::{Checklist, ldap};
use crate::config::Config;
use crate::directory::ldap::{Kind, Ldap};
use crate::directory::local::{self, Users};
use crate::directory::{Error, LoginName};
use crate::login::Selector;
use crate::server::{Client, Source};
use crate::support::text::printable;

/// A rule or an exemption, and the stores whose people it can concern.
struct Subject<'a> {
    what: String,
    denies: bool,
    exempts: bool,
    who: &'a Selector,
    upstreams: Vec<&'a str>,
    local: Option<&'a Users>,
    directories: Vec<&'a Ldap>,
    /// Every Active Directory store, if it concerns the people of one.
    domains: Vec<&'a Ldap>,
}

pub async fn check(
    config: &Config,
    local: Option<&Users>,
    directories: &[Ldap],
    list: &mut Checklist,
) {
    let failures_before = list.failures;
    let mut checked = 0;
    for client in config.server.clients.all() {
        let policy = &client.policy;
        check_someone_is_admitted(client, list);
        if let Err(error) = check_required_values(client, directories, list).await {
            ldap::fail(list, &format!("client {}", client.name), &error);
        }
        let rules = policy.rules.list().iter();
        let rules = rules.map(|rule| (&rule.name, &rule.who, rule.deny, false));
        let exemptions = policy.exemptions.iter();
        let exemptions = exemptions.map(|exemption| (&exemption.name, &exemption.who, false, true));
        for (name, who, denies, exempts) in rules.chain(exemptions) {
            let stores = if who.stores.is_empty() {
                &policy.stores
            } else {
                &who.stores
            };
            // An upstream has no groups, and cannot be asked whom it knows.
            let (upstreams, stores): (Vec<_>, Vec<_>) = stores
                .iter()
                .map(String::as_str)
                .partition(|store| config.stores.is_upstream(store));
            let has = |name: &str| stores.contains(&name);
            let is_windows = |store: &&Ldap| store.settings().kind == Kind::ActiveDirectory;
            let mut domains: Vec<_> = directories.iter().filter(is_windows).collect();
            if !domains.iter().any(|store| has(&store.settings().name)) {
                domains.clear();
            }
            let subject = Subject {
                domains,
                upstreams,
                who,
                what: format!("client {}, {name}", client.name),
                denies,
                exempts,
                local: local.filter(|_| has(local::STORE_NAME)),
                directories: directories
                    .iter()
                    .filter(|directory| has(&directory.settings().name))
                    .collect(),
            };
            // A directory that has failed might have had the group.
            if stores.is_empty()
                || subject.local.iter().len() + subject.directories.len() < stores.len()
            {
                continue;
            }
            if let Err(error) = subject.check(list).await {
                ldap::fail(list, &subject.what, &error);
            }
            checked += 1;
        }
    }
    if let Some(settings) = &config.server.console
        && let Err(error) = console::check_groups(&settings.policy, directories, list).await
    {
        ldap::fail(list, "console", &error);
    }
    if checked > 0 && list.failures == failures_before {
        list.ok("rules", format!("{checked} checked against their stores"));
    }
}

fn check_someone_is_admitted(client: &Client, list: &mut Checklist) {
    let rules = client.policy.rules.list();
    if !rules.is_empty() && rules.iter().all(|rule| rule.deny) {
        list.fail(
            format!("client {}", client.name),
            "every rule denies, so nobody can log in",
            "add a rule that allows; an empty [[client.rule]] at the end allows everyone else",
        );
    }
}

async fn check_required_values(
    client: &Client,
    directories: &[Ldap],
    list: &mut Checklist,
) -> Result<(), Error> {
    let authorization = &client.authorization;
    let by_rule = authorization.by_rule.iter().flatten();
    for item in by_rule.chain(&authorization.common) {
        let Source::Directory {
            attribute,
            required: true,
        } = &item.source
        else {
            continue;
        };
        for directory in directories {
            let store = &directory.settings().name;
            if client.policy.stores.contains(store)
                && !directory.inspect().anyone_has(attribute).await?
            {
                list.fail(
                    format!("client {}", client.name),
                    format!("a reply requires {attribute}, which nobody in {store} has"),
                    "correct the attribute's name, or let bind_dn read it",
                );
            }
        }
    }
    Ok(())
}

impl Subject<'_> {
    async fn check(&self, list: &mut Checklist) -> Result<(), Error> {
        for group in &self.who.groups {
            self.check_group(group, list).await?;
        }
        for user in self.who.users.iter().filter(|name| !name.ends_with('$')) {
            self.check_user(user, list).await?;
        }
        for unit in &self.who.units {
            self.check_unit(unit, list).await?;
        }
        Ok(())
    }

    async fn check_unit(&self, dn: &str, list: &mut Checklist) -> Result<(), Error> {
        for directory in &self.directories {
            if directory.inspect().may_hold_users(dn).await? {
                return Ok(());
            }
        }
        list.fail(
            &self.what,
            format!("no store has users under {}", printable(dn)),
            "correct `ou`, which must be a whole DN within or above base_dn",
        );
        Ok(())
    }

    /// Whoever may create such a name in any of those stores gets what the rule gives.
    fn check_one_is_meant(&self, kind: &str, name: &str, stores: &[&str], list: &mut Checklist) {
        // A `store` or an `ou` says which of several namesakes is meant.
        let is_narrowed = !self.who.stores.is_empty() || !self.who.units.is_empty();
        if stores.len() < 2 || self.denies || is_narrowed {
            return;
        }
        let finding = format!(
            "it matches every {kind} named {name}: in {}",
            stores.join(", and in ")
        );
        let cure = "give it a `store`, with the one that is meant or with all";
        if self.exempts {
            list.fail(&self.what, finding, cure);
        } else {
            list.warn(&self.what, format!("{finding}; {cure}"));
        }
    }

    fn note_several_entries(&self, name: &str, store: &str, list: &mut Checklist) {
        let finding = format!("{store} has several entries named {name}, and it matches them all");
        // An `ou` or a `group` can tell entries apart within one store.
        if self.exempts && self.who.units.is_empty() && self.who.groups.is_empty() {
            list.fail(&self.what, finding, "give it an `ou` or a `group`");
        } else {
            list.warn(&self.what, finding);
        }
    }

    async fn check_user(&self, name: &str, list: &mut Checklist) -> Result<(), Error> {
        let plain = LoginName::parse(name).user;
        let local = self
            .local
            .iter()
            .flat_map(|users| users.get(name).or(users.get(plain)));
        let mut own_names: Vec<_> = local.map(|(own, _)| own.to_owned()).collect();
        let is_it = |own: &String| own.to_lowercase() == name;
        let mut stores = Vec::from_iter(own_names.iter().any(is_it).then_some(local::STORE_NAME));
        let mut dns = HashSet::new();
        for directory in &self.directories {
            let store = directory.settings().name.as_str();
            if directory.inspect().has_several_named(name).await? {
                self.note_several_entries(name, store, list);
                return Ok(());
            }
            for spelling in [LoginName::whole(name), LoginName::parse(name)] {
                match directory.find(spelling, &[]).await {
                    Ok(account) => {
                        if is_it(&account.name) && dns.insert(account.dn) {
                            stores.push(store);
                        }
                        own_names.push(account.name);
                    }
                    Err(error @ Error::Ldap { .. }) => return Err(error),
                    Err(Error::Ambiguous | Error::Namesake(_)) => {
                        self.note_several_entries(name, store, list);
                        return Ok(());
                    }
                    Err(_) => {}
                }
            }
        }
        if !stores.is_empty() {
            // Any of them may know such a user too.
            stores.extend(self.upstreams.iter().filter(|_| self.exempts));
            self.check_one_is_meant("user", name, &stores, list);
            return Ok(());
        }
        match own_names.first() {
            _ if !self.upstreams.is_empty() => {}
            Some(own) => list.fail(
                &self.what,
                format!("rules never see the name {name}"),
                format!(
                    "write the store's own name for this person, {}",
                    printable(own)
                ),
            ),
            None => list.warn(&self.what, format!("no store has the user {name}")),
        }
        Ok(())
    }
}
