//! The states that no bind depends on, and those that bind_dn is not shown.

use esa_radius::simulator::Enrolment;

use crate::support::PASSWORD;
use crate::support::ds389::Ds389;
use crate::support::lab::Lab;
use crate::support::namespace::isolated;
use crate::support::server::Server;
use crate::support::slapd::*;
use crate::support::wire::*;

const CLIENTS: &str = "[[client]]\n[[client]]\nmode = 'otp-only'\n";
const ADMITTED: &str = "code_accepted";

#[track_caller]
fn by_password(lab: &Lab, server: &Server, name: &str, reason: &str) {
    if reason == ADMITTED {
        server.device(1).two_steps(name, &lab.code(name));
    } else {
        server.device(1).log_in(name, PASSWORD).is(REJECT);
    }
    server.logged(reason);
}

#[track_caller]
fn by_code_alone(lab: &Lab, server: &Server, name: &str, reason: &str) {
    let code = if reason == ADMITTED { ACCEPT } else { REJECT };
    assert_eq!(
        server.device(2).log_in(name, &lab.code(name)).code,
        code,
        "{name}"
    );
    server.logged(reason);
}

fn enrol<const N: usize>(names: [&str; N]) -> Lab {
    let lab = Lab::v1();
    for name in names {
        lab.esa.add_user(name, Enrolment::HARD_TOKEN);
    }
    lab
}

#[test]
#[ignore = "needs slapd"]
fn whatever_shadow_says_ends_an_account_refuses_it_unless_it_is_ignored() {
    let cases = [
        ("gone", "shadowExpire: 10000", "account_expired"),
        (
            "idle",
            "shadowLastChange: 10000\nshadowMax: 90\nshadowInactive: 30",
            "account_expired",
        ),
        (
            "stale",
            "shadowLastChange: 10000\nshadowMax: 90",
            "password_expired",
        ),
        ("new", "shadowLastChange: 0", "password_must_change"),
        (
            "usual",
            "shadowLastChange: 10000\nshadowMax: 99999\nshadowExpire: -1",
            ADMITTED,
        ),
        ("plain", "", ADMITTED),
    ];
    let lab = enrol(cases.map(|(name, ..)| name));
    // More than one page of accounts.
    let crowd: String = (0..250)
        .map(|number| person(&format!("u{number}"), ""))
        .collect();
    let entries = cases.map(|(name, state, _)| person(name, state));
    let slapd = Slapd::start(&(crowd + &entries.concat()), false);
    let ldap = section(&plaintext(&[slapd.port]));
    let clients = CLIENTS.replacen('\n', "\npassword_change = true\n", 1);
    let server = lab.serve(&format!("{ldap}{clients}"));
    for (name, _, reason) in cases {
        by_password(&lab, &server, name, reason);
        by_code_alone(&lab, &server, name, reason);
    }
    server.device(1).log_in("gone", "wrong").is(REJECT);
    server.logged("wrong_password");
    lab.run("doctor", "")
        .says("4 of 256 are refused by their shadow attributes");

    let server = lab.serve(&format!("{ldap}ignore = ['shadow']\n{CLIENTS}"));
    for (name, ..) in cases {
        by_password(&lab, &server, name, ADMITTED);
    }
}

#[test]
#[ignore = "needs slapd"]
fn a_hidden_shadow_attribute_refuses_those_who_could_have_it() {
    let lab = enrol(["gone", "plain"]);
    let plain = person("plain", "").replace("objectClass: extensibleObject\n", "");
    let entries = person("gone", "shadowExpire: 1") + &plain + &reader(SUFFIX);
    for access in ["none", "search"] {
        let setup = Setup {
            database: &format!("access to attrs=shadowExpire by * {access}\naccess to * by * read"),
            ..Setup::default()
        };
        let slapd = Slapd::with(&setup, &entries);
        let ldap = section(&plaintext(&[slapd.port])).replace("cn=admin", "cn=reader");
        let server = lab.serve(&(ldap + CLIENTS));
        by_password(&lab, &server, "gone", "account_restricted");
        by_code_alone(&lab, &server, "gone", "account_restricted");
        by_password(&lab, &server, "plain", ADMITTED);
        if access == "none" {
            lab.run("doctor", "")
                .exits(1)
                .says("1 of 2 are refused (gone)");
        }
    }
}

/// Samba's catalog shows every attribute, so Windows's is imitated.
#[test]
#[ignore = "needs slapd"]
fn what_a_global_catalog_lacks_is_not_taken_for_absent() {
    const CHILD: &str = "dc=child,dc=example,dc=test";
    let lab = enrol(["near", "far"]);
    let users = [("near", SUFFIX), ("far", CHILD)].map(|(name, domain)| {
        windows_user(name, domain, PASSWORD, "").replace("accountExpires: 0\n", "")
    });
    let setup = Setup {
        global: &windows_schema(),
        ..Setup::default()
    };
    let slapd = Slapd::with(&setup, &(domain(CHILD) + &users.concat()));
    let serve = |more| lab.serve(&(windows_section("catalog", &slapd, SUFFIX, more) + CLIENTS));
    let server = serve("");
    server.device(1).log_in("far", PASSWORD).is(REJECT);
    server.logged_detail(
        "account_restricted",
        "a global catalog does not show its msNPAllowDialin",
    );
    lab.run("doctor", "")
        .exits(1)
        .says("give each domain a store of its own");

    let server = serve("ignore = ['dial-in']");
    for name in ["near", "far"] {
        by_password(&lab, &server, name, ADMITTED);
        server.device(2).log_in(name, &lab.code(name)).is(REJECT);
        server.logged_detail("account_restricted", "accountExpires");
    }
}

