//! Strangers and typos lock nobody out.

use std::time::{Duration, Instant};

use esa_radius::simulator::{Enrolment, PushAnswer};
use nix::sys::signal::Signal;

use crate::redis::{pair, state};
use crate::support::lab::Lab;
use crate::support::redis::Redis;
use crate::support::relay::{Relay, Trouble};
use crate::support::server::Server;
use crate::support::slapd::{ADMIN_PASSWORD, SUFFIX, Setup, Slapd, person, plaintext, section};
use crate::support::wire::*;
use crate::support::{PASSWORD, guess, until};

pub const HOME: &str = "198.51.100.7";
const ELSEWHERE: &str = "203.0.113.66";
const NAS_IP_ADDRESS: u8 = 4;
pub const APPEND: &str = "[[client]]\nmode = 'append'\n";

type MakeRequest<'a> = &'a dyn Fn(&str, &str) -> Request;

pub fn from(station: &str, name: &str, field: &str) -> Request {
    Request::new(name, field).with(CALLING_STATION_ID, station)
}

/// With both factors, through an append client.
pub fn log_in(lab: &Lab, server: &Server, station: &str, name: &str) -> u8 {
    let field = format!("{PASSWORD}{}", lab.code(name));
    server.device(1).ask(&from(station, name, &field)).code
}

pub fn fail(server: &Server, station: &str, name: &str) {
    server
        .device(1)
        .ask(&from(station, name, &guess()))
        .is(REJECT);
}

fn guess_until_throttled(server: &Server, name: &str) {
    for number in 0..6 {
        fail(server, &format!("203.0.113.{number}"), name);
    }
}

/// `user0` and so on, who have tokens.
pub fn directory(lab: &Lab, count: usize) -> Slapd {
    let names: Vec<_> = (0..count).map(|number| format!("user{number}")).collect();
    for name in &names {
        lab.esa.add_user(name, Enrolment::HARD_TOKEN);
    }
    let entries: String = names.iter().map(|name| person(name, "")).collect();
    Slapd::start(&entries, true)
}

fn with(slapd: &Slapd, settings: &str) -> String {
    section(&plaintext(&[slapd.port])) + settings
}

fn set_password(slapd: &Slapd, name: &str, password: &str) {
    crate::support::process::succeed(&format!(
        "ldappasswd -x -H ldap://127.0.0.1:{} -D cn=admin,{SUFFIX} -w {ADMIN_PASSWORD} -s {password} uid={name},{SUFFIX}",
        slapd.port
    ));
}

#[test]
#[ignore = "needs slapd"]
fn the_last_try_is_kept_for_a_familiar_place_within_the_same_bound_on_binds() {
    let lab = Lab::v1();
    let slapd = directory(&lab, 2);
    let server = lab.serve(&with(&slapd, APPEND));
    assert_eq!(log_in(&lab, &server, HOME, "user0"), ACCEPT);
    let before = slapd.user_binds();
    guess_until_throttled(&server, "user0");
    assert_eq!(slapd.user_binds() - before, 3);
    assert_eq!(log_in(&lab, &server, ELSEWHERE, "user0"), REJECT);
    server.logged_detail("password_throttled", "familiar places");
    assert_eq!(log_in(&lab, &server, HOME, "user0"), ACCEPT);

    let before = slapd.user_binds();
    guess_until_throttled(&server, "user0");
    for _ in 0..3 {
        fail(&server, HOME, "user0");
    }
    assert_eq!(slapd.user_binds() - before, 4);

    let before = slapd.user_binds();
    guess_until_throttled(&server, "user1");
    assert_eq!(
        slapd.user_binds() - before,
        4,
        "with no familiar place, no try is kept"
    );
}

#[test]
fn a_place_is_an_address_a_64_or_a_mac_and_the_latest_20_are_kept() {
    let lab = Lab::v1();
    let server = lab.serve(APPEND);
    for (first, later, code) in [
        ("2001:db8:0:7::1", "2001:db8:0:7:a:b:c:d[4500]", ACCEPT),
        ("0A-1B-2C-3D-4E-5F", "0a1b.2c3d.4e5f", ACCEPT),
        ("2001:db8:0:8::1", "2001:db8:0:9::1", REJECT),
    ] {
        assert_eq!(log_in(&lab, &server, first, "token"), ACCEPT);
        guess_until_throttled(&server, "token");
        assert_eq!(log_in(&lab, &server, later, "token"), code, "{later}");
    }
    let name = &lab.add_crowd(1)[0];
    server.reload();
    for number in 0..=20 {
        assert_eq!(
            log_in(&lab, &server, &format!("192.0.2.{number}"), name),
            ACCEPT
        );
    }
    guess_until_throttled(&server, name);
    assert_eq!(log_in(&lab, &server, "192.0.2.0", name), REJECT);
    assert_eq!(log_in(&lab, &server, "192.0.2.1", name), ACCEPT);
}

