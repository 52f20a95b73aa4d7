//! The server's share of the MS-CHAPv2 arithmetic (RFC 2759 and RFC 3079).
//!
//! Nothing here checks a response: that takes the password's hash, which the caller holds.

use sha1::{Digest, Sha1};
use zeroize::Zeroizing;

use super::Keys;

/// RFC 2759, 8.2. A `DOMAIN\` before the user's name is left out.
pub fn challenge_hash(peer: &[u8; 16], authenticator: &[u8; 16], user: &[u8]) -> [u8; 8] {
    let digest = sha1(&[peer, authenticator, without_domain(user)]);
    std::array::from_fn(|index| digest[index])
}

/// The `S=...` that proves the server knows the password too (RFC 2759, 8.7).
pub fn authenticator_response(
    password_hash_hash: &[u8; 16],
    response: &[u8; 24],
    challenge: &[u8; 8],
) -> String {
    const SIGNING: &[u8] = b"Magic server to client signing constant";
    const PADDING: &[u8] = b"Pad to make it do more than one iteration";
    let first = sha1(&[password_hash_hash, response, SIGNING]);
    let second = sha1(&[first.as_slice(), challenge, PADDING]);
    format!("S={}", data_encoding::HEXUPPER.encode(second.as_slice()))
}

/// The server's two 128-bit start keys (RFC 3079, 3.4).
pub fn session_keys(password_hash_hash: &[u8; 16], response: &[u8; 24]) -> Keys {
    const MASTER: &[u8] = b"This is the MPPE Master Key";
    const RECV: &[u8] =
        b"On the client side, this is the send key; on the server side, it is the receive key.";
    const SEND: &[u8] =
        b"On the client side, this is the receive key; on the server side, it is the send key.";
    let master = sha1(&[password_hash_hash, response, MASTER]);
    let start_key = |direction| {
        let digest = sha1(&[&master[..16], &[0; 40], direction, &[0xf2; 40]]);
        Zeroizing::new(digest[..16].to_vec())
    };
    Keys {
        recv: start_key(RECV),
        send: start_key(SEND),
    }
}

pub(super) fn without_domain(user: &[u8]) -> &[u8] {
    let mut parts = user.splitn(2, |&byte| byte == b'\\');
    parts.nth(1).unwrap_or(user)
}

fn sha1(parts: &[&[u8]]) -> Zeroizing<[u8; 20]> {
    let mut hasher = Sha1::new();
    for part in parts {
        hasher.update(part);
    }
    Zeroizing::new(hasher.finalize().into())
}
