//! `ou`, `request`, `network` and `until`.

use esa_radius::simulator::Enrolment;

use crate::support::PASSWORD;
use crate::support::freeradius::{self, FreeRadius, Manner};
use crate::support::lab::Lab;
use crate::support::process::succeed;
use crate::support::slapd::{SUFFIX, Slapd, group, person, plaintext, section};
use crate::support::wire::*;

const CISCO_ASA: u32 = 3076;
const TUNNEL_GROUP_NAME: u8 = 146;
const CALLED_STATION_ID: u8 = 30;
const NAS_PORT_TYPE: u8 = 61;
const ADMIN_PAGE: &str = "[[client]]
    [[client.rule]]
    name = 'admins'
    group = 'netadmins'
    request = { NAS-Identifier = 'admin-page' }
    [[client.rule]]
    name = 'others'
    request = { NAS-Identifier = 'admin-page' }
    deny = true
    [[client.rule]]
    name = 'vpn'";

fn from(name: &str, device: &str) -> Request {
    Request::new(name, PASSWORD).with(NAS_IDENTIFIER, device)
}

#[test]
fn each_tunnel_group_of_an_asa_is_for_one_group() {
    let lab = Lab::v1();
    let server = lab.serve(
        "client = [{ rule = [{ group = 'netadmins', request = { ASA-TunnelGroupName = 'Admins' } },
                             { group = 'staff', request = { ASA-TunnelGroupName = ['Staff', 'Sales'] } }] }]",
    );
    for (name, tunnel, code) in [
        ("token", "Admins", CHALLENGE),
        ("app", "Admins", REJECT),
        ("app", "staff", CHALLENGE),
        ("app", "Sales\0", CHALLENGE),
        ("app", "Staff2", REJECT),
        ("sms", "Staff", REJECT),
    ] {
        let request = Request::new(name, PASSWORD).with_vendor(
            CISCO_ASA,
            TUNNEL_GROUP_NAME,
            tunnel.as_bytes(),
        );
        assert_eq!(
            server.device(1).ask(&request).code,
            code,
            "{name} at {tunnel}"
        );
    }
    server.device(1).log_in("token", PASSWORD).is(REJECT);
}

#[test]
fn a_login_is_judged_by_its_first_request_and_a_missing_value_refuses() {
    let lab = Lab::v1();
    let server = lab.serve(ADMIN_PAGE);
    let device = server.device(1);
    for value in ["admin-page", "admin-page\0junk"] {
        device.ask(&from("app", value)).is(REJECT);
        server.logged("denied_by_rule");
    }
    for request in [
        Request::new("app", PASSWORD),
        from("app", ""),
        Request::new("app", PASSWORD).with(NAS_IDENTIFIER, b"admin-page\xff"),
    ] {
        device.ask(&request).is(REJECT);
        server.logged_detail("denied_value_missing", "NAS-Identifier");
    }
    for (first, second, rule) in [("vpn", "admin-page", "vpn"), ("admin-page", "", "admins")] {
        let challenge = device.ask(&from("token", first)).is(CHALLENGE);
        let answer = Request::answer("token", &lab.code("token"), &challenge);
        device.ask(&answer.with(NAS_IDENTIFIER, second)).is(ACCEPT);
        assert_eq!(server.logged("code_accepted")["rule"], rule);
    }
}

#[test]
fn why_and_test_take_a_request_and_explain_the_outcome() {
    let lab = Lab::v1();
    lab.configure(ADMIN_PAGE);
    lab.run("why app", "")
        .says("allowed by rule vpn (anyone); others denies NAS-Identifier admin-page")
        .says("should be able to log in");
    lab.run("why app --request NAS-Identifier=Admin-Page", "")
        .says("denied_by_rule");
    lab.run("why app --from 192.0.2.7", "")
        .says("denied_value_missing");
    lab.run("why token --request NAS-Identifier=admin-page", "")
        .says("allowed by rule admins");
    lab.run("why app --request NAS-Identifer=x", "")
        .exits(1)
        .says("did you mean");
    let answers = format!("{PASSWORD}\n{}\n", lab.code("app"));
    lab.run("test app", &answers)
        .exits(1)
        .says("denies, since the login lacks NAS-Identifier");
    lab.run("test app --request NAS-Identifier=vpn", &answers)
        .exits(0)
        .says("others (NAS-Identifier admin-page): no match: the request has another value");
}

#[test]
fn an_exemption_needs_every_attribute_and_may_go_by_a_pattern_or_a_named_value() {
    let lab = Lab::v1();
    let server = lab.serve(
        "client = [{ exempt = [{ request = { Called-Station-Id = '*:Guests', NAS-Port-Type = 'Wireless-802.11' } }] }]",
    );
    for (station, port_type, code) in [
        ("00-11-22-33-44-55:Guests", 19u32, ACCEPT),
        ("00-11-22-33-44-55:Corp", 19, CHALLENGE),
        ("00-11-22-33-44-55:Guests", 15, CHALLENGE),
    ] {
        let request = Request::new("token", PASSWORD).with(CALLED_STATION_ID, station);
        let request = request.with(NAS_PORT_TYPE, port_type.to_be_bytes());
        assert_eq!(
            server.device(1).ask(&request).code,
            code,
            "{station} {port_type}"
        );
    }
    server.device(1).challenge("token");
}

