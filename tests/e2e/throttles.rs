use std::time::{Duration, Instant};

use esa_radius::simulator::Call;

use crate::support::guess;
use crate::support::lab::Lab;
use crate::support::wire::*;
use crate::support::{PASSWORD, until};

#[test]
fn wrong_passwords_are_throttled_for_the_person_under_any_spelling_and_any_client() {
    let lab = Lab::v1();
    let server = lab.serve("local.domains = ['CORP']\nclient = [{}, {}]");
    for (number, name) in [(1, "app"), (2, "APP"), (1, "CORP\\app"), (2, " app@corp ")] {
        server.device(number).log_in(name, &guess()).is(REJECT);
    }
    server.device(1).log_in("app", PASSWORD).is(REJECT);
    server.logged("password_throttled");
    server.device(1).challenge("token");
}

#[test]
fn a_throttle_ends_by_itself_even_under_more_tries() {
    let lab = Lab::v1();
    let server = lab.serve("limits = { password_failures = 1, window = '2s' }");
    let device = server.device(1);
    device.log_in("app", "wrong").is(REJECT);
    until("the throttle to end", || {
        device.log_in("app", PASSWORD).code == CHALLENGE
    });
    server.logged("password_throttled");
}

#[test]
fn parallel_guesses_cannot_outrun_the_throttle_or_lock_the_user_in_esa() {
    let lab = Lab::v1();
    lab.esa.set_delay(Duration::from_millis(20));
    let server = lab.serve("client = [{ mode = 'append' }]");
    let guesses: Vec<_> = (0..30)
        .map(|guess| {
            let device = server.device(1);
            (
                device.send(&Request::new("app", format!("{PASSWORD}{guess:06}"))),
                device,
            )
        })
        .collect();
    for (sent, device) in guesses {
        device.receive(&sent).is(REJECT);
    }
    assert_eq!(lab.esa.calls(Call::Authenticate), 5);
    assert!(!lab.esa.is_locked("app"));
    server.logged("code_throttled");
}

#[test]
fn unused_texts_are_capped_and_used_ones_are_not() {
    let lab = Lab::v1();
    let server = lab.serve("limits.texts = 2");
    let device = server.device(1);
    for _ in 0..3 {
        let challenge = device.challenge("sms");
        device
            .answer("sms", &lab.code("sms"), &challenge)
            .is(ACCEPT);
    }
    lab.configure("limits = { texts = 2, challenge_timeout = '100ms' }");
    server.reload();
    until("the cap", || {
        device
            .log_in("sms", PASSWORD)
            .message()
            .contains("Too many codes")
    });
    assert_eq!(lab.esa.outbox().len(), 3 + 2);
}

#[test]
fn an_unknown_name_and_a_wrong_password_get_the_same_reply_after_the_same_delay() {
    let lab = Lab::v1();
    let server = lab.serve("server.reject_delay = 'unset'");
    let replies = ["nobody", "app"].map(|name| {
        let started = Instant::now();
        let reply = server.device(1).log_in(name, "wrong").is(REJECT);
        assert!(started.elapsed() >= Duration::from_millis(500));
        reply.contents()
    });
    assert_eq!(replies, [[], []]);
    server.logged("unknown_user");
    server.logged("wrong_password");
}
