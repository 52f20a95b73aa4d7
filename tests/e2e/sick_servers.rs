//! Each back end, each way of failing, by two URLs and by one name with two addresses.

use std::net::TcpListener;
use std::time::Duration;

use esa_radius::simulator::{Call, Enrolment, Fault, PushAnswer};

use crate::support::freeradius::{self, FreeRadius, Manner, UPSTREAM_SECRET};
use crate::support::lab::{Lab, RUNTIME};
use crate::support::namespace::isolated;
use crate::support::process::free_port;
use crate::support::relay::{Relay, Trouble};
use crate::support::server::Server;
use crate::support::slapd::{ADMIN_PASSWORD, Slapd, person, plaintext, section};
use crate::support::udp_relay::UdpRelay;
use crate::support::wire::*;
use crate::support::{PASSWORD, guess, until};

const ADDRESSES: [&str; 2] = ["127.0.0.2", "127.0.0.3"];
const CLIENT: &str = "client = [{ mode = 'append', code_length = 8 }]\n";
/// Long enough that a healthy server on a busy machine does not pass for a sick one.
const TIMEOUT: &str = "timeout = '8s'";
const TOO_SLOW: Duration = Duration::from_secs(12);
const NO_LOGON_SERVERS: &str = "80090308: AcceptSecurityContext error, data 51f, v4563";

#[derive(Debug, Clone, Copy)]
enum Way {
    Refusing,
    Silent,
    Slow,
    Cut,
    Erring,
}

#[derive(Debug, Clone, Copy)]
struct Case {
    way: Way,
    has_one_name: bool,
    is_sick_from_the_start: bool,
    port: u16,
}

impl Case {
    fn sockets(&self) -> [String; 2] {
        ADDRESSES.map(|address| format!("{address}:{}", self.port))
    }

    fn urls(&self, scheme: &str) -> Vec<String> {
        if self.has_one_name {
            return vec![format!("{scheme}both.test:{}", self.port)];
        }
        self.sockets()
            .map(|socket| format!("{scheme}{socket}"))
            .into()
    }

    /// `secrets_seen` counts the passwords or codes that both servers together have been sent.
    fn run(&self, lab: &Lab, server: &Server, sicken: impl Fn(), secrets_seen: impl Fn() -> usize) {
        let log_in = || server.device(1).append("token", &lab.code("token"));
        let mut logins = 0;
        if !self.is_sick_from_the_start {
            log_in().is(ACCEPT);
            logins += 1;
        }
        sicken();
        let mut lost = 0;
        // The sick one ends its first probations meanwhile, and both fall quiet.
        for pause in [0, 0, 0, 1200, 0, 2500, 0, 4500, 0] {
            std::thread::sleep(Duration::from_millis(pause));
            logins += 1;
            lost += usize::from(log_in().code != ACCEPT);
        }
        assert!(lost <= 1, "{lost} logins were lost");
        let seen = secrets_seen();
        assert!(
            (logins - lost..=logins).contains(&seen),
            "{seen} for {logins}"
        );
        assert!(server.get("/readyz").contains("200 OK"));
        assert_eq!(server.metric("decisions_total", "wrong_"), 0.0);
        assert_eq!(server.metric("backend_address_up", &self.sockets()[1]), 1.0);
    }
}

fn for_each_case(test: impl Fn(Case) + Sync) {
    isolated(|| {
        let hosts = ADDRESSES.map(|address| format!("{address} both.test\n"));
        std::fs::write("/etc/hosts", hosts.concat()).unwrap();
        for is_sick_from_the_start in [true, false] {
            for has_one_name in [false, true] {
                std::thread::scope(|scope| {
                    for way in [Way::Refusing, Way::Silent, Way::Slow, Way::Cut, Way::Erring] {
                        let port = free_port();
                        let case = Case {
                            way,
                            has_one_name,
                            is_sick_from_the_start,
                            port,
                        };
                        let thread = std::thread::Builder::new().name(format!("{case:?}"));
                        let test = &test;
                        thread.spawn_scoped(scope, move || test(case)).unwrap();
                        // Servers that all start at once starve each other's first handshakes.
                        std::thread::sleep(Duration::from_millis(500));
                    }
                });
            }
        }
    });
}

fn pinned(lab: &Lab, urls: &[String]) -> String {
    let pin = lab.esa.fingerprint();
    format!("[esa]\nurls = {urls:?}\nca_file = 'unset'\npin_sha256 = '{pin}'\n")
}

