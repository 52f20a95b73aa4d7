//! Another RADIUS server as the first factor. FreeRADIUS stands in for NPS.

use std::net::UdpSocket;
use std::time::Duration;

use data_encoding::HEXLOWER;
use esa_radius::simulator::{Enrolment, PushAnswer};
use nix::sys::signal::Signal;

use crate::eap::{log_in, wifi_lab};
use crate::radclient::radclient;
use crate::support::eapol::*;
use crate::support::freeradius::{FreeRadius, Manner, section};
use crate::support::lab::Lab;
use crate::support::process::run;
use crate::support::slapd::{self, Slapd, group, person};
use crate::support::wire::*;
use crate::support::{PASSWORD, PATIENCE, assert_has, guess, until};

const NO_LOCAL_STORE: &str = "local = 'unset'\n";
const NAS_PORT_TYPE: u8 = 61;
const MICROSOFT: u32 = 311;

fn users() -> String {
    let reply = "\tClass := from-nps, Filter-Id := \"not-passed\", Tunnel-Password:1 := tunnel-s3cret, Session-Timeout := 600";
    let plain = [
        "token",
        "push",
        "bob",
        "DEFAULT User-Name == \"CORP\\\\bob\",",
    ]
    .map(|name| format!("{name} Cleartext-Password := \"{PASSWORD}\"\n{reply}\n"));
    plain.concat()
        + &format!(
            "app Response-Packet-Type := Access-Challenge\n\tReply-Message := Code\n\
             sms Cleartext-Password := \"{PASSWORD}\"\n\tUser-Name := token\n\
             slow Cleartext-Password := \"{PASSWORD}\", Tmp-String-0 := 2\n"
        )
}

#[test]
#[ignore = "needs FreeRADIUS and radclient"]
fn the_upstream_checks_the_password_and_only_listed_attributes_pass_after_esa() {
    let (lab, nps) = (Lab::v2(), FreeRadius::start(Manner::Usual, &users()));
    let passed = "pass_attributes = ['Class', 'Tunnel-Password', 'Session-Timeout']";
    let clients = "client = [{}, { mode = 'append', rule = [{ session_timeout = 60 }] }]\n";
    let server = lab.serve(&[NO_LOCAL_STORE, clients, &section(&[nps.port], passed)].concat());
    let device = server.device(1);
    device.log_in("token", "wrong").is(REJECT);
    assert_eq!(server.logged("wrong_password")["store"], "nps");
    assert_eq!(lab.esa.connections(), 0);

    let request = Request::new("token", PASSWORD)
        .with(CALLING_STATION_ID, "198.51.100.7")
        .with(NAS_PORT_TYPE, 5u32.to_be_bytes());
    let challenge = device.ask(&request).is(CHALLENGE);
    assert_eq!(nps.asked()[1], "token c1 198.51.100.7 Virtual");
    let kinds: Vec<_> = challenge.contents().iter().map(|(kind, _)| *kind).collect();
    assert_eq!(kinds, [REPLY_MESSAGE, STATE]);
    let answer = format!(
        "User-Name=token,User-Password={},State=\"{}\",Message-Authenticator=0x00",
        lab.code("token"),
        challenge.texts(STATE)[0]
    );
    radclient(&lab, server.port(), "auth", &answer)
        .exits(0)
        .says("Tunnel-Password:1 = \"tunnel-s3cret\"")
        .says("Session-Timeout = 600")
        .never_says("Filter-Id");

    let refused = server.device(2).append("token", "000000").is(REJECT);
    assert_eq!(refused.contents(), []);
    let accept = server
        .device(2)
        .append("token", &lab.code("token"))
        .is(ACCEPT);
    assert_eq!(accept.texts(CLASS), ["from-nps"]);
    assert_eq!(accept.all(SESSION_TIMEOUT), [60u32.to_be_bytes()]);

    lab.configure(&[NO_LOCAL_STORE, &section(&[nps.port], "")].concat());
    server.reload();
    assert_eq!(device.two_steps("token", &lab.code("token")).contents(), []);
    lab.run("doctor", "").exits(0).says("in a signed reply");
    lab.run("why token", "").says("Only the upstream nps knows");
}

