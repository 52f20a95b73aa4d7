use esa_radius::simulator::Enrolment;

use crate::support::PASSWORD;
use crate::support::lab::Lab;
use crate::support::wire::*;

const RULES: &str = "
    [[client]]
    [[client.rule]]
    name = 'banned'
    user = 'push'
    deny = true
    [[client.rule]]
    name = 'admins'
    group = 'NetAdmins'
    reply = { Cisco-AVPair = 'shell:priv-lvl=15' }
    [[client.rule]]
    group = 'staff'
    vlan = 20
    session_timeout = '1h'";

#[test]
fn the_first_rule_that_matches_makes_the_reply() {
    let lab = Lab::v1();
    let server = lab.serve(RULES);
    let admin = server.device(1).two_steps("token", &lab.code("token"));
    assert_eq!(
        (admin.vendor(9, 1), admin.contents().len()),
        (vec![&b"shell:priv-lvl=15"[..]], 1)
    );
    assert_eq!(server.logged("code_accepted")["rule"], "admins");
    let vlan = [
        (64, vec![0, 0, 0, 13]),
        (65, vec![0, 0, 0, 6]),
        (81, b"20".to_vec()),
        (27, vec![0, 0, 14, 16]),
    ];
    assert_eq!(
        server
            .device(1)
            .two_steps("app", &lab.code("app"))
            .contents(),
        vlan
    );
}

#[test]
fn a_user_whom_no_rule_admits_is_refused_before_esa_is_called() {
    let lab = Lab::v1();
    let server = lab.serve(RULES);
    for (name, reason) in [("sms", "no_rule"), ("push", "denied_by_rule")] {
        server.device(1).log_in(name, PASSWORD).is(REJECT);
        server.logged(reason);
    }
    assert_eq!(lab.esa.connections(), 0);
}

#[test]
fn test_shows_which_rule_matched_and_why_the_others_did_not() {
    let lab = Lab::v1();
    lab.configure(&format!("[[client]]\n{RULES}"));
    lab.run(
        "test app --client c2",
        &format!("{PASSWORD}\n{}\n", lab.code("app")),
    )
    .exits(0)
    .says("banned (user push): no match: it is for other users")
    .says("admins (group netadmins): no match: the user is not in its group")
    .says("rule-3 (group staff): matched")
    .says("<- Access-Challenge")
    .says("Tunnel-Private-Group-Id = \"20\"");
    lab.run("test sms --client c2", &format!("{PASSWORD}\n"))
        .exits(1)
        .says("no_rule");
    lab.run("test sms --client c3", "")
        .exits(1)
        .says("did you mean");
}

#[test]
fn groups_go_one_to_an_attribute_or_joined_and_filtered() {
    let lab = Lab::v1();
    lab.add_user(
        "many",
        PASSWORD,
        Enrolment::HARD_TOKEN,
        &["vpn-a", "other", "VPN-b"],
    );
    let server = lab.serve(
        "client = [{ group_attribute = 'Filter-Id', group_filter = 'vpn-*' },\n\
         { group_attribute = 'Class', group_prefix = 'OU=', group_separator = ';' }]",
    );
    assert_eq!(
        server
            .device(1)
            .two_steps("many", &lab.code("many"))
            .texts(FILTER_ID),
        ["vpn-a", "VPN-b"]
    );
    assert_eq!(
        server
            .device(2)
            .two_steps("many", &lab.code("many"))
            .texts(CLASS),
        ["OU=vpn-a;other;VPN-b"]
    );
}

#[test]
fn a_reply_that_does_not_fit_or_would_be_misread_is_a_reject() {
    let lab = Lab::v1();
    let groups: Vec<_> = (0..100)
        .map(|number| format!("group-{number:050}"))
        .collect();
    lab.add_user(
        "many",
        PASSWORD,
        Enrolment::HARD_TOKEN,
        &Vec::from_iter(groups.iter().map(String::as_str)),
    );
    lab.add_user("sly", PASSWORD, Enrolment::HARD_TOKEN, &["guests;admins"]);
    let server = lab.serve(
        "client = [{ profile = 'pfsense', group_overflow = 'reject' }, { profile = 'strongswan' }]",
    );
    for (number, name, cause) in [
        (1, "many", "narrow group_filter"),
        (2, "many", "4096"),
        (1, "sly", "group_separator"),
    ] {
        server
            .device(number)
            .append(name, &lab.code(name))
            .is(REJECT);
        server.logged_detail("reply_invalid", cause);
    }
    assert_eq!(lab.esa.connections(), 0);
}
