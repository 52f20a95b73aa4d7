//! Certificate revocation lists (RFC 5280, 5).

use webpki::{CertRevocationList, OwnedCertRevocationList};
use x509_parser::extensions::{ParsedExtension, X509Extension};
use x509_parser::oid_registry::asn1_rs::{Oid, oid};

use crate::support::time::Time;
use crate::support::unix_seconds;

/// RFC 5280, 5.2.6.
const FRESHEST_CRL: Oid<'static> = oid!(2.5.29.46);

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
    pub(super) issuer: Vec<u8>,
    pub(super) key_id: Option<Vec<u8>>,
    pub(super) entries: CertRevocationList<'static>,
}

impl RevocationList {
    pub fn parse(der: &[u8], file: &str) -> Result<Self, String> {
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
        Ok(Self {
            file: file.to_owned(),
            issued: parsed.last_update().timestamp(),
            expires: parsed.next_update().map_or(0, |end| end.timestamp()),
            has_deltas: extensions
                .iter()
                .any(|extension| extension.oid == FRESHEST_CRL),
            issuer: parsed.issuer().as_raw().to_vec(),
            key_id: issuers_key_id(extensions),
            entries: entries.into(),
        })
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
