//! Whom outgoing TLS connections trust, and what a certificate says about itself.

use std::sync::{Arc, Mutex};

use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, WebPkiSupportedAlgorithms, aws_lc_rs};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};
use sha2::{Digest, Sha256};
use x509_parser::extensions::GeneralName;

pub type Fingerprint = [u8; 32];
pub type Certificate = CertificateDer<'static>;

#[derive(Clone)]
pub enum Trust {
    System,
    Authorities(Vec<Certificate>),
    /// Exactly these certificates, whatever their names and dates.
    Pins(Vec<Fingerprint>),
}

#[derive(Debug)]
enum Check {
    Chain(Arc<WebPkiServerVerifier>),
    Pins(Vec<Fingerprint>),
}

/// Verifies inside the handshake, so no credential is sent to a server that fails.
#[derive(Debug)]
pub struct Verifier {
    check: Check,
    algorithms: WebPkiSupportedAlgorithms,
    last_seen: Mutex<Option<Certificate>>,
}

impl Verifier {
    pub fn new(trust: &Trust) -> Result<Arc<Self>, String> {
        let chain = |authorities: Vec<Certificate>| {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(authorities);
            WebPkiServerVerifier::builder_with_provider(Arc::new(roots), provider())
                .build()
                .map(Check::Chain)
                .map_err(|_| "no usable certificate authority; set ca_file or pin_sha256")
        };
        Ok(Arc::new(Self {
            check: match trust {
                Trust::System => chain(rustls_native_certs::load_native_certs().certs)?,
                Trust::Authorities(authorities) => chain(authorities.clone())?,
                Trust::Pins(pins) => Check::Pins(pins.clone()),
            },
            algorithms: provider().signature_verification_algorithms,
            last_seen: Mutex::new(None),
        }))
    }

    pub fn client_config(self: &Arc<Self>) -> ClientConfig {
        ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .expect("the provider has TLS 1.2 and 1.3")
            .dangerous()
            .with_custom_certificate_verifier(self.clone())
            .with_no_client_auth()
    }

    /// The certificate of the latest handshake, trusted or not.
    pub fn last_seen(&self) -> Option<Certificate> {
        super::lock(&self.last_seen).clone()
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        *super::lock(&self.last_seen) = Some(leaf.clone().into_owned());
        match &self.check {
            Check::Chain(chain) => chain.verify_server_cert(leaf, intermediates, name, ocsp, now),
            Check::Pins(pins) if pins.contains(&fingerprint(leaf)) => {
                Ok(ServerCertVerified::assertion())
            }
            Check::Pins(_) => Err(Error::General(
                "the certificate's fingerprint is not in pin_sha256".into(),
            )),
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        rustls::crypto::verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        rustls::crypto::verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(aws_lc_rs::default_provider())
}

pub fn fingerprint(certificate: &CertificateDer<'_>) -> Fingerprint {
    Sha256::digest(certificate).into()
}

pub fn show_fingerprint(certificate: &CertificateDer<'_>) -> String {
    fingerprint(certificate)
        .map(|byte| format!("{byte:02X}"))
        .join(":")
}

pub fn parse_fingerprint(text: &str) -> Option<Fingerprint> {
    let digits = text.replace([':', ' ', '-'], "");
    let bytes = data_encoding::HEXLOWER_PERMISSIVE.decode(digits.as_bytes());
    bytes.ok()?.try_into().ok()
}

/// The end of the certificate's validity, in Unix seconds.
pub fn expiry(certificate: &CertificateDer<'_>) -> Option<i64> {
    let (_, parsed) = x509_parser::parse_x509_certificate(certificate).ok()?;
    Some(parsed.validity().not_after.timestamp())
}

/// The DNS names of a certificate, in lower case, or its common name if it has none (RFC 6614, 2.3).
pub fn names(certificate: &CertificateDer<'_>) -> Vec<String> {
    let Ok((_, parsed)) = x509_parser::parse_x509_certificate(certificate) else {
        return Vec::new();
    };
    let alternatives = parsed.subject_alternative_name().ok().flatten();
    let mut names: Vec<_> = (alternatives.iter())
        .flat_map(|extension| &extension.value.general_names)
        .filter_map(|name| match name {
            GeneralName::DNSName(name) => Some(name.to_lowercase()),
            _ => None,
        })
        .collect();
    if names.is_empty() {
        let common = parsed.subject().iter_common_name();
        names.extend(common.filter_map(|name| name.as_str().ok().map(str::to_lowercase)));
    }
    names
}
