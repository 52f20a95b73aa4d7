//! Which paths are trusted.

use openssl::hash::MessageDigest;
use openssl::pkey::PKey;
use openssl::rsa::Rsa;

use super::{Company, settings};
use crate::eap_tls::log_in;
use crate::support::process::{command, run};
use crate::support::tiers::{DAY, Draft, joined};

const UNTRUSTED: &str = "certificate_untrusted";

#[test]
#[ignore = "needs eapol_test"]
fn an_authority_for_web_servers_vouches_for_no_client() {
    let company = Company::new();
    let web = Draft::authority("web")
        .with("extendedKeyUsage", "serverAuth")
        .by(&company.root);
    let user = Draft::user().by(&web);
    company.use_lists(&[company.root.list().der(), web.list().der()]);
    let cause = "CN=web]: the certificate's authority is not meant for client authentication";
    for file in [&[&company.root, &web][..], &[&web], &[&company.root]] {
        company.trust(file);
        company.would_refuse(&[&user, &web], UNTRUSTED, cause);
    }
}

#[test]
#[ignore = "needs eapol_test and OpenSSL"]
fn a_web_servers_certificate_in_the_file_is_no_authority() {
    let company = Company::new();
    let web = || Draft::new("www").with("basicConstraints", "CA:false");
    let stranger = Draft::authority("public").self_signed();
    company
        .lab
        .configure(&settings("").replace("corp.pem", "corp.p7b"));
    for web in [
        web().by(&company.issuing),
        web().by(&stranger),
        web().self_signed(),
        Draft::new("www").self_signed(),
    ] {
        company.trust(&[&company.root, &company.issuing, &web]);
        let mut export = command("openssl crl2pkcs7 -nocrl -certfile corp.pem -out corp.p7b");
        run(export.current_dir(&company.lab.folder), "").exits(0);
        company.would_refuse(&[&Draft::user().by(&web)], UNTRUSTED, "CN=www]");
    }
    company.would_admit(&[&company.user]);
}

#[test]
#[ignore = "needs eapol_test"]
fn a_revoked_middle_tier_cannot_be_passed_over_by_sending_it_or_by_leaving_it_out() {
    let company = Company::new();
    let middle = Draft::authority("middle").by(&company.root);
    let issuing = Draft::authority("issuing").by(&middle);
    let user = Draft::user().by(&issuing);
    let with_roots = |list| company.use_lists(&[list, middle.list().der(), issuing.list().der()]);
    company.trust(&[&company.root, &issuing]);
    with_roots(company.root.list().der());
    company
        .lab
        .run("check", "")
        .exits(0)
        .says("the issuer of [DC=example, CN=issuing] is not in this file");
    company.would_admit(&[&user, &issuing, &middle]);

    with_roots(company.root.list().revoking(&middle).der());
    let cause = "CN=middle]: the certificate's authority has been revoked, by 0.crl";
    company.would_refuse(&[&user, &issuing, &middle], "certificate_revoked", cause);
    company.would_refuse(&[&user], UNTRUSTED, "which the client has not sent");
    company.trust(&[&company.root]);
    company.would_refuse(&[&user, &issuing, &middle], "certificate_revoked", cause);
}

#[test]
#[ignore = "needs eapol_test"]
fn an_issuing_authority_is_an_anchor_where_the_file_has_nothing_above_it() {
    let company = Company::new();
    let Company {
        root,
        issuing,
        user,
        ..
    } = &company;
    let sibling = Draft::authority("sibling").by(root);
    company.trust(&[issuing]);
    company.use_lists(&[issuing.list().der(), sibling.list().der()]);
    company.would_admit(&[user]);
    company.would_admit(&[user, issuing, root]);
    company.would_refuse(
        &[&Draft::user().by(&sibling), &sibling, root],
        UNTRUSTED,
        "not in the file",
    );

    company.trust(&[&Draft::authority("partner").self_signed(), issuing]);
    company.would_admit(&[user]);
    company.trust(&[issuing]);
    company.use_lists(&[issuing.list().der(), root.list().revoking(issuing).der()]);
    company.would_refuse(&[user], "certificate_revoked", "authority has been revoked");
}

