//! `[local]`, and how the stores stand to one another.

use super::ldap::{LdapKeys, directory};
use super::reader::{Node, Result};
use super::sections::Sections;
use super::setting::{Optional, Required, Table, settings};
use super::upstream::{self, UpstreamKeys};
use crate::directory::ldap::{self, Kind};
use crate::directory::{self, local};
use crate::radius::dictionary::Dictionary;

settings! {
    struct LocalKeys {
        file: Required(r#""users.toml""#),
        domains: Optional,
        realm: Optional,
    }
}

pub fn local(node: Node<'_>) -> Result<local::Settings> {
    let keys = LocalKeys::read(node)?;
    Ok(local::Settings {
        file: keys.file.get()?.path()?,
        domains: keys.domains.list(Node::string)?,
        realm: keys.realm.read(Node::string)?,
    })
}

fn checked_local(node: Node<'_>) -> Result<local::Settings> {
    let settings = local(node)?;
    local::Users::read(&settings.file).map_err(|cause| node.error(cause))?;
    if !settings.file.exists() {
        let path = settings.file.display();
        node.warn(format!(
            "{path} does not exist yet; `esa-radius user add` creates it"
        ));
    }
    Ok(settings)
}

pub fn read(root: &Sections<'_>, dictionary: &Dictionary) -> Result<directory::Settings> {
    // These three already name a back end in the metrics.
    let mut taken = Vec::from([local::STORE_NAME, "esa", "redis"].map(String::from));
    let mut claim = |at: Node<'_>, name: &String| {
        if taken.contains(name) {
            return Err(at.error("this name is taken; choose another"));
        }
        taken.push(name.clone());
        Ok(())
    };
    let local = root.local.read(checked_local)?;
    let mut upstreams = root.upstream.list(|node| {
        let keys = UpstreamKeys::read(node)?;
        let settings = upstream::read(&keys, dictionary)?;
        claim(keys.name.location(), &settings.name)?;
        Ok(settings)
    })?;
    let all_upstreams: Vec<_> = upstreams.iter().map(|each| each.name.clone()).collect();
    let ldap = root.ldap.list(|node| {
        let keys = LdapKeys::read(node)?;
        let mut settings = directory(&keys)?;
        claim(keys.name.location(), &settings.name)?;
        if let Some(node) = keys.upstream.node {
            let upstream = take_upstream(node, &all_upstreams, &mut upstreams)?;
            check_pairing(node, &settings, &upstream)?;
            settings.upstream = Some(upstream);
        }
        Ok(settings)
    })?;
    refuse_borrowed_domain(root, &ldap)?;
    if let Some(unpaired) = upstreams
        .iter()
        .find(|upstream| upstream.domains.is_empty())
        && let Some(directory) = ldap.iter().find(|directory| directory.upstream.is_none())
    {
        root.upstream.warn(format!(
            "{0} gets only the names that {1} lacks; to have it check the passwords of {1}, put upstream = \"{0}\" in that [[ldap]]",
            unpaired.name, directory.name
        ));
    }
    Ok(directory::Settings {
        local,
        ldap,
        upstreams,
    })
}

/// The upstream would check the password of a namesake in that other domain.
fn refuse_borrowed_domain(root: &Sections<'_>, all: &[ldap::Settings]) -> Result<()> {
    let lists = |store: &ldap::Settings, domain: &str| {
        store
            .domains
            .iter()
            .any(|listed| listed.eq_ignore_ascii_case(domain))
    };
    for store in all {
        if let Some(upstream) = &store.upstream
            && let Some(sent) = upstream
                .send_domain
                .as_ref()
                .filter(|sent| !lists(store, sent))
            && let Some(owner) = all.iter().find(|other| lists(other, sent))
        {
            return Err(root.upstream.error(format!(
                "{} checks the passwords of {}, but its `send_domain` is the domain of {}; correct it",
                upstream.name, store.name, owner.name
            )));
        }
    }
    Ok(())
}

fn take_upstream(
    node: Node<'_>,
    all: &[String],
    unclaimed: &mut Vec<directory::upstream::Settings>,
) -> Result<directory::upstream::Settings> {
    if all.is_empty() {
        return Err(node.error("the file has no [[upstream]]; add one with this name"));
    }
    let name = node.one_of(all)?;
    match unclaimed.iter().position(|each| each.name == name) {
        Some(position) => Ok(unclaimed.remove(position)),
        None => Err(node.error(
            "another [[ldap]] has this upstream, and users with the same name in both would share a password; \
             give each an [[upstream]] of its own, with `send_domain`",
        )),
    }
}

/// The directory's name for a person must be the upstream's name for the same one.
fn check_pairing(
    node: Node<'_>,
    ldap: &ldap::Settings,
    upstream: &directory::upstream::Settings,
) -> Result<()> {
    if ldap.winbind.is_some() {
        return Err(node.key_error("set `ntlm_auth` or `upstream`, not both"));
    }
    if !upstream.domains.is_empty() || upstream.realm.is_some() {
        return Err(node.error(
            "this directory gives the names, so move `domains` and `realm` here from that [[upstream]]",
        ));
    }
    if ldap.kind != Kind::ActiveDirectory {
        return Ok(());
    }
    if !ldap.has_account_names() {
        return Err(node.error(
            "an upstream could match any other attribute's value to a different user; remove `name_attribute`",
        ));
    }
    if upstream.send_domain.is_none() {
        node.warn("NPS looks a plain name up in its own domain; set `send_domain` in that [[upstream]], so that it never checks a user of the same name in another domain");
    }
    Ok(())
}
