//! PEAP's proof that the tunnel and the inner login have the same two ends (MS-PEAP, 3.1.5.5).

use aws_lc_rs::hmac;
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use super::packet::kind;
use super::step::KeyMaterial;
use super::{Failure, Keys};

/// The TLV's type, 12, and the length of its value, 56.
const TLV_HEADER: [u8; 4] = [0, 12, 0, 56];
const REQUEST: u8 = 0;
const RESPONSE: u8 = 1;
const IPMK_LEN: usize = 40;
const MAC_LEN: usize = 20;

/// The keys that sign and check the crypto-binding TLV.
pub struct CryptoBinding {
    /// The Intermediate PEAP MAC Key (IPMK), then the Compound MAC Key.
    keys: Zeroizing<[u8; IPMK_LEN + MAC_LEN]>,
}

impl CryptoBinding {
    /// An inner method with no keys counts as 32 zero bytes.
    pub fn after_login(tunnel: &KeyMaterial, inner: Option<&Keys>) -> Self {
        let (recv, send): (&[u8], &[u8]) = match inner {
            Some(keys) => (&keys.recv, &keys.send),
            None => (&[0; 16], &[0; 16]),
        };
        let seed = [b"Inner Methods Compound Keys", recv, send];
        let keys = prf_plus(&tunnel[..IPMK_LEN], &seed);
        CryptoBinding { keys }
    }

    pub fn after_resumption(tunnel: &KeyMaterial) -> Self {
        let keys = Zeroizing::new(std::array::from_fn(|index| tunnel[index]));
        CryptoBinding { keys }
    }

    pub fn request_tlv(&self) -> Vec<u8> {
        let nonce: [u8; 32] = rand::random();
        let fields = [&[0, 0, 0, REQUEST], nonce.as_slice()].concat();
        [
            TLV_HEADER.as_slice(),
            &fields,
            self.mac(&TLV_HEADER, &fields).as_ref(),
        ]
        .concat()
    }

    /// Checks the supplicant's whole TLV, and returns the keys that replace the tunnel's
    /// (MS-PEAP, 3.1.5.7). The subtype keeps our own request from being sent back to us.
    pub fn verify(&self, tlv: &[u8]) -> Result<Keys, Failure> {
        let (header, value) = tlv.split_first_chunk().ok_or(Failure::CryptoBinding)?;
        let (fields, mac) = value
            .split_first_chunk::<36>()
            .ok_or(Failure::CryptoBinding)?;
        let is_response = matches!(fields, [_reserved, 0, 0, RESPONSE, ..]);
        if !is_response || !bool::from(self.mac(header, fields).as_ref().ct_eq(mac)) {
            return Err(Failure::CryptoBinding);
        }
        let seed = b"Session Key Generating Function\0";
        Ok(Keys::split(&prf_plus(&self.keys[..IPMK_LEN], &[seed])))
    }

    fn mac(&self, header: &[u8; 4], fields: &[u8]) -> hmac::Tag {
        let parts = [header, fields, &[0; MAC_LEN], &[kind::PEAP]];
        hmac_sha1(&self.keys[IPMK_LEN..], &parts)
    }
}

/// PRF+ of MS-PEAP, 3.1.5.5.2.2.
fn prf_plus<const N: usize>(key: &[u8], seed: &[&[u8]]) -> Zeroizing<[u8; N]> {
    let mut output = Zeroizing::new([0; N]);
    let mut previous: &[u8] = &[];
    for (block, counter) in output.chunks_mut(MAC_LEN).zip(1u8..) {
        let tag = hmac_sha1(key, &[&[previous], seed, &[&[counter, 0, 0]]].concat());
        block.copy_from_slice(&tag.as_ref()[..block.len()]);
        previous = block;
    }
    output
}

fn hmac_sha1(key: &[u8], parts: &[&[u8]]) -> hmac::Tag {
    let key = hmac::Key::new(hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY, key);
    let mut context = hmac::Context::with_key(&key);
    for part in parts {
        context.update(part);
    }
    context.sign()
}
