//! The help desk's commands and consoles, on a long history and on a short one.

use std::path::Path;
use std::process::Stdio;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use rusqlite::Connection;

use crate::generator::Work;
use crate::measure::{ROUNDS, median, once, with_and_without};
use crate::report::Report;
use crate::stage::{Contender, Esa, Site, Stage, USERS, esa_radius};
use crate::support::process::free_port;
use crate::support::visitor::Visitor;
use crate::support::{PASSWORD, assert_has};

const ROWS: [u32; 2] = [10_000_000, 10_000];
/// At this pace the long history spans 87 days, and both have the same last hour.
const MILLISECONDS_APART: u32 = 750;
const QUESTIONS: [&str; 4] = [
    "why user7",
    "log --user user7",
    "log --user user7 --json",
    "log --since 1h",
];

const CONSOLES: usize = 10;
const PAGES: [&str; 4] = ["/", "/logins", "/logins?outcome=reject", "/people/user7"];
/// The quickest live page's.
const BETWEEN_PAGES: Duration = Duration::from_secs(2);

pub fn measure(stage: &Stage, report: &mut Report) {
    let now = jiff::Timestamp::now().as_millisecond();
    let console_ports = ROWS.map(|_| free_port());
    let servers = [0, 1].map(|side| {
        let file = stage
            .folder
            .path()
            .join(format!("history-{}.db", ROWS[side]));
        // Filling takes minutes, so each run only takes out what the last one added.
        if file.exists() {
            forget_after(&file, ROWS[side]);
        } else {
            fill(&file, ROWS[side], now);
        }
        let settings = format!(
            "[history]\nfile = {file:?}\nmax_size = '20GB'\n\
             [console]\nlisten = '127.0.0.1:{}'\nviewers = 'vpn-users'",
            console_ports[side]
        );
        stage.esa_radius(Esa::Quick, Site::Real, &settings)
    });
    report.compare("History, ms", "10,000,000 rows", "10,000 rows");
    for question in QUESTIONS {
        let ask_both = |()| {
            servers
                .each_ref()
                .map(|server| milliseconds(server, question))
        };
        let rounds = [(); ROUNDS].map(ask_both);
        let medians = [0, 1].map(|side| median(rounds.iter().map(|round| round[side])));
        report.pair(&format!("`{question}`"), medians);
    }
    consoles(&servers[0], console_ports[0], report);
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

/// Accepts that end at `now`, with the users taking turns.
fn fill(file: &Path, rows: u32, now: i64) {
    let database = Connection::open(file).unwrap();
    let fast = "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA cache_size = -600000";
    database.execute_batch(fast).unwrap();
    database
        .execute_batch(include_str!("../../src/history/schema_1.sql"))
        .unwrap();
    let insert = "
        WITH RECURSIVE numbers (id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM numbers WHERE id < ?1),
        events AS (SELECT id, ?2 - (?1 - id) * ?3 AS time, 'user' || (id % ?4) AS user FROM numbers)
        INSERT INTO logins SELECT id, time, user, 'c0', 'accept', 'code_accepted', json_object(
            'time', strftime('%Y-%m-%dT%H:%M:%fZ', time / 1000.0, 'unixepoch'), 'level', 'INFO',
            'message', 'decision', 'outcome', 'accept', 'reason', 'code_accepted', 'user', user,
            'login', user, 'store', 'corp', 'client', 'c0', 'source', '192.0.2.1:50000',
            'station', '198.51.100.7', 'protocol', 'pap', 'factors', 'password+code', 'duration_ms', 20
        ), 0 FROM events";
    let values = (rows, now, MILLISECONDS_APART, USERS as u32);
    database.execute(insert, values).unwrap();
}

/// Of the whole command, from its start to its exit.
fn milliseconds(server: &Contender, question: &str) -> f64 {
    let mut command = esa_radius();
    command
        .args(question.split(' '))
        .arg("--config")
        .arg(server.config());
    let started = Instant::now();
    let output = command.stdin(Stdio::null()).output().unwrap();
    let elapsed = started.elapsed();
    assert!(
        String::from_utf8_lossy(&output.stdout).contains("code_accepted"),
        "{output:?}"
    );
    elapsed.as_secs_f64() * 1000.0
}