#[test]
fn a_network_is_the_end_users_and_a_rule_that_denies_one_needs_an_address() {
    let lab = Lab::v1();
    let server = lab.serve(
        "client = [{ rule = [{ network = '203.0.113.0/24', deny = true }, {}] },
                   { rule = [{ network = ['10.0.0.0/8', '127.0.0.0/8'] }] }]",
    );
    for (number, station, reason) in [
        (1, "198.51.100.7", "code_requested"),
        (1, "::ffff:203.0.113.9", "denied_by_rule"),
        (1, "00-11-22-33-44-55", "denied_value_missing"),
        (1, "0.0.0.0", "denied_value_missing"),
        (1, "127.0.0.1", "denied_value_missing"),
        (2, "10.1.2.3", "code_requested"),
        (2, "198.51.100.7", "no_rule"),
        (2, "127.0.0.2", "no_rule"),
    ] {
        let request = Request::new("token", PASSWORD).with(CALLING_STATION_ID, station);
        server.device(number).ask(&request);
        server.logged(reason);
    }
    lab.run("why token --client c2", "")
        .says("allowed for some requests only");
    lab.run("why token --client c2 --from 10.1.2.3", "")
        .says("allowed by rule 1 (");
}

#[test]
fn an_exemption_lasts_to_the_end_of_its_day() {
    let lab = Lab::v1();
    let day = |offset| succeed(&format!("date -d {offset} +%F")).trim().to_owned();
    // A day that is about to end would end during the test.
    let (today, yesterday) = (day("5min"), day("yesterday"));
    let server = lab.serve(&format!(
        "[[client]]\nexempt = [{{ user = 'token', until = {today} }}, {{ user = 'app', until = {yesterday} }},
            {{ user = 'sms', until = '2020-01-01T00:00:00Z' }}, {{ user = 'none', until = 2999-01-01T08:00:00 }}]"
    ));
    for (name, code) in [
        ("token", ACCEPT),
        ("app", CHALLENGE),
        ("sms", CHALLENGE),
        ("none", ACCEPT),
    ] {
        assert_eq!(server.device(1).log_in(name, PASSWORD).code, code, "{name}");
    }
    lab.run("check", "")
        .exits(0)
        .says("this exemption has ended");
    lab.run("why app", "").says("has ended");
    lab.run("test app", PASSWORD)
        .says("no exemption: it has ended");
}

#[test]
#[ignore = "needs slapd and FreeRADIUS"]
fn an_ou_holds_everyone_below_it_and_may_hold_an_upstreams_user() {
    let lab = Lab::v1();
    let unit = |name: &str, above: &str| {
        format!("dn: ou={name},{above}\nobjectClass: organizationalUnit\nou: {name}\n\n")
    };
    let (temps, deeper) = (
        format!("ou=temps,{SUFFIX}"),
        format!("ou=night,ou=temps,{SUFFIX}"),
    );
    let other = format!("ou=ex-temps,{SUFFIX}");
    let container = format!("cn=robots,{SUFFIX}");
    let mut entries = unit("temps", SUFFIX) + &unit("night", &temps) + &unit("ex-temps", SUFFIX);
    entries += &format!("dn: {container}\nobjectClass: applicationProcess\ncn: robots\n\n");
    for (name, place) in [
        ("tim", &temps),
        ("nat", &deeper),
        ("eve", &other),
        ("r2", &container),
    ] {
        lab.esa.add_user(name, Enrolment::HARD_TOKEN);
        entries += &person(name, "").replacen(SUFFIX, place, 1);
    }
    let slapd = Slapd::start(&entries, false);
    let nps = FreeRadius::start(
        Manner::Usual,
        &format!("remote Cleartext-Password := \"{PASSWORD}\"\n"),
    );
    let stores = section(&plaintext(&[slapd.port])) + &freeradius::section(&[nps.port], "");
    let written = "OU=Temps, DC=example, DC=test";
    let server = lab.serve(&format!(
        "client = [{{ rule = [{{ ou = '{written}', deny = true }}, {{ group = '{container}', deny = true }}, {{}}] }},
                   {{ exempt = [{{ ou = '{written}' }}] }}, {{ rule = [{{ ou = '{written}' }}] }}]\n{stores}"
    ));
    for (number, name, reason) in [
        (1, "tim", "denied_by_rule"),
        (1, "nat", "denied_by_rule"),
        (1, "r2", "denied_by_rule"),
        (1, "eve", "code_requested"),
        (1, "token", "code_requested"),
        (1, "remote", "denied_value_missing"),
        (2, "nat", "exempt"),
        (2, "eve", "code_requested"),
        (3, "remote", "no_rule"),
    ] {
        server.device(number).log_in(name, PASSWORD);
        server.logged(reason);
    }
    server.device(3).two_steps("tim", &lab.code("tim"));

    let ldap = section(&plaintext(&[slapd.port]));
    lab.configure(&format!(
        "client = [{{ rule = [{{ ou = 'ou=tmps,{SUFFIX}', deny = true }}, {{}}] }}]\n{ldap}"
    ));
    lab.run("doctor", "")
        .exits(1)
        .says("no store has users under ou=tmps");
}

