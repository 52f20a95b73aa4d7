//! esa-radius beside Debian's FreeRADIUS, and beside itself under load. `benches/run` starts it.

#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../../tests/support/mod.rs"]
mod support;

mod beside_freeradius;
mod beside_itself;
mod devices;
mod eap;
mod generator;
mod history;
mod instructions;
mod measure;
mod people;
mod redis;
mod report;
mod revocation;
mod sessions;
mod stage;

use measure::stolen_ticks;
use report::Report;
use stage::Stage;

const USUAL_RUNS: usize = 3;

type Part = (&'static str, fn(&Stage, &mut Report));
const PARTS: [Part; 17] = [
    ("cost", beside_freeradius::cost),
    ("instructions", instructions::measure),
    ("slow-esa", beside_freeradius::slow_esa),
    ("eap", eap::measure),
    ("revocation", revocation::measure),
    ("earlier", beside_itself::earlier),
    ("spray", beside_itself::spray),
    ("reload", beside_itself::reload),
    ("redis", redis::measure),
    ("challenges", beside_itself::challenges),
    ("pushes", beside_itself::pushes),
    ("scale", beside_itself::scale),
    ("devices", devices::measure),
    ("history", history::measure),
    ("people", people::measure),
    ("recheck", sessions::recheck),
    ("soak", sessions::soak),
];

fn main() {
    let mut wanted: Vec<_> = std::env::args().skip(1).collect();
    wanted.retain(|word| word != "--bench");
    let names = PARTS.map(|(name, _)| name);
    assert!(
        wanted.iter().all(|name| names.contains(&&**name)),
        "the parts are {names:?}"
    );
    let runs = std::env::var("RUNS").map_or(USUAL_RUNS, |runs| runs.parse().expect("RUNS"));
    let stage = Stage::set_up();
    for (name, part) in PARTS {
        if !wanted.is_empty() && !wanted.contains(&name.into()) {
            continue;
        }
        let mut report = Report::default();
        // The soak looks for growth, which one run shows.
        for _ in 0..if name == "soak" { 1 } else { runs } {
            let before = stolen_ticks();
            part(&stage, &mut report);
            let after = stolen_ticks();
            report.table(&["The host", "%"]);
            report.row(
                "Steal time",
                &[100.0 * (after[0] - before[0]) / (after[1] - before[1])],
            );
        }
        report.print();
    }
}