#[test]
#[ignore = "needs FreeRADIUS"]
fn alone_it_is_asked_about_the_very_person_that_esa_is() {
    let (lab, nps) = (Lab::v2(), FreeRadius::start(Manner::Usual, &users()));
    let clients = "client = [{}, { rule = [{ group = 'banned', deny = true }, {}] }]\n";
    let upstream = section(&[nps.port], "domains = ['CORP', 'corp.example']");
    let server = lab.serve(&[NO_LOCAL_STORE, clients, &upstream].concat());
    for name in ["CORP\\token", "token@corp.example"] {
        server.device(1).two_steps(name, &lab.code("token"));
    }
    for (name, reason) in [
        ("OTHER\\token", "unknown_domain"),
        ("tóken", "upstream_name_refused"),
        ("token%corp", "upstream_name_refused"),
        ("CORP\\token@other", "upstream_name_refused"),
    ] {
        server.device(1).log_in(name, PASSWORD).is(REJECT);
        server.logged(reason);
    }
    assert_eq!(nps.asked(), ["token c1", "token c1"]);

    let challenged = server.device(1).log_in("app", PASSWORD).is(REJECT);
    assert_eq!(challenged.contents(), []);
    server.logged("upstream_challenge");
    server.device(1).log_in("sms", PASSWORD).is(REJECT);
    server.logged_detail("upstream_name_refused", "names another user");
    server.device(2).log_in("token", PASSWORD).is(REJECT);
    server.logged("denied_group_unreadable");

    for _ in 0..8 {
        server.device(1).log_in("push", &guess()).is(REJECT);
    }
    let asked = nps.asked();
    assert_eq!(
        asked.iter().filter(|line| line.starts_with("push")).count(),
        4
    );
}

#[test]
#[ignore = "needs FreeRADIUS and slapd"]
fn a_directory_gives_the_name_the_state_and_the_groups() {
    let entries = [
        person("bob", "uid: robert"),
        person("push", "pwdReset: TRUE"),
        person("token", ""),
        group("vpn", "uid=bob"),
    ];
    let schema = slapd::foreign_schema(&["pwdReset"], &[]);
    let setup = slapd::Setup {
        global: &schema,
        logs_operations: true,
        ..Default::default()
    };
    let directory = Slapd::with(&setup, &entries.concat());
    let (lab, nps) = (Lab::v2(), FreeRadius::start(Manner::Usual, &users()));
    lab.esa.add_user("bob", Enrolment::HARD_TOKEN);
    let settings = [
        NO_LOCAL_STORE,
        "client = [{ rule = [{ group = 'vpn' }] }]\n",
        &slapd::section(&(directory.ldaps() + "\nupstream = 'nps'")),
        &section(&[nps.port], "send_domain = 'CORP'"),
    ];
    let server = lab.serve(&settings.concat());
    server
        .device(1)
        .two_steps("Robert@corp.example", &lab.code("bob"));
    assert_eq!(server.logged("code_accepted")["store"], "corp");
    for (name, reason) in [("push", "password_must_change"), ("nobody", "unknown_user")] {
        server.device(1).log_in(name, PASSWORD).is(REJECT);
        server.logged(reason);
    }
    assert_eq!(nps.asked().len(), 1);
    assert!(nps.asked()[0].starts_with("CORP\\") && nps.asked()[0].ends_with("bob c1"));
    assert_eq!(directory.user_binds(), 0);
}

