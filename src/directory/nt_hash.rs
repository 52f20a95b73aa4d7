//! Checking an MS-CHAPv2 response against an NT hash (RFC 2759, 8).

use des::Des;
use des::cipher::{BlockCipherEncrypt, KeyInit};
use md4::{Digest, Md4};
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use crate::support::mschapv2::{Response, Success};

pub fn of_password(password: &str) -> [u8; 16] {
    let mut hash = Md4::new();
    for unit in password.encode_utf16() {
        hash.update(unit.to_le_bytes());
    }
    hash.finalize().into()
}

pub fn verify(nt_hash: &[u8; 16], given: &Response) -> Option<Success> {
    let challenge = given.challenge();
    let mut padded = Zeroizing::new([0; 21]);
    padded[..16].copy_from_slice(nt_hash);
    let expected: Vec<u8> = padded
        .chunks(7)
        .flat_map(|key| des_encrypt(key, challenge))
        .collect();
    let is_right = bool::from(expected.ct_eq(&given.nt_response));
    if !is_right {
        return None;
    }
    let hash_hash: Zeroizing<[u8; 16]> = Zeroizing::new(Md4::digest(nt_hash).into());
    Some(given.success(&hash_hash))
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
    fn the_vectors_of_rfc_2759_and_rfc_3079() {
        let hash = of_password("clientPass");
        assert_eq!(hash, hex("44EBBA8D5312B8D611474411F56989AE"));
        let given = Response {
            authenticator_challenge: hex("5B5D7C7D7B3F2F3E3C2C602132262628"),
            peer_challenge: hex("21402324255E262A28295F2B3A337C7E"),
            name: b"User".to_vec(),
            nt_response: hex("82309ECD8D708B5EA08FAA3981CD83544233114A3D85D6DF"),
        };
        assert_eq!(given.challenge(), hex("D02E4386BCE91226"));
        let success = verify(&hash, &given).unwrap();
        assert_eq!(
            success.message,
            "S=407A5589115FD0D6209F510FE9C04566932CDA56"
        );
        assert_eq!(*success.send_key, hex("8B7CDC149B993A1BA118CB153F56DCCB"));
        assert!(verify(&of_password("clientpass"), &given).is_none());
    }
}
