use std::time::Duration;

use esa_radius::simulator::{Call, Enrolment};

use crate::support::lab::Lab;
use crate::support::wire::*;
use crate::support::{PASSWORD, assert_has, until};

#[test]
fn a_login_takes_two_steps_and_each_has_an_audit_line() {
    let lab = Lab::v1();
    let server = lab.serve("");
    let device = server.device(1);
    let first = Request::new("APP", PASSWORD).with(CALLING_STATION_ID, "198.51.100.7");
    let code = lab.code("app");
    let as_the_app_shows_it = format!("{} {}", &code[..3], &code[3..]);
    device
        .answer(
            "APP",
            &as_the_app_shows_it,
            &device.ask(&first).is(CHALLENGE),
        )
        .is(ACCEPT);
    assert_eq!(server.logged("code_requested")["factors"], "password");
    let line = server.logged("code_accepted");
    let fields = [
        "outcome", "user", "login", "store", "client", "station", "protocol", "factors",
    ];
    let expected = [
        "accept",
        "app",
        "APP",
        "local",
        "c1",
        "198.51.100.7",
        "pap",
        "password+code",
    ];
    assert_eq!(fields.map(|field| line[field].as_str().unwrap()), expected);
    assert!(
        line["duration_ms"].is_f64() && line["source"].as_str().unwrap().starts_with("127.0.0.1:")
    );
    assert_eq!(
        lab.esa.connections(),
        1,
        "the connection to ESA is kept alive"
    );
}

#[test]
fn a_challenge_has_a_printable_state_a_prompt_for_the_method_and_no_authorisation() {
    let lab = Lab::v1();
    let server = lab.serve(
        "prompt.token = 'Token code'\n\
         client = [{ reply = { Filter-Id = 'in' }, rule = [{ vlan = 7 }], prompt = { app = 'App-Code:' } }]",
    );
    for (name, prompt) in [
        ("app", "App-Code: "),
        ("sms", "Enter the code that was texted to you: "),
        ("token", "Token code: "),
        ("push", "Enter the code from your ESA app or text message: "),
    ] {
        let challenge = server.device(1).challenge(name);
        assert_eq!(challenge.message(), prompt);
        let state = challenge.all(STATE)[0];
        assert!(state.len() >= 32 && state.iter().all(u8::is_ascii_graphic));
        assert_eq!(challenge.contents().len(), 2);
    }
}

#[test]
fn a_wrong_password_never_reaches_esa() {
    let lab = Lab::v1();
    let server = lab.serve("");
    server.device(1).log_in("sms", "wrong").is(REJECT);
    server.device(1).log_in("nobody", PASSWORD).is(REJECT);
    assert_eq!(lab.esa.connections(), 0);
}

#[test]
fn a_mistyped_code_gets_three_tries_in_all_and_no_new_text() {
    let lab = Lab::v1();
    let server = lab.serve("");
    let device = server.device(1);
    let second = device
        .answer("sms", "000000", &device.challenge("sms"))
        .is(CHALLENGE);
    assert_has(&second.message(), "Wrong code. Enter");
    let third = device.answer("sms", "000001", &second).is(CHALLENGE);
    device.answer("sms", &lab.code("sms"), &third).is(ACCEPT);
    assert_eq!(lab.esa.outbox().len(), 1);

    let mut reply = device.challenge("app");
    for expected in [CHALLENGE, CHALLENGE, REJECT] {
        reply = device.answer("app", "000000", &reply).is(expected);
    }
}

#[test]
fn a_recovery_key_works_in_place_of_a_code() {
    let lab = Lab::v1();
    lab.serve("")
        .device(1)
        .two_steps("app", &lab.esa.recovery_key("app").unwrap());
}

