//! The certificates that this server shows.

use std::sync::Arc;

use rustls::ServerConfig;
use rustls::sign::SingleCertAndKey;

use super::reader::{Error, Result};
use super::setting::{Optional, settings};
use super::values;
use crate::support::time::Time;
use crate::support::unix_seconds;
use crate::tls::files::{self, Contents, Wanted};
use crate::tls::{self, Identity};

settings! {
    /// A certificate that we show.
    struct IdentityKeys {
        certificate: Optional,
        key: Optional,
        key_password: Optional,
    }
}

const DAY: u64 = 24 * 60 * 60;

pub fn identity(keys: &IdentityKeys<'_>) -> Result<Identity> {
    let file = keys.certificate.require("\"radius.pem\"")?;
    let password = keys.key_password.read(values::secret)?;
    let password = password.as_deref().map(String::as_str);
    let wanted = if keys.key.is_own() {
        Wanted::Certificates
    } else {
        Wanted::Everything
    };
    let Contents { certificates, key } = values::tls_file(file, password, wanted)?;
    if certificates.is_empty() {
        return Err(file.error("this file holds a key, and no certificate"));
    }
    let key = match (keys.key.node, key) {
        (None, Some(key)) => key,
        (None, None) => return Err(file.error("this file holds no private key, so it needs `key` beside it; or export it again as .pfx, with the private key")),
        (Some(node), _) => values::tls_file(node, password, Wanted::Everything)?
            .key
            .ok_or_else(|| node.error("this file holds no private key"))?,
    };
    if certificates.iter().all(files::is_version_1) {
        return Err(file.error("this certificate is of X.509 version 1; have it issued again, with a subject alternative name"));
    }
    let identity = files::identity(certificates, key).map_err(|error| unusable_key(keys, error))?;
    let identity = identity.ok_or_else(|| {
        keys.key.error(
            "this is not the key of that certificate, or it uses explicit curve parameters instead of a named curve",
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

pub fn optional_identity(keys: &IdentityKeys<'_>) -> Result<Option<Identity>> {
    if !(keys.certificate.is_own() || keys.key.is_own() || keys.key_password.is_own()) {
        return Ok(None);
    }
    identity(keys).map(Some)
}

pub fn unusable_key(keys: &IdentityKeys<'_>, error: rustls::Error) -> Error {
    let cure = "it must be RSA of 2048 to 8192 bits, Ed25519, or ECDSA on the named curve P-256, P-384 or P-521";
    keys.key
        .error(format!("cannot use this key: {error}; {cure}"))
}

/// For a server that asks its clients for no certificate.
pub fn server(keys: &IdentityKeys<'_>, identity: &Identity) -> Result<Arc<ServerConfig>> {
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
        .map_err(|error| unusable_key(keys, error))
}
