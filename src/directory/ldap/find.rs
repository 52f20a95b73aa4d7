//! Finding the one entry that a name means.

use ldap3::ldap_escape;

use super::account::{self, PRINCIPAL_NAME, name_in, user_base};
use super::domains::{self, dns_name_in};
use super::entry::Entry;
use super::reply::code;
use super::request::Search;
use super::tree::Tree;
use super::{Kind, Ldap, Settings, fill_filter};
use crate::directory::{Account, Error, LoginName, Result};

/// Each domain in a store may have one. More than these are ambiguous anyway.
const MAX_MATCHES: u32 = 32;

struct Found {
    account: Account,
    /// The address that was typed is a value of its `name_attribute`.
    has_whole_name: bool,
}

impl Ldap {
    pub async fn find(&self, name: LoginName<'_>, wanted: &[String]) -> Result<Account> {
        if !name.is_within(&self.settings().domains) {
            return Err(Error::UnknownDomain);
        }
        if may_be_whole_name(self.settings(), name)
            && let Some(found) = search(&self.tree, name.typed, name, wanted).await?
        {
            return Ok(found.account);
        }
        let found = search(&self.tree, name.user, name, wanted).await?;
        Ok(found.ok_or(Error::UnknownUser)?.account)
    }

    /// An address in a domain that `domains` lacks finds only an entry whose own name it is.
    pub async fn find_by_foreign_address(
        &self,
        name: LoginName<'_>,
        wanted: &[String],
    ) -> Result<Option<Account>> {
        let settings = self.settings();
        if name.is_within(&settings.domains) || !may_be_whole_name(settings, name) {
            return Ok(None);
        }
        let found = Box::pin(search(&self.tree, name.typed, name, wanted)).await?;
        Ok(found
            .filter(|found| found.has_whole_name)
            .map(|found| found.account))
    }

    /// A principal name may end in any domain of its forest, whether or not `domains` lists it.
    /// Another forest has no say over those names.
    pub async fn find_for_forest_of(
        &self,
        owner: &Self,
        name: LoginName<'_>,
        wanted: &[String],
    ) -> Result<Option<Account>> {
        if !self.is_in_forest_of(owner).await? {
            return Ok(None);
        }
        let found = search(&self.tree, name.typed, name, wanted).await?;
        Ok(found
            .map(|found| found.account)
            .filter(|account| account.is_exact_match))
    }
}

fn may_be_whole_name(settings: &Settings, name: LoginName<'_>) -> bool {
    name.is_address() && !settings.has_account_names()
}

async fn search(
    tree: &Tree,
    username: &str,
    name: LoginName<'_>,
    wanted: &[String],
) -> Result<Option<Found>> {
    let settings = &tree.settings;
    let usual = tree.usual_attributes.get_or_init(|| {
        account::attributes(settings, &[])
            .into_iter()
            .map(String::from)
            .collect()
    });
    let more = wanted.iter().filter(|name| !usual.contains(name));
    let mut attributes = Vec::from_iter(usual.iter().map(String::as_str));
    attributes.extend(more.map(String::as_str));
    if name.is_address() && !attributes.contains(&PRINCIPAL_NAME) {
        attributes.push(PRINCIPAL_NAME);
    }
    let filter = fill_filter(&settings.user_filter, username, name.typed);
    let mut matches = users(tree, &filter, &attributes).await?;
    let Some(position) = choose(tree, &matches, name).await? else {
        return Ok(None);
    };
    let entry = matches.swap_remove(position);
    refuse_namesake(tree, &entry, username, &matches).await?;
    let has_whole_name = has_whole_name(settings, &entry, name);
    let account = Account {
        is_exact_match: has_whole_name || has_principal_name(&entry, name),
        ..account::from_entry(tree, entry, wanted).await?
    };
    Ok(Some(Found {
        account,
        has_whole_name,
    }))
}

async fn users(tree: &Tree, filter: &str, attributes: &[&str]) -> Result<Vec<Entry>> {
    let base = user_base(&tree.settings);
    let search = Search::subtree(&base, filter, attributes, MAX_MATCHES);
    let found = tree.pool.search(&search).await?;
    match found.outcome.code {
        code::SUCCESS => Ok(found.entries),
        code::SIZE_LIMIT_EXCEEDED if !found.entries.is_empty() => Err(Error::Ambiguous),
        _ => Err(tree.failed(found.outcome)),
    }
}