#[test]
#[ignore = "needs FreeRADIUS and eapol_test"]
fn mschapv2_needs_no_winbind_and_its_keys_wait_for_the_push() {
    let (lab, nps) = (wifi_lab(), FreeRadius::start(Manner::Usual, &users()));
    let upstream = section(
        &[nps.port],
        "domains = ['CORP', 'corp.example']\npass_attributes = ['Class']",
    );
    let clients = "client = [{ mode = 'push', mschapv2 = true }]\n";
    let server = lab.serve(&[NO_LOCAL_STORE, EAP_SECTION, clients, &upstream].concat());
    lab.esa.auto_answer("push", Some(PushAnswer::Decline));
    log_in(&lab, &server, (PEAP_MSCHAPV2, "1.2"), "push", PASSWORD)
        .was_refused()
        .never_says("Authentication succeeded");
    server.logged("push_declined");

    lab.esa.auto_answer("push", Some(PushAnswer::Approve));
    for (method, name) in [
        (PEAP_MSCHAPV2, "push"),
        (PEAP_MSCHAPV2, "CORP\\push"),
        ("eap=MSCHAPV2", "push"),
        (TTLS_PAP, "push@corp.example"),
        (PEAP_GTC, "push"),
    ] {
        let finished = log_in(&lab, &server, (method, "1.2"), name, PASSWORD);
        finished.exits(0).says("mismatch: 0");
    }
    let asked = nps.asked().len();
    for (name, password, reason) in [
        ("push", "wrong", "wrong_password"),
        ("push@corp.example", PASSWORD, "upstream_name_refused"),
        ("push,123456", PASSWORD, "upstream_name_refused"),
    ] {
        log_in(&lab, &server, (PEAP_MSCHAPV2, "1.2"), name, password).was_refused();
        server.logged(reason);
    }
    assert_eq!(nps.asked().len(), asked + 1);

    let folder = lab.folder.path();
    let roaming = network(folder, PEAP_MSCHAPV2, "1.2", "push", PASSWORD);
    let roamed = run(&mut eapol_test(folder, &roaming, server.port(), "-r 1"), "");
    assert_eq!(
        roamed
            .has_matching_keys(2)
            .text
            .matches("(Class) length=10")
            .count(),
        2
    );
    server.logged("resumed");
}

#[test]
#[ignore = "needs FreeRADIUS and radclient"]
fn plain_mschapv2_gets_the_rfcs_proof_and_key_under_the_devices_own_secret() {
    let nps = FreeRadius::start(Manner::Usual, "User Cleartext-Password := clientPass\n");
    let lab = Lab::v2();
    lab.esa.add_user("User", Enrolment::PUSH);
    let clients = "client = [{ mschapv2 = true }]\n";
    let server = lab.serve(&[NO_LOCAL_STORE, clients, &section(&[nps.port], "")].concat());
    lab.esa.auto_answer("User", Some(PushAnswer::Decline));
    let refused = server
        .device(1)
        .ask(&crate::mschapv2::rfc_request())
        .is(REJECT);
    assert_eq!(refused.all(VENDOR_SPECIFIC).len(), 1);
    assert_eq!(refused.vendor(MICROSOFT, 2).len(), 1);
    lab.esa.auto_answer("User", Some(PushAnswer::Approve));
    let attributes = "User-Name=User,Message-Authenticator=0x00,\
        MS-CHAP-Challenge=0x5B5D7C7D7B3F2F3E3C2C602132262628,\
        MS-CHAP2-Response=0x070021402324255E262A28295F2B3A337C7E0000000000000000\
        82309ECD8D708B5EA08FAA3981CD83544233114A3D85D6DF";
    let proof = HEXLOWER.encode(b"\x07S=407A5589115FD0D6209F510FE9C04566932CDA56");
    radclient(&lab, server.port(), "auth", attributes)
        .exits(0)
        .says(&proof)
        .says("MS-MPPE-Send-Key = 0x8b7cdc149b993a1ba118cb153f56dccb");
}

