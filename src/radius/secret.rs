//! The shared secret and everything computed from it.

use hmac::{Hmac, KeyInit, Mac};
use md5::{Digest, Md5};
use zeroize::Zeroizing;

use super::Authenticator;

const BLOCK: usize = 16;

/// The key that a client and the server share, for signing packets and hiding values.
#[derive(Clone)]
pub struct Secret {
    bytes: Zeroizing<Vec<u8>>,
    /// Keyed once, which saves two MD5 blocks a packet.
    keyed: Hmac<Md5>,
}

impl Secret {
    pub fn new(bytes: &[u8]) -> Self {
        Self {
            bytes: Zeroizing::new(bytes.to_vec()),
            keyed: Hmac::new_from_slice(bytes).expect("HMAC takes a key of any length"),
        }
    }

    /// Whether it is shorter than RFC 2865, 3 advises.
    pub fn is_short(&self) -> bool {
        self.bytes.len() < 16
    }

    /// Message-Authenticator (RFC 2869, 5.14).
    pub(super) fn sign(&self, parts: &[&[u8]]) -> Authenticator {
        let mut mac = self.keyed.clone();
        for part in parts {
            mac.update(part);
        }
        mac.finalize().into_bytes().into()
    }

    /// The Response Authenticator (RFC 2865, 3), and that of an Accounting-Request (RFC 2866, 3).
    pub(super) fn seal(&self, parts: &[&[u8]]) -> Authenticator {
        let mut digest = Md5::new();
        for part in parts {
            digest.update(part);
        }
        digest.chain_update(&self.bytes).finalize().into()
    }

    fn mask(&self, block: &mut [u8], previous: &[u8]) {
        let pad = Md5::new_with_prefix(&self.bytes).chain_update(previous);
        for (byte, pad) in block.iter_mut().zip(pad.finalize()) {
            *byte ^= pad;
        }
    }

    /// RFC 2865, 5.2. With a salt after the authenticator in `seed`, RFC 2868, 3.5.
    pub fn hide(&self, plain: &[u8], seed: &[u8]) -> Vec<u8> {
        let mut hidden = plain.to_vec();
        hidden.resize(plain.len().max(1).next_multiple_of(BLOCK), 0);
        let mut previous = seed;
        for block in hidden.chunks_mut(BLOCK) {
            self.mask(block, previous);
            previous = block;
        }
        hidden
    }

    /// Undoes [`Self::hide`] and strips the padding. `None` if `hidden` is not whole blocks.
    pub fn reveal(&self, hidden: &[u8], seed: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        if !hidden.len().is_multiple_of(BLOCK) {
            return None;
        }
        let mut plain = Zeroizing::new(hidden.to_vec());
        let chain = std::iter::once(seed).chain(hidden.chunks(BLOCK));
        for (block, previous) in plain.chunks_mut(BLOCK).zip(chain) {
            self.mask(block, previous);
        }
        while plain.last() == Some(&0) {
            plain.pop();
        }
        Some(plain)
    }

    /// Undoes [`super::Builder::salted`]: a salt, and then a hidden length and value.
    pub fn reveal_salted(
        &self,
        bytes: &[u8],
        request: &Authenticator,
    ) -> Option<Zeroizing<Vec<u8>>> {
        let (salt, hidden) = bytes.split_first_chunk::<2>()?;
        let mut plain = self.reveal(hidden, &[&request[..], salt].concat())?;
        // The value itself may end in zeros.
        plain.resize(hidden.len(), 0);
        let (length, rest) = plain.split_first()?;
        Some(Zeroizing::new(rest.get(..usize::from(*length))?.to_vec()))
    }
}
