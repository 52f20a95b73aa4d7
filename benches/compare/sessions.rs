//! Logins beside 10,000 open sessions: while they are rechecked, and in the soak.

use nix::sys::signal::Signal::{SIGCONT, SIGSTOP};

use crate::generator::{Work, end_user_address};
use crate::history::sign_in;
use crate::measure::{Figures, ROUNDS, cpu_microseconds, once};
use crate::report::Report;
use crate::stage::{Contender, Esa, Site, Stage, USERS};
use crate::support::assert_has;
use crate::support::device::Device;
use crate::support::process::free_port;
use crate::support::webhook::Webhook;
use crate::support::wire::{CALLING_STATION_ID, Request, USER_NAME};

const ACCOUNTING_REQUEST: u8 = 4;
const FRAMED_IP_ADDRESS: u8 = 8;
const STATUS_TYPE: u8 = 40;
const SESSION_ID: u8 = 44;
const START: u32 = 1;
const INTERIM: u32 = 3;

fn account_for_everyone(server: &Contender, status: u32) {
    let mut device = Device::new([127, 0, 0, 1], ([127, 0, 0, 2], server.port).into());
    device.expects_signature = false;
    for number in 0..USERS {
        let [high, low] = (number as u16).to_be_bytes();
        let record = Request::bare(ACCOUNTING_REQUEST)
            .with(STATUS_TYPE, status.to_be_bytes())
            .with(USER_NAME, format!("user{number}"))
            .with(SESSION_ID, number.to_string())
            .with(CALLING_STATION_ID, end_user_address(number))
            .with(FRAMED_IP_ADDRESS, [10, 8, high, low]);
        device.ask(&record);
    }
}

fn with_open_sessions(stage: &Stage, settings: &str) -> Contender {
    let server = stage.esa_radius(Esa::Quick, Site::Real, settings);
    once(&server, Work::of(USERS, 64));
    account_for_everyone(&server, START);
    server
}

/// Its rounds follow one another with no more than a short pause, so one server is stopped while the other is measured.
pub fn recheck(stage: &Stage, report: &mut Report) {
    let servers = ["recheck = '1s'", ""].map(|settings| {
        let server = with_open_sessions(stage, settings);
        server.process.signal(SIGSTOP);
        server
    });
    let mut rounds = [Vec::new(), Vec::new()];
    let mut cpu = [0.0; 2];
    for round in 0..ROUNDS {
        for (side, server) in servers.iter().enumerate() {
            server.process.signal(SIGCONT);
            let before = cpu_microseconds(&server.process);
            rounds[side].push(once(server, Work::of(4_000, 4).in_round(round)));
            cpu[side] += (cpu_microseconds(&server.process) - before) / 1e6;
            server.process.signal(SIGSTOP);
        }
    }
    // A search that the server was stopped in passes its deadline.
    let log = servers[0].process.stderr();
    let mut failures = log
        .lines()
        .filter(|line| line.contains("cannot be rechecked"));
    assert!(failures.all(|line| line.contains("the search took too long")));
    report.compare(
        "Logins, 4 at once",
        "While 10,000 sessions are rechecked",
        "Without",
    );
    report.latencies(rounds.map(|figures| Figures::median_of(&figures)));
    report.pair("The server's CPU in all, s", cpu);
}

/// With accounting, `recheck`, notifications, searches and reports.
pub fn soak(stage: &Stage, report: &mut Report) {
    const STEP: usize = 100_000;
    let (port, chat) = (free_port(), Webhook::start());
    let settings = format!(
        "recheck = '1m'\n[console]\nlisten = '127.0.0.1:{port}'\nviewers = 'vpn-users'\n{}",
        chat.section("")
    );
    let server = with_open_sessions(stage, &settings);
    let mut visitor = sign_in(port, 0);
    report.table(&["Logins", "Memory, MiB", "Open files", "CPU a login, µs"]);
    for step in 1..=10 {
        let cpu = once(&server, Work::of(STEP, 64)).cpu_microseconds;
        account_for_everyone(&server, INTERIM);
        assert_has(&visitor.get("/report?since=1d"), "had two factors");
        assert_has(&visitor.get("/find?search=10.8.0.7"), "user7");
        let process = &server.process;
        let figures = [process.memory("VmRSS"), process.open_files() as f64, cpu];
        report.row(&(step * STEP).to_string(), &figures);
    }
    assert_eq!(server.metric("history_records_lost_total", ""), 0.0);
    assert_eq!(server.metric("log_lines_lost_total", ""), 0.0);
    assert_eq!(chat.titles(), [""; 0]);
}
