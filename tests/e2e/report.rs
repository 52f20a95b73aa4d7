//! The auditor's report, beside the audit log of the same logins.

use std::time::Duration;

use jiff::{Timestamp, ToSpan};
use nix::sys::signal::Signal;
use rusqlite::Connection;
use serde_json::{Value, json};

use crate::console::CONSOLE;
use crate::helpdesk::{HISTORY, neighbour};
use crate::history::rows;
use crate::redis::state;
use crate::searching::{Past, in_zone};
use crate::support::lab::{Lab, RUNTIME};
use crate::support::process::{command, run};
use crate::support::redis::Redis;
use crate::support::server::{Server, json_lines};
use crate::support::visitor::Visitor;
use crate::support::wire::*;
use crate::support::{PASSWORD, assert_has, guess, until};

const MARKUP: &str = "<b>mislaid";

fn report(lab: &Lab, since: &str) -> Value {
    rows(lab, &format!("report --since {since}")).remove(0)
}

fn gaps(lab: &Lab, since: &str) -> Vec<String> {
    let report = report(lab, since);
    let gaps = report["gaps"].as_array().unwrap();
    assert!(gaps.is_empty() || report["is_complete"] == false);
    gaps.iter()
        .map(|gap| gap["kind"].as_str().unwrap().to_owned())
        .collect()
}

/// With a moment from which the history is kept.
fn serve(lab: &Lab, settings: &str) -> (Server, String) {
    let server = lab.serve(settings);
    lab.run("log", "").exits(0);
    (server, Timestamp::now().to_string())
}

/// More than a history of 1 MB keeps.
fn spray(server: &Server) {
    for number in 0..400 {
        let name = format!("{number:0>200}");
        server.device(1).log_in(&name, "").is(REJECT);
    }
}

fn hours_ago(hours: i64) -> String {
    (Timestamp::now() - hours.hours()).to_string()
}

#[test]
fn the_report_says_who_got_in_how_what_operators_did_and_what_was_down() {
    let lab = Lab::v1();
    let (server, since) = serve(
        &lab,
        &format!(
            "{CONSOLE}log.audit_file = 'audit.jsonl'\n\
         [[client]]\nunenrolled = 'allow'\nexempt = [{{ name = 'scanner', user = 'app' }}, {{ name = 'vendor', user = 'nobody' }}]\n\
         [[client]]\nexempt = [{{ name = 'scanner', user = 'app' }}]"
        ),
    );
    for client in [1, 1, 2] {
        server
            .device(client)
            .two_steps("token", &lab.code("token"))
            .is(ACCEPT);
    }
    for name in ["app", "APP", "none"] {
        server.device(1).log_in(name, PASSWORD).is(ACCEPT);
    }
    server.device(1).log_in("sms", &guess()).is(REJECT);
    let bypass = lab.run(&format!("bypass token --json --reason {MARKUP}"), "");
    let code = json_lines(&bypass.exits(0).stdout)[0]["code"]
        .as_str()
        .unwrap()
        .to_owned();
    server.device(2).two_steps("token", &code).is(ACCEPT);
    let mut visitor = Visitor::signed_in(&lab, &server, "token");
    RUNTIME.block_on(lab.esa.stop());
    for _ in 0..2 {
        server.device(2).log_in("none", PASSWORD).is(REJECT);
    }

    let report = report(&lab, &since);
    assert_eq!(report["is_complete"], true, "{report}");
    let pick = |list: &str, fields: &[&str]| {
        let each = report[list].as_array().unwrap().iter();
        Value::from_iter(
            each.map(|row| Value::from_iter(fields.iter().map(|field| row[field].clone()))),
        )
    };
    assert_eq!(
        pick("clients", &["client", "two_factor_share", "refused"]),
        json!([["c1", 0.4, 1], ["c2", 0.5, 2], ["console", 1.0, 0]])
    );
    assert_eq!(
        pick(
            "one_factor",
            &["user", "client", "reason", "exemption", "logins"]
        ),
        json!([
            ["app", "c1", "exempt", "scanner", 2],
            ["none", "c1", "unenrolled_allowed", "unenrolled", 1],
            ["token", "c2", "bypass_code", null, 1]
        ])
    );
    assert_eq!(
        pick("unused_exemptions", &["client", "name"]),
        json!([["c1", "vendor"], ["c2", "scanner"]])
    );
    assert_eq!(
        pick("changes", &["action", "user"]),
        json!([["bypass", "token"]])
    );
    assert_eq!(pick("outages", &["part", "refused"]), json!([["esa", 2]]));
    let audit = json_lines(&lab.read("audit.jsonl"));
    let count =
        |field: &str, value: Value| audit.iter().filter(|line| line[field] == value).count();
    assert_eq!(report["total"]["logins"], count("outcome", json!("accept")));
    assert_eq!(
        report["total"]["one_factor"],
        count("one_factor", json!(true))
    );

    let text = lab
        .run(&format!("report --since {since}"), "")
        .exits(0)
        .stdout;
    lab.run(&format!("report --since {since} --html report.html"), "")
        .exits(0);
    let pages =
        ["/report", "/report.html"].map(|path| visitor.get(&format!("{path}?since={since}")));
    for form in [&text, &lab.read("report.html"), &pages[0], &pages[1]] {
        for part in [
            "50.0% of 8 logins had two factors. 3 accounts got in with one factor.",
            "covers the whole range",
            "exemption scanner",
            "vendor",
            "mislaid",
        ] {
            assert_has(form, part);
        }
        assert!(!form.contains(&code) && (form == &text || !form.contains("<b>")));
    }
    assert_has(
        &visitor.get(&format!("/report.json?since={since}")),
        &report["clients"].to_string(),
    );
    assert_eq!(self::report(&lab, &since)["changes"][2]["action"], "export");
}

