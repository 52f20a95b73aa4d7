//! What revocation lists from files say, and what becomes of a bad one.

use openssl::pkey::PKey;
use openssl::rsa::Rsa;

use super::{BOTH_FILES, Company, settings};
use crate::console::CONSOLE;
use crate::support::tiers::{DAY, Draft, HOUR, ON_HOLD, REMOVED};
use crate::support::visitor::Visitor;
use crate::support::{assert_has, until};

const REVOKED: &str = "certificate_revoked";
const UNKNOWN: &str = "revocation_unknown";

#[test]
#[ignore = "needs eapol_test"]
fn the_roots_list_must_be_there_and_current() {
    let company = Company::new();
    let Company {
        lab,
        root,
        issuing,
        user,
    } = &company;
    company.would_admit(&[user]);
    lab.write("root.crl", root.list().dated(-DAY, -HOUR).der());
    company.would_refuse(&[user], UNKNOWN, "the revocation list root.crl has expired");
    company.use_lists(&[issuing.list().der()]);
    company.would_refuse(&[user], UNKNOWN, "no list signed by [DC=example, CN=root]");
    lab.run("check", "")
        .exits(0)
        .says("the revocation list of [DC=example, CN=root] is missing");
    lab.run("doctor", "")
        .exits(1)
        .says("CN=root]: it is missing");
}

#[test]
#[ignore = "needs eapol_test"]
fn a_list_for_some_certificates_serves_those_and_hides_no_other_list() {
    let company = Company::new();
    let Company { root, issuing, .. } = &company;
    let point = "http://pki.example/1.crl";
    let user = Draft::user()
        .with("crlDistributionPoints", &format!("URI:{point}"))
        .by(issuing);
    let partition = issuing.list().dated(-60, DAY).for_point(point).der();
    let roots = root.list().only_for_authorities().der();
    company.use_lists(&[
        roots.clone(),
        partition.clone(),
        issuing.list().revoking(&user).der(),
    ]);
    company.would_refuse(&[&user], REVOKED, "by 2.crl");
    company.use_lists(&[roots.clone(), partition]);
    company.would_admit(&[&user]);
    company.would_refuse(&[&company.user], UNKNOWN, "for other certificates");

    company.use_lists(&[roots.clone(), issuing.list().only_for_users().der()]);
    company.would_admit(&[&user]);
    company.use_lists(&[roots, issuing.list().only_for_users().revoking(&user).der()]);
    company.would_refuse(&[&user], REVOKED, "by 1.crl");
}

#[test]
#[ignore = "needs eapol_test"]
fn a_list_from_the_future_does_not_keep_the_true_one_out() {
    let company = Company::new();
    let Company {
        lab, issuing, user, ..
    } = &company;
    let future = issuing.list().dated(30 * DAY, 37 * DAY).der();
    let running = company.start();
    lab.write("issuing.crl", future);
    assert_has(&running.reload().to_string(), "in the future");
    company.admits(&running, &[user]);
    let started_with_it = company.start();
    company.refuses(&started_with_it, &[user], UNKNOWN, "in the future");

    lab.write(
        "issuing.crl",
        issuing.list().dated(-60, DAY).revoking(user).der(),
    );
    for server in [running, started_with_it] {
        assert_eq!(server.reload()["message"], "reloaded");
        company.refuses(&server, &[user], REVOKED, "by issuing.crl");
    }
}

#[test]
#[ignore = "needs eapol_test"]
fn a_bad_file_at_the_start_stops_no_password_and_no_other_change() {
    let company = Company::new();
    let Company {
        lab, issuing, user, ..
    } = &company;
    let whole = issuing.list().der();
    for (contents, cause) in [
        (None, "cannot read"),
        (Some(Vec::new()), "it is empty"),
        (
            Some(b"<html>Not found</html>".to_vec()),
            "is not a revocation list",
        ),
        (Some(whole[..whole.len() - 9].to_vec()), "it is damaged"),
        (Some(issuing.list().damaged()), "its signature is wrong"),
    ] {
        match contents {
            Some(contents) => drop(lab.write("issuing.crl", contents)),
            None => std::fs::remove_file(lab.path("issuing.crl")).unwrap(),
        }
        lab.run("check", "")
            .exits(1)
            .says("cannot use issuing.crl")
            .says(cause);
        let server = company.start();
        let code = lab.code("token");
        server.device(1).two_steps("token", &code);
        let notice = &server.await_lines("a revocation list needs attention", 1)[0];
        assert_eq!(
            [&notice["level"], &notice["list"]],
            ["ERROR", "issuing.crl"]
        );
        assert_eq!(server.reload()["message"], "reloaded");
        company.refuses(&server, &[user], UNKNOWN, cause);
    }
}

