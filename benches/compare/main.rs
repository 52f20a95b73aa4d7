//! esa-radius beside Debian's FreeRADIUS, and beside itself under load. `benches/run` starts it.

#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../../tests/support/mod.rs"]
mod support;

mod generator;
mod history;
mod measure;
mod stage;

use std::time::Duration;

use generator::{Work, drive};
use measure::{Figures, cpu_microseconds, in_turns, once};
use stage::{Contender, Esa, Stage, USERS, client};
use support::PASSWORD;
use support::device::Device;
use support::eapol::{TTLS_PAP, eapol_test, network};
use support::wire::Request;

const USUAL: Work = Work {
    logins: USERS,
    at_once: 64,
    users: USERS,
    first_user: 0,
    answers: true,
};
const ROUNDS: usize = 9;
const FREERADIUS_THREADS: usize = 32;

type Part = (&'static str, fn(&Stage));
const PARTS: [Part; 8] = [
    ("cost", cost),
    ("slow-esa", slow_esa),
    ("challenges", challenges),
    ("pushes", pushes),
    ("scale", scale),
    ("eap", eap),
    ("history", history::measure),
    ("soak", soak),
];

fn main() {
    let wanted: Vec<_> = std::env::args()
        .skip(1)
        .filter(|word| word != "--bench")
        .collect();
    let names = PARTS.map(|(name, _)| name);
    assert!(
        wanted.iter().all(|name| names.contains(&&**name)),
        "the parts are {names:?}"
    );
    let stage = Stage::set_up();
    for (name, part) in PARTS {
        if wanted.is_empty() || wanted.contains(&name.into()) {
            part(&stage);
        }
    }
}

fn heading(title: &str, left: &str, right: &str) {
    println!("\n| {title} | {left} | {right} | Ratio |\n|---|---|---|---|");
}

fn row(measure: &str, [left, right]: [f64; 2]) {
    println!(
        "| {measure} | {left:.1} | {right:.1} | {:.3} |",
        left / right
    );
}

fn rows(figures: [Figures; 2], servers: [&Contender; 2]) {
    row("CPU a login, µs", figures.map(|f| f.cpu_microseconds));
    row(
        "Peak memory, MiB",
        servers.map(|server| server.process.memory("VmHWM")),
    );
    row("Logins a second", figures.map(|f| f.per_second));
    row("p50, ms", figures.map(|f| f.p50_milliseconds));
    row("p99, ms", figures.map(|f| f.p99_milliseconds));
}

fn cost(stage: &Stage) {
    let servers = [
        &stage.esa_radius(Esa::Quick, ""),
        &stage.freeradius(Esa::Quick, FREERADIUS_THREADS, false),
    ];
    heading("64 at once", "esa-radius", "FreeRADIUS");
    rows(
        in_turns(servers.map(|server| (server, USUAL)), ROUNDS),
        servers,
    );
}

fn slow_esa(stage: &Stage) {
    let work = |logins| Work {
        logins,
        at_once: 1_000,
        ..USUAL
    };
    let ours = stage.esa_radius(Esa::Slow, "");
    let [our_figures] = in_turns([(&ours, work(3 * USERS))], 1);
    // Each thread takes four descriptors, and Debian's build cannot start with more than 1,024.
    for (threads, logins) in [(FREERADIUS_THREADS, USERS), (240, 2 * USERS)] {
        let theirs = stage.freeradius(Esa::Slow, threads, false);
        let [their_figures] = in_turns([(&theirs, work(logins))], 1);
        heading(
            "ESA takes 50 ms, 1,000 at once",
            "esa-radius",
            &format!("FreeRADIUS, {threads} threads"),
        );
        rows([our_figures, their_figures], [&ours, &theirs]);
    }
}

fn challenges(stage: &Stage) {
    let [full, idle] =
        &[(); 2].map(|()| stage.esa_radius(Esa::Quick, "[limits]\nchallenge_timeout = '1h'"));
    drive(
        full.port,
        Work {
            logins: 100_000,
            answers: false,
            ..USUAL
        },
    );
    heading("Open challenges", "100,000", "None");
    rows(
        in_turns([(full, USUAL), (idle, USUAL)], ROUNDS),
        [full, idle],
    );
}

fn pushes(stage: &Stage) {
    let settings = client(1, "127.0.0.2", "mode = 'push'") + "[limits]\npush_timeout = '150s'";
    let [busy, idle] = &[(); 2].map(|()| stage.esa_radius(Esa::V2, &settings));
    let device = Device::new([127, 0, 0, 2], ([127, 0, 0, 1], busy.port).into());
    for number in USERS..USERS + 5_000 {
        device.send(&Request::new(format!("user{number}"), PASSWORD));
        std::thread::sleep(Duration::from_micros(500));
    }
    let work = Work {
        logins: USERS / 2,
        at_once: 8,
        ..USUAL
    };
    let figures = in_turns([(busy, work), (idle, work)], ROUNDS);
    assert_eq!(
        support::server::metric(busy.metrics(), "table_entries", "pushes_waiting"),
        5_000.0
    );
    heading("Other logins, 8 at once", "5,000 pushes waiting", "None");
    rows(figures, [busy, idle]);
}

fn scale(stage: &Stage) {
    let clients = |count| {
        (1..count)
            .map(|n| client(n, &format!("10.{}.{}.0/24", n / 256, n % 256), ""))
            .collect()
    };
    let rules = |count| {
        let groups = (1..count)
            .map(|number| format!("group{number}"))
            .chain(["staff".into()]);
        groups
            .map(|group| format!("[[client.rule]]\ngroup = '{group}'\nvlan = 20\n"))
            .collect()
    };
    let many_users = Work {
        users: 10 * USERS,
        ..USUAL
    };
    let cases: [(_, [String; 2], _); 3] = [
        ("100,000 users, or 10,000", Default::default(), many_users),
        (
            "1,000 clients, or 100",
            [clients(1_000), clients(100)],
            USUAL,
        ),
        (
            "1,000 rules, or 100",
            [rules(1_000), rules(100)],
            Work {
                logins: USERS / 2,
                ..USUAL
            },
        ),
    ];
    heading("CPU a login, µs", "Ten times", "Usual");
    for (name, settings, work) in cases {
        let [large, small] = &settings.map(|settings| stage.esa_radius(Esa::Quick, &settings));
        row(
            name,
            in_turns(
                [
                    (large, work),
                    (
                        small,
                        Work {
                            users: USERS,
                            ..work
                        },
                    ),
                ],
                ROUNDS,
            )
            .map(|f| f.cpu_microseconds),
        );
    }
}

fn eap(stage: &Stage) {
    const LOGINS: usize = 500;
    let folder = stage.folder.path();
    let certificate = format!(
        "[eap]\ncertificate = {:?}\nkey = {:?}",
        folder.join("radius.pem"),
        folder.join("radius.key")
    );
    let ours = stage.esa_radius(Esa::Quick, &format!("mode = 'append'\n{certificate}"));
    let servers = [
        &ours,
        &stage.freeradius(Esa::Quick, FREERADIUS_THREADS, true),
    ];
    let mut users = 0..;
    let mut log_in = |server: &Contender, tls, count| {
        let before = cpu_microseconds(server);
        for number in users.by_ref().take(count) {
            let block = network(
                folder,
                TTLS_PAP,
                tls,
                &format!("user{number}"),
                &format!("{PASSWORD}123456"),
            );
            support::process::run(&mut eapol_test(folder, &block, server.port, ""), "")
                .has_matching_keys(1);
        }
        (cpu_microseconds(server) - before) / count as f64
    };
    heading("EAP-TTLS with PAP", "esa-radius", "FreeRADIUS");
    // Each of FreeRADIUS's pooled connections to ESA has a handshake to make.
    for server in servers {
        log_in(server, "1.2", 2 * FREERADIUS_THREADS);
    }
    for tls in ["1.2", "1.3"] {
        row(
            &format!("CPU a login on TLS {tls}, µs"),
            servers.map(|server| log_in(server, tls, LOGINS)),
        );
    }
}

fn soak(stage: &Stage) {
    let server = stage.esa_radius(Esa::Quick, "");
    println!("\n| Logins | Memory, MiB | Open files | CPU a login, µs |\n|---|---|---|---|");
    for done in (100_000..=1_000_000).step_by(100_000) {
        let cpu = once(
            &server,
            Work {
                logins: 100_000,
                ..USUAL
            },
        )
        .cpu_microseconds;
        println!(
            "| {done} | {:.1} | {} | {cpu:.1} |",
            server.process.memory("VmRSS"),
            server.process.open_files()
        );
    }
}
