use esa_radius::simulator::{Call, Enrolment};

use crate::support::guess;
use crate::support::lab::Lab;
use crate::support::relay::{Relay, Trouble};
use crate::support::slapd::{SUFFIX, Slapd, group, person, plaintext, section};
use crate::support::wire::*;
use crate::support::{PASSWORD, until};

/// `bob` is in `vpn` through `team`, in a circle of groups, and has `people` as his primary group.
fn directory(lab: &Lab) -> Slapd {
    lab.esa.add_user("bob", Enrolment::HARD_TOKEN);
    lab.esa.add_user("a*(b)", Enrolment::APP);
    let entries = [
        person(
            "bob",
            "uid: robert\ngidNumber: 500\nipHostNumber: 192.0.2.7",
        ),
        person("a*(b)", ""),
        person("twin1", "uid: twin"),
        person("twin2", "uid: twin"),
        group("team", "uid=bob").trim_end().to_owned() + &format!("\nmember: cn=vpn,{SUFFIX}\n\n"),
        group("vpn", "cn=team"),
        group("others", "uid=twin1"),
        format!("dn: cn=people,{SUFFIX}\nobjectClass: posixGroup\ncn: people\ngidNumber: 500\n\n"),
        format!(
            "dn: ou=far,{SUFFIX}\nobjectClass: referral\nobjectClass: extensibleObject\nou: far\nref: ldap://far.invalid/\n\n"
        ),
    ];
    Slapd::start(&entries.concat(), true)
}

#[test]
#[ignore = "needs slapd"]
fn ldaps_and_starttls_verify_the_certificate() {
    let lab = Lab::v1();
    let slapd = directory(&lab);
    for url in [
        format!("ldaps://127.0.0.1:{}", slapd.tls_port),
        format!("ldap://127.0.0.1:{}", slapd.port),
    ] {
        let trusting = |file| lab.serve(&section(&format!("urls = ['{url}']\nca_file = {file:?}")));
        trusting(slapd.ca_file())
            .device(1)
            .two_steps("bob", &lab.code("bob"));
        let server = trusting(lab.path("esa.pem"));
        server.device(1).log_in("bob", PASSWORD).is(REJECT);
        server.logged_detail("directory_unavailable", "certificate");
    }
    let wrong_name = slapd.ldaps().replace("127.0.0.1", "localhost");
    lab.serve(&section(&wrong_name))
        .device(1)
        .log_in("bob", PASSWORD)
        .is(REJECT);
    assert_eq!(slapd.user_binds(), 2);
}

#[test]
#[ignore = "needs slapd"]
fn every_spelling_of_a_name_is_one_person() {
    let lab = Lab::v1();
    let slapd = directory(&lab);
    let server = lab
        .serve(&(section(&slapd.ldaps()) + "[[client]]\n[[client]]\nexempt = [{ user = 'bob' }]"));
    let spellings = ["bob", "BOB", "CORP\\bob", "bob@corp.example", "robert"];
    for name in spellings {
        server.device(1).two_steps(name, &lab.code("bob"));
        assert_eq!(server.logged("code_accepted")["user"], "bob");
        server.device(2).log_in(name, PASSWORD).is(ACCEPT);
    }
    server.device(2).log_in("OTHER\\bob", PASSWORD).is(REJECT);
    server.logged("unknown_domain");
    let before = slapd.user_binds();
    for name in spellings {
        server.device(1).log_in(name, &guess()).is(REJECT);
    }
    server.logged("password_throttled");
    assert_eq!(slapd.user_binds() - before, 4);
}

