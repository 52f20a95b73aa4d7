//! What is counted for an entry, and what for its user in ESA.

use esa_radius::simulator::{Enrolment, PushAnswer};
use sha2::{Digest, Sha256};

use crate::helpdesk::{HISTORY, throttle};
use crate::redis::{pair, state};
use crate::support::freeradius::{self, FreeRadius, Manner};
use crate::support::lab::Lab;
use crate::support::redis::Redis;
use crate::support::server::Server;
use crate::support::slapd::{SUFFIX, Slapd, person, plaintext, section};
use crate::support::wire::*;
use crate::support::{PASSWORD, guess, until};

const ONE_EMPLOYEE: &str = "name_attribute = 'employeeNumber'\nuser_filter = '(uid={username})'\n";
const HOME: &str = "198.51.100.7";

fn jb_and_admin_jb(lab: &Lab) -> Slapd {
    let enrolment = Enrolment {
        hard_token: true,
        ..Enrolment::PUSH
    };
    lab.esa.add_user("jb", enrolment);
    let entries = ["jb", "admin_jb"].map(|name| person(name, "employeeNumber: jb"));
    Slapd::start(&entries.concat(), true)
}

fn from_home(name: &str) -> Request {
    Request::new(name, PASSWORD).with(CALLING_STATION_ID, HOME)
}

/// Strangers use up all but the last try, which only a familiar place then gets.
fn is_familiar_at_home(server: &Server, name: &str) -> bool {
    for _ in 0..4 {
        server.device(1).log_in(name, &guess()).is(REJECT);
    }
    server.device(1).ask(&from_home(name)).code == CHALLENGE
}

fn rename(slapd: &Slapd, old: &str, new: &str) {
    slapd.modify(&format!(
        "dn: uid={old},{SUFFIX}\nchangetype: modrdn\nnewrdn: uid={new}\ndeleteoldrdn: 1\n"
    ));
}

fn add(slapd: &Slapd, name: &str) {
    slapd.modify(&person(name, "").replacen('\n', "\nchangetype: add\n", 1));
}

#[test]
#[ignore = "needs slapd"]
fn passwords_are_counted_for_each_entry_and_codes_for_each_user_of_esa() {
    let lab = Lab::v2();
    let slapd = jb_and_admin_jb(&lab);
    let server = lab.serve(&(section(&plaintext(&[slapd.port])) + ONE_EMPLOYEE));
    let device = server.device(1);
    for _ in 0..2 {
        for _ in 0..3 {
            device.log_in("admin_jb", &guess()).is(REJECT);
        }
        device.two_steps("jb", &lab.code("jb"));
    }
    server.logged("password_throttled");
    assert_eq!(slapd.binds("uid=admin_jb"), 4);
    lab.run("unblock jb", "").says("after 4 wrong passwords");

    for name in ["jb", "admin_jb", "jb", "admin_jb", "jb"] {
        device.answer(name, "000000", &device.challenge(name));
    }
    let challenge = device.challenge("admin_jb");
    device
        .answer("admin_jb", &lab.code("jb"), &challenge)
        .is(REJECT);
    server.logged("code_throttled");
}

#[test]
#[ignore = "needs slapd"]
fn one_accounts_push_admits_no_other_account_of_the_same_name() {
    let lab = Lab::v2();
    let slapd = jb_and_admin_jb(&lab);
    let ldap = section(&plaintext(&[slapd.port])) + ONE_EMPLOYEE;
    let server = lab.serve(&(ldap + "[[client]]\nmode = 'push'"));
    let [own, administrator] = [1, 1].map(|number| server.device(number));
    let sent = own.send(&Request::new("jb", PASSWORD));
    until("the push", || lab.esa.pending_pushes() == 1);
    lab.esa.auto_answer("jb", Some(PushAnswer::Decline));
    administrator.log_in("admin_jb", PASSWORD).is(REJECT);
    lab.esa.answer_push("jb", PushAnswer::Approve);
    own.receive(&sent).is(ACCEPT);
}

#[test]
#[ignore = "needs slapd and FreeRADIUS"]
fn an_upstream_checks_the_password_of_the_entrys_own_logon_name() {
    let lab = Lab::v2();
    let slapd = jb_and_admin_jb(&lab);
    let users = format!(
        "jb Cleartext-Password := \"{PASSWORD}\"\nadmin_jb Cleartext-Password := \"admin-s3cret\"\n"
    );
    let nps = FreeRadius::start(Manner::Usual, &users);
    let ldap = section(&plaintext(&[slapd.port])) + ONE_EMPLOYEE + "upstream = 'nps'\n";
    let server = lab.serve(&(ldap + &freeradius::section(&[nps.port], "")));
    server.device(1).log_in("admin_jb", PASSWORD).is(REJECT);
    server
        .device(1)
        .log_in("admin_jb", "admin-s3cret")
        .is(CHALLENGE);
    assert_eq!(nps.asked(), ["admin_jb c1", "admin_jb c1"]);
}

