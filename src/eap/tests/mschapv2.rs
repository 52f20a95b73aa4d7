//! MS-CHAPv2: its arithmetic, on its own, and inside PEAP.

use super::supplicant::*;
use crate::eap::mschapv2::{authenticator_response, challenge_hash, session_keys};
use crate::eap::{Claim, Method, Outcome, Step, TlsVersion};

fn hex<const N: usize>(text: &str) -> [u8; N] {
    let bytes = data_encoding::HEXUPPER.decode(text.as_bytes());
    bytes.unwrap().try_into().unwrap()
}

#[test]
fn the_vectors_of_rfc_2759_and_rfc_3079() {
    let peer = hex("21402324255E262A28295F2B3A337C7E");
    let authenticator = hex("5B5D7C7D7B3F2F3E3C2C602132262628");
    let response = hex("82309ECD8D708B5EA08FAA3981CD83544233114A3D85D6DF");
    let hash_hash = hex("41C00C584BD2D91C4017A2A12FA59F3F");
    let challenge = hex("D02E4386BCE91226");
    assert_eq!(challenge_hash(&peer, &authenticator, b"User"), challenge);
    assert_eq!(
        challenge_hash(&peer, &authenticator, b"CORP\\User"),
        challenge
    );
    assert_eq!(
        authenticator_response(&hash_hash, &response, &challenge),
        "S=407A5589115FD0D6209F510FE9C04566932CDA56"
    );
    let keys = session_keys(&hash_hash, &response);
    assert_eq!(*keys.send, hex::<16>("8B7CDC149B993A1BA118CB153F56DCCB"));
}

fn peap(version: TlsVersion) -> Network {
    let mut network = Network::new(Method::Peap, version);
    network.mschapv2 = true;
    network
}

/// Answers a challenge with no tunnel. The identity is "anonymous".
fn plain() -> Supplicant {
    let mut supplicant = peap(TlsVersion::V1_2).connect();
    let challenge = supplicant.respond(&[3, 26]).sent();
    let response = mschapv2_response(challenge[6], b"anonymous");
    supplicant.respond(&response).claim();
    supplicant
}

#[test]
fn plain_eap_mschapv2_succeeds_once_the_proof_is_acknowledged() {
    let mut supplicant = plain();
    assert_eq!(supplicant.resolve_outer(admit()).sent()[4..6], [26, 3]);
    let (_, keys) = supplicant.respond(&[26, 3]).success();
    let expected = session_keys(&HASH_HASH, &[2; 24]);
    assert_eq!((keys.recv, keys.send), (expected.recv, expected.send));
    assert_eq!(supplicant.conversation.protocol(), "eap-mschapv2");
}

#[test]
fn only_an_admit_with_the_hash_releases_the_proof() {
    let no_hash = Outcome::Admit {
        grant: "alice",
        password_hash_hash: None,
        session_timeout: None,
    };
    plain()
        .resolve(no_hash)
        .fails("without the password's hash");
    plain()
        .resolve(Outcome::Prompt("Code".into()))
        .fails("only GTC");
    plain().resolve(Outcome::Refuse).fails("Refused");
}

#[test]
fn an_early_or_negative_acknowledgement_fails() {
    let mut early = peap(TlsVersion::V1_2).connect();
    early.respond(&[3, 26]).sent();
    early.respond(&[26, 3]).fails("out of turn");
    let mut unconvinced = plain();
    unconvinced.resolve_outer(admit()).sent();
    unconvinced.respond(&[26, 4]).fails("did not accept");
}

#[test]
fn peap_binds_the_mschapv2_keys() {
    for version in VERSIONS {
        let mut supplicant = peap(version).connect();
        supplicant.handshake().sent();
        let request = supplicant.tunnel(b"\x01alice").sent();
        let expected = challenge_hash(&[1; 16], request[6..22].try_into().unwrap(), b"alice");
        let claim = supplicant
            .tunnel(&mschapv2_response(request[2], b"alice"))
            .claim();
        assert!(
            matches!(claim, Claim::MsChapV2 { user, challenge, response }
            if user == b"alice" && challenge == expected && response == [2; 24])
        );

        let proof = authenticator_response(&HASH_HASH, &[2; 24], &expected);
        assert!(supplicant.resolve(admit()).sent()[5..].starts_with(proof.as_bytes()));
        let keys = session_keys(&HASH_HASH, &[2; 24]);
        supplicant.inner_keys = [&keys.recv[..], &keys.send].concat();
        let step = supplicant.tunnel(&[26, 3]);
        supplicant.finish(step);
        assert_eq!(supplicant.conversation.protocol(), "peap-mschapv2");
    }
}

#[test]
fn a_nak_inside_peap_moves_to_gtc() {
    let mut supplicant = peap(TlsVersion::V1_3).connect();
    supplicant.handshake().sent();
    assert_eq!(supplicant.tunnel(b"\x01alice").sent()[0], 26);
    assert_eq!(supplicant.tunnel(&[3, 6]).sent()[0], 6);
    supplicant.tunnel(b"\x06secret").claim();
}

#[test]
fn the_name_must_agree_with_the_inner_identity() {
    let network = peap(TlsVersion::V1_3);
    for (identity, name, agree) in [
        ("CORP\\alice", "Alice", true),
        ("alice", "CORP\\alice", true),
        ("CORP\\alice", "OTHER\\alice", false),
        ("alice", "bob", false),
        ("alice", "anonymous", false),
    ] {
        let mut supplicant = network.connect();
        supplicant.handshake().sent();
        let request = supplicant
            .tunnel(&[&[1], identity.as_bytes()].concat())
            .sent();
        match supplicant.tunnel(&mschapv2_response(request[2], name.as_bytes())) {
            Step::Verify(Claim::MsChapV2 { user, .. }) => {
                assert!(agree && user == identity.as_bytes());
            }
            step => {
                step.fails("name");
                assert!(!agree);
            }
        }
    }
}
