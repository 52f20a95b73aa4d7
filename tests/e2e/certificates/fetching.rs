//! Lists that the server fetches itself.

use sha2::{Digest, Sha256};

use super::{Company, settings};
use crate::support::process::{Process, command, free_port};
use crate::support::publisher::{Answer, Publisher};
use crate::support::server::Server;
use crate::support::tiers::{DAY, Draft, HOUR};
use crate::support::{assert_has, until};

const REVOKED: &str = "certificate_revoked";
const UNKNOWN: &str = "revocation_unknown";

fn company_with_publisher() -> (Company, Publisher) {
    let (company, publisher) = (Company::new(), Publisher::start());
    publisher.publish("issuing.crl", company.issuing.list().der());
    let url = publisher.url("issuing.crl");
    company.lab.configure(&settings(&format!(
        "crl_files = 'root.crl'\ncrl_urls = ['{url}']"
    )));
    (company, publisher)
}

fn await_status(company: &Company, part: &str) {
    until(part, || company.lab.run("status", "").text.contains(part));
}

fn await_fetches(server: &Server, count: usize) {
    server.await_lines("fetched a revocation list", count);
}

#[test]
#[ignore = "needs eapol_test"]
fn a_list_is_renewed_unasked_and_outlasts_a_restart_while_its_server_is_down() {
    let (company, publisher) = company_with_publisher();
    let Company { issuing, user, .. } = &company;
    let bait = format!("URI:{}", publisher.url("bait.crl"));
    let gone = Draft::user()
        .with("crlDistributionPoints", &bait)
        .by(issuing);
    publisher.publish("issuing.crl", issuing.list().dated(-HOUR, 40).der());
    let server = company.start();
    await_fetches(&server, 1);
    company.admits(&server, &[&gone]);
    publisher.publish(
        "issuing.crl",
        issuing.list().dated(-60, DAY).revoking(&gone).der(),
    );
    await_fetches(&server, 2);
    company.refuses(&server, &[&gone], REVOKED, &publisher.url("issuing.crl"));
    drop(server);

    publisher.answer("issuing.crl", Answer::Status(503));
    let server = company.start();
    company.admits(&server, &[user]);
    company.refuses(&server, &[&gone], REVOKED, "has been revoked");
    company.examine(&[user]).exits(0);
    company
        .lab
        .run("doctor", "")
        .exits(1)
        .says("is good until")
        .says("503");
    assert_eq!(server.metric("crl_needs_attention", "issuing.crl"), 1.0);
    let notice = &server.await_lines("a revocation list needs attention", 1)[0];
    assert_has(notice["detail"].as_str().unwrap(), "503");

    publisher.publish("issuing.crl", issuing.list().dated(-30, DAY).der());
    server.await_lines("a revocation list is good again", 1);
    assert_eq!(publisher.times_asked_for("bait.crl"), 0);
}

#[test]
#[ignore = "needs eapol_test"]
fn no_bad_download_displaces_a_good_list_in_memory_or_on_disk() {
    let (company, publisher) = company_with_publisher();
    let Company { issuing, user, .. } = &company;
    let gone = Draft::user().by(issuing);
    publisher.publish("issuing.crl", issuing.list().revoking(&gone).der());
    let server = company.start();
    await_fetches(&server, 1);
    let newer = || issuing.list().dated(-60, DAY);
    let body = |bytes| Answer::Body(std::sync::Arc::new(bytes));
    let elsewhere = format!("http://127.0.0.2:{}/issuing.crl", publisher.port);
    for (answer, cause) in [
        (body(Vec::new()), "it is empty"),
        (
            body(b"<html>Sign in</html>".to_vec()),
            "is not a revocation list",
        ),
        (body(newer().damaged()), "its signature is wrong"),
        (
            body(issuing.list().dated(-DAY, DAY).der()),
            "older than the list in force",
        ),
        (
            body(issuing.list().dated(DAY, 2 * DAY).der()),
            "in the future",
        ),
        (
            body(newer().with("1.3.6.1.4.1.32473.3", true, &[5, 0]).der()),
            "unknown critical",
        ),
        (Answer::Status(404), "404"),
        (Answer::Redirect(elsewhere), "to another host"),
        (Answer::Endless, "larger than 64 MiB"),
        (Answer::Silence, "timed out"),
    ] {
        publisher.answer("issuing.crl", answer);
        assert_eq!(server.reload()["message"], "reloaded");
        await_status(&company, cause);
        company.refuses(&server, &[&gone], REVOKED, "has been revoked");
    }
    for wrong in [
        company.root.list(),
        Draft::authority("issuing").self_signed().list(),
    ] {
        let fetched = server.lines("fetched").len();
        publisher.publish("issuing.crl", wrong.dated(-60, DAY).der());
        server.reload();
        await_fetches(&server, fetched + 1);
    }
    company.admits(&server, &[user]);
    drop(server);
    publisher.answer("issuing.crl", Answer::Status(503));
    company.would_admit(&[user]);
    company.would_refuse(&[&gone], REVOKED, "has been revoked");
}

