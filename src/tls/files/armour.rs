//! Getting the binary objects out of a file that may be PEM (RFC 7468), bare Base64 or binary.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use x509_parser::asn1_rs::{Any, FromBer};
use zeroize::Zeroizing;

use super::Unreadable;
use crate::support::text;

const BEGIN: &str = "-----BEGIN ";
/// How DER of 256 bytes to 64 KiB begins.
const LONG_SEQUENCE: [u8; 2] = [0x30, 0x82];

/// One object.
pub struct Block {
    /// Empty if the file is not PEM.
    pub label: String,
    /// The whole block, for a key that is encrypted in OpenSSL's old way (RFC 1421, 4.6.1.3).
    pub(super) encrypted_text: Option<String>,
    pub der: Der,
}

pub fn blocks(bytes: &[u8]) -> Result<Vec<Block>, Unreadable> {
    let text = Zeroizing::new(text::decode_lossy(bytes).0);
    if !text.contains(BEGIN) {
        let digits: Zeroizing<String> = Zeroizing::new(text.split_whitespace().collect());
        let der = BASE64_STANDARD
            .decode(&*digits)
            .unwrap_or_else(|_| bytes.to_vec());
        return unlabelled(&Zeroizing::new(der));
    }
    if bytes.starts_with(&LONG_SEQUENCE) {
        return Err(Unreadable::Mixed);
    }
    let found = pem::parse_many(text.as_bytes()).map_err(|_| Unreadable::Damaged)?;
    if found.len() < text.matches(BEGIN).count() {
        return Err(Unreadable::Damaged);
    }
    let block = |found: pem::Pem| Block {
        label: found.tag().to_owned(),
        encrypted_text: found.headers().get("DEK-Info").map(|_| pem::encode(&found)),
        der: found.into_contents().into(),
    };
    Ok(found.into_iter().map(block).collect())
}

/// There are several where files have been joined with `cat` or `copy /b`.
fn unlabelled(mut bytes: &[u8]) -> Result<Vec<Block>, Unreadable> {
    let mut blocks = Vec::new();
    loop {
        let length = match Any::from_ber(bytes) {
            Ok((rest, _)) if rest.starts_with(&LONG_SEQUENCE) => bytes.len() - rest.len(),
            Err(_) if bytes.starts_with(&LONG_SEQUENCE) => return Err(Unreadable::Damaged),
            _ => bytes.len(),
        };
        let (der, rest) = bytes.split_at(length);
        blocks.push(Block {
            label: String::new(),
            encrypted_text: None,
            der: der.to_vec().into(),
        });
        if rest.is_empty() {
            return Ok(blocks);
        }
        bytes = rest;
    }
}

pub type Der = Zeroizing<Vec<u8>>;
