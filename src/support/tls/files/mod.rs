//! Certificates and keys, in the forms that Windows's export wizard and OpenSSL write.
//!
//! A file is judged by what it holds. Its name and its PEM labels say little: Microsoft's
//! authority writes a whole PKCS#7 chain under the label CERTIFICATE.

mod armour;
mod encrypted_key;

use std::sync::Arc;

use p12_keystore::Pkcs12Archive;
use rustls::pki_types::PrivateKeyDer;
use x509_parser::asn1_rs::{Any, FromBer, Oid, Tag, oid};
use x509_parser::parse_x509_certificate;
use x509_parser::x509::X509Version;
use zeroize::Zeroizing;

pub use self::armour::blocks;

use super::{Certificate, Identity};

/// RFC 5652, 5.1.
const SIGNED_DATA: Oid<'static> = oid!(1.2.840.113549.1.7.2);
/// How Windows's serialized store begins.
const SST_MAGIC: &[u8] = b"\0\0\0\0CERT";

/// Why a file gives no certificate or key.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unreadable {
    #[error("it is protected by a password; set `key_password`")]
    NeedsPassword,
    #[error("`key_password` is not its password")]
    WrongPassword,
    #[error("it is encrypted in a way that is not supported; export it again, with AES256-SHA256")]
    UnknownCipher,
    #[error("it is a serialized store (.sst); export it again, as .p7b")]
    SerializedStore,
    #[error("it is a request for a certificate; name the certificate that was issued for it")]
    Request,
    #[error("it is a binary file joined to a Base64 one; export both in the same form")]
    Mixed,
    #[error("it is damaged or cut short")]
    Damaged,
    #[error("it is none of PEM, DER (.cer), PKCS#7 (.p7b) or PKCS#12 (.pfx)")]
    UnknownForm,
}

impl Unreadable {
    fn of_password(given: Option<&str>) -> Self {
        given.map_or(Self::NeedsPassword, |_| Self::WrongPassword)
    }
}

/// What is wanted from a file. A key that is not wanted needs no password.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wanted {
    Certificates,
    Everything,
}

/// What one file holds.
#[derive(Default)]
pub struct Contents {
    pub certificates: Vec<Certificate>,
    pub key: Option<PrivateKeyDer<'static>>,
}

impl Contents {
    pub fn read(bytes: &[u8], password: Option<&str>, wanted: Wanted) -> Result<Self, Unreadable> {
        if bytes.starts_with(SST_MAGIC) {
            return Err(Unreadable::SerializedStore);
        }
        let mut contents = Self::default();
        let blocks = blocks(bytes)?;
        for block in &blocks {
            if !block.label.contains("PRIVATE KEY") {
                contents.add(&block.der, password)?;
            } else if wanted == Wanted::Everything {
                contents.add(&encrypted_key::open_pem(block, password)?, password)?;
            }
        }
        if contents.certificates.is_empty() && contents.key.is_none() {
            let has = |word| blocks.iter().any(|block| block.label.contains(word));
            if has("REQUEST") {
                return Err(Unreadable::Request);
            }
            if !has("PRIVATE KEY") {
                return Err(Unreadable::UnknownForm);
            }
        }
        // A certificate that is passed over could be the one authority that matters.
        let labelled = blocks.iter().filter(|block| block.label == "CERTIFICATE");
        if contents.certificates.len() < labelled.count() {
            return Err(Unreadable::Damaged);
        }
        Ok(contents)
    }

    /// Passes over what is no certificate and no key, such as EC PARAMETERS.
    fn add(&mut self, der: &[u8], password: Option<&str>) -> Result<(), Unreadable> {
        if let Some(certificate) = certificate_in(der) {
            self.certificates.push(certificate);
        } else if let Some(chain) = certificates_in_pkcs7(der) {
            self.certificates.extend(chain);
        } else if is_pkcs12(der) {
            self.add_pkcs12(der, password)?;
        } else {
            let opened = encrypted_key::open_pkcs8(der, password)?;
            self.add_key(opened.as_ref().map_or(der, |key| key));
        }
        Ok(())
    }

