//! Demanding a client's certificate in a handshake.

use std::sync::{Arc, Mutex};

use rustls::client::danger::HandshakeSignatureValid;
use rustls::crypto::{verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{CertificateError, DigitallySignedStruct, DistinguishedName, SignatureScheme};

use super::{Authorities, Certificate, Distrust, Holder, TrustedChain};
use crate::support::lock;

/// What a client showed, and what was made of it.
pub struct Shown {
    pub holder: Holder,
    pub verdict: Result<TrustedChain, Distrust>,
}

/// Demands a certificate in one handshake, and remembers it. Until that handshake has finished,
/// nothing shows that the client has its key.
#[derive(Debug)]
pub struct ClientVerifier {
    authorities: Arc<Authorities>,
    shown: Arc<Mutex<Option<Judged>>>,
    asks_for_pss: bool,
}

type Judged = (Certificate, Result<TrustedChain, Distrust>);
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
            && let Some((_, verdict)) = &mut *lock(&self.shown)
        {
            *verdict = Err(Distrust::BadSignature);
        }
        signed
    }

    pub fn take_shown(&self) -> Option<Shown> {
        let (leaf, verdict) = lock(&self.shown).take()?;
        let holder = Holder::of(&leaf);
        Some(Shown { holder, verdict })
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
            Err(distrust) => Err(alert_for(distrust).into()),
        };
        *lock(&self.shown) = Some((chain.swap_remove(0), verdict));
        answer
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Signed {
        self.note(verify_tls12_signature(
            message,
            certificate,
            signature,
            &self.authorities.algorithms,
        ))
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Signed {
        self.note(verify_tls13_signature(
            message,
            certificate,
            signature,
            &self.authorities.algorithms,
        ))
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        use SignatureScheme::{RSA_PSS_SHA256, RSA_PSS_SHA384, RSA_PSS_SHA512};
        let mut schemes = self.authorities.algorithms.supported_schemes();
        if !self.asks_for_pss {
            schemes.retain(|scheme| {
                ![RSA_PSS_SHA256, RSA_PSS_SHA384, RSA_PSS_SHA512].contains(scheme)
            });
        }
        schemes
    }
}

/// rustls chooses the alert by this.
fn alert_for(distrust: &Distrust) -> CertificateError {
    match distrust {
        Distrust::Foreign => CertificateError::UnknownIssuer,
        Distrust::Expired | Distrust::AuthorityExpired => CertificateError::Expired,
        Distrust::Revoked | Distrust::AuthorityRevoked => CertificateError::Revoked,
        Distrust::ListExpired => CertificateError::ExpiredRevocationList,
        Distrust::ListMissing => CertificateError::UnknownRevocationStatus,
        Distrust::WrongPurpose => CertificateError::InvalidPurpose,
        Distrust::BadSignature => CertificateError::BadSignature,
        Distrust::Unusable(_) => CertificateError::BadEncoding,
    }
}
