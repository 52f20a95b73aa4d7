//! MS-CHAPv2: on its own, and inside PEAP.

use super::supplicant::*;
use crate::eap::{Claim, Keys, Method, Outcome, Step, TlsVersion};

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
    let expected = Keys::from(&success());
    assert_eq!((keys.recv, keys.send), (expected.recv, expected.send));
    assert_eq!(supplicant.conversation.protocol(), "eap-mschapv2");
}

#[test]
fn only_an_admit_with_a_proof_releases_one() {
    let no_proof = Outcome::Admit {
        grant: "alice",
        mschap: None,
        session_timeout: None,
    };
    plain()
        .resolve(no_proof)
        .fails("without the server's proof");
    plain()
        .resolve(Outcome::Prompt("Code".into()))
        .fails("only GTC");
    plain().resolve(Outcome::Refuse).fails("Refused");
}

#[test]
fn an_early_or_negative_acknowledgement_fails() {
    let mut early = peap(TlsVersion::V1_2).connect();
    early.respond(&[3, 26]).sent();
    early.respond(&[26, 3]).fails("out of order");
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
        let claim = supplicant
            .tunnel(&mschapv2_response(request[2], b"CORP\\alice"))
            .claim();
        let Claim::MsChapV2 { user, response } = claim else {
            panic!("another claim");
        };
        assert_eq!(
            (&user[..], &response.name[..]),
            (&b"alice"[..], &b"alice"[..])
        );
        assert_eq!(response.authenticator_challenge, request[6..22]);
        assert_eq!(
            (response.peer_challenge, response.nt_response),
            ([1; 16], [2; 24])
        );

        assert!(supplicant.resolve(admit()).sent()[5..].starts_with(success().message.as_bytes()));
        let keys = Keys::from(&success());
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