#[test]
fn only_both_factors_make_a_place_familiar_and_it_waives_nothing() {
    let lab = Lab::v2();
    lab.esa.auto_answer("push", Some(PushAnswer::Approve));
    let server = lab.serve("client = [{}, { mode = 'push' }, { exempt = [{ user = 'push' }] }]");
    server
        .device(2)
        .ask(&from(HOME, "push", PASSWORD))
        .is(ACCEPT);
    server
        .device(1)
        .ask(&from("192.0.2.1", "push", PASSWORD))
        .is(CHALLENGE);
    server
        .device(3)
        .ask(&from("192.0.2.2", "push", PASSWORD))
        .is(ACCEPT);
    guess_until_throttled(&server, "push");
    for (station, code) in [
        ("192.0.2.1", REJECT),
        ("192.0.2.2", REJECT),
        (HOME, CHALLENGE),
    ] {
        server
            .device(1)
            .ask(&from(station, "push", PASSWORD))
            .is(code);
    }

    // The answer to a prompt often has no address of its own.
    let challenge = server.device(1).ask(&from(HOME, "token", PASSWORD));
    server
        .device(1)
        .answer("token", &lab.code("token"), &challenge)
        .is(ACCEPT);
    guess_until_throttled(&server, "token");
    server
        .device(1)
        .ask(&from(HOME, "token", PASSWORD))
        .is(CHALLENGE);
}

#[test]
fn a_lone_try_is_kept_for_nobody() {
    let lab = Lab::v1();
    let server = lab.serve(&format!("limits.password_failures = 1\n{APPEND}"));
    for station in [HOME, ELSEWHERE] {
        assert_eq!(log_in(&lab, &server, station, "token"), ACCEPT);
    }
}

#[test]
fn familiar_places_outlast_a_restart_in_the_state_folder_or_beside_the_configuration() {
    let lab = Lab::v1();
    lab.configure(APPEND);
    std::fs::create_dir(lab.path("state")).unwrap();
    for (folder, file, signal) in [
        (
            lab.path("state"),
            "state/familiar-places.jsonl",
            Signal::SIGKILL,
        ),
        ("".into(), "familiar-places.jsonl", Signal::SIGTERM),
    ] {
        let start = || Server::start(&lab, lab.command("serve").env("STATE_DIRECTORY", &folder));
        let mut server = start();
        assert_eq!(log_in(&lab, &server, HOME, "token"), ACCEPT);
        until("the file", || lab.read(file).contains(HOME));
        server.process.signal(signal);
        server.process.finish();
        let server = start();
        guess_until_throttled(&server, "token");
        assert_eq!(log_in(&lab, &server, HOME, "token"), ACCEPT);
    }

    let server = Server::start(
        &lab,
        lab.command("serve").env("STATE_DIRECTORY", "/proc/nowhere"),
    );
    assert_eq!(server.lines("cannot write familiar places").len(), 1);
    assert_eq!(log_in(&lab, &server, HOME, "token"), ACCEPT);
    guess_until_throttled(&server, "token");
    assert_eq!(log_in(&lab, &server, HOME, "token"), ACCEPT);
}

#[test]
#[ignore = "needs Redis"]
fn places_and_sprays_are_shared_through_redis_and_places_outlast_it() {
    let lab = Lab::v1();
    let redis = Redis::start("");
    let [first, second] = pair(&lab, &(state(&[&redis], "") + APPEND));
    assert_eq!(log_in(&lab, &first, HOME, "token"), ACCEPT);
    guess_until_throttled(&second, "token");
    assert_eq!(log_in(&lab, &second, HOME, "token"), ACCEPT);

    for number in 0..20 {
        fail(
            [&first, &second][number % 2],
            ELSEWHERE,
            &format!("name{number}"),
        );
    }
    for server in [&first, &second] {
        assert_eq!(log_in(&lab, server, ELSEWHERE, "token"), REJECT);
        server.logged("address_blocked");
    }

    let both = [&first, &second];
    let blocks = both.map(|server| server.metric("sprays_total", ""));
    assert_eq!(blocks.iter().sum::<f64>(), 1.0);

    redis.ask("flushall");
    guess_until_throttled(&second, "token");
    assert_eq!(log_in(&lab, &first, HOME, "token"), ACCEPT);
}