#[test]
fn the_report_says_what_the_history_lacks() {
    let lab = Lab::v1();
    let settings = format!("{HISTORY}history.max_size = '1MB'");
    let (mut server, since) = serve(&lab, &settings);
    assert_eq!(gaps(&lab, &since), [""; 0]);
    assert_eq!(gaps(&lab, "1d"), ["not_kept"]);
    lab.run("report --since 1d", "")
        .says("may be incomplete")
        .says("The history does not cover");
    lab.run("report --since today --until today", "")
        .says("is not over");
    lab.run("report --month 2121-01", "")
        .exits(1)
        .says("has not begun");

    server.process.signal(Signal::SIGTERM);
    server.process.finish().exits(0);
    let mut server = lab.serve(&settings);
    assert_eq!(gaps(&lab, &since), [""; 0], "a restart loses nothing");
    server.process.kill();
    assert_eq!(gaps(&lab, &since), ["killed"]);
    let server = lab.serve(&settings);
    assert_eq!(gaps(&lab, &since), ["killed"]);

    let since = Timestamp::now().to_string();
    let database = Connection::open(lab.path("history.db")).unwrap();
    database.execute_batch("CREATE TRIGGER fails BEFORE INSERT ON logins BEGIN SELECT raise(ABORT, 'no room'); END").unwrap();
    server.device(1).challenge("token");
    lab.run(&format!("report --since {since}"), "")
        .says("At present, records may be missing");
    database.execute_batch("DROP TRIGGER fails").unwrap();
    server.device(1).challenge("token");
    lab.run(&format!("report --since {since}"), "")
        .says("the history lost 1 record.")
        .never_says("At present");

    spray(&server);
    until("the deletion", || {
        gaps(&lab, &since) == ["attempts_not_kept", "lost"]
    });
}

#[test]
fn an_older_releases_history_is_reported_on_and_is_not_vouched_for() {
    let lab = Lab::v1();
    let past = Past::of(&lab);
    past.add_login(&hours_ago(50), "anna", "accept", "code_accepted");
    for hours in [30, 30, 20] {
        past.add_login(&hours_ago(hours), "anna", "reject", "esa_timeout");
    }
    past.add_login(&hours_ago(10), "anna", "accept", "a_newer_releases_reason");
    lab.configure(HISTORY);
    let assert_reported = || {
        assert_eq!(gaps(&lab, "3d"), ["not_kept", "unwatched"]);
        let report = report(&lab, "3d");
        assert_eq!(report["total"]["two_factor_share"], 0.5);
        assert_eq!(report["outages"].as_array().unwrap().len(), 2);
    };
    assert_reported();
    let _server = lab.serve(HISTORY);
    assert_reported();
    in_zone(&lab, "Asia/Tokyo", "report --month 2021-02")
        .says("From 2021-02-01 00:00:00 to 2021-02-28 23:59:59 (Asia/Tokyo)");
}

