//! Which servers' certificates are trusted.

use std::sync::{Arc, Mutex};

use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{CertificateError, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};
use x509_parser::oid_registry::{
    OID_PKCS1_MD5WITHRSAENC, OID_PKCS1_SHA1WITHRSA, OID_SHA1_WITH_RSA,
};
use x509_parser::parse_x509_certificate;
use x509_parser::public_key::PublicKey;

use super::certificate::{Certificate, Fingerprint, fingerprint};
use super::{TlsFault, provider, signature};
use crate::support::lock;

const LEAST_RSA_BITS: usize = 2048;

/// Whom the operator has chosen to trust.
#[derive(Clone, PartialEq)]
pub enum Trust {
    System,
    Authorities(Vec<Certificate>),
    /// Exactly these certificates, whatever their names, dates and issuers.
    Pins(Vec<Fingerprint>),
}

#[derive(Debug)]
enum Check {
    /// With the fingerprints of the authorities, which for the system's can change with no setting.
    Chain(Arc<WebPkiServerVerifier>, Vec<Fingerprint>),
    Pins(Vec<Fingerprint>),
}

/// Verifies inside the handshake, so no credential is sent to a server that fails.
#[derive(Debug)]
pub struct Verifier {
    check: Check,
    /// A weak key in `ca_file`, which would otherwise pass for an unknown issuer.
    weak_authority: Option<TlsFault>,
    last_seen: Mutex<Option<Certificate>>,
}

impl Verifier {
    pub fn new(trust: &Trust) -> Result<Self, String> {
        let mut weak_authority = None;
        let check = match trust {
            Trust::System => chain_check(rustls_native_certs::load_native_certs().certs)?,
            Trust::Authorities(authorities) => {
                weak_authority = authorities.iter().find_map(weak_key);
                chain_check(authorities.clone())?
            }
            Trust::Pins(pins) => Check::Pins(pins.clone()),
        };
        Ok(Self {
            check,
            weak_authority,
            last_seen: Mutex::new(None),
        })
    }

    pub fn trusts_the_same_as(&self, other: &Self) -> bool {
        match (&self.check, &other.check) {
            (Check::Chain(_, ours), Check::Chain(_, theirs)) => ours == theirs,
            (Check::Pins(ours), Check::Pins(theirs)) => ours == theirs,
            _ => false,
        }
    }

    pub fn last_seen(&self) -> Option<Certificate> {
        lock(&self.last_seen).clone()
    }

    /// webpki reports a weak key or hash as a bad signature, which sends an operator the wrong way.
    fn true_cause(
        &self,
        error: Error,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
    ) -> Error {
        if error == CertificateError::BadSignature.into()
            && let Some(fault) = intermediates
                .iter()
                .find_map(weak_key)
                .or(self.weak_authority.clone())
        {
            return fault.into();
        }
        let is_about_the_algorithm = matches!(
            error,
            Error::InvalidCertificate(
                CertificateError::UnsupportedSignatureAlgorithmContext { .. }
            )
        );
        if has_weak_signature(leaf)
            || (is_about_the_algorithm && intermediates.iter().any(has_weak_signature))
        {
            return TlsFault::WeakSignature.into();
        }
        error
    }
}

fn chain_check(authorities: Vec<Certificate>) -> Result<Check, &'static str> {
    let mut anchors: Vec<_> = authorities.iter().map(fingerprint).collect();
    anchors.sort_unstable();
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(authorities);
    WebPkiServerVerifier::builder_with_provider(Arc::new(roots), provider())
        .build()
        .map(|chain| Check::Chain(chain, anchors))
        .map_err(|_| "no usable certificate authority; set ca_file or pin_sha256")
}

fn weak_key(certificate: &CertificateDer<'_>) -> Option<TlsFault> {
    let (_, parsed) = parse_x509_certificate(certificate).ok()?;
    let PublicKey::RSA(key) = parsed.public_key().parsed().ok()? else {
        return None;
    };
    let bits = 8 * key.modulus.iter().skip_while(|byte| **byte == 0).count();
    (bits < LEAST_RSA_BITS).then_some(TlsFault::WeakKey(bits))
}

fn has_weak_signature(certificate: &CertificateDer<'_>) -> bool {
    const ECDSA_WITH_SHA1: &str = "1.2.840.10045.4.1";
    let Ok((_, parsed)) = parse_x509_certificate(certificate) else {
        return false;
    };
    let algorithm = &parsed.signature_algorithm.algorithm;
    [
        OID_PKCS1_SHA1WITHRSA,
        OID_SHA1_WITH_RSA,
        OID_PKCS1_MD5WITHRSAENC,
    ]
    .contains(algorithm)
        || algorithm.to_id_string() == ECDSA_WITH_SHA1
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
        *lock(&self.last_seen) = Some(leaf.clone().into_owned());
        if let Some(fault) = weak_key(leaf) {
            return Err(fault.into());
        }
        match &self.check {
            Check::Chain(chain, _) => chain
                .verify_server_cert(leaf, intermediates, name, ocsp, now)
                .map_err(|error| self.true_cause(error, leaf, intermediates)),
            Check::Pins(pins) if pins.contains(&fingerprint(leaf)) => {
                Ok(ServerCertVerified::assertion())
            }
            Check::Pins(_) => Err(TlsFault::NotPinned.into()),
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        signature::verify_tls12(message, certificate, signed).map_err(|_| {
            let cause = "the server did not prove that it has the key".to_owned();
            TlsFault::BadCertificate(cause).into()
        })
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        signature::verify_tls13(message, certificate, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        signature::ALGORITHMS.supported_schemes()
    }
}
