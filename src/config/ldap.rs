//! `[[ldap]]`

use std::net::IpAddr;

use super::reader::{Node, Result};
use super::setting::{Flag, Number, Optional, Required, Time, settings};
use super::tls::{self, IdentityKeys};
use super::values::{self, TrustKeys, attribute_name};
use crate::directory::ldap::{self, Bar, Endpoint, EsaNameTemplate, Kind, Locator, Security};
use crate::directory::winbind::Winbind;

settings! {
    struct LdapKeys {
        name: Required(r#""corp""#),
        kind: Required(r#""active-directory", "openldap" or "freeipa""#),
        urls: Optional,
        domain: Optional,
        allow_plaintext: Flag(false),
        bind_dn: Optional,
        bind_password: Optional,
        base_dn: Optional,
        group_base_dn: Optional,
        password_policy_dn: Optional,
        domains: Optional,
        user_filter: Optional,
        name_attribute: Optional,
        esa_name: Optional,
        ignore: Optional,
        timeout: Time("2s", "100ms"..="60s"),
        max_connections: Number(32, 1..=1024),
        realm: Optional,
        ntlm_auth: Optional,
        upstream: Optional,
    }
    including {
        trust: TrustKeys,
        identity: IdentityKeys,
    }
}

pub fn directory(keys: &LdapKeys<'_>) -> Result<ldap::Settings> {
    let kind = keys.kind.get()?.choice(&Kind::ALL)?;
    let (endpoints, locator) = servers(keys, kind)?;
    let domain = locator.as_ref().map(|locator| &locator.domain);
    let base_dn = match domain {
        Some(domain) if !keys.base_dn.is_own() => {
            format!("DC={}", domain.replace('.', ",DC="))
        }
        _ => dn(keys.base_dn.require("\"DC=corp,DC=example\"")?)?,
    };
    let name_attribute = keys.name_attribute.read(attribute_name)?;
    let name_attribute = name_attribute.unwrap_or_else(|| kind.name_attribute().into());
    let mut domains = keys.domains.list(Node::string)?;
    if !keys.domains.is_own() {
        domains.extend(domain.cloned());
    }
    if kind != Kind::OpenLdap
        && let Some(node) = keys.password_policy_dn.node
    {
        return Err(node.key_error("`password_policy_dn` is for kind = \"openldap\"; remove it"));
    }
    Ok(ldap::Settings {
        name: values::name(keys.name.get()?)?,
        kind,
        endpoints,
        locator,
        trust: values::trust(&keys.trust)?,
        identity: tls::optional_identity(&keys.identity)?,
        service_account: service_account(keys)?,
        group_base_dn: keys.group_base_dn.read(dn)?,
        password_policy_dn: keys.password_policy_dn.read(dn)?,
        base_dn,
        user_filter: keys
            .user_filter
            .read(user_filter)?
            .unwrap_or_else(|| kind.user_filter(&name_attribute)),
        name_attribute,
        esa_name: keys.esa_name.read(|node| esa_name(node, kind, &domains))?,
        ignore: keys
            .ignore
            .list(|node| node.choice(&Bar::ALL.map(|bar| (bar.name(), bar))))?,
        timeout: keys.timeout.get()?,
        max_connections: keys.max_connections.get()?,
        realm: keys.realm.read(Node::string)?,
        winbind: keys.ntlm_auth.read(|node| winbind(node, &domains))?,
        upstream: None,
        domains,
    })
}

/// Those of `urls`, or how to find those of `domain`.
fn servers(keys: &LdapKeys<'_>, kind: Kind) -> Result<(Vec<Endpoint>, Option<Locator>)> {
    const EXPOSED: &str = "with allow_plaintext, users' passwords cross the network unprotected";
    let allow_plaintext = keys.allow_plaintext.get()?;
    if let Some(node) = keys.domain.node {
        if keys.urls.is_own() {
            return Err(node.key_error(
                "set `urls` or `domain`, not both; the domains that users may type go in `domains`",
            ));
        }
        let domain = node.text()?.trim_end_matches('.').to_lowercase();
        if !ldap::is_host_name(&domain) || !domain.contains('.') || domain.parse::<IpAddr>().is_ok()
        {
            return Err(node.must_be("the domain's name in DNS, as in \"corp.example\""));
        }
        if allow_plaintext {
            node.warn(format!("{EXPOSED}, to whichever host DNS names"));
        }
        let locator = Locator {
            domain,
            is_active_directory: kind == Kind::ActiveDirectory,
            allow_plaintext,
        };
        return Ok((Vec::new(), Some(locator)));
    }
    let urls = keys.urls.require("[\"ldaps://dc1.corp.example\"]")?;
    let endpoints = urls.list(|node| endpoint(node, allow_plaintext))?;
    let is_local = |host: &str| host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback());
    let is_plaintext = |endpoint: &Endpoint| endpoint.security == Security::Plaintext;
    let is_exposed = |endpoint: &Endpoint| is_plaintext(endpoint) && !is_local(&endpoint.host);
    if endpoints.iter().any(is_exposed) {
        urls.warn(EXPOSED);
    }
    if endpoints.iter().all(is_plaintext)
        && let Some(node) = keys.identity.certificate.node
    {
        return Err(node.key_error("`certificate` needs TLS; remove allow_plaintext"));
    }
    Ok((endpoints, None))
}

fn service_account(keys: &LdapKeys<'_>) -> Result<Option<ldap::Credentials>> {
    if !keys.bind_dn.is_own() && !keys.bind_password.is_own() {
        return Ok(None);
    }
    let dn = keys.bind_dn.require("\"CN=radius,DC=corp,DC=example\"")?;
    let password = keys.bind_password.require("{ file = \"ldap.secret\" }")?;
    Ok(Some(ldap::Credentials {
        dn: dn.string()?,
        password: values::secret(password)?,
    }))
}

fn endpoint(node: Node<'_>, allow_plaintext: bool) -> Result<Endpoint> {
    let url = values::url(node, &["ldaps", "ldap"], "ldaps://dc1.corp.example")?;
    if url.path().len() > 1 {
        return Err(node.error("this URL has a path; put the DN in `base_dn`"));
    }
    let (security, usual_port) = match url.scheme() {
        "ldaps" => (Security::Tls, 636),
        _ if allow_plaintext => (Security::Plaintext, 389),
        _ => (Security::StartTls, 389),
    };
    Ok(Endpoint {
        address: None,
        host: url
            .host_str()
            .unwrap_or_default()
            .trim_matches(['[', ']'])
            .to_owned(),
        port: url.port().unwrap_or(usual_port),
        url: url.into(),
        security,
    })
}

fn dn(node: Node<'_>) -> Result<String> {
    let text = node.string()?;
    if !text.contains('=') {
        return Err(node.must_be("a DN, as in \"DC=corp,DC=example\""));
    }
    Ok(text)
}

fn user_filter(node: Node<'_>) -> Result<String> {
    let template = node.string()?;
    let filled = ldap::fill_filter(&template, "name", "name");
    if filled == template || ldap3::parse_filter(&filled).is_err() {
        return Err(node.must_be(
            "an LDAP filter with {username} or {login} in it, as in \"(uid={username})\"",
        ));
    }
    Ok(template)
}

fn esa_name(node: Node<'_>, kind: Kind, domains: &[String]) -> Result<EsaNameTemplate> {
    let template = EsaNameTemplate::parse(node.text()?).ok_or_else(|| {
        node.must_be("text with an attribute in braces, as in \"{cn}\" or '{domain}\\{uid}'")
    })?;
    if template.has_domain() && kind != Kind::ActiveDirectory && domains.is_empty() {
        return Err(node.error("{domain} is taken from `domains`; add it there"));
    }
    Ok(template)
}

pub fn winbind(node: Node<'_>, domains: &[String]) -> Result<Winbind> {
    let mut command = node.list(Node::string)?.into_iter();
    if domains.iter().all(|domain| domain.contains('.')) {
        return Err(node
            .error("winbind needs the domain's short name; add it to `domains`, as in \"CORP\""));
    }
    Ok(Winbind {
        program: command.next().unwrap_or_default(),
        arguments: command.collect(),
    })
}
