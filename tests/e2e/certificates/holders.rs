//! Whose certificate it is, where its names alone do not say.

use data_encoding::HEXUPPER;
use esa_radius::simulator::{Enrolment, PushAnswer};
use openssl::hash::MessageDigest;

use super::{Company, settings};
use crate::eap_tls::{log_in, sid_of};
use crate::support::namespace::isolated;
use crate::support::pki::security_extension;
use crate::support::process::succeed;
use crate::support::samba::Samba;
use crate::support::server::Server;
use crate::support::slapd::{self, SUFFIX, Setup, Slapd, foreign_schema, person, plaintext};
use crate::support::tiers::{Draft, Issued};

const UNMAPPED: &str = "certificate_unmapped";
const COMPUTERS: &str = "[[client]]\nexempt = [{ name = 'computers', computer = true }]\n";

fn principal(name: &str) -> String {
    format!("otherName:1.3.6.1.4.1.311.20.2.3;UTF8:{name}")
}

impl Company {
    /// `names` are alternative names, in OpenSSL's words.
    fn issue(&self, common_name: &str, names: &str, sid: Option<&str>) -> Issued {
        let mut draft = Draft::new(common_name);
        if !names.is_empty() {
            draft = draft.with("subjectAltName", names);
        }
        if let Some(sid) = sid {
            let value = HEXUPPER.encode(&security_extension(sid));
            draft = draft.with("1.3.6.1.4.1.311.25.2", &format!("DER:{value}"));
        }
        draft.by(&self.issuing)
    }

    #[track_caller]
    fn admits_as(&self, server: &Server, certificate: &Issued, user: &str) {
        self.hand_out(&[certificate]);
        log_in(&self.lab, server, "client", "1.2").has_matching_keys(1);
        let is_computer = user.ends_with('$') || user.contains('.');
        let line = server.logged(if is_computer {
            "exempt"
        } else {
            "push_approved"
        });
        assert_eq!(line["user"], user);
    }

    fn enrol(&self, name: &str) {
        self.lab.esa.add_user(name, Enrolment::PUSH);
        self.lab.esa.auto_answer(name, Some(PushAnswer::Approve));
    }
}

/// KB5014754 has both the issuer and the serial number's bytes in reverse.
fn by_serial(certificate: &Issued) -> String {
    let backwards: Vec<u8> = certificate.serial.iter().rev().copied().collect();
    format!(
        "X509:<I>DC=example,CN=issuing<SR>{}",
        HEXUPPER.encode(&backwards)
    )
}

fn map(user: &str, value: &str) {
    Samba::replace(user, &format!("altSecurityIdentities: {value}"));
}

fn company_in_samba() -> (Company, Samba) {
    let (company, samba) = (Company::new(), Samba::start());
    for name in ["bob", "eve"] {
        Samba::add_user(name, "");
        company.enrol(name);
    }
    succeed("samba-tool computer create pc1 --prepare-oldjoin");
    (company, samba)
}

