//! The help desk's commands and consoles, on a long history and on a short one.

use std::path::Path;
use std::process::Stdio;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use jiff::{Timestamp, ToSpan};
use rusqlite::Connection;

use crate::generator::Work;
use crate::measure::{ROUNDS, in_turns, median, once, with_and_without};
use crate::report::Report;
use crate::stage::{Contender, Esa, Site, Stage, USERS, esa_radius};
use crate::support::process::free_port;
use crate::support::visitor::Visitor;
use crate::support::{PASSWORD, assert_has};

const ROWS: [u32; 2] = [10_000_000, 10_000];
/// At this pace the long history spans 87 days, and both have the same last hour.
const MILLISECONDS_APART: u32 = 750;
/// One login in so many begins a session, which lasts up to an hour.
const LOGINS_A_SESSION: u32 = 20;
/// Each with something that its answer must have. `BEFORE` is half an hour before the last row.
const QUESTIONS: [(&str, &str); 11] = [
    ("why user7", "code_accepted"),
    ("log --user user7", "code_accepted"),
    ("log --user user7 --json", "code_accepted"),
    ("log --since BEFORE", "code_accepted"),
    ("log --until BEFORE", "code_accepted"),
    ("log --address 198.18.0.7", "code_accepted"),
    ("log --address 198.18.0.0/16", "code_accepted"),
    ("log --address 10.8.0.7", "code_accepted"),
    ("log --address 203.0.113.0/24", "OUTCOME"),
    ("sessions --at BEFORE", "10.8."),
    ("sessions --address 10.8.0.7 --since 90d", "10.8.0.7"),
];
const REPORT_DAYS: [f64; 2] = [30.0, 3.0];

const CONSOLES: usize = 10;
const PAGES: [&str; 4] = ["/", "/logins", "/logins?outcome=reject", "/people/user7"];
/// The quickest live page's.
const BETWEEN_PAGES: Duration = Duration::from_secs(2);

pub fn measure(stage: &Stage, report: &mut Report) {
    let files = ROWS.map(|rows| stage.folder.path().join(format!("history-{rows}.db")));
    let is_first_run = !files[0].exists();
    let now = Timestamp::now().as_millisecond();
    for (file, rows) in files.iter().zip(ROWS) {
        // Filling takes minutes, so each later run only takes out what the last one added.
        if is_first_run {
            fill(file, rows, now);
        } else {
            forget_after(file, rows);
        }
    }
    let before = (last_time(&files[1]) - 30.minutes()).to_string();
    let console_ports = ROWS.map(|_| free_port());
    let serve = |side: usize| {
        let settings = format!(
            "[history]\nfile = {:?}\nmax_size = '20GB'\n\
             [console]\nlisten = '127.0.0.1:{}'\nviewers = 'vpn-users'",
            files[side], console_ports[side]
        );
        stage.esa_radius(Esa::Quick, Site::Real, &settings)
    };
    if is_first_run {
        upgrade(&[0, 1].map(serve), report);
        for (file, rows) in files.iter().zip(ROWS) {
            forget_after(file, rows);
        }
    }
    let servers = [0, 1].map(serve);
    report.compare("History, ms", "10,000,000 rows", "10,000 rows");
    for (question, answer) in QUESTIONS {
        let asked = question.replace("BEFORE", &before);
        let times = medians(|side| milliseconds(&servers[side], &asked, answer));
        report.pair(&format!("`{}`", question.replace("BEFORE", "T")), times);
    }
    report.compare("A report on 10,000,000 rows, ms", "30 days", "3 days");
    let times = medians(|side| {
        let question = format!("report --since {}d --until {before}", REPORT_DAYS[side]);
        milliseconds(&servers[0], &question, "100% of")
    });
    report.pair("`report`", times);
    consoles(&servers[0], console_ports[0], report);
    while_reporting(&servers[0], console_ports[0], report);
}

/// Of each side, which take turns.
fn medians(measure: impl Fn(usize) -> f64) -> [f64; 2] {
    let rounds = [(); ROUNDS].map(|()| [0, 1].map(&measure));
    [0, 1].map(|side| median(rounds.iter().map(|round| round[side])))
}

/// The files are of version 1, and the short one is done at once.
fn upgrade(servers: &[Contender; 2], report: &mut Report) {
    let started = Instant::now();
    let is_done = || servers[0].process.stderr().contains("now indexed");
    let figures = in_turns(
        servers
            .each_ref()
            .map(|server| (server, Work::of(4_000, 4))),
    );
    assert!(!is_done(), "the logins were to meet the upgrade");
    while !is_done() {
        std::thread::sleep(Duration::from_secs(1));
    }
    assert_eq!(servers[0].metric("history_records_lost_total", ""), 0.0);
    report.compare(
        "Logins, 4 at once",
        "While 10,000,000 rows are upgraded",
        "10,000 rows",
    );
    report.latencies(figures);
    report.table(&["The upgrade", "Seconds"]);
    report.row("10,000,000 rows", &[started.elapsed().as_secs_f64()]);
}

