//! PAP, GTC and PEAP's protected result.

use super::supplicant::*;
use crate::eap::limits::*;
use crate::eap::{Claim, Method, Outcome, Step, TlsVersion};

fn in_tunnel(method: Method) -> Supplicant {
    let mut supplicant = Network::new(method, TlsVersion::V1_3).connect();
    supplicant.handshake().sent();
    supplicant
}

/// Sends an inner EAP body in the tunnel's own framing.
fn inner(supplicant: &mut Supplicant, identifier: u8, body: &[u8]) -> Step<Grant> {
    match supplicant.kind {
        21 => supplicant.tunnel(&avp(79, &response(identifier, body))),
        _ => supplicant.tunnel(body),
    }
}

fn prompt() -> Outcome<Grant> {
    Outcome::Prompt("Your code".into())
}

#[test]
fn pap_padding_is_stripped_and_the_inner_name_is_claimed() {
    let mut supplicant = in_tunnel(Method::Ttls);
    let claim = supplicant.tunnel(&pap(b"alice", b"a\0b\0\0\0\0\0")).claim();
    assert!(
        matches!(claim, Claim::Password { user, password, can_prompt: false }
        if user == b"alice" && *password == b"a\0b")
    );
    assert_eq!(supplicant.conversation.protocol(), "ttls-pap");
    supplicant.resolve(prompt()).fails("only GTC");
}

#[test]
fn bad_ttls_attributes_fail() {
    let login = pap(b"alice", b"secret");
    let mschapv2 = vec![0, 0, 0, 25, 0xc0, 0, 0, 12, 0, 0, 1, 55];
    for (message, cause) in [
        (avp(1, b"alice"), "exactly one"),
        ([avp(1, b"bob"), login.clone()].concat(), "exactly one"),
        ([avp(79, b"eap"), login.clone()].concat(), "exactly one"),
        ([avp(200, b"?"), login.clone()].concat(), "mandatory"),
        ([avp(60, b"?"), avp(3, b"?")].concat(), "CHAP inside TTLS"),
        (mschapv2, "MS-CHAPv2 inside TTLS"),
        (vec![0, 0, 0, 1, 0, 0, 0, 7], "truncated"),
        (login[..25].to_vec(), "truncated"),
        (pap(&[b'a'; MAX_IDENTITY + 1], b"secret"), "TooLarge"),
        (pap(b"alice", &[b'a'; MAX_PASSWORD + 1]), "TooLarge"),
        (vec![0; MAX_INNER_MESSAGE + 1], "TooLarge"),
    ] {
        in_tunnel(Method::Ttls).tunnel(&message).fails(cause);
    }
}

#[test]
fn a_silent_ttls_supplicant_is_asked_for_its_identity_and_then_fails() {
    let mut supplicant = in_tunnel(Method::Ttls);
    assert_eq!(supplicant.tunnel(&[]).sent(), b"");
    assert_eq!(supplicant.tunnel(&[]).sent(), avp(79, &[1, 1, 0, 5, 1]));
    supplicant.tunnel(&[]).fails("Malformed");
}

#[test]
fn gtc_can_prompt_again() {
    for network in networks() {
        let mut supplicant = network.connect();
        supplicant.handshake().sent();
        inner(&mut supplicant, 0, b"\x01alice").sent();
        let claim = inner(&mut supplicant, 1, b"\x06secret").claim();
        assert!(
            matches!(claim, Claim::Password { user, password, can_prompt: true }
            if user == b"alice" && *password == b"secret")
        );
        let request = supplicant.resolve(prompt()).sent();
        assert!(request.windows(10).any(|part| part == b"\x06Your code"));
        let claim = inner(&mut supplicant, 2, b"\x06123456").claim();
        assert!(matches!(claim, Claim::Answer { text } if *text == b"123456"));
        let step = supplicant.resolve(admit());
        supplicant.finish(step);
        assert!(supplicant.conversation.protocol().ends_with("-gtc"));
    }
}

#[test]
fn prompts_are_capped() {
    let mut supplicant = Network::new(Method::Peap, TlsVersion::V1_3).connect();
    supplicant.reach_claim();
    for _ in 0..MAX_PROMPTS {
        let long = Outcome::Prompt("é".repeat(MAX_PROMPT_TEXT));
        assert_eq!(supplicant.resolve(long).sent().len(), 1 + MAX_PROMPT_TEXT);
        supplicant.tunnel(b"\x06123456").claim();
    }
    supplicant.resolve(prompt()).fails("TooManyRounds");
}

#[test]
fn an_inner_nak_for_a_method_that_is_off_names_it() {
    for method in [Method::Ttls, Method::Peap] {
        let mut supplicant = in_tunnel(method);
        inner(&mut supplicant, 0, b"\x01alice").sent();
        inner(&mut supplicant, 1, &[3, 26]).fails("EAP-MSCHAPv2 inside");
    }
}

#[test]
fn a_peap_supplicant_cannot_announce_its_own_success() {
    let mut before_identity = in_tunnel(Method::Peap);
    before_identity.send_tlvs(&[RESULT_SUCCESS]).fails("type");

    let mut before_code = Network::new(Method::Peap, TlsVersion::V1_2).connect();
    before_code.reach_claim();
    before_code.resolve(prompt()).sent();
    before_code.send_tlvs(&[RESULT_SUCCESS]).fails("type");
}

fn awaiting_result(require_crypto_binding: bool) -> (Supplicant, Vec<u8>) {
    let mut network = Network::new(Method::Peap, TlsVersion::V1_2);
    network.options.require_crypto_binding = require_crypto_binding;
    let mut supplicant = network.connect();
    supplicant.reach_claim();
    let request = supplicant.resolve(admit()).sent();
    (supplicant, request)
}

#[test]
fn a_missing_crypto_binding_fails_only_where_it_is_required() {
    let (mut strict, _) = awaiting_result(true);
    strict.send_tlvs(&[RESULT_SUCCESS]).fails("CryptoBinding");
    let (mut lenient, _) = awaiting_result(false);
    let step = lenient.send_tlvs(&[RESULT_SUCCESS]);
    lenient.finish(step);
}

#[test]
fn a_wrong_crypto_binding_always_fails() {
    type Spoiler = fn(&mut Vec<u8>, &[u8]);
    let spoilers: [Spoiler; 4] = [
        |binding, _| binding[59] ^= 1,
        |binding, _| binding[10] ^= 1,
        |binding, request| *binding = request[11..].to_vec(),
        |binding, _| *binding = [&[0, 12, 0, 36], &binding[4..40]].concat(),
    ];
    for spoil in spoilers {
        let (mut supplicant, request) = awaiting_result(false);
        let mut binding = supplicant.answer_binding(&request);
        spoil(&mut binding, &request);
        let step = supplicant.send_tlvs(&[RESULT_SUCCESS, &binding]);
        step.fails("CryptoBinding");
    }
}

#[test]
fn peap_needs_the_supplicant_to_confirm_success() {
    let failure: &[u8] = &[0x80, 3, 0, 2, 0, 2];
    for tlvs in [&[][..], &[failure], &[failure, RESULT_SUCCESS]] {
        awaiting_result(false).0.send_tlvs(tlvs).fails("confirm");
    }
    awaiting_result(false).0.tunnel(&[]).fails("truncated");
}