#[test]
#[ignore = "needs FreeRADIUS"]
fn a_killed_or_hung_server_is_passed_over_and_no_guess_is_made_twice() {
    for manner in [Manner::Usual, Manner::LikeNps] {
        let mut first = FreeRadius::start(manner, &users());
        let (lab, second) = (Lab::v2(), FreeRadius::start(manner, &users()));
        let upstream = section(&[first.port, second.port], "timeout = '1500ms'");
        let server = lab.serve(&[NO_LOCAL_STORE, &upstream].concat());
        let device = server.device(1);
        device.challenge("token");
        assert_eq!((first.asked().len(), second.asked().len()), (1, 0));

        first.process.kill();
        device.challenge("token");
        assert_eq!(second.asked().len(), 1);
        first.restart();
        until("the first server's return", || {
            device.challenge("token");
            first.asked().len() == 2
        });

        // It hangs while nobody logs in, so a probe finds that out and no password does.
        first.process.signal(Signal::SIGSTOP);
        std::thread::sleep(Duration::from_millis(1100));
        device.challenge("token");
        first.process.signal(Signal::SIGCONT);
        until("both servers", || server.metric("backend_up", "nps") == 2.0);
        assert_eq!(first.asked().len(), 2);

        // It takes the password and is too slow, so the other never sees that password.
        device.log_in("slow", PASSWORD).is(REJECT);
        server.logged_detail("directory_unavailable", "no answer in time");
        let asked = [first.asked(), second.asked()].concat();
        assert_eq!(
            asked.iter().filter(|line| line.starts_with("slow")).count(),
            1
        );
    }
}

#[test]
#[ignore = "needs FreeRADIUS"]
fn an_unsigned_accept_admits_nobody_and_doctor_says_why() {
    let (lab, nps) = (Lab::v2(), FreeRadius::start(Manner::Unsigned, &users()));
    let server = lab.serve(&[NO_LOCAL_STORE, &section(&[nps.port], "")].concat());
    for _ in 0..6 {
        server.device(1).log_in("token", PASSWORD).is(REJECT);
        server.logged_detail("directory_unavailable", "no Message-Authenticator");
    }
    assert_eq!(
        (nps.asked().len(), server.metric("backend_up", "nps")),
        (0, 0.0)
    );
    lab.run("doctor", "").exits(1).says("NPS signs since");

    let careless = FreeRadius::start(Manner::Usual, "DEFAULT Auth-Type := Accept\n");
    lab.configure(&[NO_LOCAL_STORE, &section(&[careless.port], "")].concat());
    lab.run("doctor", "")
        .exits(1)
        .says("a user who does not exist");
    server.reload();
    server.device(1).log_in("token", "wrong").is(REJECT);
    server.logged_detail("directory_unavailable", "a user who does not exist");
}

#[test]
fn garbage_and_forgeries_admit_nobody_and_each_resend_is_the_same_request() {
    let fake = UdpSocket::bind("127.0.0.1:0").unwrap();
    fake.set_read_timeout(Some(PATIENCE)).unwrap();
    let lab = Lab::v2();
    let upstream = section(&[fake.local_addr().unwrap().port()], "timeout = '600ms'");
    let server = lab.serve(&[NO_LOCAL_STORE, &upstream].concat());
    let device = server.device(1);
    let sent = device.send(&Request::new("token", PASSWORD));
    let mut copies = Vec::new();
    for _ in 0..3 {
        let mut buffer = [0; 4096];
        let (length, sender) = fake.recv_from(&mut buffer).unwrap();
        let request = buffer[..length].to_vec();
        let forged = [&[ACCEPT, request[1], 0, 20][..], &request[4..20]].concat();
        for reply in [&b"garbage"[..], &[], &[0xff; 4096], &forged, &request] {
            fake.send_to(reply, sender).unwrap();
        }
        copies.push(request);
    }
    assert!(
        copies
            .iter()
            .all(|copy| *copy == copies[0] && copy[20] == MESSAGE_AUTHENTICATOR)
    );
    device.receive(&sent).is(REJECT);
    server.logged_detail("directory_unavailable", "does not match the shared secret");
    assert_eq!(lab.esa.connections(), 0);
}

