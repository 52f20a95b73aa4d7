//! Searching the history by date, address and reason, in the commands and the console.

use rusqlite::Connection;
use serde_json::{Value, json};

use crate::console::CONSOLE;
use crate::console_browser::{sign_in, url};
use crate::history::rows;
use crate::sessions::{DELAY_TIME, INTERIM, SESSION_ID, SESSION_TIME, START, record, send};
use crate::support::browser::Browser;
use crate::support::lab::Lab;
use crate::support::process::{Finished, command, run};
use crate::support::server::json_lines;
use crate::support::visitor::Visitor;
use crate::support::wire::*;
use crate::support::{PASSWORD, assert_has, guess};

const FRAMED_IP_ADDRESS: u8 = 8;
const FRAMED_IPV6_PREFIX: u8 = 97;

/// A history as the first format has it.
pub struct Past(Connection);

fn millis(time: &str) -> i64 {
    time.parse::<jiff::Timestamp>().unwrap().as_millisecond()
}

impl Past {
    pub fn of(lab: &Lab) -> Self {
        let database = Connection::open(lab.path("history.db")).unwrap();
        let emptied = "DELETE FROM logins; DELETE FROM attempts; DELETE FROM sessions; PRAGMA synchronous = OFF";
        for statements in [include_str!("../stored/history-v1.sql"), emptied] {
            database.execute_batch(statements).unwrap();
        }
        Self(database)
    }

    pub fn add_login(&self, time: &str, user: &str, outcome: &str, reason: &str) {
        let line = json!({ "time": time, "outcome": outcome, "reason": reason, "user": user, "login": user, "store": "local", "client": "c1", "station": "198.51.100.7" });
        let row = (millis(time), user, outcome, reason, line.to_string());
        self.0
            .execute(
                "INSERT INTO logins VALUES (NULL, ?, ?, 'c1', ?, ?, ?, 0)",
                row,
            )
            .unwrap();
    }

    fn add_session(&self, [started, ended]: [&str; 2], user: &str, address: &str) {
        self.add_login(started, user, "accept", "code_accepted");
        let details = json!({ "user": user, "client": "c1", "station": "198.51.100.7", "address": address, "started": started, "last_heard": ended, "ended": ended });
        let row = (millis(ended), user, details.to_string());
        self.0
            .execute(
                "INSERT INTO sessions VALUES (NULL, ?1, ?2, 'c1', '', '', '', ?1, ?1, ?3, 0)",
                row,
            )
            .unwrap();
    }
}

#[track_caller]
pub fn in_zone(lab: &Lab, zone: &str, arguments: &str) -> Finished {
    run(lab.command(arguments).env("TZ", zone), "")
}

fn users(rows: &[Value]) -> String {
    Vec::from_iter(rows.iter().map(|row| row["user"].as_str().unwrap())).join(" ")
}

/// In a year that will not age past `keep`.
fn two_people_with_one_address() -> Lab {
    let lab = Lab::v1();
    let past = Past::of(&lab);
    past.add_session(
        ["2121-11-18T06:00:00Z", "2121-11-18T13:30:00Z"],
        "anna",
        "10.8.0.7",
    );
    past.add_session(
        ["2121-11-18T13:45:00Z", "2121-11-19T18:00:00Z"],
        "boris",
        "10.8.0.7",
    );
    past.add_session(
        ["2121-11-18T07:00:00Z", "2121-11-18T16:00:00Z"],
        "clara",
        "10.8.0.70",
    );
    lab
}

#[test]
fn who_had_an_address_is_answered_in_the_readers_zone_before_and_after_the_upgrade() {
    let lab = two_people_with_one_address();
    let found = |zone, arguments: &str| {
        users(&json_lines(
            &in_zone(&lab, zone, &format!("{arguments} --json"))
                .exits(0)
                .stdout,
        ))
    };
    let assert_sessions = || {
        for (zone, arguments, expected) in [
            (
                "Europe/Prague",
                "--address 10.8.0.7 --at 2121-11-18T14:00",
                "anna",
            ),
            ("UTC", "--address 10.8.0.7 --at 2121-11-18T14:00", "boris"),
            (
                "UTC",
                "--address 10.8.0.0/24 --at 2121-11-18T14:00",
                "clara boris",
            ),
            ("UTC", "--address 198.51.100.7 --at 2121-11-19", "boris"),
            ("UTC", "--until 2121-11-18T06:30", "anna"),
            ("UTC", "--since 2121-11-20", ""),
        ] {
            assert_eq!(
                found(zone, &format!("sessions {arguments}")),
                expected,
                "{arguments}"
            );
        }
    };
    lab.configure(CONSOLE);
    assert_sessions();
    assert_eq!(
        found("UTC", "log --address 198.51.100.0/24"),
        "anna clara boris"
    );
    lab.run("log --address 10.8.0.7", "")
        .says("has yet to index");

    let server = lab.serve(CONSOLE);
    server.await_lines(
        "the older records of the history are now indexed by address",
        1,
    );
    assert_sessions();
    assert_eq!(found("UTC", "log --address 10.8.0.7"), "anna boris");
    in_zone(&lab, "Europe/Prague", "sessions --address 10.8.0.7 --at 2121-11-18T14:40")
        .says("No session matches: address 10.8.0.7, connected from 2121-11-18 14:40:00 to 2121-11-18 14:40:59 (Europe/Prague). The history begins at 2121-11-18 07:00:00.");
    in_zone(&lab, "Europe/Prag", "log --since 2121-11-18")
        .exits(1)
        .says("no zone");
    lab.run("log --since 2121-11-19 --until 2121-11-18", "")
        .exits(1)
        .says("before it begins");
    lab.run("log --address 10.8.0", "")
        .exits(2)
        .says("write an address like");
}