fn while_reporting(server: &Contender, port: u16, report: &mut Report) {
    let visitor = sign_in(port, CONSOLES);
    let keep_reporting = |is_over: &AtomicBool| {
        while !is_over.load(Relaxed) {
            assert_has(&visitor.clone().get("/report?since=30d"), "had two factors");
        }
    };
    let figures = with_and_without(server, Work::of(4_000, 4), keep_reporting);
    report.compare(
        "Logins on 10,000,000 rows, 4 at once",
        "While the console makes a report",
        "Without",
    );
    report.latencies(figures);
}

pub fn sign_in(port: u16, number: usize) -> Visitor {
    let name = format!("user{}", USERS + number);
    let mut visitor = Visitor::at(([127, 0, 0, 1], port).into());
    let prompt = visitor.give_password(&name, PASSWORD);
    assert_has(
        &visitor.give_code(&name, &prompt, "123456"),
        "303 See Other",
    );
    visitor
}

fn consoles(server: &Contender, port: u16, report: &mut Report) {
    let visitors: Vec<_> = (0..CONSOLES).map(|number| sign_in(port, number)).collect();
    let keep_refreshing = |number: usize, is_over: &AtomicBool| {
        let mut visitor = visitors[number].clone();
        let mut due = Instant::now() + BETWEEN_PAGES.mul_f64(rand::random());
        while !is_over.load(Relaxed) {
            if Instant::now() >= due {
                assert_has(&visitor.get(PAGES[number % PAGES.len()]), "200 OK");
                due += BETWEEN_PAGES;
            }
            std::thread::sleep(BETWEEN_PAGES / 20);
        }
    };
    let watch = |is_over: &AtomicBool| {
        std::thread::scope(|scope| {
            for number in 0..CONSOLES {
                scope.spawn(move || keep_refreshing(number, is_over));
            }
        });
    };
    let work = Work::of(4_000, 4);
    once(server, work);
    let figures = with_and_without(server, work, watch);
    report.compare(
        "Logins on 10,000,000 rows, 4 at once",
        "Ten consoles open",
        "None",
    );
    report.latencies(figures);
}

fn forget_after(file: &Path, rows: u32) {
    let database = Connection::open(file).unwrap();
    database
        .execute("DELETE FROM logins WHERE id > ?", [rows])
        .unwrap();
}

fn last_time(file: &Path) -> Timestamp {
    let database = Connection::open(file).unwrap();
    let millis = database.query_row("SELECT max(time) FROM logins", [], |row| row.get(0));
    Timestamp::from_millisecond(millis.unwrap()).unwrap()
}

/// Accepts that end at `now`, with the users taking turns, each from an address of their own.
fn fill(file: &Path, rows: u32, now: i64) {
    let database = Connection::open(file).unwrap();
    let fast = "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA cache_size = -600000";
    database.execute_batch(fast).unwrap();
    database
        .execute_batch(include_str!("../../src/history/schema_1.sql"))
        .unwrap();
    let logins = "
        WITH RECURSIVE numbers (id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM numbers WHERE id < ?1),
        events AS (SELECT id, ?2 - (?1 - id) * ?3 AS time, id % ?4 AS number, 'user' || (id % ?4) AS user FROM numbers)
        INSERT INTO logins SELECT id, time, user, 'c0', 'accept', 'code_accepted', json_object(
            'time', strftime('%Y-%m-%dT%H:%M:%fZ', time / 1000.0, 'unixepoch'), 'level', 'INFO',
            'message', 'decision', 'outcome', 'accept', 'reason', 'code_accepted', 'user', user,
            'login', user, 'store', 'corp', 'client', 'c0', 'source', '192.0.2.1:50000',
            'station', format('198.18.%d.%d', number / 256, number % 256),
            'protocol', 'pap', 'factors', 'password+code', 'duration_ms', 20
        ), 0 FROM events";
    database
        .execute(logins, (rows, now, MILLISECONDS_APART, USERS as u32))
        .unwrap();
    let sessions = "
        WITH begun AS (
            SELECT id / ?1 AS number, time, min(time + id * 7919 % 3600000, ?2) AS ended, user, line FROM logins WHERE id % ?1 = 0
        )
        INSERT INTO sessions SELECT number, ended, user, 'c0', '192.0.2.1', '', number, ended, ended, json_object(
            'user', user, 'client', 'c0', 'station', line ->> 'station',
            'address', format('10.8.%d.%d', number % 500 / 250, number % 250), 'started', line ->> 'time',
            'ended', strftime('%Y-%m-%dT%H:%M:%fZ', ended / 1000.0, 'unixepoch')
        ), 0 FROM begun";
    database.execute(sessions, (LOGINS_A_SESSION, now)).unwrap();
}

/// Of the whole command, from its start to its exit.
fn milliseconds(server: &Contender, question: &str, answer: &str) -> f64 {
    let mut command = esa_radius();
    command
        .args(question.split(' '))
        .arg("--config")
        .arg(server.config());
    let started = Instant::now();
    let output = command.stdin(Stdio::null()).output().unwrap();
    let elapsed = started.elapsed();
    assert!(
        String::from_utf8_lossy(&output.stdout).contains(answer),
        "{question}: {output:?}"
    );
    elapsed.as_secs_f64() * 1000.0
}
