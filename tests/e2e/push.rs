use esa_radius::simulator::{Fault, PushAnswer};

use crate::support::lab::Lab;
use crate::support::wire::*;
use crate::support::{PASSWORD, assert_has, until};

const PUSH_CLIENTS: &str = "client = [{ mode = 'push' }, { mode = 'push' }]";

fn from(address: &str) -> Request {
    Request::new("push", PASSWORD).with(CALLING_STATION_ID, address)
}

#[test]
fn only_an_approval_admits() {
    let lab = Lab::v2();
    let server = lab.serve(&format!(
        "limits = {{ push_timeout = '3s', pushes = 9 }}\n{PUSH_CLIENTS}"
    ));
    for (answer, code, reason) in [
        (Some(PushAnswer::Approve), ACCEPT, "push_approved"),
        (Some(PushAnswer::Decline), REJECT, "push_declined"),
        (Some(PushAnswer::TimeOut), REJECT, "push_timeout"),
        (None, REJECT, "push_timeout"),
    ] {
        lab.esa.auto_answer("push", answer);
        server.device(1).log_in("push", PASSWORD).is(code);
        server.logged(reason);
    }
    server.device(1).log_in("push", "wrong").is(REJECT);
    server.device(1).log_in("token", PASSWORD).is(REJECT);
    assert_eq!(lab.esa.pushes_sent("push"), 4);
}

#[test]
fn an_unknown_result_is_no_approval() {
    let lab = Lab::v2();
    let server = lab.serve(PUSH_CLIENTS);
    let device = server.device(1);
    let sent = device.send(&from("a"));
    until("the push", || lab.esa.pending_pushes() == 1);
    lab.esa
        .set_fault(Some(Fault::Body(r#"{"Result":4}"#.into())));
    device.receive(&sent).is(REJECT);
    server.logged("esa_bad_reply");
}

#[test]
fn retries_join_the_pending_push_and_one_approval_admits_one() {
    let lab = Lab::v2();
    let server = lab.serve(PUSH_CLIENTS);
    let (first, retry) = (server.device(1), server.device(1));
    first.send(&from("192.0.2.1"));
    until("the push", || lab.esa.pending_pushes() == 1);
    let sent = retry.send(&from("192.0.2.1"));
    server.logged("push_superseded");
    server
        .device(1)
        .ask(&Request::new("push", "wrong").with(CALLING_STATION_ID, "192.0.2.1"))
        .is(REJECT);
    assert!(lab.esa.answer_push("push", PushAnswer::Approve));
    retry.receive(&sent).is(ACCEPT);
    first.hears_nothing();
    assert_eq!(lab.esa.pushes_sent("push"), 1);
}

#[test]
fn another_client_or_end_user_never_rides_on_an_approval() {
    let lab = Lab::v2();
    let server = lab.serve(PUSH_CLIENTS);
    let logins = [(1, "192.0.2.1"), (2, "192.0.2.1"), (1, "203.0.113.9")]
        .into_iter()
        .zip(1..);
    let waiting: Vec<_> = logins
        .map(|((number, address), count)| {
            let device = server.device(number);
            let sent = device.send(&from(address));
            until("a push of its own", || lab.esa.pending_pushes() == count);
            (device, sent)
        })
        .collect();
    let answers = [
        (PushAnswer::Approve, ACCEPT),
        (PushAnswer::Decline, REJECT),
        (PushAnswer::Decline, REJECT),
    ];
    for ((device, sent), (answer, code)) in waiting.into_iter().zip(answers) {
        lab.esa.answer_push("push", answer);
        device.receive(&sent).is(code);
    }
}

#[test]
fn unapproved_pushes_are_capped_against_fatigue() {
    let lab = Lab::v2();
    lab.esa.auto_answer("push", Some(PushAnswer::Decline));
    let server = lab.serve(PUSH_CLIENTS);
    for number in [1, 2, 1] {
        server.device(number).log_in("push", PASSWORD).is(REJECT);
    }
    assert_has(
        &server
            .device(2)
            .ask(&from("elsewhere"))
            .is(REJECT)
            .message(),
        "Too many pushes",
    );
    assert_eq!(lab.esa.pushes_sent("push"), 3);
}

#[test]
fn a_prompt_offers_what_the_user_has_and_takes_push_or_sms() {
    let lab = Lab::v2();
    lab.esa.auto_answer("push", Some(PushAnswer::Approve));
    let server = lab
        .serve("esa = { management_username = 'manage', management_password = 'manage-s3cret' }");
    let device = server.device(1);
    assert_eq!(
        device.challenge("app").message(),
        "Enter the code from your ESA app: "
    );
    assert_has(
        &device
            .answer("app", "push", &device.challenge("app"))
            .is(CHALLENGE)
            .message(),
        "not available",
    );

    let challenge = device.challenge("push");
    assert_eq!(
        challenge.message(),
        "Enter the code from your ESA app (or type push or sms): "
    );
    assert!(lab.esa.outbox().is_empty() && lab.esa.pushes_sent("push") == 0);
    device.answer("push", "Push", &challenge).is(ACCEPT);

    let texted = device
        .answer("push", "sms", &device.challenge("push"))
        .is(CHALLENGE);
    device
        .answer("push", &lab.esa.outbox().remove(0).code.unwrap(), &texted)
        .is(ACCEPT);
}