#[test]
#[ignore = "needs eapol_test"]
fn with_only_the_root_in_the_file_a_damaged_list_leaves_the_last_good_one() {
    let company = Company::new();
    let Company {
        lab,
        root,
        issuing,
        user,
    } = &company;
    let gone = Draft::user().by(issuing);
    company.trust(&[root]);
    for has_seen_the_authority in [false, true] {
        lab.write("issuing.crl", issuing.list().revoking(&gone).der());
        let server = company.start();
        if has_seen_the_authority {
            company.admits(&server, &[user, issuing]);
        }
        for minutes in (1..7).rev() {
            lab.write(
                "issuing.crl",
                issuing.list().dated(-60 * minutes, DAY).damaged(),
            );
            let is_refused = server.reload()["message"] != "reloaded";
            assert_eq!(is_refused, has_seen_the_authority);
        }
        company.admits(&server, &[user, issuing]);
        company.refuses(&server, &[&gone, issuing], REVOKED, "by issuing.crl");
        lab.run("status", "").says("its signature is wrong");

        lab.write(
            "issuing.crl",
            issuing.list().dated(-30 * 60, DAY).revoking(user).der(),
        );
        assert_eq!(server.reload()["message"], "reloaded");
        company.refuses(&server, &[user, issuing], REVOKED, "by issuing.crl");
    }
}

#[test]
fn a_delta_list_revokes_and_lifts_only_a_hold() {
    let company = Company::new();
    let Company {
        root,
        issuing,
        user,
        ..
    } = &company;
    let base = || issuing.list().announcing_deltas("http://pki.example/+.crl");
    let delta = || issuing.list().delta();
    let mut later_base = base().dated(-60, DAY);
    later_base.number = 12;
    for (base, delta, verdict) in [
        (base(), delta(), "passes"),
        (base(), delta().revoking(user), REVOKED),
        (base().listing(user, ON_HOLD), delta(), REVOKED),
        (
            base().listing(user, ON_HOLD),
            delta().listing(user, REMOVED),
            "passes",
        ),
        (
            base().revoking(user),
            delta().listing(user, REMOVED),
            REVOKED,
        ),
        (
            base(),
            delta().dated(-HOUR, -60),
            "the delta list 2.crl has expired",
        ),
        (later_base.clone(), delta().dated(-HOUR, -60), "passes"),
        (
            later_base.listing(user, ON_HOLD),
            delta().listing(user, REMOVED),
            REVOKED,
        ),
    ] {
        company.use_lists(&[root.list().der(), base.der(), delta.der()]);
        company.examine(&[user]).says(verdict);
    }
    let mut days_old = base().dated(-3 * DAY, DAY);
    days_old.number = 12;
    company.use_lists(&[
        root.list().der(),
        days_old.der(),
        delta().dated(-4 * DAY, -3 * DAY).der(),
    ]);
    company
        .examine(&[user])
        .exits(1)
        .says("the delta list 2.crl has expired");
    company
        .lab
        .run("doctor", "")
        .exits(1)
        .says("2.crl: it has expired");

    let mut stale = base();
    stale.number = 9;
    company.use_lists(&[root.list().der(), stale.der(), delta().der()]);
    company.lab.run("doctor", "").exits(1).says("it is stale");

    let others = delta().for_point("http://pki.example/other.crl");
    company.use_lists(&[root.list().der(), base().der(), others.der(), Vec::new()]);
    company
        .examine(&[user])
        .exits(1)
        .says("no delta list for 1.crl");
    company.use_lists(&[root.list().der(), base().der(), Vec::new()]);
    company.examine(&[user]).exits(1).says("no delta list");
    company.use_lists(&[root.list().der(), base().der()]);
    company.examine(&[user]).exits(0);
    company
        .lab
        .run("doctor", "")
        .says("also publishes delta lists");
}

#[test]
fn lists_may_be_joined_and_signed_with_each_usual_algorithm() {
    let company = Company::new();
    let rsa = PKey::from_rsa(Rsa::generate(2048).unwrap()).unwrap();
    for (key, is_pss) in [
        (rsa.clone(), false),
        (rsa, true),
        (PKey::generate_ed25519().unwrap(), false),
    ] {
        let mut draft = Draft::authority("issuing");
        draft.key = key;
        let issuing = draft.by(&company.root);
        let [good, gone] = [(); 2].map(|()| Draft::user().by(&issuing));
        let mut list = issuing.list().padded_with(1500).revoking(&gone);
        list.is_pss = is_pss;
        company.trust(&[&company.root, &issuing]);
        company.use_lists(&[[list.der(), company.root.list().der()].concat()]);
        company.examine(&[&good]).exits(0);
        company.examine(&[&gone]).exits(1).says(REVOKED);
    }
}