#[test]
#[ignore = "needs slapd"]
fn empty_passwords_and_sshds_filler_never_reach_a_bind() {
    let lab = Lab::v1();
    let slapd = directory(&lab);
    let server = lab.serve(&(section(&slapd.ldaps()) + "[[client]]\n[[client]]\nmode = 'append'"));
    for (number, field, reason) in [
        (1, "", "empty_password"),
        (2, "", "empty_password"),
        (2, "123456", "empty_password"),
        (1, "SCRV1::MTIzNDU2", "empty_password"),
        (2, "SCRV1::MTIzNDU2", "empty_password"),
        (1, "\0x", "invalid_password"),
        (1, "\x08\n\r\x7fINC", "sshd_filler"),
        (
            2,
            "\x08\n\r\x7fINCORRECT\x08\n\r\x7fINCORRECT",
            "sshd_filler",
        ),
    ] {
        server.device(number).log_in("bob", field).is(REJECT);
        server.logged(reason);
    }
    assert_eq!((slapd.user_binds(), lab.esa.connections()), (0, 0));
}

#[test]
#[ignore = "needs slapd"]
fn a_name_stays_text_in_the_filter_and_must_match_one_entry() {
    let lab = Lab::v1();
    let slapd = directory(&lab);
    let server = lab.serve(&section(&slapd.ldaps()));
    for (name, reason) in [
        ("b*", "unknown_user"),
        ("bob)(uid=*", "unknown_user"),
        ("twin", "ambiguous_user"),
    ] {
        server.device(1).log_in(name, PASSWORD).is(REJECT);
        server.logged(reason);
    }
    server.device(1).two_steps("a*(b)", &lab.code("a*(b)"));
}

#[test]
#[ignore = "needs slapd"]
fn nested_and_primary_groups_and_directory_values_make_the_reply() {
    let lab = Lab::v1();
    let slapd = directory(&lab);
    let clients = "
        [[client]]
        group_attribute = 'Class'
        rule = [{ group = 'CN=VPN, dc=Example, dc=test', reply = { Framed-IP-Address = { from = 'ipHostNumber' } } }]
        [[client]]
        rule = [{ group = 'others' }]
        [[client]]
        reply = { Filter-Id = { from = 'title', required = true } }";
    let server = lab.serve(&(section(&slapd.ldaps()) + clients));
    let reply = server.device(1).two_steps("bob", &lab.code("bob"));
    assert_eq!(reply.texts(CLASS), ["people", "team", "vpn"]);
    assert_eq!(reply.all(8), [[192, 0, 2, 7]]);
    server.device(2).log_in("bob", PASSWORD).is(REJECT);
    server.device(3).log_in("bob", PASSWORD).is(REJECT);
    server.logged_detail("reply_invalid", "no title");
}

#[test]
#[ignore = "needs slapd"]
fn a_change_anywhere_in_a_chain_of_groups_counts_at_the_next_login() {
    let lab = Lab::v1();
    lab.esa.add_user("bob", Enrolment::HARD_TOKEN);
    let chain = [
        person("bob", ""),
        group("team", "uid=bob"),
        group("site", "cn=team"),
        group("vpn", "cn=site"),
        group("guests", "cn=nobody"),
    ];
    let slapd = Slapd::start(&chain.concat(), false);
    let client = "[[client]]\ngroup_attribute = 'Class'";
    let server = lab.serve(&(section(&slapd.ldaps()) + client));
    let has_groups = |expected: &[&str]| {
        let reply = server.device(1).two_steps("bob", &lab.code("bob"));
        assert_eq!(reply.texts(CLASS), expected);
    };
    let set_member = |group: &str, member: &str| {
        slapd.modify(&format!(
            "dn: cn={group},{SUFFIX}\nchangetype: modify\nreplace: member\nmember: cn={member},{SUFFIX}\n"
        ));
    };
    has_groups(&["site", "team", "vpn"]);
    set_member("site", "vpn");
    has_groups(&["team"]);
    set_member("site", "team");
    has_groups(&["site", "team", "vpn"]);
    set_member("guests", "team");
    set_member("vpn", "nobody");
    has_groups(&["guests", "site", "team"]);
}

