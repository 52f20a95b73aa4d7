//! Identities, negotiation, fragments, TLS errors and caps.

use super::supplicant::*;
use crate::eap::limits::*;
use crate::eap::{Conversation, Method, Outcome, Policy, Step, TlsVersion, failure_for};

fn ttls() -> Network {
    Network::new(Method::Ttls, TlsVersion::V1_2)
}

#[test]
fn a_conversation_can_move_between_threads() {
    fn is_send<T: Send>() {}
    is_send::<Conversation<Grant>>();
}

#[test]
fn eap_start_gets_an_identity_request() {
    let network = ttls();
    let mut conversation = network.conversation();
    let request = conversation.receive(&[], network.now).sent();
    assert!(matches!(request[..], [1, _, 0, 5, 1]));
    let identity = response(request[1], b"\x01anonymous");
    assert_eq!(conversation.receive(&identity, network.now).sent()[4], 21);
    assert_eq!(conversation.outer_identity(), b"anonymous");
    assert_eq!(conversation.protocol(), "eap");
}

#[test]
fn a_bad_first_packet_fails() {
    let network = ttls();
    let long = response(7, &[1; MAX_IDENTITY + 2]);
    for (packet, cause) in [
        (&[2][..], "truncated"),
        (&[2, 7, 0, 4, 1], "truncated"),
        (&[2, 7, 0, 9, 1], "truncated"),
        (&[3, 7, 0, 4], "not a response"),
        (&[2, 7, 0, 6, 21, 0], "out of order"),
        (&long, "TooLarge"),
    ] {
        network
            .conversation()
            .receive(packet, network.now)
            .fails(cause);
    }
    assert_eq!(failure_for(&long), [4, 7, 0, 4]);
    assert_eq!(failure_for(&[]), [4, 0, 0, 4]);
}

#[test]
fn a_nak_moves_to_each_other_method_once() {
    let mut network = ttls();
    network.options.methods = Some(vec![Method::Ttls, Method::Peap]);
    network.mschapv2 = true;
    let mut supplicant = network.connect();
    assert_eq!(supplicant.respond(&[3, 26, 25]).sent()[4], 25);
    assert_eq!(supplicant.respond(&[3, 26, 25]).sent()[4], 26);
    supplicant.respond(&[3, 21]).fails("MethodOff");
}

#[test]
fn a_nak_for_a_method_that_is_off_names_it() {
    let network = ttls();
    let step = network.connect().respond(&[3, 13, 25, 26, 99]);
    assert_eq!(
        step.fails("MsChapV2Off").to_string(),
        "the supplicant wants EAP-TLS or PEAP or EAP-MSCHAPv2 or EAP type 99, which is not on offer"
    );
    network.connect().respond(&[3, 0]).fails("unnamed");
}

#[test]
fn a_method_cannot_be_taken_unoffered_or_swapped_midway() {
    let mut network = ttls();
    network.options.methods = Some(vec![Method::Ttls, Method::Peap]);
    let unoffered = mschapv2_response(0, b"anonymous");
    network.connect().respond(&unoffered).fails("type");
    let mut supplicant = network.connect();
    supplicant.handshake();
    supplicant.respond(&[3, 25]).fails("type");
}

#[test]
fn no_certificate_leaves_only_plain_mschapv2() {
    let network = ttls();
    let first_step = |mschapv2| {
        let policy = Policy {
            scope: "vpn".into(),
            mschapv2,
            crypto_binding: true,
            max_packet: 0,
        };
        Conversation::new(None, network.sessions.clone(), policy)
            .receive(&response(0, b"\x01alice"), network.now)
    };
    assert_eq!(first_step(true).sent()[4], 26);
    first_step(false).fails("MethodOff");
}

#[test]
fn stale_packets_and_those_during_a_claim_are_discarded() {
    let network = ttls();
    let mut supplicant = network.connect();
    let stale = response(supplicant.identifier - 1, &[3, 0]);
    let step = supplicant.conversation.receive(&stale, network.now);
    assert!(matches!(step, Step::Discard));
    supplicant.reach_claim();
    assert!(matches!(supplicant.respond(&[21, 0]), Step::Discard));
    supplicant.resolve(admit()).success();
}

#[test]
fn an_admit_counts_only_as_the_answer_to_a_claim() {
    for network in networks() {
        network.connect().resolve(admit()).fails("no claim");
        let mut early = network.connect();
        early.handshake();
        early.resolve(admit()).fails("no claim");

        let mut refused = network.connect();
        refused.reach_claim();
        refused.resolve(Outcome::Refuse).fails("Refused");
        refused.resolve(admit()).fails("no claim");
        refused.tunnel(&[]).fails("out of order");
    }
}

#[test]
fn a_large_certificate_and_client_hello_pass_in_small_fragments() {
    for mut network in networks() {
        network.max_packet = 40;
        assert!(!network.log_in());
        assert!(network.log_in());
    }
}

#[test]
fn bad_fragments_fail() {
    let network = ttls();
    for (body, cause) in [
        (&[21][..], "truncated"),
        (&[21, 0x80, 0, 0], "truncated"),
        (&[21, 0x01, 22], "version 1"),
        (&[21, 0x40], "empty"),
        (&[21, 0x80, 0, 0, 0, 2, 22], "add up"),
        (&[21, 0xc0, 0, 0, 0, 1, 22, 3], "add up"),
        (&[21, 0xc0, 0, 0, 0x40, 1, 22], "TooLarge"),
        (&[21; MAX_PACKET], "TooLarge"),
    ] {
        network.connect().respond(body).fails(cause);
    }
    let mut supplicant = network.connect();
    let mut hello = vec![21, 0];
    supplicant.tls.write_tls(&mut hello).unwrap();
    supplicant.respond(&hello).sent();
    supplicant.respond(&hello).fails("not acknowledged");
}

#[test]
fn reassembly_with_no_announced_length_is_capped() {
    let mut supplicant = ttls().connect();
    let fragment = [&[21, 0x40][..], &[0; 1024]].concat();
    for _ in 0..MAX_TLS_MESSAGE / 1024 {
        supplicant.respond(&fragment).sent();
    }
    supplicant.respond(&[21, 0x40, 0]).fails("TooLarge");
}

#[test]
fn rounds_are_capped() {
    let mut supplicant = ttls().connect();
    for _ in 1..MAX_ROUNDS {
        supplicant.respond(&[21, 0x40, 0]).sent();
    }
    supplicant.respond(&[21, 0x40, 0]).fails("TooManyRounds");
}

#[test]
fn an_untrusted_certificate_is_named_as_the_cause() {
    for mut network in networks() {
        network.device = ttls().device;
        network.connect().handshake().fails("does not trust");
    }
}