#[test]
fn a_day_has_the_logins_that_gnu_date_puts_on_it() {
    let lab = Lab::v1();
    let past = Past::of(&lab);
    let days = ["2121-03-30", "2121-04-06", "2121-09-07", "2121-10-26"];
    let mut times = Vec::new();
    for day in days {
        let midnight = millis(&format!("{day}T00:00:00Z"));
        let quarters =
            (-60..160).flat_map(|quarter| [-1, 0].map(|off| midnight + quarter * 900_000 + off));
        times.extend(
            quarters.map(|time| jiff::Timestamp::from_millisecond(time).unwrap().to_string()),
        );
    }
    for time in &times {
        past.add_login(time, time, "accept", "code_accepted");
    }
    lab.configure(CONSOLE);
    // Santiago's clocks change at midnight, and Lord Howe's by half an hour.
    for zone in [
        "Europe/Prague",
        "America/Santiago",
        "Australia/Lord_Howe",
        "Asia/Kathmandu",
    ] {
        let dates = run(command("date -f - +%F").env("TZ", zone), &times.join("\n"))
            .exits(0)
            .stdout;
        for day in days {
            let expected = times
                .iter()
                .zip(dates.lines())
                .filter(|(_, date)| *date == day);
            let expected = Vec::from_iter(expected.map(|(time, _)| time.as_str())).join(" ");
            let found = in_zone(
                &lab,
                zone,
                &format!("log --since {day} --until {day} --json"),
            );
            assert_eq!(
                users(&json_lines(&found.exits(0).stdout)),
                expected,
                "{day} in {zone}"
            );
        }
    }
}

#[test]
fn logins_are_found_by_address_by_several_reasons_and_by_having_one_factor() {
    let lab = Lab::v1();
    let server = lab.serve(&format!(
        "{CONSOLE}client = [{{ exempt = [{{ user = 'app' }}] }}]"
    ));
    let ask = |name, password: &str, station| {
        server
            .device(1)
            .ask(&Request::new(name, password).with(CALLING_STATION_ID, station))
    };
    ask("app", PASSWORD, "198.51.100.7[4500]").is(ACCEPT);
    ask("sms", &guess(), "2001:DB8:0::7").is(REJECT);
    ask("nobody", PASSWORD, "0A1B.2C3D.4E5F").is(REJECT);
    send(
        &server,
        &record(START, "app").with(FRAMED_IP_ADDRESS, [10, 8, 0, 7]),
    );
    let mut visitor = Visitor::signed_in(&lab, &server, "token");
    for (flags, query, expected) in [
        ("--address 198.51.100.7", "search=198.51.100.7", "app"),
        ("--address 10.8.0.0/16", "search=10.8.0.0/16", "app"),
        ("--address 2001:db8::/32", "address=2001:db8::/32", "sms"),
        (
            "--address 0a:1b:2c:3d:4e:5f",
            "search=0a:1b:2c:3d:4e:5f",
            "nobody",
        ),
        (
            "--address 10.8.0.7 --user app",
            "search=app&address=10.8.0.7",
            "app",
        ),
        ("--one-factor", "outcome=one_factor", "app"),
        (
            "--reason exempt,unknown_user",
            "reason=exempt,unknown_user",
            "app nobody",
        ),
        (
            "--reason exempt --reason wrong_password",
            "reason=exempt&reason=wrong_password",
            "app sms",
        ),
    ] {
        assert_eq!(
            users(&rows(&lab, &format!("log {flags}"))),
            expected,
            "{flags}"
        );
        let (page, csv) = (
            visitor.get(&format!("/logins?{query}")),
            visitor.get(&format!("/logins.csv?{query}")),
        );
        for name in ["app", "sms", "nobody"] {
            let is_expected = expected.contains(name);
            assert_eq!(
                page.contains(&format!("<strong>{name}<")),
                is_expected,
                "{query}"
            );
            assert_eq!(csv.contains(&format!(",{name},")), is_expected, "{query}");
        }
    }
    let searched =
        "user sms, address 10.8.0.7, reason exempt or wrong_code, one factor, at any time.";
    lab.run(
        "log --user sms --address 10.8.0.7 --reason exempt,wrong_code --one-factor",
        "",
    )
    .exits(0)
    .says(searched);
    assert_has(
        &visitor
            .get("/logins?user=sms&address=10.8.0.7&reason=exempt,wrong_code&outcome=one_factor"),
        searched,
    );
    assert_has(&visitor.get("/find?search=app"), "location: /people/app");
    assert_has(&visitor.get("/find?search=10.8.0.7"), "Connected");
    assert_has(
        &visitor.get("/logins?zone=Mars"),
        "No time zone is called Mars",
    );
}

