//! Who may vouch for a client's certificate: a file of authorities, and their revocation lists.

use std::sync::Arc;
use std::time::Duration;

use super::reader::{Node, Result, Section};
use super::values::{self, seconds};
use crate::pki::revocation::{Revocation, Source};
use crate::pki::{Authorities, CommonName, NameField, subject_of};
use crate::support::text;

const MAX_URLS: usize = 64;
const LONGEST_GRACE: Duration = seconds(30 * 24 * 60 * 60);

/// `key` names the file of authorities. A bad list is no error, since the server must start for
/// those who use no certificate.
pub fn read(
    section: &Section<'_>,
    name: &'static str,
    key: &str,
    common_name: CommonName,
) -> Result<Arc<Authorities>> {
    let file = section.require(key, "\"clients-ca.pem\"")?;
    let certificates = values::certificates(file)?;
    let mut sources = section.list("crl_urls", url)?;
    if sources.len() > MAX_URLS {
        return Err(section
            .location_of("crl_urls")
            .must_be(format!("at most {MAX_URLS} URLs")));
    }
    let has_urls = !sources.is_empty();
    sources.extend(section.list("crl_files", list_file)?);
    sources.sort_by(|one, other| one.name.cmp(&other.name));
    sources.dedup_by(|one, other| one.name == other.name);
    let grace = section.or("crl_grace", Duration::ZERO, |node| {
        node.duration(Duration::ZERO..=LONGEST_GRACE)
    })?;
    if !grace.is_zero() {
        section.location_of("crl_grace").warn(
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
            "the issuer of [{}] is not in this file; add it, or no list above can revoke that authority",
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
            let at = section.location_of("crl_files");
            at.warn(format!("the revocation list {} {notice}", notice.name));
        }
    }
    Ok(Arc::new(authorities))
}

pub fn for_supplicants(
    section: &Section<'_>,
    has_tls: bool,
    name_from: &[NameField],
) -> Result<Option<Arc<Authorities>>> {
    if !has_tls {
        if let Some(node) = section.get("client_ca_file") {
            node.warn("EAP-TLS is off until `methods` names \"tls\"");
        }
        return Ok(None);
    }
    let common_name = if name_from.contains(&NameField::Common) {
        CommonName::MayNameAHost
    } else {
        CommonName::NamesNobody
    };
    let authorities = read(section, "eap", "client_ca_file", common_name)?;
    if !authorities.revocation.is_checked() {
        section
            .location_of("client_ca_file")
            .warn("with no `crl_files` or `crl_urls`, a revoked certificate still passes");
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
