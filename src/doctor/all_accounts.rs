//! What shows only when every account is looked at: who is barred, and who shares a second factor.

use std::collections::BTreeMap;

use super::{Checklist, ldap};
use crate::config::Config;
use crate::directory::Account;
use crate::directory::ldap::{Bar, Census, Ldap, Settings, way_out};
use crate::directory::local::{self, Users};
use crate::esa::Api;
use crate::support::text::printable;

const NAMES_SHOWN: usize = 5;

pub async fn check(
    config: &Config,
    local: Option<&Users>,
    directories: &[Ldap],
    list: &mut Checklist,
) {
    let local = local.into_iter().flat_map(Users::iter);
    let enabled = local.filter(|(_, user)| !user.disabled);
    let mut accounts: Vec<_> = enabled
        .map(|(name, _)| Account {
            name: name.to_owned(),
            store: local::STORE_NAME.into(),
            realm: config
                .stores
                .local
                .as_ref()
                .and_then(|local| local.realm.clone()),
            ..Account::default()
        })
        .collect();
    for directory in directories {
        accounts.extend(check_states(directory, list).await);
    }
    check_namesakes(config, &accounts, list);
}

/// Returns the directory's accounts.
async fn check_states(directory: &Ldap, list: &mut Checklist) -> Vec<Account> {
    let settings = directory.settings();
    let what = format!("accounts in {}", settings.name);
    if let Ok(true) = directory.inspect().lacks_schema().await {
        let finding = "bind_dn may not read the schema, so a hidden nsAccountLock, krbPrincipalExpiration or msNPAllowDialin would look as if it were not set; let it read cn=Subschema";
        list.cannot_know(&what, finding);
    }
    match directory.inspect().census().await {
        Ok(census) => {
            report(&what, settings, &census, list);
            census.accounts
        }
        Err(error) => {
            list.cannot_know(what, format!("they cannot be counted: {error}"));
            Vec::new()
        }
    }
}

fn report(what: &str, settings: &Settings, census: &Census, list: &mut Checklist) {
    let total = census.accounts.len();
    if !census.is_complete {
        let finding = format!(
            "the directory's size limit lets bind_dn list only {total}, so only those are checked"
        );
        list.warn(what, finding);
    }
    let ignoring = |bar: Bar| format!("ignore = [\"{}\"]", bar.name());
    for (bar, names) in &census.barred {
        let state = match bar {
            Bar::Shadow => "their shadow attributes",
            Bar::DialIn => "their dial-in permission",
        };
        let finding = format!("{} of {total} are refused by {state}", names.len());
        list.warn(
            what,
            format!(
                "{finding} ({}); {} would let them in",
                some_of(names),
                ignoring(*bar)
            ),
        );
    }
    for (unseen, names) in &census.unseen {
        let finding = format!(
            "{} of {total} are refused ({}), for each because {unseen}",
            names.len(),
            some_of(names)
        );
        let mut cure = ldap::cure_for(*unseen, settings.kind);
        if let Some(bar) = way_out(*unseen) {
            cure += &format!("; or set {}", ignoring(bar));
        }
        list.fail(what, finding, cure);
    }
    let nameless = census
        .accounts
        .iter()
        .filter(|account| account.esa_user().is_err());
    let nameless: Vec<_> = nameless.map(|account| account.name.clone()).collect();
    if !nameless.is_empty() {
        let finding = format!("{} of {total} get no name from esa_name", nameless.len());
        list.warn(
            what,
            format!(
                "{finding} ({}), and so have no second factor",
                some_of(&nameless)
            ),
        );
    }
    if census.barred.is_empty() && census.unseen.is_empty() {
        list.ok(
            what,
            format!("{total} are enabled, and no shadow or dial-in setting refuses any"),
        );
    }
}

fn check_namesakes(config: &Config, accounts: &[Account], list: &mut Checklist) {
    let mut by_user: BTreeMap<_, Vec<&Account>> = BTreeMap::new();
    for account in accounts {
        if let Ok(user) = account.esa_user() {
            let realm = match config.esa.api {
                Api::V1 => "",
                Api::V2 => user.realm.unwrap_or(&config.esa.realm),
            };
            let key = (realm.to_lowercase(), user.name.text().to_lowercase());
            by_user.entry(key).or_default().push(account);
        }
    }
    let mut by_stores: BTreeMap<Vec<&str>, Vec<String>> = BTreeMap::new();
    for ((_, name), sharers) in by_user {
        // Two stores may cover the same entry.
        if sharers.iter().any(|other| other.dn != sharers[0].dn) {
            let mut stores: Vec<_> = sharers.iter().map(|account| &*account.store).collect();
            stores.dedup();
            by_stores.entry(stores).or_default().push(name);
        }
    }
    for (stores, names) in by_stores {
        report_namesakes(config, &stores, &names, list);
    }
}

fn report_namesakes(config: &Config, stores: &[&str], names: &[String], list: &mut Checklist) {
    const WITH_DOMAIN: &str = "an `esa_name` that tells them apart, such as '{domain}\\{sAMAccountName}', or outside Active Directory '{domain}\\{uid}', and enrol them under those names";
    let what = format!("namesakes in {}", stores.join(" and "));
    let which = format!("{} in all: {}", names.len(), some_of(names));
    let mut directories = config.stores.ldap.iter();
    let (finding, cure) = match stores {
        [only] if directories.any(|ldap| ldap.name == *only && ldap.may_share_esa_users()) => {
            let finding = "`esa_name` or `name_attribute` gives several accounts one second factor";
            return list.warn(what, format!("{finding} ({which})"));
        }
        [_] => (
            "ESA would treat them as one user, so those outside the domain of base_dn, or in the same one, are refused",
            format!("give each domain a store, or this one {WITH_DOMAIN}"),
        ),
        _ => (
            "they share one second factor, which is right only if they are one person",
            format!("give each store its own `realm`, with ESA's v2 API, or {WITH_DOMAIN}"),
        ),
    };
    if stores.contains(&local::STORE_NAME) && stores.len() == 2 {
        return list.warn(
            what,
            format!("{finding} ({which}); if not, rename the local user"),
        );
    }
    list.cannot_know(what, format!("{finding} ({which})"));
    list.add(format!("To fix it:  {cure}"));
}

fn some_of(names: &[String]) -> String {
    let shown: Vec<_> = names
        .iter()
        .take(NAMES_SHOWN)
        .map(|name| printable(name))
        .collect();
    let more = if names.len() > NAMES_SHOWN {
        " and more"
    } else {
        ""
    };
    shown.join(", ") + more
}
