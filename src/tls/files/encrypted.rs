//! Keys and archives that have a password, which OpenSSL opens.

use std::sync::LazyLock;

use openssl::error::ErrorStack;
use openssl::pkcs12::{ParsedPkcs12_2, Pkcs12};
use openssl::pkey::{PKey, Private};
use openssl::provider::Provider;
use x509_parser::asn1_rs::{Any, FromBer, Tag};

use super::Unreadable;
use super::armour::Block;

/// Windows encrypts the certificates of a .pfx with RC2, which OpenSSL keeps apart.
static OLD_CIPHERS: LazyLock<Option<Provider>> =
    LazyLock::new(|| Provider::try_load(None, "legacy", true).ok());

pub fn open_archive(
    archive: &Pkcs12,
    password: Option<&str>,
) -> Result<ParsedPkcs12_2, Unreadable> {
    with_password(password, |password| archive.parse2(password))
}

/// `None` if the block is anything else than an encrypted key.
pub fn open_key(
    block: &Block,
    password: Option<&str>,
) -> Result<Option<PKey<Private>>, Unreadable> {
    let key = if let Some(text) = &block.encrypted_text {
        with_password(password, |password| {
            PKey::private_key_from_pem_passphrase(text.as_bytes(), password.as_bytes())
        })?
    } else if is_encrypted_pkcs8(&block.der) {
        with_password(password, |password| {
            PKey::private_key_from_pkcs8_passphrase(&block.der, password.as_bytes())
        })?
    } else {
        return Ok(None);
    };
    Ok(Some(key))
}

/// It begins with its cipher's identifier, where a plain key has a version (RFC 5958, 3).
fn is_encrypted_pkcs8(der: &[u8]) -> bool {
    let cipher = Any::from_ber(der).and_then(|(_, key)| Any::from_ber(key.data));
    let first = cipher.and_then(|(_, cipher)| Any::from_ber(cipher.data));
    first.is_ok_and(|(_, first)| first.tag() == Tag::Oid)
}

fn with_password<T>(
    given: Option<&str>,
    open: impl FnOnce(&str) -> Result<T, ErrorStack>,
) -> Result<T, Unreadable> {
    LazyLock::force(&OLD_CIPHERS);
    let password = given.unwrap_or_default();
    // The crate would panic.
    if password.contains('\0') {
        return Err(Unreadable::WrongPassword);
    }
    // What earlier calls have left behind would be taken for the cause.
    let _ = ErrorStack::get();
    open(password).map_err(|errors| {
        let first = errors.errors().first().and_then(|error| error.reason());
        match (first.unwrap_or_default(), given) {
            (reason, _)
                if ["unsupported", "unknown", "mac absent"]
                    .iter()
                    .any(|start| reason.starts_with(start)) =>
            {
                Unreadable::UnknownCipher
            }
            (_, Some(_)) => Unreadable::WrongPassword,
            (_, None) => Unreadable::NeedsPassword,
        }
    })
}