fn has_principal_name(entry: &Entry, name: LoginName<'_>) -> bool {
    name.is_address() && entry.has_text(PRINCIPAL_NAME, name.typed)
}

fn has_whole_name(settings: &Settings, entry: &Entry, name: LoginName<'_>) -> bool {
    name.is_address() && entry.has_text(&settings.name_attribute, name.typed)
}

/// As in Windows, an account's own principal name wins over another's name with the domain added.
async fn choose(tree: &Tree, matches: &[Entry], name: LoginName<'_>) -> Result<Option<usize>> {
    let exact = matches.iter();
    let mut best: Vec<_> = exact
        .filter(|entry| has_principal_name(entry, name))
        .collect();
    if best.is_empty() {
        best = match name.domain {
            Some(domain) if tree.settings.kind == Kind::ActiveDirectory => {
                Box::pin(within(tree, matches, name, domain)).await?
            }
            _ => matches.iter().collect(),
        };
    }
    match best[..] {
        [] => Ok(None),
        [only] => Ok(matches.iter().position(|entry| entry.dn == only.dn)),
        _ => Err(Error::Ambiguous),
    }
}

/// Those of the domain that was typed. A suffix that is no domain's own name may serve for any.
async fn within<'a>(
    tree: &Tree,
    matches: &'a [Entry],
    name: LoginName<'_>,
    typed_domain: &str,
) -> Result<Vec<&'a Entry>> {
    let settings = &tree.settings;
    let mut inside = Vec::new();
    for entry in matches {
        let domain = domains::of_entry(tree, &entry.dn).await?;
        if domain.is_named(typed_domain) || has_whole_name(settings, entry, name) {
            inside.push(entry);
        }
    }
    if inside.is_empty() && name.is_address() {
        let home = domains::of_entry(tree, &settings.base_dn).await?;
        let is_a_suffix = home.is_named(typed_domain)
            && dns_name_in(&settings.base_dn) != Some(typed_domain.to_lowercase())
            && typed_domain.contains('.');
        // `user_filter` may have matched the whole address, in an attribute such as `mail`.
        let is_by_address = |entry: &Entry| {
            let attributes = [&*settings.name_attribute, settings.kind.name_attribute()];
            !attributes
                .iter()
                .any(|each| entry.has_text(each, name.user))
        };
        inside.extend(
            matches
                .iter()
                .filter(|entry| is_a_suffix || is_by_address(entry)),
        );
    }
    Ok(inside)
}

/// Two entries with one name would be one user to ESA, which only a setting may bring about.
/// The store's realm is that of its own domain, so an entry there wins over one in a domain below.
async fn refuse_namesake(
    tree: &Tree,
    entry: &Entry,
    username: &str,
    matches: &[Entry],
) -> Result<()> {
    let settings = &tree.settings;
    let attribute = settings.name_attribute.as_str();
    let Some(name) = name_in(entry, attribute).filter(|_| !settings.may_share_esa_users()) else {
        return Ok(());
    };
    let are_all_found = name.eq_ignore_ascii_case(username) && tree.finds_namesakes;
    let searched;
    let mut others = matches;
    if !are_all_found {
        let everyone = settings.filter_for_everyone();
        let filter = format!("(&({attribute}={}){everyone})", ldap_escape(name));
        searched = Box::pin(users(tree, &filter, &[attribute])).await?;
        others = &searched;
    }
    let is_at_home = |entry: &Entry| dns_name_in(&entry.dn) == dns_name_in(&settings.base_dn);
    let gives_way = |other: &Entry| {
        settings.kind == Kind::ActiveDirectory && is_at_home(entry) && !is_at_home(other)
    };
    let namesake = others.iter().find(|other| {
        other.dn != entry.dn
            && name_in(other, attribute)
                .is_some_and(|its| its.to_lowercase() == name.to_lowercase())
            && !gives_way(other)
    });
    namesake.map_or(Ok(()), |other| Err(Error::Namesake(other.dn.clone())))
}