#[test]
fn a_state_works_once_and_only_for_its_client_and_user() {
    let lab = Lab::v1();
    lab.add_user("other", PASSWORD, Enrolment::HARD_TOKEN, &[]);
    let server = lab.serve("client = [{}, {}]");
    let device = server.device(1);
    let challenge = device.challenge("token");
    server
        .device(2)
        .answer("token", &lab.code("token"), &challenge)
        .is(REJECT);
    device
        .answer("other", &lab.code("other"), &challenge)
        .is(REJECT);
    device
        .ask(&Request::new("token", lab.code("token")).with(STATE, "0".repeat(32)))
        .is(REJECT);
    assert_eq!(lab.esa.calls(Call::Authenticate), 0);
    device
        .answer("token", &lab.code("token"), &challenge)
        .is(ACCEPT);
    device
        .answer("token", &lab.code("token"), &challenge)
        .is(REJECT);
    assert_eq!(server.metric("decisions_total", "unknown_state"), 4.0);
}

#[test]
fn challenges_are_capped_and_expire() {
    let lab = Lab::v1();
    let server = lab.serve("limits = { challenges = 1, challenge_timeout = '3s' }");
    let device = server.device(1);
    let challenge = device.challenge("token");
    device.log_in("sms", PASSWORD).is(REJECT);
    server.logged_detail("busy", "challenges table is full");
    assert!(
        lab.esa.outbox().is_empty(),
        "no text is spent on a challenge that cannot be kept"
    );
    until("the expiry", || {
        server.metric("table_entries", "\"challenges\"") == 0.0
    });
    device
        .answer("token", &lab.code("token"), &challenge)
        .is(REJECT);
    device.challenge("sms");
}

#[test]
fn a_retransmission_repeats_nothing_during_the_call_or_after_it() {
    let lab = Lab::v1();
    lab.esa.set_delay(Duration::from_millis(500));
    let server = lab.serve("");
    let device = server.device(1);
    let three_times = |request: &Request| {
        let sent = device.send(request);
        device.send_bytes(&sent);
        let reply = device.receive(&sent);
        device.send_bytes(&sent);
        assert_eq!(device.receive(&sent), reply);
        reply
    };
    let challenge = three_times(&Request::new("sms", PASSWORD)).is(CHALLENGE);
    three_times(&Request::answer("sms", &lab.code("sms"), &challenge)).is(ACCEPT);
    assert_eq!(
        [Call::Start, Call::Authenticate].map(|call| lab.esa.calls(call)),
        [1, 1]
    );
    assert_eq!(server.metric("retransmissions_total", ""), 4.0);
}

#[test]
fn a_retry_with_a_new_identifier_joins_the_pending_text_once_its_password_is_checked() {
    let lab = Lab::v1();
    lab.esa.set_delay(Duration::from_millis(200));
    let server = lab.serve("");
    let (first, second) = (server.device(1), server.device(1));
    let sent = first.send(&Request::new("sms", PASSWORD));
    let during = second.challenge("sms");
    first.receive(&sent).is(CHALLENGE);
    second.challenge("sms");
    second.log_in("sms", "wrong").is(REJECT);
    assert_eq!(lab.esa.outbox().len(), 1);
    second.answer("sms", &lab.code("sms"), &during).is(ACCEPT);
    second.challenge("sms");
    assert_eq!(lab.esa.outbox().len(), 2, "the next login needs a new text");
}

#[test]
fn the_answer_may_come_from_another_port_and_cannot_earn_an_exemption() {
    let lab = Lab::v1();
    let server = lab.serve("client = [{ exempt = [{ network = '10.0.0.0/8' }] }]");
    let first = Request::new("app", PASSWORD).with(CALLING_STATION_ID, "192.0.2.1");
    let challenge = server.device(1).ask(&first).is(CHALLENGE);
    let from_inside =
        Request::answer("app", "000000", &challenge).with(CALLING_STATION_ID, "10.0.0.1");
    let again = server.device(1).ask(&from_inside).is(CHALLENGE);
    server
        .device(1)
        .answer("app", &lab.code("app"), &again)
        .is(ACCEPT);
    assert_eq!(server.logged("code_accepted")["station"], "192.0.2.1");
}