#[test]
#[ignore = "needs eapol_test"]
fn constraints_that_are_met_critical_policies_and_any_purpose_pass() {
    let company = Company::new();
    let policy = "critical,1.3.6.1.4.1.32473.1";
    let strict = Draft::authority("strict")
        .with("nameConstraints", "critical,permitted;email:local.example")
        .with("certificatePolicies", policy)
        .with("policyConstraints", "critical,requireExplicitPolicy:0")
        .with("extendedKeyUsage", "anyExtendedKeyUsage")
        .by(&company.root);
    company.trust(&[&company.root, &strict]);
    company.use_lists(&[company.root.list().der(), strict.list().der()]);
    let draft = Draft::user()
        .with("certificatePolicies", policy)
        .with("extendedKeyUsage", "anyExtendedKeyUsage");
    company.would_admit(&[&draft.clone().by(&strict)]);
    log_in(&company.lab, &company.start(), "client", "1.3").has_matching_keys(1);

    let elsewhere = draft.with(
        "subjectAltName",
        "email:push@local.example,email:a@b.example",
    );
    company.would_refuse(&[&elsewhere.by(&strict)], UNTRUSTED, "name constraints");
    company.would_refuse(&[&Draft::user().by(&strict)], UNTRUSTED, "lacks a policy");
}

#[test]
#[ignore = "needs eapol_test"]
fn a_root_with_a_new_key_is_reached_through_its_cross_certificate() {
    let company = Company::new();
    let old = &company.root;
    let draft = Draft::authority("root");
    let new = draft.clone().self_signed();
    let cross = draft.by(old);
    let user = Draft::user().by(&new);
    let chain = [&user, &cross];
    for file in [&[old][..], &[old, &new], &[old, &cross]] {
        company.trust(file);
        company.use_lists(&[old.list().dated(-60, DAY).der(), new.list().der()]);
        company.would_admit(&chain);
        company.use_lists(&[old.list().der(), new.list().revoking(&user).der()]);
        company.would_refuse(&chain, "certificate_revoked", "by 1.crl");
    }
    // The old key's list may serve for both, unless it is Microsoft's, which has one for each key.
    company.trust(&[old]);
    company.use_lists(&[old.list().der()]);
    company.would_admit(&chain);
    company.use_lists(&[old
        .list()
        .with("1.3.6.1.4.1.311.21.1", false, &[2, 1, 0])
        .der()]);
    company.would_refuse(&chain, "revocation_unknown", "has no list");
}

#[test]
fn each_refusal_gives_the_true_cause_and_says_which_certificate_it_is() {
    let company = Company::new();
    let Company { root, issuing, .. } = &company;
    company.lab.configure(&settings(""));
    let user = Draft::user;
    let small_key = PKey::from_rsa(Rsa::generate(1024).unwrap()).unwrap();
    let changed = |change: &dyn Fn(&mut Draft)| {
        let mut draft = user();
        change(&mut draft);
        draft.by(issuing)
    };
    let mut namesake = issuing.clone();
    namesake.key = user().key;
    for (certificate, cause) in [
        (changed(&|draft| draft.life.1 = -DAY), "has expired, on"),
        (changed(&|draft| draft.life.0 = DAY), "is not valid yet"),
        (
            changed(&|draft| draft.digest = MessageDigest::sha1()),
            "SHA-1",
        ),
        (
            changed(&|draft| draft.key = small_key.clone()),
            "too weak a key",
        ),
        (user().by(&namesake), "has a signature that is not that of"),
        (
            user().by(&Draft::authority("other").by(root)),
            "is from [DC=example, CN=other]",
        ),
        (user().self_signed(), "is self-signed"),
        (
            user()
                .with("1.3.6.1.4.1.32473.2", "critical,DER:0500")
                .by(issuing),
            "unknown critical",
        ),
        (
            user().with("keyUsage", "keyEncipherment").by(issuing),
            "lacks digitalSignature",
        ),
        (
            user().with("nsCertType", "server").by(issuing),
            "not meant for client",
        ),
        (
            Draft::new("push").by(issuing),
            "no well-formed name in a field of `name_from`",
        ),
        (
            user()
                .with("subjectAltName", "email:a@b.example")
                .by(issuing),
            "a@b.example is in no store",
        ),
        (
            user()
                .with("subjectAltName", "email:a@local.example")
                .by(issuing),
            "no account has the name",
        ),
    ] {
        let serial = data_encoding::HEXUPPER.encode(&certificate.serial);
        company
            .examine(&[&certificate])
            .exits(1)
            .says(cause)
            .says("subject [DC=example, CN=push], issuer [DC=example, CN=")
            .says(&format!("serial {serial}"));
    }
    let rude = Draft::new("a\u{1b}[2J\nb").by(issuing);
    company
        .examine(&[&rude])
        .never_says("\u{1b}")
        .says("2J\\nb");
}

