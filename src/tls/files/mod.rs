//! Certificates and keys, in the forms that Windows's export wizard and OpenSSL write.
//!
//! A file is judged by what it holds. Its name and its PEM labels say little: Microsoft's
//! authority writes a whole PKCS#7 chain under the label CERTIFICATE.

mod armour;
mod encrypted;
mod unreadable;

use std::sync::Arc;

use openssl::pkcs7::Pkcs7;
use openssl::pkcs12::Pkcs12;
use openssl::pkey::{PKey, Private};
use openssl::x509::X509Ref;
use rustls::pki_types::PrivateKeyDer;
use x509_parser::parse_x509_certificate;
use x509_parser::x509::X509Version;

pub use self::armour::blocks;
pub use self::unreadable::Unreadable;

use self::armour::{Block, Der};
use super::{Certificate, Identity};

/// How Windows's serialized store begins.
const SST_MAGIC: &[u8] = b"\0\0\0\0CERT";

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
            if wanted == Wanted::Everything || !block.label.contains("PRIVATE KEY") {
                contents.add(block, password)?;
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
    fn add(&mut self, block: &Block, password: Option<&str>) -> Result<(), Unreadable> {
        let der = &block.der;
        if let Some(certificate) = certificate_in(der) {
            self.certificates.push(certificate);
        } else if let Ok(bundle) = Pkcs7::from_der(der) {
            let chain = bundle.signed().and_then(|signed| signed.certificates());
            for certificate in chain.into_iter().flatten() {
                self.add_certificate(certificate)?;
            }
        } else if let Ok(archive) = Pkcs12::from_der(der) {
            let archive = encrypted::open_archive(&archive, password)?;
            for certificate in archive
                .cert
                .into_iter()
                .chain(archive.ca.into_iter().flatten())
            {
                self.add_certificate(&certificate)?;
            }
            self.add_opened_key(archive.pkey)?;
        } else if let key @ Some(_) = encrypted::open_key(block, password)? {
            self.add_opened_key(key)?;
        } else {
            self.add_key(der);
        }
        Ok(())
    }

    fn add_certificate(&mut self, certificate: &X509Ref) -> Result<(), Unreadable> {
        let certificate = certificate_in(&certificate.to_der()?);
        self.certificates
            .push(certificate.ok_or(Unreadable::Damaged)?);
        Ok(())
    }

    fn add_opened_key(&mut self, key: Option<PKey<Private>>) -> Result<(), Unreadable> {
        if let Some(key) = key {
            self.add_key(&Der::new(key.private_key_to_pkcs8()?));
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

pub fn has_issued(authority: &Certificate, certificate: &Certificate) -> bool {
    match (
        parse_x509_certificate(authority),
        parse_x509_certificate(certificate),
    ) {
        (Ok((_, above)), Ok((_, below))) => above.subject() == below.issuer(),
        _ => false,
    }
}
