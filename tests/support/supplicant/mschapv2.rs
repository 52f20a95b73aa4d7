//! The peer's side of MS-CHAPv2 (RFC 2759; RFC 3079, 3.4).

use des::Des;
use des::cipher::{BlockCipherEncrypt, KeyInit};
use md4::Md4;
use sha1::{Digest, Sha1};

pub const MSCHAPV2: u8 = 26;

pub struct Answer {
    /// The body of the EAP response.
    pub response: Vec<u8>,
    /// The send key, and then the receive key.
    pub keys: Vec<u8>,
}

/// `request` is the body of the EAP request that holds the challenge.
pub fn answer(request: &[u8], name: &str, password: &str) -> Answer {
    let peer_challenge: [u8; 16] = rand::random();
    let user = name.rsplit('\\').next().unwrap();
    let challenge = Sha1::digest([&peer_challenge[..], &request[6..22], user.as_bytes()].concat());
    let unicode: Vec<u8> = password.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let hash = Md4::digest(unicode);
    let padded = [&hash[..], &[0; 5]].concat();
    let nt_response: Vec<u8> = padded
        .chunks(7)
        .flat_map(|key| des(key, &challenge[..8]))
        .collect();

    let header = [MSCHAPV2, 2, request[2], 0, 54 + name.len() as u8, 49];
    let response = [
        &header[..],
        &peer_challenge,
        &[0; 8],
        &nt_response,
        &[0],
        name.as_bytes(),
    ];
    let master = Sha1::digest(
        [
            &Md4::digest(hash)[..],
            &nt_response,
            b"This is the MPPE Master Key",
        ]
        .concat(),
    );
    let key = |ours: &str, theirs: &str| {
        let magic = format!(
            "On the client side, this is the {ours} key; on the server side, it is the {theirs} key."
        );
        Sha1::digest([&master[..16], &[0; 40], magic.as_bytes(), &[0xf2; 40]].concat())[..16]
            .to_vec()
    };
    Answer {
        response: response.concat(),
        keys: [key("send", "receive"), key("receive", "send")].concat(),
    }
}

fn des(seven_bytes: &[u8], clear: &[u8]) -> [u8; 8] {
    let bits = seven_bytes
        .iter()
        .fold(0u64, |bits, byte| bits << 8 | u64::from(*byte));
    let key: [u8; 8] = std::array::from_fn(|index| ((bits >> (49 - 7 * index)) << 1) as u8);
    let mut block = <[u8; 8]>::try_from(clear).unwrap().into();
    Des::new(&key.into()).encrypt_block(&mut block);
    block.into()
}