#[test]
fn test_explains_the_rules_and_sends_no_push() {
    let company = Company::new();
    let lab = &company.lab;
    lab.write(
        "any-order.pem",
        joined(&[&company.root, &company.user, &company.issuing]),
    );
    lab.write("binary.cer", company.user.certificate.to_der().unwrap());
    let clients = "[[client]]\nmode = 'push'\n[[client]]\nrule = [{ group = 'admins' }]";
    lab.configure(&settings(clients));
    for file in ["any-order.pem", "binary.cer"] {
        lab.run(&format!("test --certificate {file}"), "")
            .exits(0)
            .says("user: push in the store")
            .says("would now send a push");
    }
    lab.run("test --certificate binary.cer --client c2", "")
        .exits(1)
        .says("no_rule");
    lab.run("test --certificate radius.key", "")
        .exits(1)
        .says("a key, and no certificate");
    lab.run("test push --certificate binary.cer", "").exits(2);
    lab.run("test", "").exits(2);
    assert_eq!(lab.esa.connections(), 0);
}

#[test]
fn a_revoked_cross_certificate_leaves_the_new_root_trusted() {
    let company = Company::new();
    let old = &company.root;
    let draft = Draft::authority("new root");
    let (new, cross) = (draft.clone().self_signed(), draft.by(old));
    company.trust(&[old, &cross, &new]);
    company.use_lists(&[old.list().revoking(&cross).der(), new.list().der()]);
    company.examine(&[&Draft::user().by(&new), &cross]).exits(0);
}

#[test]
fn a_tier_between_two_anchors_is_checked_where_the_client_sends_it() {
    let company = Company::new();
    let policy = &company.issuing;
    let middle = Draft::authority("middle").by(policy);
    let lowest = Draft::authority("lowest").by(&middle);
    company.trust(&[policy, &lowest]);
    company.use_lists(&[
        policy.list().revoking(&middle).der(),
        middle.list().der(),
        lowest.list().der(),
    ]);
    company
        .examine(&[&Draft::user().by(&lowest), &lowest, &middle])
        .exits(1)
        .says("certificate_revoked");
}

#[test]
fn a_constraint_on_host_names_binds_a_common_name_only_where_that_may_name_a_host() {
    let company = Company::new();
    let bound = Draft::authority("bound").with("nameConstraints", "permitted;DNS:corp.example");
    let bound = bound.by(&company.root);
    let mut user = Draft::user();
    user.name = "bob.smith".into();
    let user = user.by(&bound);
    for (name_from, verdict) in [("'mail'", "passes"), ("['mail', 'cn']", "name constraints")] {
        company
            .lab
            .configure(&settings(&format!("name_from = {name_from}")));
        company.examine(&[&user, &bound]).says(verdict);
    }
}

#[test]
fn doctor_names_an_authority_that_can_vouch_for_nobody() {
    let company = Company::new();
    company.lab.configure(&settings(""));
    for (extension, value, cause) in [
        (
            "1.3.6.1.4.1.311.21.10",
            "critical,DER:3000",
            "1.3.6.1.4.1.311.21.10",
        ),
        (
            "extendedKeyUsage",
            "serverAuth",
            "not meant for client authentication",
        ),
    ] {
        company.trust(&[
            &company.root,
            &Draft::authority("odd")
                .with(extension, value)
                .by(&company.root),
        ]);
        company
            .lab
            .run("doctor", "")
            .exits(1)
            .says("CN=odd]: no certificate from this CA will be accepted")
            .says(cause);
    }
}