#[test]
#[ignore = "needs root"]
fn one_sick_esa_server_costs_at_most_the_login_under_way() {
    for_each_case(|case| {
        let lab = Lab::v1();
        let healthy = RUNTIME.block_on(lab.esa.replica()).unwrap();
        let [first, second] = case.sockets();
        let front = Relay::at(&first, lab.esa.address().port());
        let _second = Relay::at(&second, healthy.address().port());
        let esa = pinned(&lab, &case.urls("https://"));
        let server = lab.serve(&format!("{CLIENT}{esa}{TIMEOUT}"));
        let sicken = || match case.way {
            Way::Refusing => front.close(),
            Way::Silent => front.set(Trouble::Hang),
            Way::Slow => lab.esa.set_delay(TOO_SLOW),
            Way::Cut => lab.esa.set_fault(Some(Fault::CutMidReply)),
            Way::Erring => lab.esa.set_fault(Some(Fault::Status(500))),
        };
        case.run(&lab, &server, sicken, || lab.esa.codes_sent_for("token"));
    });
}

#[test]
#[ignore = "needs slapd and root"]
fn one_sick_directory_server_costs_at_most_the_login_under_way() {
    for_each_case(|case| {
        let lab = Lab::v1();
        let slapd = Slapd::start(&person("token", ""), true);
        let [front, _second] = case.sockets().map(|socket| Relay::at(&socket, slapd.port));
        let reach = format!("urls = {:?}\nallow_plaintext = true", case.urls("ldap://"));
        let server = lab.serve(&format!(
            "local = 'unset'\n{CLIENT}{}{TIMEOUT}",
            section(&reach)
        ));
        let sicken = || match case.way {
            Way::Refusing => front.close(),
            Way::Silent => front.set(Trouble::Hang),
            Way::Slow => front.set(Trouble::Slow(TOO_SLOW)),
            Way::Cut => front.set(Trouble::CutMidReply),
            Way::Erring => front.set(Trouble::FailBinds(80, "")),
        };
        case.run(&lab, &server, sicken, || slapd.user_binds());
    });
}

#[test]
#[ignore = "needs FreeRADIUS and root"]
fn one_sick_upstream_server_costs_at_most_the_login_under_way() {
    for_each_case(|case| {
        let lab = Lab::v1();
        let users = format!("token Cleartext-Password := \"{PASSWORD}\"\n");
        let healthy = FreeRadius::start(Manner::LikeNps, &users);
        let erring = "DEFAULT Auth-Type := Reject\n\tError-Cause := Resources-Unavailable\n";
        let erring = FreeRadius::start(Manner::Usual, erring);
        let [front, _second] = case
            .sockets()
            .map(|socket| UdpRelay::at(&socket, healthy.port));
        let server = lab.serve(&format!(
            "local = 'unset'\n{CLIENT}[[upstream]]\nname = 'nps'\nservers = {:?}\n\
             secret = '{UPSTREAM_SECRET}'\n{TIMEOUT}",
            case.urls("")
        ));
        let sicken = || match case.way {
            Way::Refusing => front.close(),
            Way::Silent => front.set(Trouble::Hang),
            Way::Slow => front.set(Trouble::Slow(TOO_SLOW)),
            Way::Cut => front.set(Trouble::CutMidReply),
            Way::Erring => front.lead_to(erring.port),
        };
        let passwords_seen = || healthy.asked().len() + erring.asked().len();
        case.run(&lab, &server, sicken, passwords_seen);
    });
}

fn two_controllers(lab: &Lab) -> (Slapd, Relay, Server) {
    lab.esa.add_user("bob", Enrolment::HARD_TOKEN);
    let slapd = Slapd::start(&person("bob", ""), true);
    let first = Relay::to(slapd.port);
    let server = lab.serve(&section(&plaintext(&[first.port, slapd.port])));
    (slapd, first, server)
}

#[test]
#[ignore = "needs slapd"]
fn a_controller_that_answers_every_bind_with_an_error_of_its_own_is_passed_over() {
    for (code, diagnostic) in [
        (1, ""),
        (2, ""),
        (50, ""),
        (51, ""),
        (52, ""),
        (53, ""),
        (80, ""),
        (49, NO_LOGON_SERVERS),
        (49, "AcceptSecurityContext error, data 54f, v4563"),
    ] {
        let lab = Lab::v1();
        let (slapd, first, server) = two_controllers(&lab);
        first.set(Trouble::FailBinds(code, diagnostic));
        server.device(1).challenge("bob");
        until("its log", || slapd.user_binds() > 0);
        assert_eq!(slapd.user_binds(), 1, "{code}");
        assert!(server.lines("the directory refused bind_dn").is_empty());
        let url = format!("127.0.0.1:{}", first.port);
        assert_eq!(server.metric("backend_up", &url), 0.0);
    }
}