#[test]
#[ignore = "needs 389 Directory Server and root"]
fn the_sample_access_rules_of_389_hide_states_and_so_admit_nobody_without_a_bind() {
    isolated(|| {
        let (lab, ds) = (enrol(["fine", "locked", "expired"]), Ds389::start());
        let people = format!("ou=people,{SUFFIX}");
        ds.turn_policy_on();
        for (name, state) in [
            ("fine", ""),
            ("locked", ""),
            ("expired", "passwordExpirationTime: 20200101000000Z\n"),
        ] {
            ds.apply(&format!(
                "dn: uid={name},{people}\nobjectClass: account\nobjectClass: posixAccount\nuid: {name}\n\
                 cn: {name}\nuidNumber: 1\ngidNumber: 1\nhomeDirectory: /\nuserPassword: {PASSWORD}\n{state}"
            ));
        }
        let binds =
            |name: &str, password| binds(ds.port(), &format!("uid={name},{people}"), password);
        for _ in 0..4 {
            assert!(!binds("locked", "wrong"));
        }
        assert_eq!(
            ["fine", "locked", "expired"].map(|name| binds(name, PASSWORD)),
            [true, false, false]
        );
        let server = lab.serve(&format!(
            "[[ldap]]\nname = 'corp'\nkind = 'openldap'\nbase_dn = '{SUFFIX}'\n{}\n{CLIENTS}",
            plaintext(&[ds.port()])
        ));
        for name in ["fine", "locked", "expired"] {
            by_code_alone(&lab, &server, name, "account_restricted");
        }
        by_password(&lab, &server, "fine", ADMITTED);
        lab.run("why fine", "")
            .says("Only a login with a password can tell");
        by_password(&lab, &server, "locked", "account_locked");
        by_password(&lab, &server, "expired", "password_expired");
        lab.run("doctor", "")
            .exits(1)
            .says("let bind_dn read accountUnlockTime");

        let states = [
            "accountUnlockTime",
            "passwordRetryCount",
            "passwordExpirationTime",
        ];
        ds.rule(&people, "allow", &states);
        by_code_alone(&lab, &server, "fine", ADMITTED);
        by_code_alone(&lab, &server, "locked", "account_locked");
        by_code_alone(&lab, &server, "expired", "password_expired");
    });
}

#[test]
#[ignore = "needs slapd"]
fn whatever_slapds_bind_overlooks_refuses_when_it_is_hidden() {
    let lab = enrol(["bob"]);
    let schema = foreign_schema(
        &["nsAccountLock", "krbPrincipalExpiration", "msNPAllowDialin"],
        &[],
    ) + "objectclass ( 1.3.6.1.4.1.32473.99 NAME 'staffAccount' SUP shadowAccount AUXILIARY )";
    for (class, attribute, value) in [
        ("extensibleObject", "nsAccountLock", "true"),
        (
            "extensibleObject",
            "krbPrincipalExpiration",
            "20200101000000Z",
        ),
        ("extensibleObject", "msNPAllowDialin", "FALSE"),
        ("staffAccount", "shadowExpire", "100"),
    ] {
        let setup = Setup {
            global: &schema,
            database: &format!("access to attrs={attribute} by * none\naccess to * by * read"),
            ..Setup::default()
        };
        let bob =
            person("bob", &format!("{attribute}: {value}")).replace("extensibleObject", class);
        let slapd = Slapd::with(&setup, &(bob + &reader(SUFFIX)));
        let server =
            lab.serve(&section(&plaintext(&[slapd.port])).replace("cn=admin", "cn=reader"));
        by_password(&lab, &server, "bob", "account_restricted");
        lab.run("doctor", "")
            .exits(1)
            .says(&format!("let bind_dn read {attribute}"));
    }
}

#[test]
#[ignore = "needs slapd"]
fn doctor_warns_of_a_schema_that_cannot_be_read() {
    let lab = Lab::v1();
    for (right, warns) in [("none", true), ("read", false)] {
        let setup = Setup {
            global: &format!("access to dn.base=cn=Subschema by * {right}\naccess to * by * read"),
            ..Setup::default()
        };
        let directory = Slapd::with(&setup, &(reader(SUFFIX) + &person("ann", "")));
        lab.configure(&section(&plaintext(&[directory.port])).replace("cn=admin", "cn=reader"));
        let report = lab.run("doctor", "").text;
        assert_eq!(
            report.contains("may not read the schema"),
            warns,
            "{report}"
        );
    }
}
