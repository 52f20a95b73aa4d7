//! A rule that denies fails closed, and refuses nobody whom it cannot concern.

use esa_radius::simulator::Enrolment;

use crate::support::PASSWORD;
use crate::support::lab::Lab;
use crate::support::server::Server;
use crate::support::slapd::{ADMIN_PASSWORD, Setup, Slapd, foreign_schema, plaintext, reader};
use crate::support::wire::*;

const ADMITTED: &str = "code_requested";
const DENIED: &str = "denied_by_rule";
const UNREADABLE: &str = "denied_group_unreadable";

fn user(name: &str, more: &str) -> String {
    format!(
        "dn: uid={name},ou=people,o=corp\nobjectClass: inetOrgPerson\nobjectClass: extensibleObject\n\
         uid: {name}\ncn: {name}\nsn: {name}\nmail: {name}@corp.test\nuserPassword: {PASSWORD}\n{more}\n\n"
    )
}

fn group(name: &str, unit: &str, members: &str) -> String {
    let class = match members.split(':').next().unwrap() {
        "member" => "groupOfNames",
        "uniqueMember" => "groupOfUniqueNames",
        _ => "posixGroup\ngidNumber: 900",
    };
    format!("dn: cn={name},ou={unit},o=corp\nobjectClass: {class}\ncn: {name}\n{members}\n\n")
}

const CAROL: &str = "member: uid=carol,ou=people,o=corp";

/// carol is the one to be kept out, and alice is innocent.
struct Site {
    lab: Lab,
    slapd: Slapd,
}

impl Site {
    fn new(access: &str, groups: &[String]) -> Self {
        Self::with(
            "",
            access,
            &[user("alice", ""), user("carol", ""), groups.concat()],
        )
    }

    fn with(global: &str, access: &str, entries: &[String]) -> Self {
        let lab = Lab::v1();
        for name in ["alice", "carol", "alice@corp.test", "carol@corp.test"] {
            lab.esa.add_user(name, Enrolment::APP);
        }
        let units = ["people", "groups", "apps"].map(|name| {
            format!("dn: ou={name},o=corp\nobjectClass: organizationalUnit\nou: {name}\n\n")
        });
        let setup = Setup {
            suffix: Some("o=corp"),
            global,
            database: &format!(
                "access to attrs=userPassword by * auth\n{access}\naccess to * by * read"
            ),
            ..Setup::default()
        };
        let top = "dn: o=corp\nobjectClass: organization\no: corp\n\n";
        let slapd = Slapd::with(
            &setup,
            &[top, &units.concat(), &reader("o=corp"), &entries.concat()].concat(),
        );
        Self { lab, slapd }
    }

    fn settings(&self, ldap: &str, rules: &str) -> String {
        let kind = if ldap.contains("kind") {
            ""
        } else {
            "kind = 'openldap'"
        };
        format!(
            "[[ldap]]\nname = 'corp'\n{kind}\n{}\nbind_dn = 'cn=reader,o=corp'\n\
             bind_password = '{ADMIN_PASSWORD}'\nbase_dn = 'ou=people,o=corp'\n{ldap}\n\
             [[client]]\nrule = [{rules}]",
            plaintext(&[self.slapd.port])
        )
    }

    fn denying(&self, group: &str, ldap: &str) -> Server {
        self.lab
            .serve(&self.settings(ldap, &format!("{{ group = '{group}', deny = true }}, {{}}")))
    }
}

#[track_caller]
fn expect(server: &Server, name: &str, reason: &str) {
    let code = if reason == ADMITTED {
        CHALLENGE
    } else {
        REJECT
    };
    server.device(1).log_in(name, PASSWORD).is(code);
    server.logged(reason);
}

#[track_caller]
fn only_carol_is_denied(server: &Server) {
    expect(server, "carol", DENIED);
    expect(server, "alice", ADMITTED);
}

#[test]
#[ignore = "needs slapd"]
fn member_uid_is_matched_with_the_uid_whatever_gives_the_name() {
    let site = Site::new("", &[group("banned", "groups", "memberUid: carol")]);
    let server = site.denying("banned", "name_attribute = 'mail'");
    expect(&server, "carol@corp.test", DENIED);
    expect(&server, "alice@corp.test", ADMITTED);

    let site = Site::new(
        "access to attrs=uid by * none",
        &[group("banned", "groups", "memberUid: carol")],
    );
    expect(
        &site.denying("banned", "name_attribute = 'mail'"),
        "carol@corp.test",
        UNREADABLE,
    );
}

