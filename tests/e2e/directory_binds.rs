//! The directory sees no failed bind that a person did not cause.

use std::time::Duration;

use esa_radius::simulator::Enrolment;

use crate::support::lab::Lab;
use crate::support::relay::{Relay, Trouble};
use crate::support::server::Server;
use crate::support::slapd::{ADMIN_PASSWORD, Slapd, person, plaintext, section};
use crate::support::wire::*;
use crate::support::{PASSWORD, until};

const SLOW_REFUSAL: Trouble = Trouble::SlowBind {
    when_refused: true,
    delay: Duration::from_millis(2500),
};

fn directory(lab: &Lab) -> Slapd {
    lab.esa.add_user("bob", Enrolment::HARD_TOKEN);
    Slapd::start(&person("bob", ""), true)
}

fn twenty_are_refused(server: &Server) {
    let devices = [(); 10].map(|()| server.device(1));
    let sent = devices
        .each_ref()
        .map(|device| device.send(&Request::new("bob", PASSWORD)));
    for (device, request) in devices.iter().zip(&sent) {
        device.receive(request).is(REJECT);
    }
    for device in &devices {
        device.log_in("bob", PASSWORD).is(REJECT);
    }
}

#[test]
#[ignore = "needs slapd"]
fn a_stale_bind_password_is_sent_once_until_a_reload() {
    let lab = Lab::v1();
    let slapd = directory(&lab);
    let second = Relay::to(slapd.port);
    let right = section(&plaintext(&[slapd.port, second.port]));
    let server = lab.serve(&right.replace(ADMIN_PASSWORD, "stale-s3cret"));
    twenty_are_refused(&server);
    server.logged_detail("directory_unavailable", "bind_password were refused");
    assert_eq!(slapd.binds("cn=admin"), 1);
    assert_eq!(server.metric("backend_up", "corp"), 0.0);

    lab.run("doctor --user bob", "")
        .exits(1)
        .says("correct bind_dn and bind_password");
    assert_eq!(slapd.binds("cn=admin"), 2);

    lab.configure(&right);
    server.reload();
    server.device(1).challenge("bob");
}

#[test]
#[ignore = "needs slapd"]
fn a_stale_bind_password_is_sent_once_even_if_its_refusal_comes_late() {
    let lab = Lab::v1();
    let slapd = directory(&lab);
    let relay = Relay::to(slapd.port);
    relay.set(SLOW_REFUSAL);
    let server =
        lab.serve(&section(&plaintext(&[relay.port])).replace(ADMIN_PASSWORD, "stale-s3cret"));
    twenty_are_refused(&server);
    until("the refusal", || {
        !server.lines("the directory refused bind_dn").is_empty()
    });
    twenty_are_refused(&server);
    assert_eq!(slapd.binds("cn=admin"), 1);
}

#[test]
#[ignore = "needs slapd"]
fn a_password_is_sent_once_however_slowly_it_is_refused() {
    let lab = Lab::v1();
    let slapd = directory(&lab);
    let relay = Relay::to(slapd.port);
    let server =
        lab.serve(&(section(&plaintext(&[relay.port])) + "[limits]\npassword_failures = 2"));
    let device = server.device(1);
    device.challenge("bob");
    relay.set(SLOW_REFUSAL);
    for (typo, binds) in [("wrong", 2), ("worse", 3)] {
        device.log_in("bob", typo).is(REJECT);
        assert_eq!(slapd.user_binds(), binds);
        until("the server", || server.metric("backend_up", "corp") == 1.0);
    }
    device.log_in("bob", "worst").is(REJECT);
    server.logged("password_throttled");
    assert_eq!(slapd.user_binds(), 3);
}

#[test]
#[ignore = "needs slapd"]
fn a_right_password_that_is_confirmed_late_counts_against_nobody() {
    let lab = Lab::v1();
    let slapd = directory(&lab);
    let relay = Relay::to(slapd.port);
    let server =
        lab.serve(&(section(&plaintext(&[relay.port])) + "[limits]\npassword_failures = 1"));
    let device = server.device(1);
    device.challenge("bob");
    relay.set(Trouble::SlowBind {
        when_refused: false,
        delay: Duration::from_secs(3),
    });
    device.log_in("bob", PASSWORD).is(REJECT);
    relay.set(Trouble::None);
    until("a login", || {
        device.log_in("bob", PASSWORD).code == CHALLENGE
    });
}

#[test]
#[ignore = "needs slapd"]
fn a_kept_connection_that_a_firewall_has_forgotten_is_given_no_password() {
    let lab = Lab::v1();
    let slapd = directory(&lab);
    let relay = Relay::to(slapd.port);
    let server = lab.serve(&section(&plaintext(&[relay.port])));
    server.device(1).challenge("bob");
    // The second is the one for binds, so no search finds it out first.
    relay.set(Trouble::ForgetOnly(2));
    std::thread::sleep(Duration::from_millis(300));
    server.device(1).challenge("bob");
    assert_eq!((relay.connections(), slapd.user_binds()), (3, 2));
}