#[test]
#[ignore = "needs Samba, eapol_test and root"]
fn only_the_strong_forms_of_alt_security_identities_stand_for_a_sid() {
    isolated(|| {
        let (company, samba) = company_in_samba();
        let server = company
            .lab
            .serve(&settings(&format!("{COMPUTERS}{}", samba.section())));
        let bobs_name = principal("bob@corp.example");
        let bobs = company.issue("bob", &format!("{bobs_name},email:bob@corp.example"), None);
        let nameless = company.issue("card 7", "", None);
        for certificate in [&bobs, &nameless] {
            let x509 = &certificate.certificate;
            // OpenSSL's identifier is the hash of the key.
            let key_hash = HEXUPPER.encode(x509.subject_key_id().unwrap().as_slice());
            let thumbprint = HEXUPPER.encode(&x509.digest(MessageDigest::sha1()).unwrap());
            for strong in [
                by_serial(certificate),
                format!("X509:<SKI>{key_hash}"),
                format!("X509:<SHA1-PUKEY>{key_hash}"),
                format!("X509:<SHA1-PUKEY>{thumbprint}"),
            ] {
                map("bob", &strong);
                company.admits_as(&server, certificate, "bob");
            }
        }
        for weak in [
            "X509:<I>DC=example,CN=issuing<S>DC=example,CN=bob".to_owned(),
            "X509:<S>DC=example,CN=bob".into(),
            "X509:<RFC822>bob@corp.example".into(),
            format!(
                "X509:<I>DC=example,CN=issuing<SR>{}",
                HEXUPPER.encode(&bobs.serial)
            ),
            by_serial(&bobs).replace("issuing", "root"),
        ] {
            map("bob", &weak);
            company.refuses(&server, &[&bobs], UNMAPPED, "it has no SID");
        }

        // Neither a name nor a SID of one account leads to another.
        map("eve", &by_serial(&bobs));
        company.refuses(&server, &[&bobs], UNMAPPED, "it has no SID");
        let eves = company.issue("bob", &bobs_name, Some(&sid_of("user", "eve")));
        map("bob", &by_serial(&eves));
        company.refuses(&server, &[&eves], UNMAPPED, "is not this account's");
        let migrated = company.issue("bob", &bobs_name, Some("S-1-5-21-1-2-3-1104"));
        map("bob", &by_serial(&migrated));
        company.admits_as(&server, &migrated, "bob");
        map(
            "bob",
            "X509:<I>DC=example,CN=issuing<SID>S-1-5-21-1-2-3-1104",
        );
        company.admits_as(&server, &migrated, "bob");

        map("bob", &by_serial(&nameless));
        map("eve", &by_serial(&nameless));
        company.refuses(&server, &[&nameless], "ambiguous_user", "several accounts");
        let device = company.issue("device", "DNS:device.elsewhere.example", None);
        Samba::replace_entry(
            "CN=pc1,CN=Computers",
            &format!("altSecurityIdentities: {}", by_serial(&device)),
        );
        company.admits_as(&server, &device, "pc1$");
    });
}

#[test]
#[ignore = "needs Samba, eapol_test and root"]
fn the_sid_finds_an_account_that_no_name_does_and_a_common_name_never_replaces_it() {
    isolated(|| {
        let (company, samba) = company_in_samba();
        let more = format!(
            "name_from = ['upn', 'mail', 'cn']\n{COMPUTERS}{}",
            samba.section()
        );
        let server = company.lab.serve(&settings(&more));
        let [bob, eve] = ["bob", "eve"].map(|name| sid_of("user", name));
        let pc1 = sid_of("computer", "pc1");
        let device = principal("host/7c1f0d0e-5a57-4c39-9f5e-2f1d6c1b8a11");
        for (common_name, names, sid, user) in [
            ("device", &*device, &pc1, "pc1$"),
            ("device", "DNS:renamed.corp.example", &pc1, "pc1$"),
            ("Bob Stone", "", &bob, "bob"),
            ("bob", "", &bob, "bob"),
            ("x", &principal("maiden.name@corp.example"), &bob, "bob"),
            ("x", &principal("bob@tenant.example"), &bob, "bob"),
        ] {
            company.admits_as(&server, &company.issue(common_name, names, Some(sid)), user);
        }
        let group = sid_of("group", "Administrators");
        for (common_name, names, sid, reason, cause) in [
            ("bob", "", None, UNMAPPED, "it has no SID"),
            ("bob", "", Some(&*eve), UNMAPPED, "is not this account's"),
            ("push", "", Some(&eve), UNMAPPED, "is not this account's"),
            (
                "device",
                &*device,
                Some(&bob),
                UNMAPPED,
                "has only a computer's name",
            ),
            (
                "x",
                &principal("x@tenant.example"),
                Some(&pc1),
                UNMAPPED,
                "has a person's name",
            ),
            ("x", "", Some(&group), "unknown_user", "no account"),
            ("x", "", Some("S-1-5-21-*"), "unknown_user", "no account"),
        ] {
            company.refuses(
                &server,
                &[&company.issue(common_name, names, sid)],
                reason,
                cause,
            );
        }
        company.admits_as(&server, &company.issue("push", "", None), "push");
    });
}

