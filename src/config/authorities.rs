//! Who may vouch for a client's certificate: a file of authorities, and their revocation lists.

use std::sync::Arc;

use super::reader::{Node, Result};
use super::setting::{Optional, Setting, Time, settings};
use super::values;
use crate::pki::revocation::{Revocation, Source};
use crate::pki::{Authorities, CommonName, NameField, subject_of};
use crate::support::text;

const MAX_URLS: usize = 64;

settings! {
    struct RevocationKeys {
        crl_urls: Optional,
        crl_files: Optional,
        crl_grace: Time("0s", "0s"..="30d"),
    }
}

/// A bad list is no error, since the server must start for those who use no certificate.
pub fn read(
    name: &'static str,
    file: Node<'_>,
    keys: &RevocationKeys<'_>,
    common_name: CommonName,
) -> Result<Arc<Authorities>> {
    let certificates = values::certificates(file)?;
    let mut sources = keys.crl_urls.list(url)?;
    if sources.len() > MAX_URLS {
        return Err(keys
            .crl_urls
            .location()
            .must_be(format!("at most {MAX_URLS} URLs")));
    }
    let has_urls = !sources.is_empty();
    sources.extend(keys.crl_files.list(list_file)?);
    sources.sort_by(|one, other| one.name.cmp(&other.name));
    sources.dedup_by(|one, other| one.name == other.name);
    let grace = keys.crl_grace.get()?;
    if !grace.is_zero() {
        keys.crl_grace.warn(
            "with `crl_grace` an expired revocation list still serves, and a certificate that was revoked since then passes",
        );
    }
    let authorities = Authorities::new(
        &certificates,
        Revocation::new(name, sources, grace),
        common_name,
    );
    let authorities = authorities.map_err(|error| file.error(error))?;
    for authority in authorities.beside_the_roots() {
        file.warn(format!(
            "the issuer of [{}] is not in this file; add it, or that CA's own revocation cannot be checked",
            subject_of(authority)
        ));
    }
    // What the URLs have may make up for a file, and is not known yet.
    for notice in authorities
        .revocation
        .notices()
        .iter()
        .filter(|_| !has_urls)
    {
        if notice.refuses_logins() && notice.trouble.is_none() {
            let at = keys.crl_files.location();
            at.warn(format!("the revocation list {} {notice}", notice.name));
        }
    }
    Ok(Arc::new(authorities))
}

pub fn for_supplicants(
    file: &Setting<'_, Optional>,
    keys: &RevocationKeys<'_>,
    has_tls: bool,
    name_from: &[NameField],
) -> Result<Option<Arc<Authorities>>> {
    if !has_tls {
        if let Some(node) = file.node {
            node.warn("EAP-TLS is off until `methods` names \"tls\"");
        }
        return Ok(None);
    }
    let common_name = if name_from.contains(&NameField::Common) {
        CommonName::MayNameAHost
    } else {
        CommonName::NamesNobody
    };
    let authorities = read(
        "eap",
        file.require(r#""clients-ca.pem""#)?,
        keys,
        common_name,
    )?;
    if !authorities.revocation.is_checked() {
        file.warn("with no `crl_files` or `crl_urls`, a revoked certificate still passes");
    }
    Ok(Some(authorities))
}

/// EJBCA names the authority in a query.
fn url(node: Node<'_>) -> Result<Source> {
    let url = values::url_with_query(node, &["http", "https"], "http://pki.corp.example/corp.crl");
    url.map(Source::of_url)
}

fn list_file(node: Node<'_>) -> Result<Source> {
    let path = node.input_path()?;
    let bytes = std::fs::File::open(&path).and_then(text::read_bytes);
    let bytes = bytes
        .as_deref()
        .map_err(|error| format!("cannot read {}: {error}", path.display()));
    Ok(Source::of_file(node.text()?, bytes))
}
