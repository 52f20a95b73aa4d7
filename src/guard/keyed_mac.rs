//! An HMAC that has taken its key in.

use std::sync::Mutex;

use hmac::{Hmac, KeyInit};
use sha2::Sha256;
use zeroize::Zeroizing;

use crate::support::lock;

/// Half of a short digest's work is on its key, which only a reload changes.
#[derive(Default)]
pub struct KeyedMac(Mutex<Option<(Zeroizing<String>, Hmac<Sha256>)>>);

impl KeyedMac {
    pub fn under(&self, key: &str) -> Hmac<Sha256> {
        let mut kept = lock(&self.0);
        kept.take_if(|(kept_key, _)| **kept_key != key);
        let (_, mac) =
            kept.get_or_insert_with(|| (key.to_owned().into(), mac_under(key.as_bytes())));
        mac.clone()
    }
}

pub fn mac_under(key: &[u8]) -> Hmac<Sha256> {
    Hmac::new_from_slice(key).expect("HMAC takes a key of any length")
}
