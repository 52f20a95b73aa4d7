//! Turns runs of the generator into figures.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use nix::time::{clock_getcpuclockid, clock_gettime};
use nix::unistd::Pid;

use crate::generator::{Timings, Work, drive};
use crate::report::Report;
use crate::stage::Contender;
use crate::support::process::Process;

pub const ROUNDS: usize = 5;
/// The history and the logs are written after the replies, and their CPU counts too.
pub const WRITERS_CATCH_UP: Duration = Duration::from_millis(300);
/// FreeRADIUS frees each request `cleanup_delay` after its reply, and that is work too.
pub const TIME_TO_REST: Duration = Duration::from_secs(6);

#[derive(Clone, Copy)]
pub struct Figures {
    pub cpu_microseconds: f64,
    pub per_second: f64,
    pub p50_milliseconds: f64,
    pub p99_milliseconds: f64,
}

impl Figures {
    pub fn of(timings: &Timings, cpu_microseconds: f64) -> Self {
        let logins = timings.latencies.len();
        let percentile = |share: usize| timings.latencies[logins * share / 100].as_secs_f64();
        Self {
            cpu_microseconds: cpu_microseconds / logins as f64,
            per_second: logins as f64 / timings.elapsed.as_secs_f64(),
            p50_milliseconds: percentile(50) * 1000.0,
            p99_milliseconds: percentile(99) * 1000.0,
        }
    }

    pub fn median_of(rounds: &[Self]) -> Self {
        let of = |figure: fn(&Self) -> f64| median(rounds.iter().map(figure));
        Self {
            cpu_microseconds: of(|figures| figures.cpu_microseconds),
            per_second: of(|figures| figures.per_second),
            p50_milliseconds: of(|figures| figures.p50_milliseconds),
            p99_milliseconds: of(|figures| figures.p99_milliseconds),
        }
    }
}

pub fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// User and system time of all threads.
pub fn cpu_microseconds(process: &Process) -> f64 {
    let clock = clock_getcpuclockid(Pid::from_raw(process.id() as i32)).unwrap();
    Duration::from(clock_gettime(clock).unwrap()).as_secs_f64() * 1e6
}

pub fn once(server: &Contender, work: Work) -> Figures {
    let before = cpu_microseconds(&server.process);
    let timings = drive([server.port; 2], work);
    std::thread::sleep(WRITERS_CATCH_UP);
    Figures::of(&timings, cpu_microseconds(&server.process) - before)
}

/// Warms each server up, and then has them take turns, so that a noisy spell hits all alike.
/// Each figure is the median of the rounds.
pub fn in_turns<const N: usize>(runs: [(&Contender, Work); N]) -> [Figures; N] {
    warm_up(runs);
    take_turns(runs)
}

/// The same, but the CPU is all that a server uses from rest to rest, in its turn or not.
pub fn in_turns_with_all_cpu<const N: usize>(runs: [(&Contender, Work); N]) -> [Figures; N] {
    let cpu_at_rest = || {
        std::thread::sleep(TIME_TO_REST);
        runs.map(|(server, _)| cpu_microseconds(&server.process))
    };
    warm_up(runs);
    let before = cpu_at_rest();
    let figures = take_turns(runs);
    let after = cpu_at_rest();
    std::array::from_fn(|side| {
        let (_, work) = runs[side];
        Figures {
            cpu_microseconds: (after[side] - before[side]) / (ROUNDS * work.logins) as f64,
            ..figures[side]
        }
    })
}

fn warm_up<const N: usize>(runs: [(&Contender, Work); N]) {
    for (server, work) in runs {
        once(server, work);
    }
}

fn take_turns<const N: usize>(runs: [(&Contender, Work); N]) -> [Figures; N] {
    let mut rounds = [(); N].map(|()| Vec::new());
    for round in 1..=ROUNDS {
        for (figures, (server, work)) in rounds.iter_mut().zip(runs) {
            figures.push(once(server, work.in_round(round)));
        }
    }
    rounds.map(|figures| Figures::median_of(&figures))
}

/// One server's figures with `load` running beside its logins, and without, in turns.
/// The load ends when its flag is set.
pub fn with_and_without(
    server: &Contender,
    work: Work,
    load: impl Fn(&AtomicBool) + Sync,
) -> [Figures; 2] {
    struct StopsLoad<'a>(&'a AtomicBool);
    impl Drop for StopsLoad<'_> {
        fn drop(&mut self) {
            self.0.store(true, Relaxed);
        }
    }
    let mut rounds = [Vec::new(), Vec::new()];
    for round in 0..ROUNDS {
        let is_over = AtomicBool::new(false);
        std::thread::scope(|scope| {
            let _stops = StopsLoad(&is_over);
            scope.spawn(|| load(&is_over));
            rounds[0].push(once(server, work.in_round(round)));
        });
        rounds[1].push(once(server, work.in_round(round)));
    }
    rounds.map(|figures| Figures::median_of(&figures))
}

impl Report {
    pub fn latencies(&mut self, figures: [Figures; 2]) {
        self.pair("p50, ms", figures.map(|side| side.p50_milliseconds));
        self.pair("p99, ms", figures.map(|side| side.p99_milliseconds));
    }

    pub fn everything(&mut self, figures: [Figures; 2], servers: [&Contender; 2]) {
        self.pair("CPU a login, µs", figures.map(|side| side.cpu_microseconds));
        self.pair("Peak memory, MiB", servers.map(Contender::peak_memory));
        self.pair("Logins a second", figures.map(|side| side.per_second));
        self.latencies(figures);
    }
}

/// Of all cores since the boot: the ticks that the host gave to others, and all of them.
pub fn stolen_ticks() -> [f64; 2] {
    let statistics = std::fs::read_to_string("/proc/stat").unwrap();
    let columns = statistics.split_whitespace().skip(1).take(8);
    let ticks = Vec::from_iter(columns.map(|ticks| ticks.parse::<f64>().unwrap()));
    [ticks[7], ticks.iter().sum()]
}
