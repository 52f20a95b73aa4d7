//! esa-radius under a load, and without it.

use std::collections::HashSet;
use std::net::UdpSocket;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;

use crate::generator::{Work, drive, end_user_address};
use crate::measure::{Figures, in_turns, once, with_and_without};
use crate::report::Report;
use crate::stage::{Contender, Esa, Site, Stage, USERS, client, esa_radius};
use crate::support::device::Device;
use crate::support::wire::{CALLING_STATION_ID, Request};
use crate::support::{PASSWORD, SECRET, guess};

pub fn spray(stage: &Stage, report: &mut Report) {
    const ADDRESSES: usize = 10_000;
    const BETWEEN_GUESSES: Duration = Duration::from_millis(1);
    let server = stage.esa_radius(Esa::Quick, Site::Real, "");
    // That makes each user's place familiar.
    once(&server, Work::of(USERS, 64));
    let memory_before = server.peak_memory();
    let guesses = AtomicUsize::new(0);
    let spray = |is_over: &AtomicBool| {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        let mut due = Instant::now();
        while !is_over.load(Relaxed) {
            let number = guesses.fetch_add(1, Relaxed);
            // Each honest user is soon guessed at more often than strangers may.
            let request =
                Request::new(format!("user{}", rand::random_range(0..USERS / 4)), guess()).with(
                    CALLING_STATION_ID,
                    end_user_address(10 * USERS + number % ADDRESSES),
                );
            let bytes = request.encode(number as u8, SECRET);
            socket.send_to(&bytes, ("127.0.0.1", server.port)).unwrap();
            due += BETWEEN_GUESSES;
            std::thread::sleep(due.saturating_duration_since(Instant::now()));
        }
    };
    let honest = Work {
        users: USERS / 4,
        ..Work::of(5_000, 4)
    };
    let figures = with_and_without(&server, honest, spray);
    report.compare("Honest logins, 4 at once", "1,000 guesses a second", "None");
    report.latencies(figures);
    report.pair("Peak memory, MiB", [server.peak_memory(), memory_before]);
    report.table(&["In the spray", ""]);
    report.row("Guesses", &[guesses.into_inner() as f64]);
    assert!(server.metric("decisions_total", "wrong_password") > 0.0);
    assert!(server.metric("decisions_total", "password_throttled") > 0.0);
}

fn sockets(server: &Contender) -> HashSet<PathBuf> {
    let listing = std::fs::read_dir(format!("/proc/{}/fd", server.process.id())).unwrap();
    let targets = listing.filter_map(|entry| std::fs::read_link(entry.ok()?.path()).ok());
    targets
        .filter(|target| target.to_string_lossy().starts_with("socket:"))
        .collect()
}

pub fn reload(stage: &Stage, report: &mut Report) {
    let work = Work::of(6_000, 1_000);
    let server = stage.esa_radius(Esa::Slow, Site::Real, "");
    once(&server, work);
    let undisturbed = once(&server, work);
    let (timings, before) = std::thread::scope(|scope| {
        let burst = scope.spawn(|| drive([server.port; 2], work));
        std::thread::sleep(Duration::from_secs(1));
        let before = sockets(&server);
        server.process.signal(Signal::SIGHUP);
        (burst.join().unwrap(), before)
    });
    let kept = before.intersection(&sockets(&server)).count() as f64 / before.len() as f64;
    assert!(server.process.text().contains("reloaded"));
    report.compare("ESA takes 50 ms, 1,000 at once", "With a reload", "Without");
    report.latencies([Figures::of(&timings, 0.0), undisturbed]);
    report.table(&["In the reload", ""]);
    report.row("Requests sent again", &[timings.retransmissions as f64]);
    report.row("Connections kept, %", &[kept * 100.0]);
}

pub fn challenges(stage: &Stage, report: &mut Report) {
    let settings = "[limits]\nchallenge_timeout = '1h'";
    let [full, idle] = &[(); 2].map(|()| stage.esa_radius(Esa::Quick, Site::Plain, settings));
    let unanswered = Work {
        answers: false,
        ..Work::of(100_000, 64)
    };
    drive([full.port; 2], unanswered);
    report.compare("Open challenges", "100,000", "None");
    report.everything(
        in_turns([(full, Work::USUAL), (idle, Work::USUAL)]),
        [full, idle],
    );
}

pub fn pushes(stage: &Stage, report: &mut Report) {
    let settings = client(1, "127.0.0.2") + "mode = 'push'\n[limits]\npush_timeout = '150s'";
    let start = |()| stage.esa_radius(Esa::LeavesPushesWaiting, Site::Plain, &settings);
    let [busy, idle] = &[(); 2].map(start);
    let device = Device::new([127, 0, 0, 2], ([127, 0, 0, 1], busy.port).into());
    for number in USERS..USERS + 5_000 {
        device.send(&Request::new(format!("user{number}"), PASSWORD));
        std::thread::sleep(Duration::from_micros(500));
    }
    let work = Work::of(2_000, 8);
    let figures = in_turns([(busy, work), (idle, work)]);
    assert_eq!(busy.metric("table_entries", "pushes_waiting"), 5_000.0);
    report.compare("Other logins, 8 at once", "5,000 pushes waiting", "None");
    report.latencies(figures);
}

pub fn scale(stage: &Stage, report: &mut Report) {
    let clients = |count| {
        let network = |number| format!("10.{}.{}.0/24", number / 256, number % 256);
        (1..count)
            .map(|number| client(number, &network(number)))
            .collect()
    };
    let rules = |count| {
        let others = (1..count).map(|number| format!("group{number}"));
        let groups = others.chain(["vpn-users".into()]);
        groups
            .map(|group| format!("[[client.rule]]\ngroup = '{group}'\nvlan = 20\n"))
            .collect()
    };
    let cases: [(_, [String; 2]); 2] = [
        ("1,000 clients, or 100", [clients(1_000), clients(100)]),
        ("1,000 rules, or 100", [rules(1_000), rules(100)]),
    ];
    report.compare("CPU a login, µs", "Ten times", "Usual");
    let mut measure = |name, settings: [String; 2], large_work| {
        let [large, small] = &settings.map(|more| stage.esa_radius(Esa::Quick, Site::Plain, &more));
        let figures = in_turns([(large, large_work), (small, Work::USUAL)]);
        report.pair(name, figures.map(|side| side.cpu_microseconds));
    };
    for (name, settings) in cases {
        measure(name, settings, Work::USUAL);
    }
    let many_users = Work {
        users: 10 * USERS,
        ..Work::of(2 * USERS, 64)
    };
    measure("100,000 users, or 10,000", Default::default(), many_users);
}

/// The price of a change. With no `EARLIER` it is the same binary twice, which shows the noise.
pub fn earlier(stage: &Stage, report: &mut Report) {
    let binary = std::env::var_os("EARLIER").map_or_else(esa_radius, std::process::Command::new);
    let ours = stage.esa_radius(Esa::Quick, Site::Real, "");
    let theirs = stage.esa_radius_of(binary, Esa::Quick, Site::Real, "");
    let servers = [&ours, &theirs];
    for (title, work) in [
        ("64 at once", Work::USUAL),
        ("one at a time", Work::of(1_000, 1)),
    ] {
        report.compare(
            &format!("A real site, {title}"),
            "This build",
            "The earlier one",
        );
        report.everything(in_turns(servers.map(|server| (server, work))), servers);
    }
}