#[test]
fn settings_that_could_confuse_two_people_are_refused() {
    let lab = Lab::v2();
    let directory = |name: &str, more: &str| {
        format!(
            "[[ldap]]\nname = '{name}'\nkind = 'active-directory'\nurls = ['ldaps://dc.invalid']\n\
             ca_file = 'esa.pem'\nbase_dn = 'DC=corp'\nupstream = 'nps'\n{more}\n"
        )
    };
    for (before, inside, error) in [
        (
            directory("one", "") + &directory("two", ""),
            "",
            "share a password",
        ),
        (
            directory("one", "")
                + &directory("two", "domains = ['DM']").replace("upstream = 'nps'", ""),
            "send_domain = 'DM'",
            "is the domain of two",
        ),
        (
            directory("one", "name_attribute = 'mail'"),
            "",
            "remove `name_attribute`",
        ),
        (directory("one", ""), "domains = ['CORP']", "move `domains`"),
        (
            "client = [{ stores = ['nps', 'local'] }]\n".into(),
            "",
            "must come last",
        ),
        (
            "client = [{ mode = 'otp-only', stores = ['nps'] }]\n".into(),
            "",
            "the device sends none",
        ),
        (
            String::new(),
            "pass_attributes = ['MS-MPPE-Recv-Key']",
            "MS-MPPE-Recv-Key",
        ),
        (
            String::new(),
            "pass_attributes = ['EAP-Message']",
            "set by the server itself",
        ),
    ] {
        lab.configure(&(before + &section(&[1812], inside)));
        assert_has(&lab.run("check", "").exits(1).text, error);
    }
    lab.configure(&(directory("one", "") + &section(&[1812], "")));
    lab.run("check", "").exits(0).says("set `send_domain`");
}

#[test]
#[ignore = "needs FreeRADIUS"]
fn an_accept_that_names_another_domain_admits_nobody() {
    let lab = Lab::v2();
    let cases = [
        ("User-Name := \"OTHER\\\\NAME\"", REJECT),
        ("User-Name := \"NAME@other.example\"", REJECT),
        ("MS-CHAP-Domain := \"\\001OTHER\"", REJECT),
        ("User-Name := \"corp\\\\NAME\"", CHALLENGE),
        ("User-Name := \"NAME@corp.example\"", CHALLENGE),
        ("MS-CHAP-Domain := \"\\001CORP\"", CHALLENGE),
    ];
    let mut users = String::new();
    for (number, (reply, _)) in cases.iter().enumerate() {
        let name = format!("u{number}");
        lab.esa.add_user(&name, Enrolment::APP);
        let reply = reply.replace("NAME", &name);
        users += &format!("{name} Cleartext-Password := \"{PASSWORD}\"\n\t{reply}\n");
    }
    let nps = FreeRadius::start(Manner::Usual, &users);
    let upstream = section(&[nps.port], "domains = ['CORP', 'corp.example']");
    let server = lab.serve(&[NO_LOCAL_STORE, &upstream].concat());
    for (number, (reply, code)) in cases.into_iter().enumerate() {
        let answer = server.device(1).log_in(&format!("u{number}"), PASSWORD);
        assert_eq!(answer.code, code, "{reply}");
        if code == REJECT {
            server.logged("upstream_name_refused");
        }
    }
}

#[test]
#[ignore = "needs FreeRADIUS"]
fn a_policy_that_accepts_any_password_from_some_stations_admits_nobody() {
    let lenient = "DEFAULT Calling-Station-Id == \"00-11-22-33-44-55\", Auth-Type := Accept\n\
        DEFAULT NAS-Port-Type == Ethernet, Auth-Type := Accept\n\
        DEFAULT NAS-Identifier == c2, Auth-Type := Accept\n";
    let (lab, nps) = (
        Lab::v2(),
        FreeRadius::start(Manner::Usual, &(lenient.to_owned() + &users())),
    );
    let clients = "client = [{}, {}]\n";
    let server = lab.serve(&[NO_LOCAL_STORE, clients, &section(&[nps.port], "")].concat());
    let from =
        |station: &str, password| Request::new("token", password).with(CALLING_STATION_ID, station);
    server
        .device(1)
        .ask(&from("00-11-22-33-44-66", PASSWORD))
        .is(CHALLENGE);
    for (number, request) in [
        (1, from("00-11-22-33-44-55", "wrong")),
        (
            1,
            from("00-11-22-33-44-66", "wrong").with(NAS_PORT_TYPE, 15u32.to_be_bytes()),
        ),
        (2, from("00-11-22-33-44-66", "wrong")),
    ] {
        server.device(number).ask(&request).is(REJECT);
        server.logged_detail("account_restricted", "is not checking passwords");
    }
}
