//! Keyed digests, which say nothing to someone who can read Redis and not the configuration.

use std::sync::Mutex;

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use zeroize::Zeroizing;

use super::Guard;
use crate::support::lock;

/// Half of a short digest's work is on its key, which only a reload changes.
#[derive(Default)]
pub struct KeyedMac(Mutex<Option<(Zeroizing<String>, Hmac<Sha256>)>>);

impl KeyedMac {
    fn under(&self, key: &str) -> Hmac<Sha256> {
        let mut kept = lock(&self.0);
        kept.take_if(|(kept_key, _)| **kept_key != key);
        let (_, mac) =
            kept.get_or_insert_with(|| (key.to_owned().into(), mac_under(key.as_bytes())));
        mac.clone()
    }
}

impl Guard<'_> {
    /// Under `secret` in `[state]`, or else under ESA's password.
    pub fn digest<const N: usize>(&self, parts: &[&str]) -> [u8; N] {
        let key = self.records.state.secret().unwrap_or(self.esa_password);
        finish(self.records.keyed_mac.under(key), parts)
    }

    /// What [`Self::digest`] gave before the secret was set. It is recognised, and never stored.
    pub(super) fn former_digest<const N: usize>(&self, parts: &[&str]) -> Option<[u8; N]> {
        self.records.state.secret()?;
        Some(keyed_digest(self.esa_password.as_bytes(), parts))
    }
}

pub(super) fn keyed_digest<const N: usize>(key: &[u8], parts: &[&str]) -> [u8; N] {
    finish(mac_under(key), parts)
}

fn mac_under(key: &[u8]) -> Hmac<Sha256> {
    Hmac::new_from_slice(key).expect("HMAC takes a key of any length")
}

fn finish<const N: usize>(mut mac: Hmac<Sha256>, parts: &[&str]) -> [u8; N] {
    for (index, part) in parts.iter().enumerate() {
        if index > 0 {
            mac.update(b"\0");
        }
        mac.update(part.as_bytes());
    }
    let whole = mac.finalize().into_bytes();
    std::array::from_fn(|index| whole[index])
}