#[test]
#[ignore = "needs eapol_test"]
fn a_first_start_without_the_list_refuses_certificates_until_it_comes() {
    let (company, publisher) = company_with_publisher();
    let lab = &company.lab;
    publisher.answer("issuing.crl", Answer::Status(503));
    lab.run("check", "").exits(0).never_says("warning");
    assert_eq!(publisher.times_asked_for("issuing.crl"), 0);
    let server = company.start();
    server.device(1).two_steps("token", &lab.code("token"));
    await_status(
        &company,
        "is missing, so certificates that need it are refused; the latest try failed",
    );
    company.refuses(
        &server,
        &[&company.user],
        UNKNOWN,
        "issuing.crl: the server answered 503",
    );

    publisher.publish("crl?issuer=CN%3Dissuing", company.issuing.list().der());
    publisher.answer(
        "issuing.crl",
        Answer::Redirect(publisher.url("crl?issuer=CN%3Dissuing")),
    );
    await_fetches(&server, 1);
    company.admits(&server, &[&company.user]);
}

#[test]
#[ignore = "needs eapol_test"]
fn a_delta_list_is_followed_only_on_the_same_server_and_must_come() {
    let (company, publisher) = company_with_publisher();
    let Company { issuing, user, .. } = &company;
    let gone = Draft::user().by(issuing);
    let other = Publisher::start();
    let base = issuing.list().announcing_deltas(&other.url("issuing+.crl"));
    publisher.publish("issuing.crl", base.der());
    company.examine(&[user]).exits(0);
    assert_eq!(other.times_asked_for("issuing+.crl"), 0);

    let base = issuing
        .list()
        .announcing_deltas(&publisher.url("issuing+.crl"));
    publisher.publish("issuing.crl", base.der());
    let server = company.start();
    await_status(&company, "allowDoubleEscaping");
    company.refuses(&server, &[user], UNKNOWN, "no delta list");
    publisher.publish("issuing+.crl", issuing.list().delta().revoking(&gone).der());
    await_fetches(&server, 2);
    company.admits(&server, &[user]);
    company.refuses(&server, &[&gone], REVOKED, "has been revoked");
    drop(server);
    publisher.answer("issuing.crl", Answer::Status(503));
    publisher.answer("issuing+.crl", Answer::Status(503));
    company.would_admit(&[user]);
    company.would_refuse(&[&gone], REVOKED, "has been revoked");
}

#[test]
fn stored_lists_of_version_1_open_and_a_damaged_store_is_passed_over() {
    let (company, publisher) = company_with_publisher();
    let lab = &company.lab;
    publisher.answer("issuing.crl", Answer::Status(503));
    let digest =
        data_encoding::HEXLOWER.encode(&Sha256::digest(publisher.url("issuing.crl"))[..16]);
    let file = format!("revocation-lists/eap-{digest}");
    std::fs::create_dir(lab.path("revocation-lists")).unwrap();
    lab.write(
        "corp.pem",
        include_bytes!("../../stored/revocation-lists-v1-authority.pem"),
    );
    let stored = include_bytes!("../../stored/revocation-lists-v1");
    lab.write(&file, stored);
    lab.configure(&settings(&format!(
        "crl_urls = '{}'",
        publisher.url("issuing.crl")
    )));
    let server = company.start();
    await_status(&company, "issuing.crl is good until 2049");
    drop(server);

    lab.write(&file, &stored[..stored.len() - 1]);
    let server = company.start();
    server.await_lines("cannot use a stored revocation list", 1);
    await_status(&company, "is missing");
}