#[test]
#[ignore = "needs Chromium"]
fn the_console_takes_a_time_in_the_browsers_zone() {
    let lab = two_people_with_one_address();
    let server = lab.serve(CONSOLE);
    // Chromium calls it Asia/Calcutta.
    let browser = Browser::start("Asia/Kolkata");
    browser.open(&url(&server, "http", "/sessions"));
    sign_in(&browser, "app", PASSWORD, &lab.code("app"));
    browser.type_in("search", "10.8.0.7");
    browser.type_in("at", "2121-11-18 18:55\n");
    browser.shows("anna");
    assert!(!browser.text().contains("boris"));
}

#[test]
fn an_address_is_a_sessions_only_while_its_records_show_it() {
    let lab = Lab::v1();
    let server = lab.serve(CONSOLE);
    let report = |kind, user, hours_ago: u32, host| {
        record(kind, user)
            .with(DELAY_TIME, (hours_ago * 3600).to_be_bytes())
            .with(FRAMED_IP_ADDRESS, host)
    };
    let prefix = [0, 64, 0x20, 1, 0xd, 0xb8, 0, 1, 0, 2];
    send(
        &server,
        &report(START, "bob", 9, [10, 8, 0, 7]).with(FRAMED_IPV6_PREFIX, prefix),
    );
    for (hours_ago, address) in [(7, [10, 8, 0, 7]), (5, [10, 8, 0, 8]), (0, [0; 4])] {
        send(&server, &report(INTERIM, "bob", hours_ago, address));
    }
    // Trent's Stop and Wendy's Start are lost, and the device uses the id again.
    send(&server, &report(START, "trent", 1, [10, 8, 0, 9]));
    let wendys = report(INTERIM, "wendy", 0, [10, 8, 0, 10])
        .without(SESSION_ID)
        .with(SESSION_ID, "id-trent");
    send(&server, &wendys.with(SESSION_TIME, 3300_u32.to_be_bytes()));
    for (search, expected) in [
        ("10.8.0.7 --at 8h", "bob"),
        ("10.8.0.8 --at 8h", ""),
        ("10.8.0.7 --at 6h", "bob"),
        ("10.8.0.8 --at 6h", "bob"),
        ("10.8.0.7 --at 4h", ""),
        ("10.8.0.7", ""),
        ("10.8.0.8", "bob"),
        ("2001:db8:1:2::5 --at 4h", "bob"),
        ("2001:db8:1:3::5 --at 4h", ""),
        ("10.8.0.9 --at 58m", "trent"),
        ("10.8.0.10 --at 58m", ""),
        ("10.8.0.10", "wendy"),
    ] {
        assert_eq!(
            users(&rows(&lab, &format!("sessions --address {search}"))),
            expected,
            "{search}"
        );
    }
    lab.run("sessions --user bob", "").says("10.8.0.7 until ");
}

#[test]
fn a_given_address_finds_no_login_from_another_place() {
    let lab = Lab::v1();
    let server = lab.serve(CONSOLE);
    server
        .device(1)
        .calling_from("198.51.100.66")
        .two_steps("token", &lab.code("token"))
        .is(ACCEPT);
    for (host, station, count) in [(1, "203.0.113.77", 0), (2, "198.51.100.66", 1)] {
        let start = record(START, "token")
            .without(SESSION_ID)
            .with(SESSION_ID, station);
        send(
            &server,
            &start
                .with(CALLING_STATION_ID, station)
                .with(FRAMED_IP_ADDRESS, [10, 8, 0, host]),
        );
        assert_eq!(
            rows(&lab, &format!("log --address 10.8.0.{host}")).len(),
            count
        );
    }
}