#[test]
#[ignore = "needs eapol_test"]
fn grace_lets_an_expired_list_serve_and_nothing_else() {
    let company = Company::new();
    let Company {
        lab, issuing, user, ..
    } = &company;
    let gone = Draft::user().by(issuing);
    let mut expired = Draft::user();
    expired.life.1 = -60;
    lab.configure(&settings(&format!("{BOTH_FILES}\ncrl_grace = '24h'")));
    lab.write(
        "issuing.crl",
        issuing
            .list()
            .dated(-7 * DAY, -23 * HOUR)
            .revoking(&gone)
            .der(),
    );
    lab.run("check", "")
        .exits(0)
        .says("with `crl_grace` an expired revocation list still serves");
    lab.run("doctor", "")
        .exits(0)
        .says("is still used only because of `crl_grace`");
    company.would_admit(&[user]);
    company.would_refuse(&[&gone], REVOKED, "by issuing.crl");
    company.would_refuse(
        &[&expired.by(issuing)],
        "certificate_expired",
        "has expired",
    );
    lab.write(
        "issuing.crl",
        issuing.list().dated(-7 * DAY, -25 * HOUR).der(),
    );
    company.would_refuse(&[user], UNKNOWN, "issuing.crl has expired");
}

#[test]
fn notice_is_given_everywhere_but_not_before_microsoft_would_have_published() {
    let company = Company::new();
    let Company { lab, issuing, .. } = &company;
    for (issued, ends, finding) in [
        (-7 * DAY, 11 * HOUR, None),
        (-DAY, 2 * HOUR, None),
        (-7 * DAY, 9 * HOUR, Some("ends soon")),
        (-350 * DAY, 15 * DAY, Some("ends soon")),
        (-7 * DAY, -HOUR, Some("has expired")),
    ] {
        lab.write("issuing.crl", issuing.list().dated(issued, ends).der());
        let server = lab.serve(&format!("{CONSOLE}\n{}", settings(BOTH_FILES)));
        let page = Visitor::signed_in(lab, &server, "token").get("/");
        let [status, doctor] = ["status", "doctor"].map(|command| lab.run(command, "").text);
        let ailing = server.metric("crl_needs_attention", "issuing.crl");
        let Some(finding) = finding else {
            assert_has(&status, "issuing.crl is good until");
            assert_has(&doctor, "issuing.crl: it is good until");
            assert!(!page.contains("issuing.crl") && server.lines("a revocation").is_empty());
            assert_eq!(ailing, 0.0);
            continue;
        };
        let line = server.await_lines("a revocation list needs attention", 1)[0].to_string();
        for text in [page, status, line] {
            assert_has(&text, &format!("issuing.crl {finding}"));
        }
        assert_has(&doctor, &format!("issuing.crl: it {finding}"));
        assert_eq!(ailing, 1.0);
    }
}

#[test]
fn a_list_that_ends_while_the_server_runs_is_logged_once() {
    let company = Company::new();
    company
        .lab
        .write("issuing.crl", company.issuing.list().dated(-DAY, 3).der());
    let server = company.start();
    let expiries = || {
        let lines = server.lines("a revocation list needs attention");
        lines
            .iter()
            .filter(|line| line.to_string().contains("issuing.crl has expired"))
            .count()
    };
    until("the notice", || expiries() > 0);
    std::thread::sleep(std::time::Duration::from_millis(2500));
    assert_eq!(expiries(), 1);
}

#[test]
fn a_list_by_the_authoritys_new_key_or_after_its_clock_was_set_back_revokes() {
    let company = Company::new();
    let Company {
        root,
        issuing,
        user,
        ..
    } = &company;
    let mut next = issuing.list().dated(0, DAY).revoking(user);
    next.number += 1;
    company.use_lists(&[
        root.list().der(),
        issuing.list().dated(240, DAY).der(),
        next.der(),
    ]);
    company.examine(&[user]).exits(1).says(REVOKED);

    let renewed = Draft::authority("issuing").by(root);
    company.trust(&[root, issuing, &renewed]);
    company.use_lists(&[
        root.list().der(),
        issuing.list().der(),
        renewed.list().revoking(user).der(),
    ]);
    company.examine(&[user]).exits(1).says(REVOKED);
}

#[test]
#[ignore = "needs eapol_test"]
fn old_copies_do_not_push_out_a_list_that_no_login_has_verified_yet() {
    let company = Company::new();
    let Company {
        lab,
        root,
        issuing,
        user,
    } = &company;
    company.trust(&[root]);
    let server = company.start();
    lab.write(
        "issuing.crl",
        issuing.list().dated(-60, DAY).revoking(user).der(),
    );
    server.reload();
    for days in 1..7 {
        lab.write("issuing.crl", issuing.list().dated(-days * DAY, DAY).der());
        server.reload();
    }
    company.refuses(&server, &[user, issuing], REVOKED, "by issuing.crl");
}

#[test]
fn an_authority_with_no_list_or_on_none_is_noticed_before_anyone_logs_in() {
    let company = Company::new();
    let Company {
        lab, root, issuing, ..
    } = &company;
    company.use_lists(&[root.list().der()]);
    let server = company.start();
    lab.run("status", "")
        .says("of [DC=example, CN=issuing] is missing");
    server.await_lines("a revocation list needs attention", 1);
    company.use_lists(&[
        root.list().for_point("http://pki.example/1.crl").der(),
        issuing.list().der(),
    ]);
    lab.run("doctor", "")
        .exits(1)
        .says("CN=issuing]: no certificate from this CA will be accepted:  no base list");
}
