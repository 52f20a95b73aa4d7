//! Entries that share a name, in one store or in several.

use esa_radius::simulator::Enrolment;

use crate::support::PASSWORD;
use crate::support::freeradius::{self, FreeRadius, Manner};
use crate::support::lab::{Lab, MANAGEMENT};
use crate::support::server::Server;
use crate::support::slapd::*;
use crate::support::wire::*;

const CORP: &str = "dc=corp,dc=example,dc=test";
const EMEA: &str = "dc=emea,dc=corp,dc=example,dc=test";
const BOTH_DOMAINS: &str =
    "domains = ['EMEA', 'emea.corp.example.test', 'CORP', 'corp.example.test']\n";
const EMEA_PASSWORD: &str = "emea-s3cret";
const WITH_DOMAIN: &str = "esa_name = '{domain}\\{sAMAccountName}'\n";

fn windows(entries: &[String]) -> Slapd {
    let setup = Setup {
        global: &windows_schema(),
        ..Setup::default()
    };
    Slapd::with(&setup, &entries.concat())
}

/// Each domain has a `jdoe`.
fn two_domains() -> Slapd {
    let principal = |name: &str| format!("userPrincipalName: {name}");
    windows(&[
        domain(CORP),
        domain(EMEA),
        windows_user("jdoe", CORP, PASSWORD, &principal("john@corp.example.test")),
        windows_user(
            "jdoe",
            EMEA,
            EMEA_PASSWORD,
            &principal("jane@corp.example.test"),
        ),
        windows_user("hq", CORP, PASSWORD, ""),
        windows_user("solo", EMEA, EMEA_PASSWORD, ""),
    ])
}

#[track_caller]
fn expect(server: &Server, name: &str, password: &str, reason: &str) {
    let code = if reason == "code_requested" {
        CHALLENGE
    } else {
        REJECT
    };
    assert_eq!(server.device(1).log_in(name, password).code, code, "{name}");
    server.logged(reason);
}

#[test]
#[ignore = "needs slapd"]
fn a_typed_domain_narrows_a_store_that_spans_two() {
    let (lab, slapd) = (Lab::v1(), two_domains());
    for name in ["CORP\\jdoe", "EMEA\\jdoe", "CORP\\hq", "EMEA\\solo"] {
        lab.esa.add_user(name, Enrolment::HARD_TOKEN);
    }
    let settings = [BOTH_DOMAINS, WITH_DOMAIN].concat();
    let server = lab.serve(&windows_section("forest", &slapd, CORP, &settings));
    for (name, password, in_esa) in [
        ("corp\\jdoe", PASSWORD, "CORP\\jdoe"),
        ("jdoe@corp.example.test", PASSWORD, "CORP\\jdoe"),
        ("EMEA\\jdoe", EMEA_PASSWORD, "EMEA\\jdoe"),
        ("jdoe@emea.corp.example.test", EMEA_PASSWORD, "EMEA\\jdoe"),
        ("jane@corp.example.test", EMEA_PASSWORD, "EMEA\\jdoe"),
        ("solo", EMEA_PASSWORD, "EMEA\\solo"),
    ] {
        let device = server.device(1);
        let challenge = device.log_in(name, password).is(CHALLENGE);
        device
            .answer(name, &lab.code(in_esa), &challenge)
            .is(ACCEPT);
    }
    for (name, password, reason) in [
        ("jdoe", PASSWORD, "ambiguous_user"),
        ("EMEA\\jdoe", PASSWORD, "wrong_password"),
        ("EMEA\\hq", PASSWORD, "unknown_user"),
        ("hq@emea.corp.example.test", PASSWORD, "unknown_user"),
        ("CORP\\solo", EMEA_PASSWORD, "unknown_user"),
        ("solo@corp.example.test", EMEA_PASSWORD, "unknown_user"),
    ] {
        expect(&server, name, password, reason);
    }
}

#[test]
#[ignore = "needs slapd"]
fn only_a_setting_makes_two_entries_of_a_store_one_user_to_esa() {
    let (lab, slapd) = (Lab::v1(), two_domains());
    lab.esa.add_user("jdoe", Enrolment::HARD_TOKEN);
    let server = lab.serve(&windows_section("forest", &slapd, CORP, BOTH_DOMAINS));
    for name in ["EMEA\\jdoe", "jane@corp.example.test"] {
        server.device(1).log_in(name, EMEA_PASSWORD).is(REJECT);
        server.logged_detail("ambiguous_user", "as one user");
    }
    for name in ["CORP\\jdoe", "john@corp.example.test"] {
        expect(&server, name, PASSWORD, "code_requested");
    }
    let shared = format!("{BOTH_DOMAINS}esa_name = '{{sAMAccountName}}'");
    let server = lab.serve(&windows_section("forest", &slapd, CORP, &shared));
    expect(&server, "EMEA\\jdoe", EMEA_PASSWORD, "code_requested");

    let twins = [
        person("jdoe", "mail: john@corp.example"),
        person("jdoe", "mail: jane@corp.example").replace("dn: uid=", "dn: cn="),
    ];
    let slapd = Slapd::start(&twins.concat(), false);
    let by_mail = plaintext(&[slapd.port]) + "\nuser_filter = '(mail={login})'";
    let server = lab.serve(&section(&by_mail));
    for name in ["john@corp.example", "jane@corp.example"] {
        expect(&server, name, PASSWORD, "ambiguous_user");
    }
}

