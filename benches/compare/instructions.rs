//! Instructions a login under callgrind, which hardly depend on the host. `PROFILES` names a folder in which to keep its files.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::generator::{Work, drive};
use crate::measure::TIME_TO_REST;
use crate::report::Report;
use crate::stage::{Contender, DEFAULT_THREADS, Esa, Rival, Serves, Site, Stage, esa_radius};
use crate::support::process::{command, succeed};

const LOGINS: usize = 1_000;

fn under_callgrind(program: &Command, file: &Path) -> Command {
    let mut valgrind = command("valgrind --quiet --tool=callgrind");
    valgrind.arg(format!("--callgrind-out-file={}", file.display()));
    valgrind.arg(program.get_program());
    valgrind
}

/// Of all its threads, from rest to rest.
fn count(server: &Contender, file: &Path, work: Work) -> f64 {
    for (round, order) in ["zero", "dump"].into_iter().enumerate() {
        drive([server.port; 2], work.in_round(round));
        std::thread::sleep(TIME_TO_REST);
        succeed(&format!("vgdb --pid={} {order}", server.process.id()));
    }
    let profile = std::fs::read_to_string(file.with_added_extension("1")).unwrap();
    // `totals` would also have the calls into shared libraries from before the zeroing.
    let total = profile
        .lines()
        .find_map(|line| line.strip_prefix("summary: "));
    total.unwrap().trim().parse::<f64>().unwrap() / LOGINS as f64
}

pub fn measure(stage: &Stage, report: &mut Report) {
    let folder = std::env::var_os("PROFILES").map_or(stage.folder.path().to_owned(), PathBuf::from);
    report.compare(
        "Instructions a login, one at a time",
        "esa-radius",
        "FreeRADIUS",
    );
    for (site, title, name) in [
        (Site::Plain, "Plain LDAP", "plain"),
        (Site::Real, "A real site", "real"),
    ] {
        let files =
            ["esa-radius", "freeradius"].map(|server| folder.join(format!("{server}-{name}")));
        let rival = Rival {
            esa: Esa::Quick,
            site,
            threads: DEFAULT_THREADS,
            serves: Serves::TwoSteps,
        };
        let work = Work {
            has_addresses: site == Site::Real,
            ..Work::of(LOGINS, 1)
        };
        let ours = stage.esa_radius_of(
            under_callgrind(&esa_radius(), &files[0]),
            Esa::Quick,
            site,
            "",
        );
        let our_count = count(&ours, &files[0], work);
        drop(ours);
        let theirs = stage.freeradius_of(under_callgrind(&command("freeradius"), &files[1]), rival);
        report.pair(title, [our_count, count(&theirs, &files[1], work)]);
    }
}
