//! The certificates that this server shows, and `[eap]` and `[radsec]`, which are built around one.

use std::sync::Arc;
use std::time::Duration;

use rustls::ServerConfig;
use rustls::sign::SingleCertAndKey;

use super::authorities;
use super::reader::{Error, Node, Result, Section};
use super::values::{self, millis, seconds};
use crate::eap::{self, Method, TlsVersion};
use crate::pki::{CommonName, NameField};
use crate::server::{EapSettings, RadsecSettings};
use crate::support::time::Time;
use crate::support::unix_seconds;
use crate::tls::files::{self, Contents, Wanted};
use crate::tls::{self, Identity};

pub const EAP_KEYS: &[&str] = &[
    "certificate",
    "key",
    "key_password",
    "methods",
    "client_ca_file",
    "crl_files",
    "crl_urls",
    "crl_grace",
    "require_sid",
    "name_from",
    "min_tls",
    "max_tls",
    "resumption",
    "require_crypto_binding",
    "fragment_size",
    "idle_timeout",
];

const DAY: u64 = 24 * 60 * 60;

fn identity(section: &Section<'_>) -> Result<Identity> {
    let file = section.require("certificate", "\"radius.pem\"")?;
    let password = section.optional("key_password", values::secret)?;
    let password = password.as_deref().map(String::as_str);
    let wanted = if section.has_own("key") {
        Wanted::Certificates
    } else {
        Wanted::Everything
    };
    let Contents { certificates, key } = values::tls_file(file, password, wanted)?;
    if certificates.is_empty() {
        return Err(file.error("this file holds a key, and no certificate"));
    }
    let key = match (section.get("key"), key) {
        (None, Some(key)) => key,
        (None, None) => return Err(file.error("this file holds no private key, so it needs `key` beside it; or export it again as .pfx, with the private key")),
        (Some(node), _) => values::tls_file(node, password, Wanted::Everything)?
            .key
            .ok_or_else(|| node.error("this file holds no private key"))?,
    };
    if certificates.iter().all(files::is_version_1) {
        return Err(file.error("this certificate is of X.509 version 1; have it issued again, with a subject alternative name"));
    }
    let identity =
        files::identity(certificates, key).map_err(|error| unusable_key(section, error))?;
    let identity = identity.ok_or_else(|| {
        section.location_of("key").error(
            "this is not the key of that certificate, or its curve is spelt out and not named",
        )
    })?;
    if let Some(end) = tls::expiry(&identity.chain[0]) {
        let date = Time(end * 1000).local();
        if end < unix_seconds().cast_signed() {
            file.warn(format!("this certificate expired at {date}; renew it"));
        } else if end < (unix_seconds() + 30 * DAY).cast_signed() {
            file.warn(format!("this certificate expires at {date}; renew it"));
        }
    }
    Ok(identity)
}

pub fn optional_identity(section: &Section<'_>) -> Result<Option<Identity>> {
    if !["certificate", "key", "key_password"]
        .iter()
        .any(|key| section.has_own(key))
    {
        return Ok(None);
    }
    identity(section).map(Some)
}

fn unusable_key(section: &Section<'_>, error: rustls::Error) -> Error {
    let cure = "it must be RSA of 2048 to 8192 bits, Ed25519, or ECDSA on the named curve P-256, P-384 or P-521";
    section
        .location_of("key")
        .error(format!("cannot use this key: {error}; {cure}"))
}

/// For a server that asks its clients for no certificate.
pub fn server(section: &Section<'_>, identity: &Identity) -> Result<Arc<ServerConfig>> {
    let config = ServerConfig::builder_with_provider(tls::provider())
        .with_safe_default_protocol_versions()
        .and_then(|builder| {
            let key = SingleCertAndKey::from(identity.certified_key()?);
            Ok(builder
                .with_no_client_auth()
                .with_cert_resolver(Arc::new(key)))
        });
    config
        .map(Arc::new)
        .map_err(|error| unusable_key(section, error))
}

pub fn eap(node: Node<'_>) -> Result<EapSettings> {
    let section = node.section(EAP_KEYS)?;
    let identity = identity(&section)?;
    let known = [
        ("tls", Method::Tls),
        ("ttls", Method::Ttls),
        ("peap", Method::Peap),
    ];
    let methods = section.optional("methods", |node| node.list(|name| name.choice(&known)))?;
    let has_tls = methods
        .iter()
        .flatten()
        .any(|method| *method == Method::Tls);
    let version =
        |node: Node<'_>| node.choice(&[("1.2", TlsVersion::V1_2), ("1.3", TlsVersion::V1_3)]);
    let name_from = section.or(
        "name_from",
        vec![NameField::Principal, NameField::Mail],
        name_fields,
    )?;
    let options = eap::Options {
        methods,
        client_authorities: authorities::for_supplicants(&section, has_tls, &name_from)?,
        min_tls: section.or("min_tls", TlsVersion::V1_2, version)?,
        max_tls: section.optional("max_tls", version)?,
        resumption: section.or("resumption", seconds(8 * 3600), |node| {
            node.duration(Duration::ZERO..=seconds(7 * DAY))
        })?,
        require_crypto_binding: section.or("require_crypto_binding", false, Node::boolean)?,
    };
    if options.max_tls.is_some_and(|max| options.min_tls > max) {
        return Err(section
            .location_of("min_tls")
            .must_be("no higher than `max_tls`"));
    }
    let require_sid = section.or("require_sid", true, Node::boolean)?;
    if !require_sid {
        section.location_of("require_sid").warn(
            "a certificate with no SID is matched by its name alone, so whoever can enrol under another's name passes the first factor as them",
        );
    }
    let server =
        eap::Server::new(&identity, options).map_err(|error| unusable_key(&section, error))?;
    Ok(EapSettings {
        server: Arc::new(server),
        certificate: identity.chain[0].clone(),
        require_sid,
        name_from,
        fragment_size: section.or("fragment_size", 1020, |node| node.number(128..=3000))?,
        idle_timeout: section.or("idle_timeout", seconds(60), |node| {
            node.duration(millis(100)..=seconds(300))
        })?,
    })
}

fn name_fields(node: Node<'_>) -> Result<Vec<NameField>> {
    let known = [
        ("upn", NameField::Principal),
        ("mail", NameField::Mail),
        ("cn", NameField::Common),
    ];
    node.list(|name| name.choice(&known))
}

pub fn radsec(node: Node<'_>) -> Result<RadsecSettings> {
    let section = node.section(&[
        "listen",
        "certificate",
        "key",
        "key_password",
        "ca_file",
        "crl_files",
        "crl_urls",
        "crl_grace",
        "max_connections",
        "idle_timeout",
    ])?;
    let identity = identity(&section)?;
    let authorities = authorities::read(&section, "radsec", "ca_file", CommonName::MayNameAHost)?;
    let everywhere = vec![([0, 0, 0, 0], 2083).into()];
    Ok(RadsecSettings {
        listen: section.or("listen", everywhere, |node| {
            node.list(values::socket_address)
        })?,
        tls: server(&section, &identity)?,
        authorities,
        certificate: identity.chain[0].clone(),
        max_connections: section.or("max_connections", 256, |node| node.number(1..=10_000))?,
        idle_timeout: section.or("idle_timeout", seconds(300), |node| {
            node.duration(millis(100)..=seconds(DAY))
        })?,
    })
}
