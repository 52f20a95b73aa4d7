//! The history of decisions: what `log` shows, its bounds, and a database in trouble.

use std::os::unix::fs::PermissionsExt;
use std::time::Duration;

use rusqlite::Connection;
use serde_json::Value;

use crate::helpdesk::{HISTORY, neighbour};
use crate::redis::state;
use crate::support::lab::Lab;
use crate::support::process::Process;
use crate::support::redis::Redis;
use crate::support::server::{Server, json_lines};
use crate::support::wire::*;
use crate::support::{MARK, PASSWORD, guess, until};

pub fn rows(lab: &Lab, arguments: &str) -> Vec<Value> {
    json_lines(&lab.run(&format!("{arguments} --json"), "").exits(0).stdout)
}

fn log_in(lab: &Lab, server: &Server) {
    server
        .device(1)
        .two_steps("token", &lab.code("token"))
        .is(ACCEPT);
}

fn accepts(lab: &Lab) -> usize {
    rows(lab, "log --outcome accept").len()
}

#[test]
fn the_log_has_each_audit_line_and_can_be_narrowed() {
    let lab = Lab::v1();
    let server = lab.serve(&format!(
        "{HISTORY}log.audit_file = 'audit.jsonl'\nclient = [{{}}, {{}}]"
    ));
    log_in(&lab, &server);
    server.device(2).log_in("TOKEN", &guess()).is(REJECT);
    server.device(2).log_in("nobody", PASSWORD).is(REJECT);
    until("the audit file", || {
        json_lines(&lab.read("audit.jsonl")).len() == 4
    });
    assert_eq!(rows(&lab, "log"), json_lines(&lab.read("audit.jsonl")));
    for (filter, count) in [
        ("--user Token", 3),
        ("--user nobody", 1),
        ("--client c2", 2),
        ("--outcome challenge", 1),
        ("--reason wrong_password --user token", 1),
        ("--since 1h", 4),
        ("--since 0s", 0),
        ("--last 2", 2),
    ] {
        assert_eq!(
            rows(&lab, &format!("log {filter}")).len(),
            count,
            "{filter}"
        );
    }
    lab.run("log --reason wrong_pasword", "")
        .says("wrong_password");
    let mode = lab
        .path("history.db")
        .metadata()
        .unwrap()
        .permissions()
        .mode();
    assert_eq!(mode & 0o007, 0);
    lab.run("log", "").never_says(MARK);

    let mut follower = Process::start(&mut lab.command("log --follow --user app"));
    follower.wait_for("OUTCOME");
    server.device(1).challenge("app");
    follower.wait_for("challenge");
}

#[test]
fn with_no_history_the_commands_say_how_to_have_one() {
    let lab = Lab::v1();
    let _server = lab.serve("");
    for arguments in ["log", "sessions"] {
        lab.run(arguments, "").exits(1).says("[history]");
    }
}

#[test]
fn a_strangers_name_stays_text_in_a_terminal_a_spreadsheet_and_sql() {
    let lab = Lab::v1();
    let server = lab.serve(HISTORY);
    let names = [
        "=1+1",
        "@SUM(A1)",
        "a\"b",
        "x');DROP TABLE logins;--",
        "\u{1b}[2Jx",
        "a\u{202e}b",
        "a\u{9b}b",
        "a\u{e0041}b",
    ];
    for name in names {
        let request = Request::new(name, "wrong").with(CALLING_STATION_ID, name);
        server.device(1).ask(&request).is(REJECT);
    }
    assert_eq!(rows(&lab, "log").len(), names.len());
    for arguments in ["log", "log --csv", "log --json", "status"] {
        let text = lab.run(arguments, "").exits(0).text;
        assert!(
            !text.contains(['\u{1b}', '\u{202e}', '\u{9b}', '\u{e0041}']),
            "{text}"
        );
    }
    lab.run("log --csv", "")
        .says("'=1+1")
        .says("'@SUM")
        .says("\"a\"\"b\"")
        .never_says(",=");
}

#[test]
fn old_records_go() {
    let lab = Lab::v1();
    let server = lab.serve(&format!("{HISTORY}history.keep = '1s'"));
    log_in(&lab, &server);
    lab.run("log", "").exits(0);
    let database = Connection::open(lab.path("history.db")).unwrap();
    until("the rows to be deleted", || {
        database.query_row("SELECT count(*) FROM logins", [], |row| row.get(0)) == Ok(0)
    });
    assert_eq!(server.metric("history_records_lost_total", ""), 0.0);
}