#[test]
#[ignore = "needs slapd and FreeRADIUS"]
fn an_upstream_is_asked_about_the_domain_of_the_entry_that_was_found() {
    let (lab, slapd) = (Lab::v1(), two_domains());
    let account = |name: &str, password: &str| {
        format!("DEFAULT User-Name == \"{name}\", Cleartext-Password := \"{password}\"\n")
    };
    let users = [
        account("CORP\\\\jdoe", PASSWORD),
        account("jdoe", PASSWORD),
        account("EMEA\\\\jdoe", EMEA_PASSWORD),
    ];
    let nps = FreeRadius::start(Manner::Usual, &users.concat());
    for name in ["CORP\\jdoe", "EMEA\\jdoe"] {
        lab.esa.add_user(name, Enrolment::HARD_TOKEN);
    }
    for send_domain in ["send_domain = 'CORP'", ""] {
        let settings = [BOTH_DOMAINS, WITH_DOMAIN, "upstream = 'nps'"].concat();
        let directory = windows_section("forest", &slapd, CORP, &settings);
        let server = lab.serve(&(directory + &freeradius::section(&[nps.port], send_domain)));
        expect(
            &server,
            "jane@corp.example.test",
            PASSWORD,
            "wrong_password",
        );
        expect(
            &server,
            "jane@corp.example.test",
            EMEA_PASSWORD,
            "code_requested",
        );
        expect(
            &server,
            "john@corp.example.test",
            PASSWORD,
            "code_requested",
        );
    }
}

#[test]
#[ignore = "needs slapd"]
fn an_exact_principal_name_wins_across_stores() {
    let lab = Lab::v1();
    let first = windows(&[
        windows_user("lee", SUFFIX, "first-s3cret", ""),
        windows_user("kim", SUFFIX, PASSWORD, ""),
    ]);
    let principal = "userPrincipalName: lee@mail.example";
    let mut second = windows(&[windows_user("slee", SUFFIX, PASSWORD, principal)]);
    for name in ["slee", "kim"] {
        lab.esa.add_user(name, Enrolment::HARD_TOKEN);
    }
    let suffix = "domains = ['mail.example']";
    let server = lab.serve(&format!(
        "local.domains = ['mail.example']\n{}{}",
        windows_section("first", &first, SUFFIX, suffix),
        windows_section("second", &second, SUFFIX, suffix)
    ));
    let device = server.device(1);
    device.two_steps("Lee@mail.example", &lab.code("slee"));
    assert_eq!(server.logged("code_accepted")["store"], "second");
    expect(
        &server,
        "lee@mail.example",
        "first-s3cret",
        "wrong_password",
    );
    device.two_steps("kim@mail.example", &lab.code("kim"));

    second.process.kill();
    expect(
        &server,
        "lee@mail.example",
        "first-s3cret",
        "directory_unavailable",
    );
    device.challenge("kim");
    device.challenge("token@mail.example");
}

#[test]
#[ignore = "needs slapd"]
fn esa_name_says_who_an_entry_is_to_esa_and_a_missing_value_admits_nobody() {
    let lab = Lab::v1();
    let entries = [
        person("jb", "displayName: Jo Brown"),
        person("nameless", ""),
        person("robot", ""),
    ];
    let slapd = Slapd::start(&entries.concat(), false);
    for name in ["CORP\\Jo Brown", "jb", "nameless"] {
        lab.esa.add_user(name, Enrolment::HARD_TOKEN);
    }
    let ldap = section(&plaintext(&[slapd.port]));
    let client = "[[client]]\nunenrolled = 'allow'\nexempt = [{ user = 'robot' }]";
    let server = lab.serve(&format!(
        "{MANAGEMENT}{ldap}esa_name = '{{domain}}\\{{displayName}}'\n{client}"
    ));
    let device = server.device(1);
    let challenge = device.challenge("jb");
    let again = device
        .answer("jb", &lab.code("jb"), &challenge)
        .is(CHALLENGE);
    device
        .answer("jb", &lab.code("CORP\\Jo Brown"), &again)
        .is(ACCEPT);
    assert_eq!(server.logged("code_accepted")["user"], "jb");
    lab.run("why jb", "").says("In ESA this is CORP\\Jo Brown.");

    device.log_in("nameless", PASSWORD).is(REJECT);
    server.logged_detail("esa_name_missing", "displayName");
    lab.run("why nameless", "").says("esa_name_missing");
    device.log_in("robot", PASSWORD).is(ACCEPT);

    lab.configure(&format!("{ldap}esa_name = 'everyone'"));
    lab.run("check", "").exits(1).says("an attribute in braces");
}
