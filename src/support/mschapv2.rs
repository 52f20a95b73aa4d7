//! The server's share of the MS-CHAPv2 arithmetic (RFC 2759 and RFC 3079).
//!
//! Nothing here checks a response: that takes the password's hash, which a store holds.

use sha1::{Digest, Sha1};
use zeroize::Zeroizing;

/// A peer's answer to a challenge.
#[derive(Clone, Default)]
pub struct Response {
    pub authenticator_challenge: [u8; 16],
    pub peer_challenge: [u8; 16],
    /// As the peer hashed it, and so with no `DOMAIN\`.
    pub name: Vec<u8>,
    pub nt_response: [u8; 24],
}

/// What the peer is told, and the device is given, once the login is accepted.
#[derive(Clone)]
pub struct Success {
    /// The `S=...` that proves that the server knows the password too (RFC 2759, 8.7).
    pub message: String,
    /// The server's two start keys (RFC 3079, 3.4).
    pub recv_key: Zeroizing<[u8; 16]>,
    pub send_key: Zeroizing<[u8; 16]>,
}

impl Response {
    /// The ChallengeHash of RFC 2759, 8.2.
    pub fn challenge(&self) -> [u8; 8] {
        let digest = sha1(&[
            &self.peer_challenge,
            &self.authenticator_challenge,
            &self.name,
        ]);
        std::array::from_fn(|index| digest[index])
    }

    /// From the MD4 hash of the password's NT hash.
    pub fn success(&self, password_hash_hash: &[u8; 16]) -> Success {
        const SIGNING: &[u8] = b"Magic server to client signing constant";
        const PADDING: &[u8] = b"Pad to make it do more than one iteration";
        const MASTER: &[u8] = b"This is the MPPE Master Key";
        const RECV: &[u8] =
            b"On the client side, this is the send key; on the server side, it is the receive key.";
        const SEND: &[u8] =
            b"On the client side, this is the receive key; on the server side, it is the send key.";

        let first = sha1(&[password_hash_hash, &self.nt_response, SIGNING]);
        let second = sha1(&[first.as_slice(), &self.challenge(), PADDING]);
        let master = sha1(&[password_hash_hash, &self.nt_response, MASTER]);
        let start_key = |direction| {
            let digest = sha1(&[&master[..16], &[0; 40], direction, &[0xf2; 40]]);
            Zeroizing::new(std::array::from_fn(|index| digest[index]))
        };
        Success {
            message: format!("S={}", data_encoding::HEXUPPER.encode(second.as_slice())),
            recv_key: start_key(RECV),
            send_key: start_key(SEND),
        }
    }
}

pub fn without_domain(user: &[u8]) -> &[u8] {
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
