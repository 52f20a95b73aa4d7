//! The domains around an Active Directory store, and which of them an entry is in.

use std::sync::Arc;

use super::request::Search;
use super::tree::{KnownDomain, Tree};
use super::{Kind, Settings};
use crate::directory::{Result, ancestry, normalize_dn};
use crate::person::LogonDomain;

const MAX_DOMAINS: u32 = 500;

/// `corp.example`, from `ou=people,dc=corp,dc=example`.
pub fn dns_name_in(dn: &str) -> Option<String> {
    let dn = normalize_dn(dn);
    let labels: Vec<_> = dn
        .split(',')
        .filter_map(|part| part.strip_prefix("dc="))
        .collect();
    (!labels.is_empty()).then(|| labels.join("."))
}

/// `dc=corp,dc=example`, from the same.
pub fn head_of(dn: &str) -> Option<String> {
    let dn = normalize_dn(dn);
    let head = ancestry(&dn).find(|dn| dn.starts_with("dc="));
    head.map(String::from)
}

/// Whether the server has all of an entry, as against a global catalog's copy from another domain.
pub async fn is_controlled(tree: &Tree, dn: &str) -> Result<bool> {
    let settings = &tree.settings;
    let root = tree.root().await?;
    let presumed = settings.is_global_catalog().then_some(&settings.base_dn);
    let own = root.own_domain.as_ref().or(presumed);
    Ok(own.is_none_or(|own| head_of(own) == head_of(dn)))
}

/// Empty where the directory shows none.
async fn read(tree: &Tree) -> Result<Vec<KnownDomain>> {
    let root = tree.root().await?;
    let mut sources = Vec::new();
    if let Some(configuration) = &root.configuration {
        let partitions = format!("CN=Partitions,{configuration}");
        sources.push((partitions, ["dnsRoot", "nETBIOSName"]));
    }
    if let Some(domain) = &root.own_domain {
        let system = format!("CN=System,{domain}");
        sources.push((system, ["trustPartner", "flatName"]));
    }
    let mut known: Vec<KnownDomain> = Vec::new();
    for (base, attributes @ [dns_name, short_name]) in sources {
        let filter = format!("({short_name}=*)");
        let search = Search::subtree(&base, &filter, &attributes, MAX_DOMAINS);
        for entry in tree.pool.search(&search).await?.entries {
            if let Some(dns_name) = entry.texts(dns_name).next().map(str::to_lowercase)
                && known.iter().all(|other| other.dns_name != dns_name)
            {
                known.push(KnownDomain {
                    dns_name,
                    short_name: entry.texts(short_name).next().map(String::from),
                });
            }
        }
    }
    Ok(known)
}

/// None for a store that is not Active Directory.
pub async fn around(tree: &Tree) -> Result<Arc<[KnownDomain]>> {
    if tree.settings.kind != Kind::ActiveDirectory {
        return Ok(Arc::default());
    }
    let read = || async { Ok(read(tree).await?.into()) };
    tree.domains.get((), read).await
}

pub async fn of_entry(tree: &Tree, dn: &str) -> Result<LogonDomain> {
    Ok(of_dn(&tree.settings, &around(tree).await?, dn))
}

pub fn of_dn(settings: &Settings, known: &[KnownDomain], dn: &str) -> LogonDomain {
    match dns_name_in(dn) {
        Some(dns_name) if settings.kind == Kind::ActiveDirectory => {
            describe(settings, known, dns_name)
        }
        _ => LogonDomain::known_as(&settings.domains),
    }
}

/// A name in `domains` that is no other domain's, such as a suffix, stands for that of `base_dn`.
fn describe(settings: &Settings, known: &[KnownDomain], dns_name: String) -> LogonDomain {
    let (own, others): (Vec<_>, Vec<_>) = known.iter().partition(|each| each.dns_name == dns_name);
    let stated = own.first().and_then(|own| own.short_name.clone());
    let first_label = dns_name.split('.').next().unwrap_or_default();
    let mut listed = settings.domains.iter();
    let guessed = listed.find(|name| name.eq_ignore_ascii_case(first_label));
    let mut other_names: Vec<_> = others
        .into_iter()
        .flat_map(|other| other.short_name.iter().chain([&other.dns_name]))
        .cloned()
        .collect();
    // With no list of the forest, whatever looks like another domain is taken for one.
    if stated.is_none() {
        let below = format!(".{dns_name}");
        let is_another = |name: &&String| {
            name.to_lowercase().ends_with(&below)
                || (!name.contains('.') && guessed.is_some_and(|own| own != *name))
        };
        other_names.extend(settings.domains.iter().filter(is_another).cloned());
    }
    let mut domain = LogonDomain {
        is_subordinate: dns_name_in(&settings.base_dn).as_ref() != Some(&dns_name),
        spellings: Vec::from_iter(stated.or(guessed.cloned())),
        others: other_names,
        name: None,
    };
    for name in &settings.domains {
        if !domain.is_known_not_to_be(name) && !domain.is_named(name) {
            domain.spellings.push(name.clone());
        }
    }
    let short = domain.spellings.iter().find(|name| !name.contains('.'));
    domain.name = Some(short.unwrap_or(&dns_name).clone());
    domain.spellings.push(dns_name);
    domain
}
