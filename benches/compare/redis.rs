//! Two servers that share a Redis, with each login begun on one and finished on the other.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use crate::generator::{Work, drive};
use crate::measure::{Figures, cpu_microseconds};
use crate::report::Report;
use crate::stage::{Esa, Site, Stage};
use crate::support::redis::Redis;

const ROUND_TRIP: Duration = Duration::from_millis(1);

pub fn measure(stage: &Stage, report: &mut Report) {
    let redis = Redis::start("");
    let shared = format!(
        "[state]\nredis = 'redis://127.0.0.1:{}'",
        far_away(redis.port)
    );
    let [first, second, alone] =
        [&*shared, &shared, ""].map(|more| stage.esa_radius(Esa::Quick, Site::Real, more));
    let pair = [first.port, second.port];
    let redis_cpu = || cpu_microseconds(&redis.process);
    let run = |ports, work| {
        let before = redis_cpu();
        let timings = drive(ports, work);
        Figures::of(&timings, redis_cpu() - before)
    };
    let singly = [pair, [alone.port; 2]].map(|ports| {
        run(ports, Work::USUAL);
        run(ports, Work::of(500, 1))
    });
    report.compare(
        "One login at a time",
        "Two servers on Redis",
        "One, with no Redis",
    );
    report.latencies(singly);
    let busy = run(pair, Work::of(6_000, 64)).cpu_microseconds;
    report.table(&["Redis", ""]);
    report.row(
        "CPU a login, one at a time, µs",
        &[singly[0].cpu_microseconds],
    );
    report.row("CPU a login, 64 at once, µs", &[busy]);
    report.row("Logins a second that would fill its core", &[1e6 / busy]);
    assert_eq!(first.metric("backend_up", "redis"), 1.0);
}

/// Returns the port of a relay that holds each reply back. tokio's timers are too coarse for it.
fn far_away(target: u16) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    std::thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let Ok(server) = TcpStream::connect(("127.0.0.1", target)) else {
                return;
            };
            pass_on(&client, &server, Duration::ZERO);
            pass_on(&server, &client, ROUND_TRIP);
        }
    });
    port
}

fn pass_on(from: &TcpStream, to: &TcpStream, delay: Duration) {
    let mut from = from.try_clone().unwrap();
    let mut to = to.try_clone().unwrap();
    to.set_nodelay(true).unwrap();
    let (sender, under_way) = mpsc::channel();
    std::thread::spawn(move || {
        let mut buffer = vec![0; 1 << 16];
        while let Ok(length @ 1..) = from.read(&mut buffer) {
            let _ = sender.send((Instant::now() + delay, buffer[..length].to_vec()));
        }
    });
    std::thread::spawn(move || {
        for (due, bytes) in under_way {
            std::thread::sleep(due.saturating_duration_since(Instant::now()));
            let _ = to.write_all(&bytes);
        }
    });
}
