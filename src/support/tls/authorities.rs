//! Judging the certificates that clients show: supplicants in EAP-TLS, and devices over RadSec.

use std::cmp::Reverse;
use std::sync::{Arc, Mutex};

use rustls::client::danger::HandshakeSignatureValid;
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{
    CertificateError, DigitallySignedStruct, DistinguishedName, RootCertStore, SignatureScheme,
};
use webpki::{EndEntityCert, ExpirationPolicy, KeyUsage, RevocationOptionsBuilder};

use super::revocation::{RevocationList, issuers_key_id};
use super::{Certificate, Holder, provider};
use crate::support::lock;

const MAX_CHAIN: usize = 8;

/// Why a client's certificate is not trusted.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Distrust {
    #[error(
        "no trusted authority has issued the certificate; the file of authorities needs the issuing one too"
    )]
    Foreign,
    #[error("the certificate has expired, or is not valid yet")]
    Expired,
    #[error("the certificate has been revoked")]
    Revoked,
    #[error("the revocation list has expired; put a new one in its place, and reload")]
    ListExpired,
    #[error("`crl_files` has no list that was signed by each authority above the certificate")]
    ListMissing,
    #[error("the certificate is not meant for client authentication")]
    WrongPurpose,
    #[error("the certificate cannot be used: {0}")]
    Unusable(String),
}

impl From<webpki::Error> for Distrust {
    fn from(error: webpki::Error) -> Self {
        use webpki::Error::*;
        match error {
            UnknownIssuer | InvalidSignatureForPublicKey | CaUsedAsEndEntity => Self::Foreign,
            CertExpired { .. } | CertNotValidYet { .. } => Self::Expired,
            CertRevoked => Self::Revoked,
            CrlExpired { .. } => Self::ListExpired,
            UnknownRevocationStatus | InvalidCrlSignatureForPublicKey => Self::ListMissing,
            RequiredEkuNotFoundContext(_) => Self::WrongPurpose,
            UnsupportedSignatureAlgorithmContext(_) => Self::Unusable(
                "it is signed with an algorithm that is too old, such as SHA-1".into(),
            ),
            UnsupportedCriticalExtension => {
                Self::Unusable("it has an unknown critical extension".into())
            }
            _ => Self::Unusable("it is malformed, or breaks its authority's constraints".into()),
        }
    }
}

/// Proof that a chain leads to a trusted authority, and that none of it has expired or is revoked.
#[derive(Debug, Clone)]
pub struct TrustedChain(Arc<[Certificate]>);

impl TrustedChain {
    pub fn holder(&self) -> Holder {
        Holder::of(&self.0[0])
    }
}

/// The authorities that may vouch for clients, and their revocation lists.
#[derive(Debug)]
pub struct Authorities {
    roots: RootCertStore,
    subjects: Vec<DistinguishedName>,
    pub certificates: Vec<Certificate>,
    /// The newest first. With none, revocation is not checked.
    pub lists: Vec<RevocationList>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Authorities {
    pub fn new(
        certificates: Vec<Certificate>,
        mut lists: Vec<RevocationList>,
    ) -> Result<Self, rustls::Error> {
        let mut roots = RootCertStore::empty();
        for certificate in &certificates {
            roots.add(certificate.clone())?;
        }
        lists.sort_by_key(|list| Reverse(list.issued));
        Ok(Self {
            subjects: roots.subjects(),
            roots,
            certificates,
            lists,
            algorithms: provider().signature_verification_algorithms,
        })
    }

    /// The holder's own certificate comes first.
    pub fn verify(&self, chain: &[Certificate]) -> Result<TrustedChain, Distrust> {
        let (leaf, intermediates) = chain.split_first().ok_or(Distrust::Foreign)?;
        if chain.len() > MAX_CHAIN {
            return Err(Distrust::Unusable("its chain is too long".into()));
        }
        let lists = self.lists_for(chain);
        let revocation = RevocationOptionsBuilder::new(&lists).ok();
        let revocation = revocation.map(|options| {
            options
                .with_expiration_policy(ExpirationPolicy::Enforce)
                .build()
        });
        EndEntityCert::try_from(leaf)?.verify_for_usage(
            self.algorithms.all,
            &self.roots.roots,
            intermediates,
            UnixTime::now(),
            KeyUsage::client_auth(),
            revocation,
            None,
        )?;
        Ok(TrustedChain(chain.into()))
    }

    /// By the lists and the time of now.
    pub fn verify_again(&self, earlier: &TrustedChain) -> Result<TrustedChain, Distrust> {
        self.verify(&earlier.0)
    }

    /// webpki takes the first list that bears the issuer's name, so the likeliest must lead.
    fn lists_for(&self, chain: &[Certificate]) -> Vec<&webpki::CertRevocationList<'static>> {
        let key_id = |der: &Certificate| {
            let (_, parsed) = x509_parser::parse_x509_certificate(der).ok()?;
            issuers_key_id(parsed.extensions())
        };
        let mut lists: Vec<_> = self.lists.iter().collect();
        if lists.len() > 1 {
            let key_ids: Vec<_> = chain.iter().filter_map(key_id).collect();
            lists.sort_by_key(|list| list.key_id.as_ref().is_some_and(|id| !key_ids.contains(id)));
        }
        lists.into_iter().map(|list| &list.entries).collect()
    }

    /// Those whose certificates are all refused, since nothing says which are revoked.
    pub fn without_a_list(&self) -> impl Iterator<Item = &Certificate> {
        self.certificates.iter().filter(|der| {
            let Ok((_, parsed)) = x509_parser::parse_x509_certificate(der) else {
                return true;
            };
            !self
                .lists
                .iter()
                .any(|list| list.issuer == parsed.subject().as_raw())
        })
    }
}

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
    shown: Mutex<Option<(Certificate, Result<TrustedChain, Distrust>)>>,
}

impl ClientVerifier {
    pub fn new(authorities: Arc<Authorities>) -> Arc<Self> {
        Arc::new(Self {
            authorities,
            shown: Mutex::default(),
        })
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
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(
            message,
            certificate,
            signature,
            &self.authorities.algorithms,
        )
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(
            message,
            certificate,
            signature,
            &self.authorities.algorithms,
        )
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.authorities.algorithms.supported_schemes()
    }
}

/// rustls chooses the alert by this.
fn alert_for(distrust: &Distrust) -> CertificateError {
    match distrust {
        Distrust::Foreign => CertificateError::UnknownIssuer,
        Distrust::Expired => CertificateError::Expired,
        Distrust::Revoked => CertificateError::Revoked,
        Distrust::ListExpired => CertificateError::ExpiredRevocationList,
        Distrust::ListMissing => CertificateError::UnknownRevocationStatus,
        Distrust::WrongPurpose => CertificateError::InvalidPurpose,
        Distrust::Unusable(_) => CertificateError::BadEncoding,
    }
}