#[test]
#[ignore = "needs Samba, eapol_test and root"]
fn a_binding_outweighs_other_names_and_opens_no_account_that_is_shut() {
    isolated(|| {
        let (company, samba) = company_in_samba();
        let more = format!(
            "name_from = ['upn', 'mail', 'cn']\n{COMPUTERS}{}",
            samba.section()
        );
        let server = company.lab.serve(&settings(&more));
        let [bob, eve] = ["bob", "eve"].map(|name| sid_of("user", name));
        // No name in another store takes a certificate away from its account.
        let mapped = company.issue("push", "", None);
        map("eve", &by_serial(&mapped));
        for certificate in [
            mapped,
            company.issue("push@local.example", "", Some(&eve)),
            company.issue("x", "email:push@local.example", Some(&eve)),
        ] {
            company.examine(&[&certificate]).exits(1).says(UNMAPPED);
        }
        for user in ["bob", "eve"] {
            Samba::replace(user, "mail: shared@corp.example");
        }
        company.admits_as(
            &server,
            &company.issue("x", "email:shared@corp.example", Some(&eve)),
            "eve",
        );
        let unbound = company.issue("x", "email:shared@corp.example", None);
        company.refuses(
            &server,
            &[&unbound],
            "ambiguous_user",
            "shared@corp.example",
        );

        let by_sid = company.issue("x", "", Some(&bob));
        succeed("samba-tool user disable bob");
        company.refuses(&server, &[&by_sid], "account_disabled", "CN=x");
        succeed("samba-tool user enable bob");
        let filter = "user_filter = '(&(sAMAccountName={username})(!(sAMAccountName=bob)))'";
        company
            .lab
            .configure(&settings(&format!("{more}\n{filter}")));
        company
            .examine(&[&by_sid])
            .exits(1)
            .says("user_filter leaves out");
        company.lab.configure(&settings(&format!(
            "{more}\nuser_filter = '(userPrincipalName={{login}})'"
        )));
        company.examine(&[&by_sid]).exits(0).says("user: bob");

        Samba::replace_entry("CN=pc1,CN=Computers", "dNSHostName: pc1.corp.example");
        let lax = format!(
            "name_from = 'mail'\nrequire_sid = false\n{COMPUTERS}{}",
            samba.section()
        );
        company.lab.configure(&settings(&lax));
        let both = format!("{},DNS:pc1.corp.example", principal("bob@corp.example"));
        company
            .examine(&[&company.issue("x", &both, None)])
            .exits(1)
            .says("both a person's and a computer's");
    });
}

#[test]
#[ignore = "needs eapol_test and slapd"]
fn name_from_says_which_fields_name_a_person() {
    let company = Company::new();
    let directory = Slapd::start(&[person("ann", ""), person("ben", "")].concat(), false);
    company.enrol("ann");
    company.enrol("ben");
    let with =
        |fields: &str| settings(&format!("{fields}\n{}", slapd::section(&directory.ldaps())));
    let bare = company.issue("ann", "", None);
    let mixed = company.issue(
        "push",
        &format!("{},email:ben@corp.example", principal("ann@corp.example")),
        None,
    );
    let server = company.lab.serve(&with(""));
    company.hand_out(&[&bare]);
    log_in(&company.lab, &server, "client", "1.2").was_refused();
    assert_eq!(server.logged(UNMAPPED)["user"], "ann");
    for (fields, user) in [
        ("['upn', 'mail', 'cn']", "ann"),
        ("['mail', 'upn']", "ben"),
        ("'cn'", "push"),
    ] {
        company
            .lab
            .configure(&with(&format!("name_from = {fields}")));
        server.reload();
        company.admits_as(&server, &mixed, user);
    }
    company.admits_as(&server, &bare, "ann");
    for odd in ["a*", "CORP\\ann", "ann@partner.example", "ann)(uid=*"] {
        company.examine(&[&company.issue(odd, "", None)]).exits(1);
    }
    company.lab.configure(&with("name_from = 'subject'"));
    company.lab.run("check", "").exits(1).says("\"cn\"");
}

