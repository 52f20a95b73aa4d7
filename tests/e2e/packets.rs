use std::net::{Ipv6Addr, SocketAddr};

use crate::support::device::Device;
use crate::support::lab::Lab;
use crate::support::wire::*;
use crate::support::{PASSWORD, SECRET, assert_has, until};

fn unsigned(name: &str, password: &str) -> Request {
    Request::new(name, password).without(MESSAGE_AUTHENTICATOR)
}

#[test]
fn the_signature_leads_every_reply_unless_the_client_turns_it_off() {
    let lab = Lab::v1();
    let server = lab.serve("client = [{}, { sign_replies = false }]");
    for number in [1, 2] {
        let mut device = server.device(number);
        device.expects_signature = number == 1;
        let replies = [
            device.challenge("token"),
            device.two_steps("token", &lab.code("token")),
            device.log_in("token", "wrong").is(REJECT),
        ];
        for reply in replies {
            assert_eq!(
                reply.all(MESSAGE_AUTHENTICATOR).len(),
                usize::from(number == 1)
            );
        }
    }
}

#[test]
fn a_signature_counts_at_any_position() {
    let lab = Lab::v1();
    let server = lab.serve("");
    let mut request = Request::new("app", PASSWORD);
    for _ in 0..3 {
        request.attributes.rotate_left(1);
        server.device(1).ask(&request).is(CHALLENGE);
    }
}

#[test]
fn missing_and_wrong_signatures_and_strangers_get_silence_and_their_own_reasons() {
    let lab = Lab::v1();
    let server = lab.serve("");
    let (device, stranger) = (server.device(1), server.device(9));
    device.send(&unsigned("app", PASSWORD));
    server.logged_detail("signature_missing", "require_message_authenticator");
    device.send_bytes(&Request::new("app", PASSWORD).encode(1, "another secret"));
    server.logged_detail("signature_wrong", "shared secret");
    for _ in 0..100 {
        stranger.send(&Request::new("app", PASSWORD));
    }
    assert_has(
        server.logged("unknown_client")["source"].as_str().unwrap(),
        "127.0.0.9",
    );
    until("every drop to be counted", || {
        server.metric("drops_total", "unknown_client") == 100.0
    });
    assert!(server.lines("dropped").len() < 10);
    device.hears_nothing();
    stranger.hears_nothing();
}

#[test]
fn unsigned_requests_are_answered_where_allowed_but_never_with_proxy_state_or_eap() {
    let lab = Lab::v1();
    let server = lab
        .serve("client = [{ addresses = ['127.0.0.0/8'], require_message_authenticator = false }]");
    server
        .device(1)
        .ask(&unsigned("app", PASSWORD))
        .is(CHALLENGE);
    for (number, kind) in [(2, PROXY_STATE), (3, EAP_MESSAGE)] {
        let device = server.device(number);
        device.send(&unsigned("app", PASSWORD).with(kind, "collision"));
        server.logged("signature_required");
        device.hears_nothing();
    }
    server
        .device(1)
        .send_bytes(&unsigned("app", &"x".repeat(128)).encode(1, "another secret"));
    server.logged("secret_mismatch");
}

#[test]
fn malformed_packets_are_dropped_and_the_server_goes_on() {
    let lab = Lab::v1();
    let server = lab.serve("");
    let device = server.device(1);
    let good = Request::new("app", PASSWORD).encode(1, SECRET);
    let with_length = |length| [&good[..21], &[length], &good[22..]].concat();
    let twice = Request::new("app", PASSWORD)
        .with(USER_NAME, "token")
        .encode(1, SECRET);
    let bad = [
        with_length(0),
        with_length(1),
        with_length(250),
        good[..19].to_vec(),
        good[..30].to_vec(),
        vec![],
        twice,
    ];
    for bytes in &bad {
        device.send_bytes(bytes);
    }
    device.challenge("app");
    assert_eq!(
        server.metric("drops_total", "malformed_packet"),
        bad.len() as f64
    );
    device.send_bytes(&[&good[..], b"padding"].concat());
    device.receive(&good).is(CHALLENGE);
}

#[test]
fn proxy_states_are_echoed_in_order() {
    let lab = Lab::v1();
    let server = lab.serve("");
    for password in [PASSWORD, "wrong"] {
        let request = Request::new("app", password)
            .with(PROXY_STATE, "b")
            .with(32, "nas")
            .with(PROXY_STATE, "a");
        assert_eq!(
            server.device(1).ask(&request).texts(PROXY_STATE),
            ["b", "a"]
        );
    }
}

#[test]
fn a_reply_leaves_from_the_address_that_was_asked() {
    let lab = Lab::v1();
    let server = lab.serve("server.listen = ['0.0.0.0:0']");
    Device::new([127, 0, 0, 1], ([127, 0, 0, 2], server.port()).into()).challenge("app");
}

#[test]
fn several_listeners_serve_both_families() {
    let lab = Lab::v1();
    let server = lab.serve("server.listen = ['127.0.0.1:0', '[::]:0']\nclient = [{ addresses = ['127.0.0.1', '::1'] }]");
    let v6 = SocketAddr::from((
        Ipv6Addr::LOCALHOST,
        server.addresses("authentication")[1].port(),
    ));
    let challenge = server.device(1).challenge("app");
    Device::new(Ipv6Addr::LOCALHOST, v6)
        .answer("app", &lab.code("app"), &challenge)
        .is(ACCEPT);
}

#[test]
fn the_most_specific_client_wins_with_its_own_secret() {
    let lab = Lab::v1();
    let server = lab.serve(
        "client = [{ addresses = ['127.0.0.0/8'] }, { addresses = ['127.0.0.4/30'], secret = 'inner-s3cret-0123456789' }]",
    );
    server.device(3).challenge("app");
    assert_eq!(server.logged("code_requested")["client"], "c1");
    let mut inner = server.device(5);
    inner.send(&Request::new("app", PASSWORD));
    server.logged("signature_wrong");
    inner.secret = "inner-s3cret-0123456789";
    inner.challenge("app");
    assert_eq!(server.logged("code_requested")["client"], "c2");
}

#[test]
fn chap_and_a_missing_password_are_rejected_with_the_cure() {
    let lab = Lab::v1();
    let server = lab.serve("");
    let bare = Request::new("app", "").without(USER_PASSWORD);
    for (request, protocol) in [
        (bare.clone().with(3, [7; 17]), "CHAP"),
        (bare, "no User-Password"),
    ] {
        server.device(1).ask(&request).is(REJECT);
        let line = server.logged("unsupported_protocol").to_string();
        assert!(
            line.contains(protocol) && line.contains("set the device to PAP"),
            "{line}"
        );
    }
}

#[test]
fn status_server_is_answered_on_both_ports_and_only_when_signed() {
    let lab = Lab::v1();
    let server = lab.serve("client = [{ require_message_authenticator = false }]");
    let probe = Request::bare(12).signed();
    assert_eq!(server.device(1).ask(&probe).is(ACCEPT).contents(), []);
    let mut accounting = server.accounting_device();
    accounting.expects_signature = true;
    accounting.ask(&probe).is(5);
    server.device(1).send(&Request::bare(12));
    server.logged("signature_required");
}
