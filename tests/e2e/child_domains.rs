//! The groups of a forest with several domains, which Samba cannot make. Each is imitated on a slapd.

use data_encoding::BASE64;
use esa_radius::simulator::Enrolment;

use crate::forests::expect;
use crate::support::PASSWORD;
use crate::support::lab::Lab;
use crate::support::slapd::*;

const CORP: &str = "dc=corp,dc=example,dc=test";
const EMEA: &str = "dc=emea,dc=corp,dc=example,dc=test";
const ASIA: &str = "dc=asia,dc=corp,dc=example,dc=test";
const GLOBAL: i32 = i32::MIN | 2;
const LOCAL: i32 = i32::MIN | 4;
const UNIVERSAL: i32 = i32::MIN | 8;
const LOCAL_DISTRIBUTION: i32 = 4;
const ADMITTED: &str = "code_requested";
const DENIED: &str = "denied_by_rule";
const UNREADABLE: &str = "denied_group_unreadable";

fn sid(domain: &str, number: u8) -> String {
    let of_domain = [CORP, EMEA, ASIA]
        .iter()
        .position(|each| *each == domain)
        .unwrap() as u8;
    BASE64.encode(&[
        1, 3, 0, 0, 0, 0, 0, 5, 21, 0, 0, 0, of_domain, 0, 0, 0, number, 0, 0, 0,
    ])
}

fn windows_group(
    name: &str,
    (domain, number): (&str, u8),
    kind: i32,
    members: &[(&str, &str)],
) -> String {
    let members: String = members
        .iter()
        .map(|(name, domain)| format!("member: cn={name},{domain}\n"))
        .collect();
    format!(
        "dn: cn={name},{domain}\nobjectClass: groupOfUniqueNames\nobjectClass: extensibleObject\ncn: {name}\n\
         uniqueMember: cn=nobody\nsAMAccountName: {name}\ngroupType: {kind}\nobjectSid:: {}\n{members}\n",
        sid(domain, number)
    )
}

/// Everyone is in their domain's first group.
fn user(name: &str, number: u8, more_groups: &[(&str, u8)]) -> String {
    let mut lines = format!("objectSid:: {}", sid(EMEA, number));
    for (domain, number) in [&[(EMEA, 1)], more_groups].concat() {
        lines += &format!("\ntokenGroups:: {}", sid(domain, number));
    }
    windows_user(name, EMEA, PASSWORD, &lines)
}

fn corp_entries() -> String {
    [
        domain(CORP),
        windows_group("everywhere", (CORP, 1), UNIVERSAL, &[("ute", EMEA)]),
        windows_group(
            "barred",
            (CORP, 2),
            LOCAL,
            &[("dirk", EMEA), ("temps", EMEA), ("roaming", ASIA)],
        ),
        windows_group("head-office", (CORP, 3), GLOBAL, &[]),
        windows_group("leavers", (CORP, 4), LOCAL_DISTRIBUTION, &[("lena", EMEA)]),
    ]
    .concat()
}

fn emea_entries() -> String {
    [
        domain(EMEA),
        windows_group("staff", (EMEA, 1), GLOBAL, &[]),
        windows_group("temps", (EMEA, 2), GLOBAL, &[]),
        user("anna", 10, &[]),
        user("dirk", 11, &[]),
        user("tim", 12, &[(EMEA, 2)]),
        user("ute", 13, &[(CORP, 1)]),
        user("rolf", 14, &[(ASIA, 1)]),
        user("lena", 15, &[]),
    ]
    .concat()
}

/// Its root entry says which domain it is a controller of.
fn controller(lab: &Lab, own_domain: &str, entries: &str) -> Slapd {
    let root = lab.write(
        "root.ldif",
        format!("dn:\ndefaultNamingContext: {own_domain}\n"),
    );
    let schema = foreign_schema(&["defaultNamingContext"], &[]).replace("32473.", "32473.99.");
    let setup = Setup {
        suffix: Some(own_domain),
        global: &format!(
            "{}\n{schema}\nattributeoptions range=\nrootDSE {}",
            windows_schema(),
            root.display()
        ),
        ..Setup::default()
    };
    Slapd::with(&setup, entries)
}

fn lab() -> Lab {
    let lab = Lab::v1();
    for name in ["anna", "dirk", "tim", "ute", "rolf", "lena"] {
        lab.esa.add_user(name, Enrolment::HARD_TOKEN);
    }
    lab
}

fn denying(groups: &[&str]) -> String {
    let client =
        |group: &&str| format!("[[client]]\nrule = [{{ group = '{group}', deny = true }}, {{}}]\n");
    groups.iter().map(client).collect()
}