#[test]
#[ignore = "needs slapd"]
fn a_denied_group_is_found_wherever_it_and_the_groups_inside_it_are() {
    let site = Site::new(
        "",
        &[
            group(
                "banned",
                "groups",
                "uniqueMember: cn=leavers,ou=apps,o=corp",
            )
            .replace("cn: banned", "cn: banned\ncn: a-list"),
            group("leavers", "apps", CAROL),
        ],
    );
    for ldap in [
        "",
        "group_base_dn = 'ou=groups,o=corp'",
        "group_base_dn = 'ou=people,o=corp'",
    ] {
        for written in ["banned", "CN=Banned, ou=groups, o=corp"] {
            only_carol_is_denied(&site.denying(written, ldap));
        }
    }
}

#[test]
#[ignore = "needs slapd"]
fn outside_group_base_dn_a_group_admits_only_by_its_dn() {
    let site = Site::new("", &[group("vpn", "apps", CAROL)]);
    let narrow = "group_base_dn = 'ou=groups,o=corp'";
    for (written, reason) in [("vpn", "no_rule"), ("cn=vpn,ou=apps,o=corp", ADMITTED)] {
        let rules = format!("{{ group = '{written}' }}, {{ group = 'cn=x,ou=apps,o=corp' }}");
        expect(
            &site.lab.serve(&site.settings(narrow, &rules)),
            "carol",
            reason,
        );
    }
}

#[test]
#[ignore = "needs slapd"]
fn a_denied_group_that_cannot_be_read_refuses_whoever_may_be_in_it() {
    let groups = [
        group("banned", "groups", "member: cn=leavers,ou=apps,o=corp"),
        group("leavers", "apps", CAROL),
    ];
    for access in [
        "access to dn=cn=banned,ou=groups,o=corp by * none",
        "access to dn.subtree=ou=groups,o=corp by * none",
        "access to dn=cn=leavers,ou=apps,o=corp by * none",
        "access to attrs=member by * none",
    ] {
        let site = Site::new(access, &groups);
        for written in ["banned", "cn=banned,ou=groups,o=corp"] {
            expect(&site.denying(written, ""), "carol", UNREADABLE);
            site.lab
                .run("doctor", "")
                .exits(1)
                .says("refuses everyone who may be in that group");
        }
    }
}

#[test]
#[ignore = "needs slapd"]
fn an_unreadable_group_refuses_nobody_whom_its_rule_cannot_concern() {
    let site = Site::new(
        "access to dn.subtree=ou=groups,o=corp by * none",
        &[group("banned", "groups", CAROL)],
    );
    for rules in [
        "{ user = 'alice' }, { group = 'banned', deny = true }, {}",
        "{ group = 'banned', user = 'carol', deny = true }, {}",
    ] {
        let server = site.lab.serve(&site.settings("", rules));
        expect(&server, "carol", UNREADABLE);
        expect(&server, "alice", ADMITTED);
        expect(&server, "app", ADMITTED);
    }
}

#[test]
#[ignore = "needs slapd"]
fn an_entry_that_is_no_group_does_not_pass_for_one() {
    let namesake = "dn: cn=banned,ou=apps,o=corp\nobjectClass: device\ncn: banned\n\n";
    let site = Site::new(
        "access to dn.subtree=ou=groups,o=corp by * none",
        &[group("banned", "groups", CAROL), namesake.into()],
    );
    expect(&site.denying("banned", ""), "carol", UNREADABLE);
    for (rules, finding) in [
        (
            "{ group = 'ou=people,o=corp' }",
            "no store has the group ou=people,o=corp",
        ),
        ("{ user = 'carol', deny = true }", "nobody can log in"),
        (
            "{ reply = { Filter-Id = { from = 'department', required = true } } }",
            "requires department, which nobody in corp has",
        ),
    ] {
        site.lab.configure(&site.settings("", rules));
        site.lab.run("doctor", "").exits(1).says(finding);
    }
}

