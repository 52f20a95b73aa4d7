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
    let server = lab.serve("client = [{ profile = 'pfsense' }, { profile = 'strongswan' }]");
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
}

/// Profile, mode, vendor, attribute and values, for a member of `netadmins` and `staff`.
const PROFILES: [(&str, &str, u32, u8, &[&str]); 21] = [
    ("aruba", "append", 14823, 1, &["netadmins"]),
    ("checkpoint", "challenge", 2620, 229, &["netadmins"]),
    (
        "checkpoint-unpatched",
        "challenge",
        2620,
        229,
        &["netadmins"],
    ),
    ("cisco-asa", "challenge", 0, CLASS, &["OU=netadmins;"]),
    ("cisco-ios", "challenge", 9, 1, &[]),
    (
        "cisco-nxos",
        "challenge",
        9,
        1,
        &["shell:roles=\"netadmins\""],
    ),
    ("f5", "challenge", 3375, 12, &["netadmins", "staff"]),
    ("fortigate", "challenge", 12356, 1, &["netadmins", "staff"]),
    ("juniper", "challenge", 2636, 1, &["netadmins"]),
    ("mikrotik", "append", 14988, 3, &["netadmins"]),
    ("netscaler", "challenge", 66, 16, &["netadmins,staff"]),
    ("ocserv", "challenge", 0, CLASS, &["OU=netadmins;staff"]),
    ("openvpn", "append", 0, CLASS, &[]),
    (
        "opnsense",
        "code first",
        0,
        CLASS,
        &["CN=netadmins", "CN=staff"],
    ),
    ("paloalto", "challenge", 25461, 5, &["netadmins", "staff"]),
    ("pam-radius", "challenge", 0, CLASS, &[]),
    ("pfsense", "append", 0, CLASS, &["netadmins;staff"]),
    ("sonicwall", "challenge", 8741, 3, &["netadmins", "staff"]),
    ("strongswan", "append", 0, CLASS, &["netadmins", "staff"]),
    (
        "watchguard",
        "challenge",
        0,
        FILTER_ID,
        &["netadmins", "staff"],
    ),
    ("wifi", "append", 0, CLASS, &[]),
];

#[test]
fn each_profile_has_its_devices_mode_and_group_attribute() {
    let built_in: toml::Table = include_str!("../../config/profiles.toml").parse().unwrap();
    assert!(built_in.keys().eq(PROFILES.map(|(name, ..)| name)));
    let lab = Lab::v1();
    let clients = PROFILES.map(|(name, ..)| {
        format!("[[client]]\nprofile = '{name}'\nrule = [{{ group = 'netadmins' }}]\n")
    });
    let server = lab.serve(&clients.concat());
    for ((name, mode, vendor, kind, expected), number) in PROFILES.into_iter().zip(1..) {
        assert!(
            include_str!("../../docs/devices.md").contains(&format!("`{name}`")),
            "{name} has no guide"
        );
        let (mut device, code) = (server.device(number), lab.code("token"));
        device.expects_signature = name != "checkpoint-unpatched";
        let reply = match mode {
            "challenge" => device.two_steps("token", &code),
            "append" => device.append("token", &code).is(ACCEPT),
            _ => device
                .log_in("token", &format!("{code}{PASSWORD}"))
                .is(ACCEPT),
        };
        let values = if vendor == 0 {
            reply.all(kind)
        } else {
            reply.vendor(vendor, kind)
        };
        assert_eq!(
            values,
            Vec::from_iter(expected.iter().map(|value| value.as_bytes())),
            "{name}"
        );
    }
}

#[test]
fn explicit_settings_override_a_profile() {
    let lab = Lab::v1();
    let server = lab.serve(
        "client = [{ profile = 'pfsense', mode = 'challenge', group_separator = '' },\n\
         { profile = 'cisco-asa', rule = [{ group = 'staff', reply = { Class = 'OU=mine;' } }] }]",
    );
    assert_eq!(
        server
            .device(1)
            .two_steps("token", &lab.code("token"))
            .texts(CLASS),
        ["netadmins", "staff"]
    );
    assert_eq!(
        server
            .device(2)
            .two_steps("token", &lab.code("token"))
            .texts(CLASS),
        ["OU=mine;"]
    );
}