#[test]
fn a_url_must_be_http_and_hold_no_password() {
    let company = Company::new();
    for (url, cause) in [
        ("ldap:///CN=corp,CN=CDP", "a URL like"),
        ("corp.crl", "a URL like"),
        ("http://reader:s3cret@127.0.0.1/corp.crl", "URLs are logged"),
    ] {
        company
            .lab
            .configure(&settings(&format!("crl_urls = ['{url}']")));
        company
            .lab
            .run("check", "")
            .exits(1)
            .says(cause)
            .never_says("s3cret");
    }
}

#[test]
#[ignore = "needs eapol_test"]
fn a_move_from_a_file_to_a_url_keeps_the_files_list_until_a_newer_one_comes() {
    let (company, publisher) = (Company::new(), Publisher::start());
    let Company {
        lab, issuing, user, ..
    } = &company;
    let gone = Draft::user().by(issuing);
    lab.write("issuing.crl", issuing.list().revoking(&gone).der());
    let server = company.start();
    lab.configure(&settings(&format!(
        "crl_files = 'root.crl'\ncrl_urls = '{}'",
        publisher.url("issuing.crl")
    )));
    server.reload();
    await_status(&company, "404");
    company.admits(&server, &[user]);
    publisher.publish("issuing.crl", issuing.list().dated(-DAY, DAY).der());
    await_status(&company, "older than the list in force");
    company.refuses(&server, &[&gone], REVOKED, "has been revoked");
}

#[test]
#[ignore = "needs eapol_test"]
fn lists_that_an_authority_has_given_up_refuse_nobody_and_are_dropped() {
    let (company, publisher) = company_with_publisher();
    let issuing = &company.issuing;
    let base = || {
        issuing
            .list()
            .announcing_deltas(&publisher.url("delta.crl"))
    };
    publisher.publish("issuing.crl", base().dated(-HOUR, 12).der());
    publisher.publish("delta.crl", issuing.list().delta().dated(-HOUR, 10).der());
    let server = company.start();
    await_fetches(&server, 2);
    publisher.publish("issuing.crl", base().only_for_users().der());
    publisher.publish("delta.crl", issuing.list().delta().only_for_users().der());
    await_fetches(&server, 4);
    let in_an_hour = (jiff::Timestamp::now().as_second() + HOUR) as f64;
    until("the old lists to go", || {
        server.metric("crl_expiry_timestamp_seconds", "issuing.crl") > in_an_hour
    });
    company.admits(&server, &[&company.user]);
}

#[test]
#[ignore = "needs OpenSSL"]
fn an_https_server_must_be_certified_by_the_system_or_by_the_company() {
    let company = Company::new();
    let lab = &company.lab;
    let stranger = Draft::authority("stranger").self_signed();
    for (authority, verdict) in [(&company.issuing, "passes"), (&stranger, "UnknownIssuer")] {
        let web = Draft::new("pki")
            .with("subjectAltName", "IP:127.0.0.1")
            .by(authority);
        lab.write(
            "web.pem",
            [web.pem(), web.key.private_key_to_pem_pkcs8().unwrap()].concat(),
        );
        let port = free_port();
        let mut serve = command(&format!(
            "openssl s_server -WWW -cert web.pem -accept 127.0.0.1:{port}"
        ));
        let mut process = Process::start(serve.current_dir(&lab.folder));
        process.wait_for_port(port);
        let url = format!("https://127.0.0.1:{port}/issuing.crl");
        lab.configure(&settings(&format!(
            "crl_files = 'root.crl'\ncrl_urls = '{url}'"
        )));
        company.examine(&[&company.user]).says(verdict);
    }
}
