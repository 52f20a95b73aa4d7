use std::time::Duration;

use esa_radius::simulator::{Enrolment, Fault};

use crate::support::lab::{Lab, RUNTIME};
use crate::support::relay::{Relay, Trouble};
use crate::support::server::Server;
use crate::support::slapd::{Slapd, person, plaintext, section};
use crate::support::wire::*;
use crate::support::{PASSWORD, until};

const CROWD: usize = 20;

/// Everyone tries at once, with both factors right, and nobody gets in.
fn all_are_refused(lab: &Lab, server: &Server, names: &[String]) {
    let sent: Vec<_> = names
        .iter()
        .map(|name| {
            let device = server.device(1);
            (
                device.send(&Request::new(name, format!("{PASSWORD}{}", lab.code(name)))),
                device,
            )
        })
        .collect();
    for (request, device) in sent {
        device.receive(&request).is(REJECT);
    }
}

/// The outage has counted against nobody.
fn all_get_in(lab: &Lab, server: &Server, names: &[String]) {
    let log_in = |name| server.device(1).append(name, &lab.code(name));
    until("the recovery", || {
        server.get("/readyz").contains("200 OK") && log_in(&names[0]).code == ACCEPT
    });
    for name in names {
        drop(log_in(name).is(ACCEPT));
    }
}

fn stayed_within_bounds(server: &Server, memory_before: f64) {
    assert!(server.process.memory("VmHWM") - memory_before < 50.0);
    assert!(server.process.open_files() < 20 + 3 * CROWD);
    let decisions = server.lines("decision").len();
    assert!(server.lines("").len() - decisions < decisions);
    assert_eq!(
        server.metric("decisions_total", "wrong_") + server.metric("decisions_total", "throttled"),
        0.0
    );
}

#[test]
fn esa_killed_hung_slow_cut_garbled_or_endless() {
    let lab = Lab::v1();
    let names = lab.add_crowd(CROWD);
    let server = lab.serve("esa.timeout = '4s'\nclient = [{ mode = 'append' }]");
    let memory = server.process.memory("VmHWM");
    for (fault, delay, reason) in [
        (Some(Fault::Hang), 0, "esa_timeout"),
        (None, 10, "esa_timeout"),
        (Some(Fault::CutMidReply), 0, "esa_connection_broken"),
        (Some(Fault::Garbage), 0, "esa_connection_broken"),
        (Some(Fault::EndlessBody), 0, "esa_connection_broken"),
    ] {
        lab.esa.set_fault(fault);
        lab.esa.set_delay(Duration::from_secs(delay));
        all_are_refused(&lab, &server, &names);
        server.logged(reason);
        lab.esa.set_fault(None);
        lab.esa.set_delay(Duration::ZERO);
        all_get_in(&lab, &server, &names);
    }
    RUNTIME.block_on(lab.esa.stop());
    all_are_refused(&lab, &server, &names);
    RUNTIME.block_on(lab.esa.resume()).unwrap();
    lab.esa.set_delay(Duration::from_millis(100));
    all_get_in(&lab, &server, &names);
    stayed_within_bounds(&server, memory);
}

#[test]
#[ignore = "needs slapd"]
fn ldap_killed_hung_slow_cut_garbled_or_endless() {
    let lab = Lab::v1();
    let names: Vec<_> = (0..CROWD).map(|number| format!("person{number}")).collect();
    for name in &names {
        lab.esa.add_user(name, Enrolment::HARD_TOKEN);
    }
    let mut slapd = Slapd::start(
        &names
            .iter()
            .map(|name| person(name, ""))
            .collect::<String>(),
        false,
    );
    let relay = Relay::to(slapd.port);
    let server = lab.serve(
        &(section(&plaintext(&[relay.port])) + "[[client]]\nmode = 'append'\ncode_length = 8"),
    );
    let memory = server.process.memory("VmHWM");
    let too_slow = Trouble::Slow(Duration::from_secs(5));
    for trouble in [
        Trouble::Hang,
        too_slow,
        Trouble::Close,
        Trouble::CutMidReply,
        Trouble::Garbage,
        Trouble::Endless,
    ] {
        relay.set(trouble);
        all_are_refused(&lab, &server, &names);
        server.logged("directory_unavailable");
        relay.set(Trouble::None);
        all_get_in(&lab, &server, &names);
    }
    slapd.process.kill();
    all_are_refused(&lab, &server, &names);
    slapd.restart();
    relay.set(Trouble::Slow(Duration::from_millis(50)));
    all_get_in(&lab, &server, &names);
    stayed_within_bounds(&server, memory);
}
