//! Turns runs of the generator into figures.

use std::time::Duration;

use crate::generator::{Work, drive};
use crate::stage::Contender;

/// /proc counts in hundredths of a second.
const TICK_MICROSECONDS: f64 = 10_000.0;

const WARM_UP: usize = 5_000;

#[derive(Clone, Copy)]
pub struct Figures {
    pub cpu_microseconds: f64,
    pub per_second: f64,
    pub p50_milliseconds: f64,
    pub p99_milliseconds: f64,
}

/// User and system time of all threads.
pub fn cpu_microseconds(server: &Contender) -> f64 {
    let stat = std::fs::read_to_string(format!("/proc/{}/stat", server.process.id())).unwrap();
    let times = stat
        .rsplit_once(')')
        .unwrap()
        .1
        .split_whitespace()
        .skip(11)
        .take(2);
    times
        .map(|ticks| ticks.parse::<f64>().unwrap())
        .sum::<f64>()
        * TICK_MICROSECONDS
}

pub fn once(server: &Contender, work: Work) -> Figures {
    let before = cpu_microseconds(server);
    let timings = drive(server.port, work);
    let percentile = |share: usize| {
        Duration::as_secs_f64(&timings.latencies[work.logins * share / 100]) * 1000.0
    };
    Figures {
        cpu_microseconds: (cpu_microseconds(server) - before) / work.logins as f64,
        per_second: work.logins as f64 / timings.elapsed.as_secs_f64(),
        p50_milliseconds: percentile(50),
        p99_milliseconds: percentile(99),
    }
}

/// Warms each server up, and then has them take turns, so that a noisy spell hits all alike.
/// Each figure is the median of the rounds.
pub fn in_turns<const N: usize>(runs: [(&Contender, Work); N], rounds: usize) -> [Figures; N] {
    for (server, work) in runs {
        drive(
            server.port,
            Work {
                logins: WARM_UP,
                ..work
            },
        );
    }
    let results: Vec<_> = (0..rounds)
        .map(|round| {
            runs.map(|(server, work)| {
                once(
                    server,
                    Work {
                        first_user: WARM_UP + round * work.logins,
                        ..work
                    },
                )
            })
        })
        .collect();
    std::array::from_fn(|index| {
        let median = |figure: fn(&Figures) -> f64| {
            let mut values: Vec<_> = results.iter().map(|round| figure(&round[index])).collect();
            values.sort_by(f64::total_cmp);
            values[rounds / 2]
        };
        Figures {
            cpu_microseconds: median(|figures| figures.cpu_microseconds),
            per_second: median(|figures| figures.per_second),
            p50_milliseconds: median(|figures| figures.p50_milliseconds),
            p99_milliseconds: median(|figures| figures.p99_milliseconds),
        }
    })
}
