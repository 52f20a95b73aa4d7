//! Checking an MS-CHAPv2 response against an NT hash (RFC 2759, 8).

use des::Des;
use des::cipher::{BlockCipherEncrypt, KeyInit};
use md4::{Digest, Md4};
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use super::{MsChapResponse, PasswordHashHash};

pub fn of_password(password: &str) -> [u8; 16] {
    let mut hash = Md4::new();
    for unit in password.encode_utf16() {
        hash.update(unit.to_le_bytes());
    }
    hash.finalize().into()
}

pub fn verify(nt_hash: &[u8; 16], given: MsChapResponse) -> Option<PasswordHashHash> {
    let mut padded = Zeroizing::new([0; 21]);
    padded[..16].copy_from_slice(nt_hash);
    let expected: Vec<u8> = padded
        .chunks(7)
        .flat_map(|key| des_encrypt(key, given.challenge))
        .collect();
    let is_right = bool::from(expected.ct_eq(&given.response));
    if !is_right {
        return None;
    }
    Some(Zeroizing::new(Md4::digest(nt_hash).into()))
}

/// DES takes its 56 key bits as eight groups of seven, each followed by an unused parity bit.
fn des_encrypt(key: &[u8], block: [u8; 8]) -> [u8; 8] {
    let bits = key.iter().fold(0u64, |bits, b| bits << 8 | u64::from(*b));
    let spread: [u8; 8] = std::array::from_fn(|group| ((bits >> (49 - 7 * group)) << 1) as u8);
    let mut block = block.into();
    Des::new(&spread.into()).encrypt_block(&mut block);
    block.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hex<const N: usize>(text: &str) -> [u8; N] {
        let bytes = data_encoding::HEXUPPER.decode(text.as_bytes()).unwrap();
        bytes.try_into().unwrap()
    }

    #[test]
    fn rfc_2759_section_9_2() {
        let hash = of_password("clientPass");
        assert_eq!(hash, hex("44EBBA8D5312B8D611474411F56989AE"));
        let given = MsChapResponse {
            challenge: hex("D02E4386BCE91226"),
            response: hex("82309ECD8D708B5EA08FAA3981CD83544233114A3D85D6DF"),
        };
        let hash_hash = verify(&hash, given).unwrap();
        assert_eq!(*hash_hash, hex("41C00C584BD2D91C4017A2A12FA59F3F"));
        assert!(verify(&of_password("clientpass"), given).is_none());
    }
}