#[test]
#[ignore = "needs slapd"]
fn connections_are_pooled_and_one_that_closed_or_went_silent_is_replaced() {
    let lab = Lab::v1();
    let mut slapd = directory(&lab);
    let relay = Relay::to(slapd.port);
    let server = lab.serve(&section(&plaintext(&[relay.port])));
    let device = server.device(1);
    let sent = device.send(&Request::new("bob", PASSWORD));
    device.receive(&sent).is(CHALLENGE);
    device.send_bytes(&sent);
    device.receive(&sent).is(CHALLENGE);
    device.challenge("bob");
    assert_eq!((relay.connections(), slapd.user_binds()), (2, 2));

    slapd.restart();
    device.challenge("bob");
    relay.set(Trouble::Forget(relay.connections()));
    device.challenge("bob");
    assert_eq!(relay.connections(), 6);
}

#[test]
#[ignore = "needs slapd"]
fn a_dead_server_is_passed_over_but_a_dead_store_is_an_outage() {
    let lab = Lab::v1();
    let (mut first, mut second) = (directory(&lab), directory(&lab));
    let both = section(&plaintext(&[first.port, second.port]));
    lab.add_user("bob", "another password", Enrolment::HARD_TOKEN, &[]);
    let server = lab.serve(&(both + "[[client]]\nstores = ['corp', 'local']\n[[client]]"));
    server.device(2).log_in("bob", PASSWORD).is(REJECT);
    assert_eq!(
        server.logged("wrong_password")["store"],
        "local",
        "the first store that knows the name decides"
    );

    first.process.kill();
    server.device(1).challenge("bob");
    second.process.kill();
    server
        .device(1)
        .log_in("bob", "another password")
        .is(REJECT);
    server.logged("directory_unavailable");
    assert_eq!(lab.esa.calls(Call::Start), 1);
    first.restart();
    until("the recovery", || {
        server.device(1).log_in("bob", PASSWORD).code == CHALLENGE
    });
}

#[test]
#[ignore = "needs slapd"]
fn doctor_shows_the_entry_and_names_a_wrong_service_password() {
    let lab = Lab::v1();
    let slapd = directory(&lab);
    lab.configure(&section(&slapd.ldaps()));
    let report = lab
        .run("doctor --user robert", &format!("{}\n", lab.code("bob")))
        .exits(0);
    report
        .says("can search")
        .says(&format!("uid=bob,{SUFFIX}"))
        .says(&format!("cn=vpn,{SUFFIX}"));
    lab.configure(&section(&slapd.ldaps()).replace("admin-s3cret", "wrong"));
    lab.run("doctor", "")
        .exits(1)
        .says("correct bind_dn and bind_password");
}

#[test]
#[ignore = "needs slapd"]
fn one_typo_does_not_throttle_the_user_of_a_longer_code() {
    let lab = Lab::v1();
    let slapd = directory(&lab);
    let server = lab.serve(&(section(&slapd.ldaps()) + "[[client]]\nmode = 'append'"));
    let device = server.device(1);
    device.append("bob", &lab.code("bob")).is(ACCEPT);
    device
        .log_in("bob", &format!("typo{}", lab.code("bob")))
        .is(REJECT);
    device.append("bob", &lab.code("bob")).is(ACCEPT);
    assert_eq!(slapd.user_binds(), 2 + 1 + 1);
}

#[test]
#[ignore = "needs slapd"]
fn a_bind_with_no_answer_stays_counted_and_goes_to_no_other_server() {
    let lab = Lab::v1();
    let slapd = directory(&lab);
    let relays = [(); 2].map(|()| Relay::to(slapd.port));
    for relay in &relays {
        relay.set(Trouble::HangOnRefusal);
    }
    let server = lab.serve(
        &(section(&plaintext(&[relays[0].port, relays[1].port]))
            + "[limits]\npassword_failures = 1"),
    );
    for reason in ["directory_unavailable", "password_throttled"] {
        server.device(1).log_in("bob", "wrong").is(REJECT);
        server.logged(reason);
    }
    assert_eq!(slapd.user_binds(), 1);
}
