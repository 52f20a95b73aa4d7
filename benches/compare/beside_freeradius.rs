//! The same two-step logins on both servers.

use crate::generator::Work;
use crate::measure::{in_turns_with_all_cpu, once};
use crate::report::Report;
use crate::stage::{DEFAULT_THREADS, Esa, Rival, Serves, Site, Stage};

/// Each thread takes four descriptors, and Debian's build cannot start with more than 1,024.
const MOST_THREADS: usize = 240;

pub fn cost(stage: &Stage, report: &mut Report) {
    for (site, title) in [
        (Site::Real, "A real site"),
        (Site::Plain, "Plain LDAP, no groups, no addresses"),
    ] {
        let ours = stage.esa_radius(Esa::Quick, site, "");
        let theirs = stage.freeradius(Rival {
            esa: Esa::Quick,
            site,
            threads: DEFAULT_THREADS,
            serves: Serves::TwoSteps,
        });
        let servers = [&ours, &theirs];
        let rounds = |work| {
            let has_addresses = site == Site::Real;
            in_turns_with_all_cpu(servers.map(|server| {
                (
                    server,
                    Work {
                        has_addresses,
                        ..work
                    },
                )
            }))
        };
        report.compare(&format!("{title}, 64 at once"), "esa-radius", "FreeRADIUS");
        report.everything(rounds(Work::USUAL), servers);

        let singly = rounds(Work::of(1_000, 1));
        report.compare(
            &format!("{title}, one at a time"),
            "esa-radius",
            "FreeRADIUS",
        );
        report.pair("CPU a login, µs", singly.map(|side| side.cpu_microseconds));
        report.latencies(singly);
    }
}

pub fn slow_esa(stage: &Stage, report: &mut Report) {
    const AT_ONCE: usize = 1_000;
    let warmed_up = |server, logins| {
        once(server, Work::of(AT_ONCE, AT_ONCE));
        once(server, Work::of(logins, AT_ONCE).in_round(1))
    };
    let ours = stage.esa_radius(Esa::Slow, Site::Real, "");
    let our_figures = warmed_up(&ours, 15_000);
    let rivals = [(DEFAULT_THREADS, 3_000), (MOST_THREADS, 10_000)].map(|(threads, logins)| {
        let rival = Rival {
            esa: Esa::Slow,
            site: Site::Real,
            threads,
            serves: Serves::TwoSteps,
        };
        (stage.freeradius(rival), threads, logins)
    });
    for (theirs, threads, logins) in &rivals {
        let title = "ESA takes 50 ms, 1,000 at once";
        report.compare(
            title,
            "esa-radius",
            &format!("FreeRADIUS, {threads} threads"),
        );
        report.everything([our_figures, warmed_up(theirs, *logins)], [&ours, theirs]);
    }
}