#[test]
#[ignore = "needs slapd"]
fn universal_and_domain_local_groups_count_in_every_domain_of_a_forest() {
    let lab = lab();
    let asia_entries =
        domain(ASIA) + &windows_group("roaming", (ASIA, 1), UNIVERSAL, &[("rolf", EMEA)]);
    let mut corp = controller(&lab, CORP, &corp_entries());
    let emea = controller(&lab, EMEA, &emea_entries());
    let asia = controller(&lab, ASIA, &asia_entries);
    let two = windows_section("emea", &emea, EMEA, "") + &windows_section("corp", &corp, CORP, "");
    let clients = denying(&[
        "barred",
        "everywhere",
        "leavers",
        &format!("cn=barred,{CORP}"),
        "staff",
    ]) + "[[client]]\ngroup_attribute = 'Class'\nrule = [{ group = ['everywhere', 'barred', 'leavers'] }]\n";
    let server = lab.serve(&format!(
        "{two}{}{clients}",
        windows_section("asia", &asia, ASIA, "")
    ));
    for (name, expected) in [
        ("anna", [ADMITTED, ADMITTED, ADMITTED]),
        ("dirk", [DENIED, ADMITTED, ADMITTED]),
        ("tim", [DENIED, ADMITTED, ADMITTED]),
        ("rolf", [DENIED, ADMITTED, ADMITTED]),
        ("ute", [ADMITTED, DENIED, ADMITTED]),
        ("lena", [ADMITTED, ADMITTED, DENIED]),
    ] {
        for (client, reason) in (1..).zip(expected) {
            expect(&server, client, name, reason);
        }
    }
    let accept = server.device(6).two_steps("rolf", &lab.code("rolf"));
    assert_eq!(
        accept.texts(crate::support::wire::CLASS)[..3],
        ["barred", "roaming", "staff"]
    );
    expect(&server, 6, "ute", ADMITTED);
    expect(&server, 6, "lena", "no_rule");

    emea.modify(&format!(
        "dn: cn=temps,{EMEA}\nchangetype: modrdn\nnewrdn: cn=casuals\ndeleteoldrdn: 1\n"
    ));
    corp.modify(&format!(
        "dn: cn=barred,{CORP}\nchangetype: modify\ndelete: member\nmember: cn=temps,{EMEA}\n-\nadd: member\nmember: cn=casuals,{EMEA}\n"
    ));
    expect(&server, 1, "tim", DENIED);

    let without_asia = lab.serve(&format!("{two}{clients}"));
    expect(&without_asia, 4, "rolf", UNREADABLE);
    expect(&without_asia, 4, "anna", ADMITTED);
    expect(&without_asia, 4, "ute", ADMITTED);
    lab.run("doctor", "").says("has members from dc=asia");

    let at_home = lab.serve(&format!("{two}{}", denying(&["temps"])));
    expect(&at_home, 1, "anna", ADMITTED);
    corp.process.kill();
    expect(&at_home, 1, "anna", ADMITTED);
    at_home.reload();
    expect(&at_home, 1, "anna", ADMITTED);
    server.device(1).log_in("anna", PASSWORD);
    server.logged_detail(UNREADABLE, "the groups of corp could not be read");
}

#[test]
#[ignore = "needs slapd"]
fn a_global_catalog_refuses_where_it_cannot_see_a_denied_group() {
    let lab = lab();
    let in_corp = user("carl", 20, &[])
        .replace(EMEA, CORP)
        .replace(&sid(EMEA, 1), &sid(CORP, 3));
    let of_emea = windows_group("guests", (EMEA, 3), LOCAL, &[]);
    lab.esa.add_user("carl", Enrolment::HARD_TOKEN);
    let catalog = controller(
        &lab,
        CORP,
        &[corp_entries(), emea_entries(), in_corp, of_emea].concat(),
    );
    let store = windows_section("forest", &catalog, CORP, "");
    let server = lab.serve(&(store + &denying(&["temps", "guests"]) + "[[client]]"));
    expect(&server, 1, "carl", ADMITTED);
    expect(&server, 2, "carl", UNREADABLE);
    expect(&server, 1, "anna", UNREADABLE);
    expect(&server, 3, "anna", ADMITTED);
    lab.run("doctor", "")
        .exits(1)
        .says("a global catalog does not show");
}

#[test]
#[ignore = "needs slapd"]
fn a_principal_name_may_end_in_another_domain_of_its_forest() {
    let lab = lab();
    let anna = windows_user(
        "anna",
        EMEA,
        PASSWORD,
        "userPrincipalName: tim@corp.example.test",
    );
    let corp = controller(
        &lab,
        CORP,
        &(domain(CORP) + &windows_user("tim", CORP, "other-s3cret", "")),
    );
    let mut emea = controller(&lab, EMEA, &(domain(EMEA) + &anna));
    let server = lab.serve(
        &(windows_section("corp", &corp, CORP, "domains = ['corp.example.test']")
            + &windows_section("emea", &emea, EMEA, "domains = ['emea.corp.example.test']")),
    );
    server
        .device(1)
        .two_steps("tim@corp.example.test", &lab.code("anna"));
    expect(&server, 1, "anna@corp.example.test", "unknown_user");
    emea.process.kill();
    expect(&server, 1, "tim@corp.example.test", "directory_unavailable");
    expect(&server, 1, "tim", "wrong_password");
}

#[test]
#[ignore = "needs slapd"]
fn members_that_come_as_a_range_are_read() {
    let lab = lab();
    let ranges =
        format!("member;range=0-1: cn=lena,{EMEA}\nmember;range=0-1: cn=roaming,{ASIA}\n\n");
    let leavers = windows_group("leavers", (EMEA, 9), LOCAL_DISTRIBUTION, &[])
        .replace("\n\n", "\n")
        + &ranges;
    let emea = controller(&lab, EMEA, &(emea_entries() + &leavers));
    let server = lab.serve(&(windows_section("emea", &emea, EMEA, "") + &denying(&["leavers"])));
    expect(&server, 1, "anna", UNREADABLE);
    lab.run("doctor", "").says("has members from dc=asia");
}