#[test]
#[ignore = "needs slapd"]
fn no_logon_servers_is_no_verdict_on_the_password() {
    let lab = Lab::v1();
    let (_slapd, first, server) = two_controllers(&lab);
    server.device(1).challenge("bob");
    first.set(Trouble::FailBinds(49, NO_LOGON_SERVERS));
    server.device(1).challenge("bob");

    let alone = lab.serve(&section(&plaintext(&[first.port])));
    first.set(Trouble::None);
    alone.device(1).challenge("bob");
    first.set(Trouble::FailBinds(49, NO_LOGON_SERVERS));
    for _ in 0..6 {
        alone.device(1).log_in("bob", PASSWORD).is(REJECT);
        alone.logged("directory_unavailable");
    }
    first.set(Trouble::None);
    alone.device(1).challenge("bob");
}

#[test]
#[ignore = "needs slapd"]
fn a_controller_that_fails_searches_costs_no_login() {
    for code in [1, 3, 10, 11, 32, 50, 52, 53, 80] {
        let lab = Lab::v1();
        let (_slapd, first, server) = two_controllers(&lab);
        server.device(1).challenge("bob");
        first.set(Trouble::FailSearches(code));
        server.device(1).challenge("bob");
    }
}

#[test]
#[ignore = "needs FreeRADIUS"]
fn an_upstreams_error_about_one_user_is_counted_and_not_remembered() {
    let lab = Lab::v1();
    let users = "token Auth-Type := Reject\n\tError-Cause := Resources-Unavailable\n";
    let nps = FreeRadius::start(Manner::Usual, users);
    let server = lab.serve(&format!(
        "local = 'unset'\n{}",
        freeradius::section(&[nps.port], "")
    ));
    for _ in 0..4 {
        server.device(1).log_in("token", PASSWORD).is(REJECT);
        server.logged_detail("directory_unavailable", "Error-Cause 506");
    }
    // It refuses the made-up user as usual, and so may have counted these.
    server.device(1).log_in("token", PASSWORD).is(REJECT);
    server.logged("password_throttled");
    assert_eq!(nps.asked().len(), 4);
}

#[test]
#[ignore = "needs slapd"]
fn a_wrong_password_that_a_read_only_controller_calls_no_logon_servers_is_counted_and_sent_once() {
    let lab = Lab::v1();
    let (slapd, first, _) = two_controllers(&lab);
    let second = Relay::to(slapd.port);
    let settings = section(&plaintext(&[first.port, second.port]));
    for relay in [&first, &second] {
        relay.set(Trouble::FailWrongBinds(NO_LOGON_SERVERS));
    }
    let server = lab.serve(&settings);
    for _ in 0..8 {
        server.device(1).log_in("bob", &guess()).is(REJECT);
    }
    assert_eq!(server.metric("decisions_total", "password_throttled"), 4.0);
    assert_eq!(slapd.user_binds(), 4);

    let before = slapd.binds("cn=admin");
    let server = lab.serve(&settings.replace(ADMIN_PASSWORD, "stale-s3cret"));
    for _ in 0..8 {
        server.device(1).log_in("bob", PASSWORD).is(REJECT);
    }
    assert_eq!(slapd.binds("cn=admin") - before, 2);
}

#[test]
#[ignore = "needs slapd"]
fn a_controller_that_fails_only_real_users_loses_one_login_however_quiet_the_site() {
    for (code, diagnostic, lost) in [
        (80, "", 1),
        (53, "", 1),
        (49, "data 54f,", 1),
        (13, "", 0),
        (32, "", 0),
    ] {
        let lab = Lab::v1();
        let (slapd, first, server) = two_controllers(&lab);
        server.device(1).challenge("bob");
        first.set(Trouble::FailRightBinds(code, diagnostic));
        let is_lost = |pause: &u64| {
            std::thread::sleep(Duration::from_millis(*pause));
            server.device(1).log_in("bob", PASSWORD).code != CHALLENGE
        };
        assert_eq!(
            [0, 0, 2500, 0].into_iter().filter(is_lost).count(),
            lost,
            "{code}"
        );
        // From a cold start it is bind_dn that meets the error.
        lab.serve(&section(&plaintext(&[first.port, slapd.port])))
            .device(1)
            .challenge("bob");
    }
}

