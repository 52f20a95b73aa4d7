//! Keyed digests, which say nothing to someone who can read Redis and not the configuration.

use hmac::{Hmac, Mac};
use sha2::Sha256;

use super::Guard;
use super::keyed_mac::mac_under;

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
