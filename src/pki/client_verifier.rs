//! Demanding a client's certificate in a handshake.

use std::fmt;
use std::sync::{Arc, Mutex};

use rustls::client::danger::HandshakeSignatureValid;
use rustls::pki_types::{CertificateDer, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{CertificateError, DigitallySignedStruct, DistinguishedName, SignatureScheme};

use super::{Authorities, Distrust, Fault, TrustedChain};
use crate::support::lock;
use crate::tls::{Certificate, signature};

const BAD_SIGNATURE: &str =
    "the client's signature is wrong; its key may be in an older TPM that cannot do TLS 1.3";

/// What a client showed, and what was made of it.
pub struct Shown {
    pub leaf: Certificate,
    pub verdict: Result<TrustedChain, Distrust>,
}

/// Demands a certificate in one handshake, and remembers it. Until that handshake has finished,
/// nothing shows that the client has its key.
pub struct ClientVerifier {
    authorities: Arc<Authorities>,
    shown: Arc<Mutex<Option<Shown>>>,
    asks_for_pss: bool,
}

impl fmt::Debug for ClientVerifier {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("ClientVerifier")
            .finish_non_exhaustive()
    }
}

type Signed = Result<HandshakeSignatureValid, rustls::Error>;

impl ClientVerifier {
    pub fn new(authorities: Arc<Authorities>) -> Arc<Self> {
        Arc::new(Self {
            authorities,
            shown: Arc::default(),
            asks_for_pss: true,
        })
    }

    /// For a handshake that can only be TLS 1.2. Windows signs with RSA-PSS if it may, which the
    /// TPMs of revision 1.16 get wrong.
    pub fn without_pss(&self) -> Arc<Self> {
        Arc::new(Self {
            authorities: self.authorities.clone(),
            shown: self.shown.clone(),
            asks_for_pss: false,
        })
    }

    fn note(&self, signed: Signed) -> Signed {
        if signed.is_err()
            && let Some(shown) = &mut *lock(&self.shown)
        {
            shown.verdict = Err(Fault::BadSignature.because(BAD_SIGNATURE));
        }
        signed
    }

    pub fn take_shown(&self) -> Option<Shown> {
        lock(&self.shown).take()
    }
}

impl ClientCertVerifier for ClientVerifier {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &self.authorities.subjects
    }

    fn verify_client_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, rustls::Error> {
        let chain = [leaf].into_iter().chain(intermediates);
        let mut chain: Vec<_> = chain.map(|der| der.clone().into_owned()).collect();
        let verdict = self.authorities.verify(&chain);
        let answer = match &verdict {
            Ok(_) => Ok(ClientCertVerified::assertion()),
            Err(distrust) => Err(alert_for(distrust.fault).into()),
        };
        let leaf = chain.swap_remove(0);
        *lock(&self.shown) = Some(Shown { leaf, verdict });
        answer
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Signed {
        self.note(signature::verify_tls12(message, certificate, signed))
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Signed {
        self.note(signature::verify_tls13(message, certificate, signed))
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        use SignatureScheme::{RSA_PSS_SHA256, RSA_PSS_SHA384, RSA_PSS_SHA512};
        let mut schemes = signature::ALGORITHMS.supported_schemes();
        if !self.asks_for_pss {
            schemes.retain(|scheme| {
                ![RSA_PSS_SHA256, RSA_PSS_SHA384, RSA_PSS_SHA512].contains(scheme)
            });
        }
        schemes
    }
}

/// rustls chooses the alert by this.
fn alert_for(fault: Fault) -> CertificateError {
    match fault {
        Fault::Foreign => CertificateError::UnknownIssuer,
        Fault::Expired => CertificateError::Expired,
        Fault::Revoked => CertificateError::Revoked,
        Fault::ListExpired => CertificateError::ExpiredRevocationList,
        Fault::ListMissing => CertificateError::UnknownRevocationStatus,
        Fault::WrongPurpose => CertificateError::InvalidPurpose,
        Fault::BadSignature => CertificateError::BadSignature,
        Fault::Unusable => CertificateError::BadEncoding,
    }
}