#[test]
#[ignore = "needs Chromium and pdftotext"]
fn on_paper_no_line_is_cut_off_and_each_page_has_the_headings() {
    let lab = Lab::v1();
    let past = Past::of(&lab);
    let names = Vec::from_iter((0..150).map(|number| format!("person{number}x")));
    for name in names.iter().chain([&"a-very-long-name".repeat(12)]) {
        past.add_login(&hours_ago(1), name, "accept", "unenrolled_allowed");
    }
    lab.configure(HISTORY);
    lab.run("report --since 1d --html report.html", "").exits(0);
    let mut print = command(
        "chromium --headless --no-sandbox --no-proxy-server --disable-background-networking --no-pdf-header-footer --print-to-pdf=report.pdf report.html",
    );
    print
        .arg("--host-resolver-rules=MAP * ~NOTFOUND")
        .env("HOME", lab.folder.path());
    run(print.current_dir(lab.folder.path()), "").exits(0);
    let text = run(
        command("pdftotext -layout report.pdf -").current_dir(lab.folder.path()),
        "",
    )
    .exits(0)
    .stdout;
    let pages = Vec::from_iter(text.split('\u{c}').filter(|page| page.contains("person")));
    assert!(
        pages.len() > 1 && pages.iter().all(|page| page.contains("Ground")),
        "{text}"
    );
    for name in &names {
        let line = text.lines().find(|line| line.contains(name)).expect(name);
        assert_eq!(
            line.matches(':').count(),
            4,
            "both times are on the page: {line}"
        );
    }
}

#[test]
fn no_spray_pushes_out_an_accept_at_which_only_the_device_checked_a_factor() {
    let lab = Lab::v1();
    Past::of(&lab).add_login(&hours_ago(1), "anna", "accept", "exempt");
    let misfiled = "INSERT INTO attempts SELECT * FROM logins; DELETE FROM logins";
    Connection::open(lab.path("history.db"))
        .unwrap()
        .execute_batch(misfiled)
        .unwrap();
    let server = lab.serve(&format!(
        "{HISTORY}history.max_size = '1MB'\nclient = [{{ mode = 'otp-only', exempt = [{{ user = 'app' }}] }}]"
    ));
    server.await_lines(
        "the older records of the history are now indexed by address",
        1,
    );
    server.device(1).log_in("app", "000000").is(ACCEPT);
    spray(&server);
    until("the deletion", || {
        gaps(&lab, "2h").contains(&"attempts_not_kept".into())
    });
    assert_eq!(report(&lab, "2h")["total"]["one_factor"], 2);
}

#[test]
fn a_long_stop_is_a_gap_before_and_after_the_next_start() {
    let lab = Lab::v1();
    let (mut server, _) = serve(&lab, HISTORY);
    server.process.signal(Signal::SIGTERM);
    server.process.finish().exits(0);
    let an_hour_earlier =
        "UPDATE notes SET value = value - 3600000 WHERE name IN ('began', 'alive', 'closed')";
    Connection::open(lab.path("history.db"))
        .unwrap()
        .execute_batch(an_hour_earlier)
        .unwrap();
    assert_eq!(gaps(&lab, "30m"), ["stopped"]);
    let (_server, since) = serve(&lab, HISTORY);
    assert_eq!(gaps(&lab, "30m"), ["stopped"]);
    assert_eq!(gaps(&lab, &since), [""; 0]);
}

#[test]
#[ignore = "needs Redis"]
fn a_minute_without_the_streams_is_a_gap_and_the_others_learn_what_was_not_passed_on() {
    let (lab, redis) = (Lab::v1(), Redis::start(""));
    let settings = HISTORY.to_owned() + &state(&[&redis], "");
    let (first_lab, first) = neighbour(&lab, &settings);
    let (second_lab, _second) = neighbour(&lab, &settings);
    second_lab.run("log", "").exits(0);
    let since = Timestamp::now().to_string();
    assert_has(&redis.ask("acl setuser esa-radius -xadd -xrange"), "OK");
    first.device(1).challenge("token");
    std::thread::sleep(Duration::from_secs(60));
    for lab in [&first_lab, &second_lab] {
        until("the gap", || gaps(lab, &since) == ["cut_off"]);
    }
    assert_has(&redis.ask("acl setuser esa-radius +xadd +xrange"), "OK");
    until("the other's word", || {
        gaps(&second_lab, &since).contains(&"unshared".into())
    });
    assert_eq!(gaps(&first_lab, &since), ["cut_off"]);
}