    fn add_pkcs12(&mut self, der: &[u8], password: Option<&str>) -> Result<(), Unreadable> {
        use p12_keystore::error::Error;
        let archive = Pkcs12Archive::from_pkcs12(der, password.unwrap_or_default());
        let archive = archive.map_err(|error| match error {
            Error::MacError(_) | Error::UnpadError | Error::Pkcs5Error(_) => {
                Unreadable::of_password(password)
            }
            Error::UnsupportedEncryptionScheme | Error::UnsupportedMacAlgorithm => {
                Unreadable::UnknownCipher
            }
            _ => Unreadable::Damaged,
        })?;
        let certificates = archive.certs.iter();
        self.certificates
            .extend(certificates.map(|bag| bag.cert.as_der().to_vec().into()));
        for bag in &archive.keys {
            self.add_key(bag.key.as_der());
        }
        Ok(())
    }

    fn add_key(&mut self, der: &[u8]) {
        if let Ok(key) = PrivateKeyDer::try_from(der) {
            self.key.get_or_insert_with(|| key.clone_key());
        }
    }
}

fn certificate_in(der: &[u8]) -> Option<Certificate> {
    let (rest, _) = parse_x509_certificate(der).ok()?;
    Some(der[..der.len() - rest.len()].to_vec().into())
}

/// The elements inside a constructed one.
fn children(mut content: &[u8]) -> impl Iterator<Item = (Any<'_>, &[u8])> {
    std::iter::from_fn(move || {
        let (rest, element) = Any::from_ber(content).ok()?;
        let whole = &content[..content.len() - rest.len()];
        content = rest;
        Some((element, whole))
    })
}

fn certificates_in_pkcs7(der: &[u8]) -> Option<Vec<Certificate>> {
    let (_, content_info) = Any::from_ber(der).ok()?;
    let (content, kind) = Oid::from_ber(content_info.data).ok()?;
    if kind != SIGNED_DATA {
        return None;
    }
    let (_, wrapper) = Any::from_ber(content).ok()?;
    let (_, signed_data) = Any::from_ber(wrapper.data).ok()?;
    // They follow the version, the digests and the content.
    let (set, _) = children(signed_data.data).nth(3)?;
    children(set.data)
        .map(|(_, whole)| certificate_in(whole))
        .collect()
}

/// It begins with its version, 3 (RFC 7292, 4). No key's is so high.
fn is_pkcs12(der: &[u8]) -> bool {
    let first = Any::from_ber(der)
        .ok()
        .and_then(|(_, pfx)| children(pfx.data).next());
    first.is_some_and(|(version, _)| version.tag() == Tag::Integer && version.data == [3])
}

/// Puts the key's own certificate first, and each issuer after it, since files have any order.
/// `None` if no certificate is that of the key.
pub fn identity(
    mut others: Vec<Certificate>,
    key: PrivateKeyDer<'static>,
) -> Result<Option<Identity>, rustls::Error> {
    let key = Arc::new(key);
    super::provider()
        .key_provider
        .load_private_key(key.clone_key())?;
    let with = |chain| Identity {
        chain,
        key: key.clone(),
    };
    let is_own =
        |certificate: &Certificate| with(vec![certificate.clone()]).certified_key().is_ok();
    // A key that was kept at a renewal has several.
    let own = others.extract_if(.., |certificate| is_own(certificate));
    let Some(newest) = own.max_by_key(|certificate| super::expiry(certificate)) else {
        return Ok(None);
    };
    let mut chain = vec![newest];
    while let Some(last) = chain.last()
        && let Some(issuer) = others.iter().position(|other| has_issued(other, last))
    {
        chain.push(others.remove(issuer));
    }
    chain.extend(others);
    Ok(Some(with(chain)))
}

pub fn is_version_1(certificate: &Certificate) -> bool {
    parse_x509_certificate(certificate).is_ok_and(|(_, parsed)| parsed.version() == X509Version::V1)
}

fn has_issued(authority: &Certificate, certificate: &Certificate) -> bool {
    match (
        parse_x509_certificate(authority),
        parse_x509_certificate(certificate),
    ) {
        (Ok((_, above)), Ok((_, below))) => above.subject() == below.issuer(),
        _ => false,
    }
}

type Der = Zeroizing<Vec<u8>>;
