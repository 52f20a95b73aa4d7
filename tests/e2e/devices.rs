//! What real devices send and read, and the profiles that describe them.

use esa_radius::simulator::{Enrolment, PushAnswer};

use crate::support::PASSWORD;
use crate::support::lab::Lab;
use crate::support::wire::*;

/// Profile, mode, vendor, attribute and values, for a member of `netadmins` and `staff`.
const PROFILES: [(&str, &str, u32, u8, &[&str]); 35] = [
    ("arista", "append", 0, CLASS, &[]),
    ("aruba", "append", 14823, 1, &["netadmins"]),
    ("aws-directory", "otp-only", 0, CLASS, &[]),
    ("azure-vpn", "append", 0, CLASS, &[]),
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
    ("cisco-wlc", "append", 0, CLASS, &[]),
    ("f5", "challenge", 3375, 12, &["netadmins", "staff"]),
    ("fortigate", "challenge", 12356, 1, &["netadmins", "staff"]),
    ("horizon", "challenge", 0, CLASS, &[]),
    ("hpe", "append", 0, CLASS, &[]),
    ("huawei", "append", 2011, 29, &[]),
    ("ivanti", "challenge", 0, CLASS, &[]),
    ("juniper", "challenge", 2636, 1, &["netadmins"]),
    ("meraki-mx", "append", 0, FILTER_ID, &["netadmins"]),
    ("mikrotik", "append", 14988, 3, &["netadmins"]),
    ("netscaler", "challenge", 66, 16, &["netadmins,staff"]),
    ("ocserv", "challenge", 0, CLASS, &["OU=netadmins;staff"]),
    ("openvpn", "append", 0, CLASS, &[]),
    ("openvpn-as", "challenge", 0, CLASS, &[]),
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
    ("rd-gateway", "push-only", 0, CLASS, &[]),
    ("rras", "append", 0, CLASS, &[]),
    ("sonicwall", "challenge", 8741, 3, &["netadmins", "staff"]),
    ("sophos", "append", 0, FILTER_ID, &["netadmins"]),
    ("strongswan", "append", 0, CLASS, &["netadmins", "staff"]),
    ("unifi-vpn", "append", 0, CLASS, &[]),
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
    let lab = Lab::v2();
    let both = Enrolment {
        hard_token: true,
        ..Enrolment::PUSH
    };
    lab.esa.add_user("token", both);
    lab.esa.auto_answer("token", Some(PushAnswer::Approve));
    let clients = PROFILES.map(|(name, ..)| {
        format!("[[client]]\nprofile = '{name}'\nrule = [{{ group = 'netadmins' }}]\n")
    });
    let server = lab.serve(&clients.concat());
    for ((name, mode, vendor, kind, expected), number) in PROFILES.into_iter().zip(1..) {
        assert!(
            include_str!("../../docs/setup/devices.md").contains(&format!("`{name}`")),
            "{name} has no guide"
        );
        let (mut device, code) = (server.device(number), lab.code("token"));
        device.expects_signature = name != "checkpoint-unpatched";
        let reply = match mode {
            "challenge" => device.two_steps("token", &code),
            "append" => device.append("token", &code).is(ACCEPT),
            "otp-only" => device.log_in("token", &code).is(ACCEPT),
            "push-only" => device
                .ask(&Request::new("token", "").without(USER_PASSWORD))
                .is(ACCEPT),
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

/// Each name has 17 characters.
fn add_member_of(lab: &Lab, name: &str, enrolment: Enrolment, count: usize) -> Vec<String> {
    let groups: Vec<_> = (0..count)
        .map(|number| format!("department-{number:06}"))
        .collect();
    let names: Vec<_> = groups.iter().map(String::as_str).collect();
    lab.add_user(name, PASSWORD, enrolment, &names);
    groups
}

#[test]
fn a_long_list_of_groups_goes_whole_in_several_attributes_where_the_device_reads_them() {
    let lab = Lab::v1();
    let groups = add_member_of(&lab, "many", Enrolment::HARD_TOKEN, 15);
    let server = lab.serve(
        "client = [{ profile = 'pfsense' }, { profile = 'ocserv', mode = 'append', group_overflow = 'split' }]",
    );
    for (client, prefix) in [(1, ""), (2, "OU=")] {
        let accept = server
            .device(client)
            .append("many", &lab.code("many"))
            .is(ACCEPT);
        let lists = accept.texts(CLASS);
        assert_eq!(lists.len(), 2);
        let sent = lists
            .iter()
            .flat_map(|list| list.strip_prefix(prefix).unwrap().split(';'));
        assert_eq!(Vec::from_iter(sent), groups);
    }
}

#[test]
fn groups_that_cannot_be_sent_cost_no_text_or_push_and_check_has_warned() {
    let lab = Lab::v2();
    let phone = Enrolment {
        sms: true,
        ..Enrolment::PUSH
    };
    add_member_of(&lab, "some", phone, 15);
    add_member_of(&lab, "hundreds", phone, 200);
    for (profile, name) in [
        ("ocserv", "some"),
        ("netscaler", "some"),
        ("fortigate", "hundreds"),
    ] {
        let server = lab.serve(&format!(
            "client = [{{ profile = '{profile}' }}, {{ profile = '{profile}', mode = 'push' }}]"
        ));
        for client in [1, 2] {
            server.device(client).log_in(name, PASSWORD).is(REJECT);
            server.logged_detail("reply_invalid", "group_filter");
        }
        lab.run("check", "").exits(0).says("group_filter");
    }
    assert_eq!(lab.esa.connections(), 0);
    lab.configure(
        "client = [{ profile = 'fortigate', group_filter = 'vpn-*' }, { profile = 'juniper' }]",
    );
    lab.run("check", "").exits(0).never_says("group_filter");
}

#[test]
fn proxy_state_that_leaves_no_room_costs_no_text_and_no_code() {
    let lab = Lab::v1();
    let reply = format!("Reply-Message = ['{0}', '{0}']", "x".repeat(250));
    let server = lab.serve(&format!("client = [{{}}, {{ reply = {{ {reply} }} }}]"));
    let stuffed = |request: Request, bytes: usize| {
        let pieces = vec![0; bytes];
        pieces
            .chunks(250)
            .fold(request, |request, piece| request.with(PROXY_STATE, piece))
    };
    server
        .device(1)
        .ask(&stuffed(Request::new("sms", PASSWORD), 3990))
        .is(REJECT);
    server.logged_detail("reply_invalid", "Proxy-State");
    assert!(lab.esa.outbox().is_empty());

    let device = server.device(2);
    let code = lab.code("token");
    let answer = Request::answer("token", &code, &device.challenge("token"));
    device.ask(&stuffed(answer, 3750)).is(REJECT);
    server.logged("reply_invalid");
    device.two_steps("token", &code);
}

#[test]
fn no_text_is_sent_for_a_prompt_that_the_limit_forbids() {
    let lab = Lab::v1();
    let server = lab.serve("limits.challenges_per_user = 1");
    server.device(1).challenge("app");
    let starts = lab.esa.calls(esa_radius::simulator::Call::Start);
    server.device(1).log_in("app", PASSWORD).is(REJECT);
    server.logged("challenge_limit");
    assert_eq!(lab.esa.calls(esa_radius::simulator::Call::Start), starts);
}

#[test]
fn a_password_and_a_code_end_at_a_nul() {
    let lab = Lab::v1();
    let server = lab.serve("client = [{ require_message_authenticator = false, old_secret = 'another-s3cret-0123456789' }]");
    let device = server.device(1);
    let with_leftovers = |text: &str| [text.as_bytes(), b"\0\x01\xfe leftovers\0\x07"].concat();
    for unwanted in [PROXY_STATE, MESSAGE_AUTHENTICATOR] {
        let request = |text| Request::new("token", with_leftovers(text)).without(unwanted);
        let challenge = device.ask(&request(PASSWORD)).is(CHALLENGE);
        let code = lab.code("token");
        device
            .ask(&request(&code).with(STATE, challenge.all(STATE)[0]))
            .is(ACCEPT);
    }
    device
        .log_in("token", &format!("wrong\0{PASSWORD}"))
        .is(REJECT);
    server.logged("wrong_password");
}

#[test]
fn an_address_with_a_port_in_brackets_is_an_address() {
    let lab = Lab::v1();
    let server =
        lab.serve("client = [{ exempt = [{ network = ['198.51.100.0/24', '2001:db8::/32'] }] }]");
    for (station, code) in [
        ("198.51.100.7[4500]", ACCEPT),
        ("2001:db8::7[500]", ACCEPT),
        ("198.51.100.7\0", ACCEPT),
        ("203.0.113.7[4500]", CHALLENGE),
    ] {
        let request = Request::new("token", PASSWORD).with(CALLING_STATION_ID, station);
        assert_eq!(server.device(1).ask(&request).code, code, "{station}");
    }
}

#[test]
fn the_dropped_line_says_which_versions_do_not_sign() {
    let lab = Lab::v1();
    for (profile, versions) in [
        ("pfsense", "before 2.9"),
        ("opnsense", "before 25.1.5"),
        ("cisco-asa", "older ASA"),
    ] {
        let server = lab.serve(&format!("client = [{{ profile = '{profile}' }}]"));
        server
            .device(1)
            .send(&Request::new("token", PASSWORD).without(MESSAGE_AUTHENTICATOR));
        let line = server.logged("signature_missing");
        let detail = line["detail"].as_str().unwrap();
        assert!(
            detail.contains(versions) && detail.contains("require_message_authenticator = false"),
            "{detail}"
        );
    }
}

#[test]
fn check_warns_when_a_profile_needs_something_that_is_off() {
    let lab = Lab::v2();
    let only_ldap = "local = 'unset'\nldap = [{ name = 'corp', kind = 'openldap', urls = ['ldaps://127.0.0.1'], base_dn = 'o=corp' }]";
    for (site, client, warning) in [
        (
            "server.accounting_listen = []",
            "profile = 'openvpn'",
            "set accounting_listen",
        ),
        (
            "server.listen = ['127.0.0.1:11812']",
            "profile = 'openvpn'",
            "four digits",
        ),
        (
            "",
            "profile = 'openvpn'\nrequire_message_authenticator = true",
            "never signs",
        ),
        ("", "profile = 'wifi'", "needs an [eap] section"),
        (
            "",
            "profile = 'wifi'\nmode = 'push-only'",
            "refuses every EAP login",
        ),
        (
            "",
            "profile = 'fortigate'\ngroup_filter = '*'",
            "group_filter",
        ),
        (
            "",
            "profile = 'mikrotik'\nmschapv2 = false",
            "mschapv2 is off",
        ),
        (
            only_ldap,
            "profile = 'rras'",
            "none of its stores can check",
        ),
        (
            "",
            "profile = 'rd-gateway'\nmode = 'push'",
            "sends no password",
        ),
    ] {
        lab.configure(&format!("{site}\n[[client]]\n{client}"));
        lab.run("check", "").exits(0).says(warning);
    }
    lab.configure("client = [{ profile = 'openvpn' }]");
    lab.run("check", "").exits(0).never_says("this device");
}