#[test]
#[ignore = "needs slapd"]
fn a_spray_gets_20_binds_even_at_once_and_keeps_out_nobody_who_is_familiar_there() {
    let lab = Lab::v1();
    let slapd = directory(&lab, 61);
    let server = lab.serve(&with(&slapd, APPEND));
    assert_eq!(log_in(&lab, &server, ELSEWHERE, "user60"), ACCEPT);
    let before = slapd.user_binds();
    let sprayed: Vec<_> = (0..60)
        .map(|number| {
            let device = server.device(1);
            let sent = device.send(&from(ELSEWHERE, &format!("user{number}"), "Winter!"));
            (device, sent)
        })
        .collect();
    for (device, sent) in sprayed {
        device.receive(&sent).is(REJECT);
    }
    assert_eq!(slapd.user_binds() - before, 20);
    assert_eq!(server.metric("decisions_total", "address_blocked"), 40.0);
    assert_eq!(server.metric("sprays_total", ""), 1.0);
    assert_eq!(
        server.await_lines("address blocked", 1)[0]["address"],
        ELSEWHERE
    );
    assert_eq!(log_in(&lab, &server, ELSEWHERE, "user59"), REJECT);
    assert_eq!(log_in(&lab, &server, ELSEWHERE, "user60"), ACCEPT);
    assert_eq!(log_in(&lab, &server, HOME, "user59"), ACCEPT);
}

#[test]
fn an_office_whose_people_mistype_or_arrive_together_is_not_blocked() {
    let lab = Lab::v1();
    let names = lab.add_crowd(60);
    let server = lab.serve(APPEND);
    for name in &names[..30] {
        fail(&server, HOME, name);
        assert_eq!(log_in(&lab, &server, HOME, name), ACCEPT);
    }
    let arrivals: Vec<_> = names[30..]
        .iter()
        .map(|name| {
            let device = server.device(1);
            let sent = device.send(&from(HOME, name, &format!("{PASSWORD}{}", lab.code(name))));
            (device, sent)
        })
        .collect();
    for (device, sent) in arrivals {
        device.receive(&sent).is(ACCEPT);
    }
}

#[test]
fn a_block_ends_by_itself_even_under_more_guesses() {
    let lab = Lab::v1();
    let server = lab.serve(&format!(
        "limits = {{ spray_names = 2, window = '3s' }}\n{APPEND}"
    ));
    for name in ["nobody", "app"] {
        fail(&server, ELSEWHERE, name);
    }
    until("the block to end", || {
        fail(&server, ELSEWHERE, "nobody");
        server
            .device(1)
            .ask(&from(ELSEWHERE, "token", PASSWORD))
            .message()
            .contains("code")
    });
    server.logged("address_blocked");
}

