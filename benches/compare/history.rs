//! The help desk's commands on a long history and on a short one.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use rusqlite::Connection;

use crate::stage::{Contender, Esa, Stage, USERS};
use crate::support::lab::BINARY;
use crate::{ROUNDS, heading, row};

const ROWS: [u32; 2] = [10_000_000, 10_000];
/// At this pace the long history spans 87 days, and both have the same last hour.
const MILLISECONDS_APART: u32 = 750;
const QUESTIONS: [&str; 4] = [
    "why user7",
    "log --user user7",
    "log --user user7 --json",
    "log --since 1h",
];

pub fn measure(stage: &Stage) {
    let now = jiff::Timestamp::now().as_millisecond();
    let servers = ROWS.map(|rows| {
        let file = stage.folder.path().join(format!("history-{rows}.db"));
        fill(&file, rows, now);
        let settings = format!("[history]\nfile = '{}'\nmax_size = '20GB'", file.display());
        stage.esa_radius(Esa::Quick, &settings)
    });
    heading("History, ms", "10,000,000 rows", "10,000 rows");
    for question in QUESTIONS {
        let rounds: Vec<_> = (0..ROUNDS)
            .map(|_| {
                servers
                    .each_ref()
                    .map(|server| milliseconds(server, question))
            })
            .collect();
        let median = |side: usize| {
            let mut times: Vec<_> = rounds.iter().map(|round| round[side]).collect();
            times.sort_by(f64::total_cmp);
            times[ROUNDS / 2]
        };
        row(&format!("`{question}`"), [median(0), median(1)]);
    }
}

/// Accepts that end at `now`, with the users taking turns.
fn fill(file: &Path, rows: u32, now: i64) {
    let database = Connection::open(file).unwrap();
    let fast = "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA cache_size = -600000";
    database.execute_batch(fast).unwrap();
    database
        .execute_batch(include_str!("../../src/history/schema.sql"))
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
    let mut command = Command::new(BINARY);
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