#[test]
fn an_esa_that_fails_only_real_users_or_talks_nonsense_is_left_for_the_other() {
    for (fault, lost) in [
        (Fault::Status(500), 2),
        (Fault::Body("{}".into()), 1),
        (Fault::Body("<html>".into()), 1),
    ] {
        let lab = Lab::v2();
        let second = RUNTIME.block_on(lab.esa.replica()).unwrap();
        let server = lab.serve(&format!("esa.urls = {:?}", [lab.esa.url(), second.url()]));
        lab.esa.set_fault_for("token", fault);
        let is_lost = |pause: &u64| {
            std::thread::sleep(Duration::from_millis(*pause));
            server.device(1).log_in("token", PASSWORD).code != CHALLENGE
        };
        assert_eq!([0, 0, 0, 2500, 0].into_iter().filter(is_lost).count(), lost);
        lab.run("status", "")
            .says("it is tried last, because a login failed on it");
    }
}

#[test]
#[ignore = "needs FreeRADIUS, slapd and root"]
fn the_addresses_of_every_back_end_outlast_a_reload_while_dns_is_down() {
    isolated(|| {
        std::fs::write("/etc/hosts", "127.0.0.1 one.test\n").unwrap();
        let lab = Lab::v1();
        let slapd = Slapd::start(&person("token", ""), false);
        let nps = FreeRadius::start(
            Manner::Usual,
            &format!("token Cleartext-Password := \"{PASSWORD}\"\n"),
        );
        let back_ends = [
            pinned(&lab, &[lab.esa.url()]),
            section(&plaintext(&[slapd.port])) + "upstream = 'nps'\n",
            freeradius::section(&[nps.port], ""),
        ];
        let settings = format!(
            "local = 'unset'\n{}",
            back_ends.concat().replace("127.0.0.1", "one.test")
        );
        let server = lab.serve(&settings);
        server.device(1).challenge("token");
        std::fs::write("/etc/hosts", "").unwrap();
        lab.configure(&settings.replace("base_dn", "timeout = '9s'\nbase_dn"));
        assert_eq!(server.reload()["message"], "reloaded");
        server.device(1).challenge("token");
    });
}

#[test]
#[ignore = "needs root"]
fn esas_second_address_serves_when_the_first_answers_503_and_keeps_its_pushes() {
    isolated(|| {
        std::fs::write("/etc/hosts", "127.0.0.2 both.test\n127.0.0.3 both.test\n").unwrap();
        let lab = Lab::v2();
        let second = RUNTIME.block_on(lab.esa.replica()).unwrap();
        let _relays = [
            Relay::at("127.0.0.2:8001", lab.esa.address().port()),
            Relay::at("127.0.0.3:8001", second.address().port()),
        ];
        let esa = pinned(&lab, &["https://both.test:8001".into()]);
        let server = lab.serve(&format!("client = [{{}}, {{ mode = 'push' }}]\n{esa}"));
        lab.esa.set_fault(Some(Fault::Status(503)));
        server.device(1).two_steps("token", &lab.code("token"));
        lab.run("status", "")
            .says("at 127.0.0.2: ESA answered HTTP 503");
        lab.run("doctor", "")
            .exits(1)
            .says("both.test:8001 at 127.0.0.2");

        let polls_of_doctor = lab.esa.calls(Call::CheckPush);
        let phone = server.device(2);
        let sent = phone.send(&Request::new("push", PASSWORD));
        until("the push", || second.pending_pushes() == 1);
        lab.esa.set_fault(None);
        until("the first", || {
            server.metric("backend_address_up", "127.0.0.2") == 1.0
        });
        second.answer_push("push", PushAnswer::Approve);
        phone.receive(&sent).is(ACCEPT);
        assert_eq!(lab.esa.calls(Call::CheckPush), polls_of_doctor);
    });
}

#[test]
#[ignore = "needs root"]
fn silent_addresses_are_raced_and_not_waited_for() {
    isolated(|| {
        let hosts = [2, 3, 6].map(|last| format!("127.0.0.{last} three.test\n"));
        std::fs::write("/etc/hosts", hosts.concat()).unwrap();
        let lab = Lab::v1();
        let _silent = ADDRESSES.map(|address| TcpListener::bind((address, 8001)).unwrap());
        let _good = Relay::at("127.0.0.6:8001", lab.esa.address().port());
        let server = lab.serve(&pinned(&lab, &["https://three.test:8001".into()]));
        server.device(1).challenge("token");
        let down = server.await_lines("server is down", 2);
        let decision = &server.lines("decision")[0];
        assert!(decision["time"].as_str() < down[0]["time"].as_str());
    });
}
