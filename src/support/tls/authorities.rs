//! Judging the certificates that clients show: supplicants in EAP-TLS, and devices over RadSec.

use std::cmp::Reverse;
use std::sync::Arc;

use rustls::crypto::WebPkiSupportedAlgorithms;
use rustls::pki_types::UnixTime;
use rustls::{DistinguishedName, RootCertStore};
use webpki::{
    CertRevocationList, EndEntityCert, ExpirationPolicy, KeyUsage, RevocationOptionsBuilder,
};
use x509_parser::certificate::X509Certificate;
use x509_parser::parse_x509_certificate;

use super::revocation::{RevocationList, issuers_key_id};
use super::{Certificate, Holder, provider};
use crate::support::unix_seconds;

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
    #[error("the certificate's authority has been revoked")]
    AuthorityRevoked,
    #[error("the certificate's authority has expired")]
    AuthorityExpired,
    #[error(
        "the client's signature is wrong; its key may be RSA under 2048 bits, or in an older TPM that cannot do TLS 1.3"
    )]
    BadSignature,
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

/// One certificate of the file of authorities.
#[derive(Debug)]
pub struct Authority {
    pub certificate: Certificate,
    key: Vec<u8>,
    /// In Unix seconds.
    expires: i64,
    /// By one of the lists, either itself or an authority above it in the file.
    pub is_revoked: bool,
}

/// The authorities that may vouch for clients, and their revocation lists.
#[derive(Debug)]
pub struct Authorities {
    /// In the order of `all`.
    roots: RootCertStore,
    pub(super) subjects: Vec<DistinguishedName>,
    pub all: Vec<Authority>,
    /// The newest first. With none, revocation is not checked.
    pub lists: Vec<RevocationList>,
    pub(super) algorithms: WebPkiSupportedAlgorithms,
}

impl Authorities {
    pub fn new(
        certificates: Vec<Certificate>,
        mut lists: Vec<RevocationList>,
    ) -> Result<Self, rustls::Error> {
        lists.sort_by_key(|list| Reverse(list.issued));
        let mut current: Vec<RevocationList> = Vec::new();
        for list in lists {
            if !current.iter().any(|newer| newer.supersedes(&list)) {
                current.push(list);
            }
        }
        let mut roots = RootCertStore::empty();
        let mut parsed = Vec::new();
        for certificate in &certificates {
            roots.add(certificate.clone())?;
            let (_, fields) = parse_x509_certificate(certificate)
                .map_err(|_| rustls::CertificateError::BadEncoding)?;
            parsed.push(fields);
        }
        let all = certificates
            .iter()
            .zip(&parsed)
            .map(|(certificate, fields)| Authority {
                certificate: certificate.clone(),
                key: fields.tbs_certificate.subject_pki.raw.to_vec(),
                expires: fields.validity().not_after.timestamp(),
                is_revoked: is_revoked(fields, &parsed, &current),
            });
        Ok(Self {
            all: all.collect(),
            subjects: roots.subjects(),
            roots,
            lists: current,
            algorithms: provider().signature_verification_algorithms,
        })
    }

    /// The holder's own certificate comes first.
    pub fn verify(&self, chain: &[Certificate]) -> Result<TrustedChain, Distrust> {
        if chain.len() > MAX_CHAIN {
            return Err(Distrust::Unusable("its chain is too long".into()));
        }
        let authority = match self.authority_of(chain, &self.lists_for(chain)) {
            Ok(authority) => authority,
            Err(certain @ (Distrust::Revoked | Distrust::ListExpired)) => return Err(certain),
            // webpki may blame the certificate for what is wrong with a list.
            Err(_) => {
                return Err(self
                    .authority_of(chain, &[])
                    .err()
                    .unwrap_or(Distrust::ListMissing));
            }
        };
        // webpki takes an authority in the file on trust. One key may have several certificates.
        let mut of_its_key = self.all.iter().filter(|other| other.key == authority.key);
        if of_its_key.clone().any(|other| other.is_revoked) {
            return Err(Distrust::AuthorityRevoked);
        }
        if of_its_key.all(|other| other.expires < unix_seconds().cast_signed()) {
            return Err(Distrust::AuthorityExpired);
        }
        Ok(TrustedChain(chain.into()))
    }

    /// By the lists and the time of now.
    pub fn verify_again(&self, earlier: &TrustedChain) -> Result<TrustedChain, Distrust> {
        self.verify(&earlier.0)
    }

    /// With no `lists`, revocation is not checked.
    fn authority_of(
        &self,
        chain: &[Certificate],
        lists: &[&CertRevocationList<'_>],
    ) -> Result<&Authority, Distrust> {
        let (leaf, intermediates) = chain.split_first().ok_or(Distrust::Foreign)?;
        let revocation = RevocationOptionsBuilder::new(lists).ok();
        let revocation = revocation.map(|options| {
            options
                .with_expiration_policy(ExpirationPolicy::Enforce)
                .build()
        });
        let leaf = EndEntityCert::try_from(leaf)?;
        let path = leaf.verify_for_usage(
            self.algorithms.all,
            &self.roots.roots,
            intermediates,
            UnixTime::now(),
            KeyUsage::client_auth(),
            revocation,
            None,
        )?;
        let position = self
            .roots
            .roots
            .iter()
            .position(|root| root == path.anchor());
        position
            .map(|position| &self.all[position])
            .ok_or(Distrust::Foreign)
    }

    /// webpki takes the first list that bears the issuer's name, so the likeliest must lead.
    fn lists_for(&self, chain: &[Certificate]) -> Vec<&CertRevocationList<'static>> {
        let key_id =
            |der: &Certificate| issuers_key_id(parse_x509_certificate(der).ok()?.1.extensions());
        let mut lists: Vec<_> = self.lists.iter().collect();
        if lists.len() > 1 {
            let key_ids: Vec<_> = chain.iter().filter_map(key_id).collect();
            lists.sort_by_key(|list| {
                list.scope
                    .key_id
                    .as_ref()
                    .is_some_and(|id| !key_ids.contains(id))
            });
        }
        lists.into_iter().map(|list| &list.entries).collect()
    }

    /// Without one, what it has issued is refused, unless there are no lists at all.
    pub fn has_list(&self, authority: &Authority) -> bool {
        self.lists
            .iter()
            .any(|list| list.signer.as_ref() == Some(&authority.key))
    }
}

fn is_revoked(
    authority: &X509Certificate<'_>,
    all: &[X509Certificate<'_>],
    lists: &[RevocationList],
) -> bool {
    let ancestry = std::iter::successors(Some(authority), |below| {
        all.iter()
            .find(|above| above.subject() == below.issuer() && above.subject() != below.subject())
    });
    let mut ancestry = ancestry.take(MAX_CHAIN);
    ancestry.any(|certificate| lists.iter().any(|list| list.revokes(certificate)))
}