#[test]
fn a_condition_that_could_not_work_is_refused() {
    let lab = Lab::v1();
    for (settings, cause) in [
        (
            "rule = [{ group = 'OU=Temps,DC=corp', deny = true }]",
            "write it as `ou`",
        ),
        ("rule = [{ ou = 'Temps' }]", "a whole DN"),
        ("rule = [{ request = {} }]", "a table with an attribute"),
        (
            "rule = [{ request = { NAS-Identifier = [] } }]",
            "not empty",
        ),
        (
            "rule = [{ request = { NAS-Identifer = 'x' } }]",
            "did you mean",
        ),
        (
            "rule = [{ request = { NAS-Port-Type = 'Wifi' } }]",
            "a value's name",
        ),
        (
            "rule = [{ request = { User-Password = 'x' } }]",
            "a rule cannot match on it",
        ),
        ("rule = [{ request = { User-Name = 'x' } }]", "use `user`"),
        ("exempt = [{ until = 2999-01-01 }]", "exempt everyone"),
        (
            "exempt = [{ user = 'app', until = '31/01/2027' }]",
            "a date or a time",
        ),
    ] {
        lab.configure(&format!("[[client]]\n{settings}"));
        lab.run("check", "").exits(1).says(cause);
    }
}

#[test]
#[ignore = "needs slapd"]
fn doctor_finds_namesakes_in_two_stores_and_fails_an_exemption_for_both() {
    let lab = Lab::v1();
    let first = Slapd::start(&(person("svc", "") + &group("robots", "uid=svc")), false);
    let elsewhere = (person("svc", "") + &group("robots", "uid=svc")).replace(SUFFIX, "o=second");
    let setup = crate::support::slapd::Setup {
        suffix: Some("o=second"),
        ..Default::default()
    };
    let second = Slapd::with(
        &setup,
        &format!("dn: o=second\nobjectClass: organization\no: second\n\n{elsewhere}"),
    );
    let stores = section(&plaintext(&[first.port]))
        + &section(&plaintext(&[second.port]))
            .replace(SUFFIX, "o=second")
            .replace("'corp'", "'second'");
    for who in ["user = 'svc'", "group = 'robots'"] {
        lab.configure(&format!(
            "client = [{{ exempt = [{{ {who} }}] }}]\n{stores}"
        ));
        lab.run("doctor", "")
            .exits(1)
            .says("in corp, and in second")
            .says("give it a `store`");
    }
    let narrowed =
        format!("client = [{{ exempt = [{{ user = 'svc', store = 'corp' }}] }}]\n{stores}");
    lab.configure(&narrowed);
    lab.run("doctor", "")
        .exits(0)
        .says("namesakes in corp and second: they share one second factor")
        .says("1 in all: svc")
        .says("esa_name");
    lab.configure(&(narrowed + "esa_name = 'second-{uid}'"));
    lab.run("doctor", "").exits(0).never_says("namesakes");
}

#[test]
fn a_rule_that_could_deny_nobody_fails_check_and_why_knows_the_devices_own_address() {
    let lab = Lab::v1();
    let store = section(&plaintext(&[1]));
    for (condition, cause) in [
        ("ou = 'ou=temps'", "within or above"),
        ("ou = 'ou=temps;dc=example;dc=test'", "within or above"),
        ("request = { Class = 'ab*' }", "holds bytes"),
    ] {
        lab.configure(&format!(
            "client = [{{ rule = [{{ {condition}, deny = true }}, {{}}] }}]\n{store}"
        ));
        lab.run("check", "").exits(1).says(cause);
    }
    lab.configure("client = [{ rule = [{ network = '203.0.113.0/24', deny = true }, {}] }]");
    for address in ["127.0.0.1", "0.0.0.0"] {
        lab.run(&format!("why app --from {address}"), "")
            .says("denied_value_missing");
    }
}

#[test]
fn a_vendors_attribute_of_the_same_name_does_not_hide_the_users_address() {
    let lab = Lab::v1();
    lab.write(
        "dictionary.vendor",
        "VENDOR Example 32473\nBEGIN-VENDOR Example\nATTRIBUTE Calling-Station-Id 1 string\nEND-VENDOR Example\n",
    );
    let server = lab.serve("server.dictionaries = 'dictionary.vendor'");
    let request = Request::new("app", PASSWORD).with(CALLING_STATION_ID, "192.0.2.9");
    server.device(1).ask(&request).is(CHALLENGE);
    assert_eq!(server.logged("code_requested")["station"], "192.0.2.9");
}