#[test]
fn the_devices_own_address_and_no_address_are_never_blocked_and_blocking_can_be_off() {
    let lab = Lab::v1();
    let behind_nat = |name: &str, field: &str| {
        from("192.0.2.9", name, field).with(NAS_IP_ADDRESS, [192, 0, 2, 9])
    };
    let cases: [(_, MakeRequest<'_>); 5] = [
        (2, &|name, field| from("127.0.0.1", name, field)),
        (2, &behind_nat),
        (2, &|name, field| Request::new(name, field)),
        (2, &|name, field| from("0.0.0.0", name, field)),
        (0, &|name, field| from(ELSEWHERE, name, field)),
    ];
    for (limit, request) in cases {
        let server = lab.serve(&format!("limits.spray_names = {limit}"));
        for name in ["one", "two", "three"] {
            server.device(1).ask(&request(name, "wrong")).is(REJECT);
        }
        server
            .device(1)
            .ask(&request("token", PASSWORD))
            .is(CHALLENGE);
    }
}

#[test]
#[ignore = "needs slapd and ldappasswd"]
fn the_same_wrong_password_gets_one_bind_until_the_password_changes() {
    let policy = format!(
        "dn: cn=usual,{SUFFIX}\nobjectClass: device\nobjectClass: pwdPolicy\ncn: usual\n\
         pwdAttribute: userPassword\npwdLockout: TRUE\npwdMaxFailure: 5\n\n"
    );
    let ppolicy = format!("overlay ppolicy\nppolicy_default cn=usual,{SUFFIX}");
    for (global, database, entries) in [("", "", ""), ("moduleload ppolicy", &*ppolicy, &*policy)] {
        let lab = Lab::v1();
        lab.esa.add_user("bob", Enrolment::HARD_TOKEN);
        let setup = Setup {
            global,
            database,
            logs_operations: true,
            ..Setup::default()
        };
        let slapd = Slapd::with(&setup, &(person("bob", "") + entries));
        let server = lab.serve(&with(&slapd, &format!("{APPEND}[[client]]")));
        assert_eq!(log_in(&lab, &server, HOME, "bob"), ACCEPT);
        let before = slapd.user_binds();
        for _ in 0..5 {
            server.device(2).log_in("bob", "next-s3cret24").is(REJECT);
            server
                .device(1)
                .log_in("BOB", &format!("next-s3cret24{}", lab.code("bob")))
                .is(REJECT);
        }
        assert_eq!(slapd.user_binds() - before, 1, "{global}");
        set_password(&slapd, "bob", "next-s3cret24");
        server
            .device(2)
            .log_in("bob", "next-s3cret24")
            .is(CHALLENGE);
    }
}

#[test]
fn a_passwords_length_is_kept_only_where_some_client_may_get_an_appended_code() {
    for (other_mode, is_kept) in [("challenge", false), ("append", true), ("push", true)] {
        let lab = Lab::v2();
        let mut server = lab.serve(&format!("client = [{{}}, {{ mode = '{other_mode}' }}]"));
        server.device(1).challenge("token");
        server.process.signal(Signal::SIGTERM);
        server.process.finish().exits(0);
        let kept = std::fs::read_to_string(lab.path("familiar-places.jsonl")).unwrap_or_default();
        assert_eq!(kept.contains("password_shapes"), is_kept, "{other_mode}");
    }
}

#[test]
#[ignore = "needs slapd and ldappasswd"]
fn in_append_mode_a_typo_costs_one_bind_and_a_longer_code_still_gets_in() {
    let lab = Lab::v1();
    let slapd = directory(&lab, 1);
    lab.esa.add_user("user0", Enrolment::APP);
    set_password(&slapd, "user0", "s3cret2026");
    let settings = with(&slapd, APPEND);
    let attempt = |server: &Server, password: &str, code: &str| {
        server
            .device(1)
            .log_in("user0", &format!("{password}{code}"))
            .code
    };
    let server = lab.serve(&settings);
    assert_eq!(attempt(&server, "s3cret2026", &lab.code("user0")), ACCEPT);
    until("the file", || {
        lab.read("familiar-places.jsonl")
            .contains("password_shapes")
    });

    let server = lab.serve(&settings);
    let before = slapd.user_binds();
    for typo in ["s3cret2025", "s3cret20266", "s3crat2026"] {
        assert_eq!(attempt(&server, typo, "123456"), REJECT);
    }
    assert_eq!(attempt(&server, "s3cret2026", &lab.code("user0")), ACCEPT);
    assert_eq!(slapd.user_binds() - before, 4);

    lab.esa.add_user("user0", Enrolment::HARD_TOKEN);
    let code = lab.code("user0");
    assert_eq!(code.len(), 8);
    assert_eq!(attempt(&server, "s3cret2026", &code), ACCEPT);
    set_password(&slapd, "user0", "s3cret202699");
    assert_eq!(attempt(&server, "s3cret202699", &lab.code("user0")), ACCEPT);
}

#[test]
#[ignore = "needs slapd"]
fn every_one_of_these_rejects_is_as_empty_and_as_slow_as_a_wrong_password() {
    let lab = Lab::v1();
    let slapd = directory(&lab, 2);
    let relay = Relay::to(slapd.port);
    let delay = Duration::from_millis(600);
    relay.set(Trouble::SlowBind {
        when_refused: true,
        delay,
    });
    let limits = "[limits]\npassword_failures = 2\nspray_names = 3";
    let server = lab.serve(&(section(&plaintext(&[relay.port])) + limits));
    for (name, password, reason) in [
        ("user0", "first", "wrong_password"),
        ("user0", "first", "wrong_password"),
        ("user0", "second", "wrong_password"),
        ("user0", "third", "password_throttled"),
        ("nobody", "first", "unknown_user"),
        ("nobody-else", "first", "unknown_user"),
        ("user1", PASSWORD, "address_blocked"),
        ("nobody", "first", "address_blocked"),
    ] {
        let started = Instant::now();
        let reply = server
            .device(1)
            .ask(&from(ELSEWHERE, name, password))
            .is(REJECT);
        assert!(
            reply.contents().is_empty() && started.elapsed() >= delay,
            "{reason}"
        );
        server.logged(reason);
    }
    assert_eq!(slapd.user_binds(), 2);
}

fn append_from(server: &Server, station: &str, password: &str, code: &str) -> u8 {
    let request = from(station, "user0", &format!("{password}{code}"));
    server.device(1).ask(&request).code
}

#[test]
#[ignore = "needs slapd and ldappasswd"]
fn a_changed_password_costs_no_more_binds_than_a_known_one() {
    let lab = Lab::v1();
    let slapd = directory(&lab, 1);
    lab.esa.add_user("user0", Enrolment::APP);
    set_password(&slapd, "user0", "s3cret2024");
    let server = lab.serve(&with(&slapd, APPEND));
    assert_eq!(
        append_from(&server, HOME, "s3cret2024", &lab.code("user0")),
        ACCEPT
    );

    set_password(&slapd, "user0", "s3cret-x2025");
    let before = slapd.user_binds();
    for code in ["123456", "654321"] {
        assert_eq!(append_from(&server, HOME, "s3cret2024", code), REJECT);
    }
    assert_eq!(slapd.user_binds() - before, 1, "the old password, twice");
    for guess in ["guess11", "other22", "third33"] {
        assert_eq!(append_from(&server, ELSEWHERE, guess, "123456"), REJECT);
    }
    assert_eq!(
        append_from(&server, HOME, "s3cret-x2025", &lab.code("user0")),
        ACCEPT
    );

    // A new password and a longer code at once.
    set_password(&slapd, "user0", "s3cret-2026");
    lab.esa.add_user("user0", Enrolment::HARD_TOKEN);
    let tries = [(); 2].map(|()| append_from(&server, HOME, "s3cret-2026", &lab.code("user0")));
    assert_eq!(tries[1], ACCEPT);
}

#[test]
#[ignore = "needs slapd and ldappasswd"]
fn a_change_of_password_that_cannot_be_seen_costs_one_try() {
    let lab = Lab::v1();
    lab.esa.add_user("user0", Enrolment::APP);
    let setup = Setup {
        database: "lastmod off",
        ..Setup::default()
    };
    let slapd = Slapd::with(&setup, &person("user0", ""));
    set_password(&slapd, "user0", "long-old-s3cret!");
    let server = lab.serve(&with(&slapd, APPEND));
    assert_eq!(
        append_from(&server, HOME, "long-old-s3cret!", &lab.code("user0")),
        ACCEPT
    );
    set_password(&slapd, "user0", "new-s3cret");
    assert_eq!(append_from(&server, HOME, "new-s3cret", "123456"), REJECT);
    assert_eq!(
        append_from(&server, HOME, "new-s3cret", &lab.code("user0")),
        ACCEPT
    );
}

#[test]
#[ignore = "needs Redis"]
fn a_phone_with_an_old_password_never_climbs_to_the_limit() {
    let lab = Lab::v1();
    let redis = Redis::start("");
    let servers = pair(
        &lab,
        &format!("limits.window = '1s'\n{}{APPEND}", state(&[&redis], "")),
    );
    for server in servers.iter().cycle().take(16) {
        server
            .device(1)
            .ask(&from(HOME, "token", "last-months"))
            .is(REJECT);
        server.logged("wrong_password");
        std::thread::sleep(Duration::from_millis(250));
    }
    assert_eq!(log_in(&lab, &servers[0], HOME, "token"), ACCEPT);
}

#[test]
#[ignore = "needs Redis"]
fn a_server_that_loses_redis_knows_the_places_that_it_has_read() {
    let lab = Lab::v1();
    let redis = Redis::start("");
    let [first, second] = pair(&lab, &(state(&[&redis], "") + APPEND));
    assert_eq!(log_in(&lab, &first, HOME, "token"), ACCEPT);
    assert_eq!(log_in(&lab, &second, "192.0.2.1", "token"), ACCEPT);
    guess_until_throttled(&second, "token");
    drop(redis);
    assert_eq!(log_in(&lab, &second, HOME, "token"), ACCEPT);
}
