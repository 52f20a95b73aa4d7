//! Certificate revocation lists (RFC 5280, 5).

use webpki::{CertRevocationList, OwnedCertRevocationList};
use x509_parser::certificate::X509Certificate;
use x509_parser::extensions::{ParsedExtension, X509Extension};
use x509_parser::oid_registry::asn1_rs::{Oid, oid};
use x509_parser::revocation_list::CertificateRevocationList;

use super::{Certificate, provider};
use crate::support::time::Time;
use crate::support::unix_seconds;

/// RFC 5280, 5.2.6.
const FRESHEST_CRL: Oid<'static> = oid!(2.5.29.46);
/// RFC 5280, 5.2.5.
const DISTRIBUTION_POINT: Oid<'static> = oid!(2.5.29.28);

/// One authority's list of the certificates that it has revoked.
#[derive(Debug)]
pub struct RevocationList {
    /// The file that it came from.
    pub file: String,
    /// In Unix seconds.
    pub issued: i64,
    pub expires: i64,
    /// Its authority also publishes delta lists, which have the newest revocations.
    pub has_deltas: bool,
    pub(super) scope: Scope,
    /// The public key that has signed it, if that is in the file of authorities.
    pub(super) signer: Option<Vec<u8>>,
    pub(super) entries: CertRevocationList<'static>,
}

/// Which certificates a list is about.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Scope {
    issuer: Vec<u8>,
    pub key_id: Option<Vec<u8>>,
    distribution_point: Option<Vec<u8>>,
}

impl RevocationList {
    pub fn parse(der: &[u8], file: &str, authorities: &[Certificate]) -> Result<Self, String> {
        let (_, parsed) = x509_parser::parse_x509_crl(der)
            .map_err(|_| "it is no revocation list in PEM or DER form")?;
        let entries = OwnedCertRevocationList::from_der(der).map_err(|error| match error {
            webpki::Error::UnsupportedDeltaCrl => {
                "it is a delta list; name the base list, which has no + in its name".to_owned()
            }
            _ if parsed.version().is_none() => {
                "it is of version 1; have the authority number its lists, as OpenSSL does with `crlnumber`".to_owned()
            }
            error => format!("it cannot be used: {error}"),
        })?;
        let extensions = parsed.extensions();
        let point = extensions
            .iter()
            .find(|extension| extension.oid == DISTRIBUTION_POINT);
        Ok(Self {
            file: file.to_owned(),
            issued: parsed.last_update().timestamp(),
            expires: parsed.next_update().map_or(0, |end| end.timestamp()),
            has_deltas: extensions
                .iter()
                .any(|extension| extension.oid == FRESHEST_CRL),
            scope: Scope {
                issuer: parsed.issuer().as_raw().to_vec(),
                key_id: issuers_key_id(extensions),
                distribution_point: point.map(|extension| extension.value.to_vec()),
            },
            signer: signer_of(&parsed, authorities)?,
            entries: entries.into(),
        })
    }

    pub fn supersedes(&self, other: &Self) -> bool {
        self.scope == other.scope && self.issued > other.issued
    }

    pub(super) fn revokes(&self, certificate: &X509Certificate<'_>) -> bool {
        self.scope.issuer == certificate.issuer().as_raw()
            && matches!(
                self.entries.find_serial(certificate.raw_serial()),
                Ok(Some(_))
            )
    }

    pub fn end(&self) -> Time {
        Time(self.expires.saturating_mul(1000))
    }

    pub fn has_expired(&self) -> bool {
        self.expires <= unix_seconds().cast_signed()
    }

    /// An authority publishes the next list when about a tenth of this one's life is left.
    pub fn is_overdue(&self) -> bool {
        let left = self.expires - unix_seconds().cast_signed();
        left < (self.expires - self.issued) / 10
    }
}

/// The list of an authority that is not in the file can be verified only at a login.
fn signer_of(
    list: &CertificateRevocationList<'_>,
    authorities: &[Certificate],
) -> Result<Option<Vec<u8>>, String> {
    let parsed = authorities
        .iter()
        .filter_map(|der| x509_parser::parse_x509_certificate(der).ok());
    let namesakes =
        parsed.filter(|(_, authority)| authority.subject().as_raw() == list.issuer().as_raw());
    let keys: Vec<_> = namesakes
        .map(|(_, authority)| authority.tbs_certificate.subject_pki.raw)
        .collect();
    let algorithms = provider().signature_verification_algorithms.all;
    let has_signed = |key: &[u8]| {
        let key = key.into();
        let Ok(key) = webpki::RawPublicKeyEntity::try_from(&key) else {
            return false;
        };
        let signed = list.tbs_cert_list.as_ref();
        algorithms.iter().any(|algorithm| {
            key.verify_signature(*algorithm, signed, &list.signature_value.data)
                .is_ok()
        })
    };
    match keys.iter().find(|key| has_signed(key)) {
        Some(key) => Ok(Some(key.to_vec())),
        None if keys.is_empty() => Ok(None),
        None => Err("it is signed with SHA-1, or by another key than its authority's; if that has been renewed, add its new certificate to the file of authorities".into()),
    }
}

/// Tells apart the keys of an authority that has been renewed under the same name.
pub(super) fn issuers_key_id(extensions: &[X509Extension<'_>]) -> Option<Vec<u8>> {
    extensions
        .iter()
        .find_map(|extension| match extension.parsed_extension() {
            ParsedExtension::AuthorityKeyIdentifier(key) => {
                Some(key.key_identifier.as_ref()?.0.to_vec())
            }
            _ => None,
        })
}
