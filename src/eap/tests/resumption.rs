//! Which TLS sessions may skip the inner login.

use std::io::Write;
use std::mem;
use std::time::Duration;

use super::supplicant::*;
use crate::eap::{Claim, Method, Outcome, Step, TlsVersion};

#[test]
fn a_successful_login_resumes_again_and_again() {
    for network in networks() {
        assert!(!network.log_in());
        assert!(network.log_in());
        assert!(network.log_in());
        assert_eq!(network.sessions.len(), 1);
    }
}

#[test]
fn a_failed_inner_login_gets_a_full_login() {
    for network in networks() {
        let mut supplicant = network.connect();
        supplicant.reach_claim();
        supplicant.resolve(Outcome::Refuse).fails("Refused");
        assert_eq!(network.sessions.len(), 0);
        assert!(!network.log_in());
    }
}

#[test]
fn an_abandoned_inner_login_gets_a_full_login() {
    for network in networks() {
        let mut after_handshake = network.connect();
        after_handshake.handshake().sent();
        let mut after_password = network.connect();
        assert!(matches!(
            after_password.reach_claim(),
            Claim::Password { .. }
        ));
        assert!(!network.log_in());
    }
}

#[test]
fn an_admitted_login_that_never_reached_success_gets_a_full_login() {
    for version in VERSIONS {
        let network = Network::new(Method::Peap, version);
        let mut supplicant = network.connect();
        supplicant.reach_claim();
        supplicant.resolve(admit()).sent();
        assert!(!network.log_in());
    }
}

#[test]
fn a_refused_resumption_forgets_the_session() {
    for network in networks() {
        network.log_in();
        let mut supplicant = network.connect();
        assert!(matches!(supplicant.reach_claim(), Claim::Resumed("alice")));
        supplicant.resolve(Outcome::Refuse).fails("Refused");
        assert_eq!(network.sessions.len(), 0);
        assert!(!network.log_in());
    }
}

#[test]
fn use_does_not_extend_a_session() {
    for mut network in networks() {
        network.log_in();
        network.now += 8 * HOUR - Duration::from_secs(1);
        assert!(network.log_in());
        network.now += Duration::from_secs(1);
        assert!(!network.log_in());
    }
}

#[test]
fn a_reload_can_shorten_a_session_but_not_lengthen_it() {
    for mut network in networks() {
        network.log_in();
        for (lifetime, wait) in [
            (HOUR, 2 * HOUR),
            (8 * HOUR, 2 * HOUR),
            (Duration::ZERO, HOUR),
        ] {
            network.options.resumption = lifetime;
            network.now += wait;
            assert!(!network.log_in());
        }
    }
}

#[test]
fn nothing_is_stored_when_resumption_is_off() {
    for mut network in networks() {
        network.options.resumption = Duration::ZERO;
        network.log_in();
        assert_eq!(network.sessions.len(), 0);
    }
}

#[test]
fn a_session_stays_with_its_scope_and_its_method() {
    for mut network in networks() {
        network.log_in();
        network.scope = "vpn";
        assert!(!network.log_in());
        network.method = match network.method {
            Method::Ttls => Method::Peap,
            _ => Method::Ttls,
        };
        network.options.methods = Some(vec![network.method]);
        assert!(!network.log_in());
    }
}

#[test]
fn a_replayed_client_hello_neither_uses_nor_cancels_a_session() {
    for network in networks() {
        network.log_in();
        let mut owner = network.connect();
        let mut hello = vec![owner.kind, 0];
        owner.tls.write_tls(&mut hello).unwrap();

        let mut eavesdropper = network.connect();
        eavesdropper.respond(&hello).sent();
        eavesdropper.respond(&[owner.kind, 0]).fails("abandoned");
        assert_eq!(network.sessions.len(), 1);
    }
}

#[test]
fn a_full_table_drops_its_oldest_login_and_a_sweep_drops_the_expired() {
    let mut network = Network::new(Method::Ttls, TlsVersion::V1_3);
    let mut devices = Vec::new();
    for _ in 0..3 {
        network.now += HOUR;
        network.log_in();
        let next = network.new_device();
        devices.push(mem::replace(&mut network.device, next));
    }
    assert_eq!(network.sessions.len(), 2);
    for resumes in [true, true, false] {
        network.device = devices.pop().unwrap();
        assert_eq!(network.log_in(), resumes);
    }
    network.sessions.sweep(network.now + 7 * HOUR);
    assert_eq!(network.sessions.len(), 2);
    network.sessions.sweep(network.now + 8 * HOUR);
    assert_eq!(network.sessions.len(), 0);
}

#[test]
fn resumed_ttls_on_tls_1_3_signals_success_after_the_admit() {
    let network = Network::new(Method::Ttls, TlsVersion::V1_3);
    network.log_in();
    let mut supplicant = network.connect();
    supplicant.reach_claim();
    assert_eq!(supplicant.conversation.protocol(), "ttls");
    assert_eq!(supplicant.resolve(admit()).sent(), [0]);
    supplicant.tunnel(&[]).success();
}

#[test]
fn a_password_sent_with_the_finished_is_checked_and_its_session_resumes() {
    let network = Network::new(Method::Ttls, TlsVersion::V1_3);
    for resumes_tls in [false, true] {
        let mut supplicant = network.connect();
        let login = pap(b"alice", b"secret");
        supplicant.tls.writer().write_all(&login).unwrap();
        let step = supplicant.handshake();
        assert!(matches!(step, Step::Verify(Claim::Password { .. })));
        assert_eq!(supplicant.is_resumed(), resumes_tls);
        let step = supplicant.resolve(admit());
        supplicant.finish(step);
        assert_eq!(supplicant.conversation.protocol(), "ttls-pap");
        assert_eq!(network.sessions.len(), 1);
    }
    assert!(network.log_in());
}