#[test]
fn a_spray_fills_neither_the_disk_nor_the_room_for_real_logins() {
    let lab = Lab::v1();
    let server = lab.serve(&format!("{HISTORY}history.max_size = '1MB'"));
    log_in(&lab, &server);
    let device = server.device(1);
    let guesses = 2000;
    for number in 0..guesses {
        // An empty password is refused with no hash to compute.
        device.log_in(&format!("{number:0>200}"), "").is(REJECT);
    }
    assert_eq!(accepts(&lab), 1);
    let kept = rows(&lab, "log --outcome reject");
    assert!(kept.len() < guesses / 2);
    assert_eq!(
        kept.last().unwrap()["login"],
        format!("{:0>200}", guesses - 1)
    );
    let size = |name| lab.path(name).metadata().unwrap().len();
    assert!(size("history.db") + size("history.db-wal") <= 1_000_000);
    assert_eq!(server.metric("history_records_lost_total", ""), 0.0);
}

#[test]
fn a_locked_database_holds_no_login_up_and_loses_nothing() {
    let lab = Lab::v1();
    let server = lab.serve(HISTORY);
    assert_eq!(accepts(&lab), 0);
    let holder = Connection::open(lab.path("history.db")).unwrap();
    holder.execute_batch("BEGIN EXCLUSIVE").unwrap();
    log_in(&lab, &server);
    until("the warning", || {
        !server.lines("cannot write the history").is_empty()
    });
    log_in(&lab, &server);
    drop(holder);
    until("the records", || accepts(&lab) == 2);
}

#[test]
fn a_damaged_database_is_set_aside() {
    let lab = Lab::v1();
    lab.write("history.db", "rubbish ".repeat(1000));
    let server = lab.serve(HISTORY);
    log_in(&lab, &server);
    assert_eq!(accepts(&lab), 1);
    lab.run("status", "").says("found damaged or gone");
    assert!(lab.read("history.db.damaged").starts_with("rubbish"));
}

#[test]
fn what_cannot_be_written_is_counted_and_a_newer_or_foreign_file_is_left_alone() {
    for (file, statement, cause) in [
        ("nowhere/history.db", "", "No such file"),
        ("history.db", "PRAGMA user_version = 99", "newer"),
        ("history.db", "CREATE TABLE theirs (x)", "another program"),
    ] {
        let lab = Lab::v1();
        Connection::open(lab.path("history.db"))
            .unwrap()
            .execute_batch(statement)
            .unwrap();
        let before = lab.read("history.db");
        let server = lab.serve(&format!("history.file = '{file}'"));
        log_in(&lab, &server);
        until("the count", || {
            server.metric("history_records_lost_total", "database") == 2.0
        });
        lab.run("status", "")
            .says("FAILING")
            .says(cause)
            .says("2 records lost");
        assert_eq!(lab.read("history.db"), before);
    }
}

#[test]
fn a_kill_loses_at_most_the_last_second_whoever_has_read_meanwhile() {
    let lab = Lab::v1();
    let mut server = lab.serve(HISTORY);
    for _ in 0..3 {
        log_in(&lab, &server);
        lab.run("why token", "").exits(0);
        lab.run("log", "").exits(0);
    }
    log_in(&lab, &server);
    std::thread::sleep(Duration::from_secs(1));
    server.process.kill();
    assert_eq!(accepts(&lab), 4);
    log_in(&lab, &lab.serve(HISTORY));
}

#[test]
#[ignore = "needs Redis"]
fn any_server_answers_for_all_and_one_that_was_away_catches_up() {
    let lab = Lab::v1();
    let redis = Redis::start("");
    let settings = HISTORY.to_owned() + &state(&[&redis], "");
    let (first_lab, first) = neighbour(&lab, &settings);
    let (second_lab, mut second) = neighbour(&lab, &settings);
    log_in(&first_lab, &first);
    second.device(1).log_in("nobody", "wrong").is(REJECT);
    for lab in [&first_lab, &second_lab] {
        until("the records", || rows(lab, "log").len() == 3);
    }

    second.process.kill();
    log_in(&first_lab, &first);
    let _second = second_lab.serve(&settings);
    until("the records", || accepts(&second_lab) == 2);
    assert_eq!(rows(&second_lab, "log"), rows(&first_lab, "log"));
}

#[test]
fn guesses_that_a_device_passes_on_push_no_real_login_out() {
    let lab = Lab::v1();
    let server = lab.serve(&format!(
        "{HISTORY}history.max_size = '1MB'\nclient = [{{ mode = 'otp-only' }}]"
    ));
    let device = server.device(1);
    device.log_in("token", &lab.code("token")).is(ACCEPT);
    for _ in 0..1500 {
        device.log_in("app", "000000").is(REJECT);
    }
    assert_eq!(accepts(&lab), 1);
}

#[test]
fn the_log_is_the_running_servers_whatever_the_file_says_by_now() {
    let lab = Lab::v1();
    let server = lab.serve(HISTORY);
    log_in(&lab, &server);
    lab.write("config.toml", "[server");
    assert_eq!(accepts(&lab), 1);
    lab.run("log --client c2", "").says("c1");
}