fn freeipa_with_hosts() -> Slapd {
    let accounts = format!("cn=accounts,{SUFFIX}");
    let mut entries = format!("dn: {accounts}\nobjectClass: applicationProcess\ncn: accounts\n\n");
    for name in ["users", "groups", "computers", "hostgroups"] {
        entries +=
            &format!("dn: cn={name},{accounts}\nobjectClass: applicationProcess\ncn: {name}\n\n");
    }
    for (name, more) in [
        ("pc1", ""),
        ("pc2", ""),
        ("lost", ""),
        ("old", "krbPrincipalExpiration: 20200101000000Z\n"),
    ] {
        entries += &format!(
            "dn: fqdn={name}.corp.example,cn=computers,{accounts}\nobjectClass: device\n\
             objectClass: extensibleObject\ncn: {name}.corp.example\nfqdn: {name}.corp.example\n{more}\n"
        );
    }
    for (group, hosts) in [
        ("laptops", &["pc1", "lost", "old"][..]),
        ("stolen", &["lost"]),
    ] {
        entries += &format!(
            "dn: cn={group},cn=hostgroups,{accounts}\nobjectClass: groupOfNames\ncn: {group}\n"
        );
        for host in hosts {
            entries += &format!("member: fqdn={host}.corp.example,cn=computers,{accounts}\n");
        }
        entries += "\n";
    }
    let setup = Setup {
        global: &foreign_schema(&["fqdn", "krbPrincipalExpiration"], &[]),
        ..Setup::default()
    };
    Slapd::with(&setup, &entries)
}

#[test]
#[ignore = "needs eapol_test and slapd"]
fn freeipas_hosts_are_computers_in_their_host_groups() {
    let company = Company::new();
    let directory = freeipa_with_hosts();
    let section = slapd::section(&plaintext(&[directory.port])).replace("openldap", "freeipa");
    let rules =
        "rule = [{ group = 'stolen', deny = true }, { computer = true, group = 'laptops' }]";
    let server = company.lab.serve(&settings(&format!(
        "name_from = ['upn', 'cn']\n{COMPUTERS}{rules}\n{section}"
    )));
    let host = |name: &str| {
        let names = format!(
            "DNS:{name},{}",
            principal(&format!("host/{name}@CORP.EXAMPLE"))
        );
        company.issue(name, &names, None)
    };
    company.admits_as(&server, &host("pc1.corp.example"), "pc1.corp.example");
    company.admits_as(
        &server,
        &company.issue("pc1.corp.example", "", None),
        "pc1.corp.example",
    );
    for (name, reason) in [
        ("pc2", "no_rule"),
        ("lost", "denied_by_rule"),
        ("old", "account_expired"),
        ("pc9", "unknown_user"),
    ] {
        company.refuses(
            &server,
            &[&host(&format!("{name}.corp.example"))],
            reason,
            name,
        );
    }
    let names = format!(
        "DNS:pc1.corp.example,{}",
        principal("HTTP/pc1.corp.example@CORP.EXAMPLE")
    );
    company.refuses(
        &server,
        &[&company.issue("pc1.corp.example", &names, None)],
        "unknown_user",
        "HTTP/",
    );
    company
        .lab
        .run("why pc1.corp.example", "")
        .never_says("no store");
    company
        .lab
        .run("doctor", "")
        .never_says("the group laptops");
}

#[test]
#[ignore = "needs Samba, slapd, eapol_test and root"]
fn freeipas_hosts_may_share_a_zone_with_windows_whose_computers_cannot_pass_for_them() {
    isolated(|| {
        let ((company, samba), freeipa) = (company_in_samba(), freeipa_with_hosts());
        let section = slapd::section(&plaintext(&[freeipa.port]))
            .replace("openldap", "freeipa")
            .replace("name = 'corp'", "name = 'ipa'");
        let server = company.lab.serve(&settings(&format!(
            "{COMPUTERS}{}\n{section}",
            samba.section()
        )));
        let names = "DNS:pc2.corp.example";
        company.admits_as(
            &server,
            &company.issue("x", names, None),
            "pc2.corp.example",
        );
        let windows = company.issue("x", names, Some(&sid_of("computer", "pc1")));
        company.refuses(&server, &[&windows], UNMAPPED, "it is bound to pc1$");
    });
}