#[test]
#[ignore = "needs slapd"]
fn counts_and_places_follow_a_rename_and_a_new_account_inherits_nothing() {
    let lab = Lab::v1();
    let slapd = Slapd::start(&person("alice", ""), false);
    for name in ["alice", "alicia"] {
        lab.esa.add_user(name, Enrolment::HARD_TOKEN);
    }
    let server = lab.serve(&[HISTORY, &section(&plaintext(&[slapd.port]))].concat());
    let device = server.device(1);
    let challenge = device.ask(&from_home("alice")).is(CHALLENGE);
    device
        .answer("alice", &lab.code("alice"), &challenge)
        .is(ACCEPT);
    throttle(&server, "alice");

    rename(&slapd, "alice", "alicia");
    add(&slapd, "alice");
    lab.run("why alice", "")
        .says("should be able to log in")
        .never_says("Familiar places")
        .never_says("Last attempts");
    device.challenge("alice");
    assert!(!is_familiar_at_home(&server, "alice"));
    device.log_in("alicia", PASSWORD).is(REJECT);
    server.logged("password_throttled");
    device.ask(&from_home("alicia")).is(CHALLENGE);
}

#[test]
fn a_local_user_who_is_added_again_inherits_nothing() {
    let lab = Lab::v1();
    let server = lab.serve("");
    for _ in 0..2 {
        throttle(&server, "token");
        lab.run("user remove token", "").exits(0);
        lab.run("user add token --password-stdin", PASSWORD)
            .exits(0);
        server.device(1).challenge("token");
    }
}

/// The key under which commit b9684bf counted a person of the store `corp`.
fn key_by_name(name: &str) -> String {
    let mut hash = Sha256::new();
    for part in ["corp", name] {
        hash.update((part.len() as u32).to_be_bytes());
        hash.update(part);
    }
    data_encoding::HEXLOWER.encode(&hash.finalize()[..16])
}

fn created_long_ago(name: &str) -> String {
    person(name, "createTimestamp: 20200101000000Z")
}

#[test]
#[ignore = "needs slapd"]
fn places_that_were_stored_by_name_are_the_entrys_unless_it_is_newer() {
    let lab = Lab::v1();
    let slapd = Slapd::start(&(created_long_ago("alice") + &person("bob", "")), false);
    for name in ["alice", "alicia", "bob"] {
        lab.esa.add_user(name, Enrolment::HARD_TOKEN);
    }
    let end = jiff::Timestamp::now().as_millisecond() + 29 * 24 * 60 * 60 * 1000;
    let line = |name| {
        let key = key_by_name(name);
        format!(
            r#"{{"table":"familiar_places","key":"{key}","end":{end},"value":"{end} {HOME}\n"}}"#
        )
    };
    let lines = [r#"{"version":1}"#.to_owned(), line("alice"), line("bob")];
    lab.write("familiar-places.jsonl", lines.join("\n") + "\n");
    let server = lab.serve(&section(&plaintext(&[slapd.port])));
    assert!(is_familiar_at_home(&server, "alice"));
    assert!(!is_familiar_at_home(&server, "bob"));
    rename(&slapd, "alice", "alicia");
    assert!(is_familiar_at_home(&server, "alicia"));
}

#[test]
#[ignore = "needs slapd and Redis"]
fn wrong_passwords_that_were_counted_by_name_still_count() {
    let (lab, redis) = (Lab::v1(), Redis::start(""));
    let entries = [
        created_long_ago("alice"),
        created_long_ago("carol"),
        person("bob", ""),
    ];
    let slapd = Slapd::start(&entries.concat(), true);
    for name in ["alice", "bob", "carol"] {
        lab.esa.add_user(name, Enrolment::HARD_TOKEN);
        let key = key_by_name(name);
        redis.ask(&format!(
            "set esa-radius:1:password_failures:{key} 3 ex 600"
        ));
    }
    let [server, _] = pair(
        &lab,
        &(state(&[&redis], "") + &section(&plaintext(&[slapd.port]))),
    );
    server.device(1).challenge("carol");
    for (name, binds) in [("alice", 1), ("bob", 4), ("carol", 1 + 4)] {
        throttle(&server, name);
        assert_eq!(slapd.binds(&format!("uid={name}")), binds, "{name}");
    }
}

#[test]
#[ignore = "needs slapd"]
fn doctor_fails_an_exemption_that_covers_a_second_account_or_an_upstreams_namesake() {
    let lab = Lab::v2();
    let slapd = jb_and_admin_jb(&lab);
    let exempt = |user: &str| format!("client = [{{ exempt = [{{ user = '{user}' }}] }}]\n");
    lab.configure(&(exempt("jb") + &section(&plaintext(&[slapd.port])) + ONE_EMPLOYEE));
    lab.run("doctor", "")
        .exits(1)
        .says("corp has several entries named jb");
    let upstream = "[[upstream]]\nname = 'nps'\nservers = ['127.0.0.1:1']\nsecret = 'upstream-s3cret-0123456789'\ntimeout = '1s'";
    lab.configure(&(exempt("token") + upstream));
    lab.run("doctor", "").says("in local, and in nps");
}
