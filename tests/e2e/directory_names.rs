//! Names and layouts as real directories have them.

use esa_radius::simulator::Enrolment;

use crate::support::PASSWORD;
use crate::support::lab::Lab;
use crate::support::slapd::{SUFFIX, Setup, Slapd, foreign_schema, person, plaintext, section};
use crate::support::wire::*;

#[test]
#[ignore = "needs slapd"]
fn a_uid_that_is_a_mail_address_is_found_and_wins_over_its_first_part() {
    let lab = Lab::v1();
    let names = ["ann", "ann@corp.example", "ben@partner.test"];
    for name in names {
        lab.esa.add_user(name, Enrolment::HARD_TOKEN);
    }
    let entries = names.map(|name| person(name, &format!("mail: {}@mail.test", &name[..3])));
    let slapd = Slapd::start(&entries.concat(), false);
    let filter = "user_filter = '(|(uid={username})(mail={login}))'";
    let server = lab.serve(&(section(&plaintext(&[slapd.port])) + filter));
    for (typed, name) in [
        ("ann", "ann"),
        ("Ann@corp.example", "ann@corp.example"),
        ("ben@partner.test", "ben@partner.test"),
        ("CORP\\ben@partner.test", "ben@partner.test"),
    ] {
        server.device(1).two_steps(typed, &lab.code(name));
        assert_eq!(server.logged("code_accepted")["user"], name);
    }
    for typed in ["ann@partner.test", "ben@mail.test"] {
        server.device(1).log_in(typed, PASSWORD).is(REJECT);
        server.logged("unknown_domain");
    }
}

/// FreeIPA's tree, with each copy of a user or a group that it keeps.
fn freeipa() -> Slapd {
    let alice = format!("uid=alice,cn=users,cn=accounts,{SUFFIX}");
    let containers = [
        "accounts",
        "users,cn=accounts",
        "groups,cn=accounts",
        "roles,cn=accounts",
        "compat",
        "users,cn=compat",
        "groups,cn=compat",
        "pbac",
    ]
    .map(|path| {
        let name = path.split(',').next().unwrap();
        format!("dn: cn={path},{SUFFIX}\nobjectClass: applicationProcess\ncn: {name}\n\n")
    });
    let user = |name: &str, place: &str, more: &str| {
        person(name, more).replacen(',', &format!(",cn=users,cn={place},"), 1)
    };
    let group = |name: &str, place: &str, member: &str| {
        format!(
            "dn: cn={name},{place},{SUFFIX}\nobjectClass: groupOfNames\ncn: {name}\nmember: {member}\n\n"
        )
    };
    let entries = [
        containers.concat(),
        user("alice", "accounts", ""),
        user("alice", "compat", ""),
        user(
            "reset",
            "accounts",
            "krbPasswordExpiration: 20200101000000Z",
        ),
        user("reset", "compat", ""),
        group("staff", "cn=groups,cn=accounts", &alice),
        group(
            "vpn",
            "cn=groups,cn=accounts",
            &format!("cn=staff,cn=groups,cn=accounts,{SUFFIX}"),
        ),
        group("helpdesk", "cn=roles,cn=accounts", &alice),
        group(
            "unlock users",
            "cn=pbac",
            &format!("cn=helpdesk,cn=roles,cn=accounts,{SUFFIX}"),
        ),
        format!(
            "dn: cn=staff,cn=groups,cn=compat,{SUFFIX}\nobjectClass: posixGroup\ncn: staff\n\
             gidNumber: 7\nmemberUid: alice\n\n"
        ),
    ];
    let setup = Setup {
        global: &foreign_schema(&["krbPasswordExpiration"], &[]),
        ..Setup::default()
    };
    Slapd::with(&setup, &entries.concat())
}

#[test]
#[ignore = "needs slapd"]
fn freeipa_has_one_entry_for_a_user_and_only_its_groups_are_groups() {
    let lab = Lab::v1();
    lab.esa.add_user("alice", Enrolment::HARD_TOKEN);
    let slapd = freeipa();
    let openldap = section(&plaintext(&[slapd.port])) + "[[client]]\ngroup_attribute = 'Class'";
    lab.configure(&openldap);
    lab.run("doctor", "").exits(1).says("kind = \"freeipa\"");

    let server = lab.serve(&openldap.replace("openldap", "freeipa"));
    let reply = server.device(1).two_steps("alice", &lab.code("alice"));
    assert_eq!(reply.texts(CLASS), ["staff", "vpn"]);
    server.device(1).log_in("reset", PASSWORD).is(REJECT);
    server.logged("password_expired");
    lab.run("doctor", "").exits(0).says("All checks passed");

    let server = lab.serve(&openldap.replace("base_dn = '", "base_dn = 'cn=users,cn=accounts,"));
    let reply = server.device(1).two_steps("alice", &lab.code("alice"));
    assert_eq!(
        reply.texts(CLASS),
        ["helpdesk", "staff", "unlock users", "vpn"],
        "no group is sent twice"
    );
}