#[test]
#[ignore = "needs slapd"]
fn members_are_found_behind_an_identifier_or_a_list_that_can_only_be_searched() {
    let with_identifier = "uniqueMember: uid=carol,ou=people,o=corp#'0101'B";
    let site = Site::new("", &[group("banned", "groups", with_identifier)]);
    only_carol_is_denied(&site.denying("banned", ""));

    let site = Site::new(
        "access to attrs=member by * search",
        &[group("banned", "groups", CAROL)],
    );
    only_carol_is_denied(&site.denying("banned", ""));
    site.lab
        .run("doctor", "")
        .says("can be searched but not read")
        .never_says("All checks passed");
}

#[test]
#[ignore = "needs slapd"]
fn a_dynamic_group_that_selects_nobody_refuses_nobody() {
    for (access, filter, reason) in [
        ("", "(uid=dave)", ADMITTED),
        ("", "(uid=carol)", UNREADABLE),
        (
            "access to attrs=title by * none",
            "(title=gone)",
            UNREADABLE,
        ),
    ] {
        let dynamic = format!(
            "dn: cn=banned,ou=groups,o=corp\nobjectClass: groupOfURLs\ncn: banned\n\
             memberURL: ldap:///ou=people,o=corp??sub?{filter}\n\n"
        );
        let schema = "include /etc/ldap/schema/dyngroup.schema";
        let site = Site::with(schema, access, &[user("carol", ""), dynamic]);
        expect(&site.denying("banned", ""), "carol", reason);
    }
}

#[test]
#[ignore = "needs slapd"]
fn a_denied_group_that_does_not_exist_refuses_nobody() {
    let site = Site::new("", &[]);
    for written in [
        "banned",
        "cn=banned,ou=groups,o=corp",
        "cn=banned,dc=another,dc=directory",
    ] {
        expect(&site.denying(written, ""), "alice", ADMITTED);
    }
}

#[test]
#[ignore = "needs slapd"]
fn a_rule_that_a_reload_adds_holds_for_a_login_under_way() {
    let site = Site::new(
        "access to dn.subtree=ou=groups,o=corp by * none",
        &[group("banned", "groups", CAROL)],
    );
    let server = site.denying("cn=other,ou=apps,o=corp", "");
    let challenge = server.device(1).challenge("carol");
    site.lab
        .configure(&site.settings("", "{ group = 'banned', deny = true }, {}"));
    server.reload();
    server
        .device(1)
        .answer("carol", &site.lab.code("carol"), &challenge)
        .is(REJECT);
    server.logged(UNREADABLE);
}

/// Samba cannot be made to give a SID that it has no name for.
#[test]
#[ignore = "needs slapd"]
fn an_unresolved_sid_refuses_only_beside_an_unresolved_denied_group() {
    let schema = foreign_schema(&["sAMAccountName"], &["objectSid", "tokenGroups"]);
    let token = |name: &str, sids: &[&str]| {
        let sids: Vec<_> = sids
            .iter()
            .map(|sid| format!("tokenGroups: {sid}"))
            .collect();
        user(
            name,
            &format!("sAMAccountName: {name}\n{}", sids.join("\n")),
        )
    };
    let with_sid = |name: &str| {
        group(name, "groups", CAROL).replace(
            "cn: ",
            &format!(
                "objectClass: extensibleObject\nobjectSid: sid-{name}\nsAMAccountName: {name}\ncn: "
            ),
        )
    };
    let site = Site::with(
        &schema,
        "access to dn=cn=hidden,ou=groups,o=corp by * none",
        &[
            token("alice", &["sid-staff"]),
            token("carol", &["sid-staff", "sid-hidden"]),
            ["staff", "hidden", "shown"].map(with_sid).concat(),
        ],
    );
    let ldap = "kind = 'active-directory'\nuser_filter = '(sAMAccountName={username})'";
    for written in ["hidden", "cn=hidden,ou=groups,o=corp"] {
        let server = site.denying(written, ldap);
        expect(&server, "carol", UNREADABLE);
        expect(&server, "alice", ADMITTED);
    }
    expect(&site.denying("shown", ldap), "carol", ADMITTED);
}
