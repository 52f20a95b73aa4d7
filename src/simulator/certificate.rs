//! The self-signed certificate, like the one ESA's installer makes.

use std::io;
use std::sync::Arc;

use rustls::ServerConfig;
use rustls::crypto::aws_lc_rs;
use rustls::pki_types::PrivatePkcs8KeyDer;
use sha2::{Digest, Sha256};
use tokio_rustls::TlsAcceptor;

const SUBJECT_ALT_NAMES: [&str; 3] = ["localhost", "127.0.0.1", "::1"];

/// A server's TLS identity, and the forms in which a client can trust it.
#[derive(Clone)]
pub struct Certificate {
    pub pem: String,
    pub fingerprint: String,
    pub acceptor: TlsAcceptor,
}

impl Certificate {
    pub fn generate() -> io::Result<Self> {
        // Not marked as a CA, because rustls refuses a CA certificate from a server.
        let issued = rcgen::generate_simple_self_signed(SUBJECT_ALT_NAMES.map(String::from))
            .map_err(io::Error::other)?;
        let key = PrivatePkcs8KeyDer::from(issued.signing_key.serialize_der());
        let config = ServerConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()))
            .with_safe_default_protocol_versions()
            .map_err(io::Error::other)?
            .with_no_client_auth()
            .with_single_cert(vec![issued.cert.der().clone()], key.into())
            .map_err(io::Error::other)?;
        Ok(Self {
            pem: issued.cert.pem(),
            fingerprint: fingerprint(issued.cert.der()),
            acceptor: Arc::new(config).into(),
        })
    }
}

fn fingerprint(der: &[u8]) -> String {
    let digest = Sha256::digest(der);
    let octets: Vec<_> = digest.iter().map(|octet| format!("{octet:02X}")).collect();
    octets.join(":")
}

#[cfg(test)]
mod tests {
    #[test]
    fn fingerprint_is_sha256_in_colon_separated_hex() {
        let fingerprint = super::fingerprint(b"abc");
        assert!(fingerprint.starts_with("BA:78:16:BF:8F:01:"));
        assert_eq!(fingerprint.len(), 32 * 3 - 1);
    }
}
