//! A revocation list of half a million entries, beside an empty one.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;

use crate::eap::{AT_ONCE, Method, Supplicants};
use crate::generator::Work;
use crate::measure::{median, once, with_and_without};
use crate::report::Report;
use crate::stage::{Contender, Esa, Site, Stage};
use crate::support::publisher::Publisher;
use crate::support::tiers::{DAY, Draft};
use crate::support::until;

const ENTRIES: usize = 500_000;
const FETCHED: &str = "fetched a revocation list";

pub fn measure(stage: &Stage, report: &mut Report) {
    let folder = stage.folder.path();
    let authority = Draft::authority("users").self_signed();
    std::fs::write(folder.join("users-ca.pem"), authority.pem()).unwrap();
    for name in (0..AT_ONCE).map(|number| format!("user{number}")) {
        let user = Draft::new(&name).with("subjectAltName", &format!("email:{name}@corp.example"));
        let user = user.by(&authority);
        std::fs::write(folder.join(format!("{name}.pem")), user.pem()).unwrap();
        let key = user.key.private_key_to_pem_pkcs8().unwrap();
        std::fs::write(folder.join(format!("{name}.key")), key).unwrap();
    }
    let publisher = Publisher::start();
    let long = authority.list().padded_with(ENTRIES).dated(-DAY, DAY);
    publisher.publish("long.crl", long.der());
    publisher.publish("empty.crl", authority.list().der());
    let start = |esa, list: &str| {
        let settings = format!(
            "[eap]\ncertificate = {:?}\nkey = {:?}\nmethods = ['tls']\nclient_ca_file = {:?}\ncrl_urls = {:?}",
            folder.join("radius.pem"),
            folder.join("radius.key"),
            folder.join("users-ca.pem"),
            publisher.url(list),
        );
        let mut server = stage.esa_radius(esa, Site::Real, &settings);
        server.process.wait_for(FETCHED);
        server
    };

    let servers = ["long.crl", "empty.crl"].map(|list| start(Esa::ApprovesPushes, list));
    let supplicants = Supplicants {
        stage,
        method: Method::Tls,
        tls: "1.2",
    };
    report.compare("EAP-TLS", "500,000 revoked", "None");
    report.pair(
        "CPU a login, µs",
        supplicants.mean_cpu(servers.each_ref(), 0),
    );
    report.pair(
        "Peak memory, MiB",
        servers.each_ref().map(Contender::peak_memory),
    );

    let server = start(Esa::Quick, "long.crl");
    once(&server, Work::USUAL);
    let fetches = AtomicUsize::new(1);
    let seconds = std::sync::Mutex::new(Vec::new());
    let load_again_and_again = |is_over: &AtomicBool| {
        while !is_over.load(Relaxed) {
            // Each signature is new, so each list is read anew.
            publisher.publish("long.crl", long.der());
            let started = Instant::now();
            let count = fetches.fetch_add(1, Relaxed) + 1;
            server.process.signal(Signal::SIGHUP);
            until("the list", || {
                server.process.text().matches(FETCHED).count() >= count
            });
            seconds
                .lock()
                .unwrap()
                .push(started.elapsed().as_secs_f64());
            std::thread::sleep(Duration::from_millis(100));
        }
    };
    let figures = with_and_without(&server, Work::of(3_000, 4), load_again_and_again);
    report.compare("Logins, 4 at once", "While that list loads", "Otherwise");
    report.latencies(figures);
    report.table(&["Loading it", ""]);
    report.row(
        "Seconds",
        &[median(seconds.into_inner().unwrap().into_iter())],
    );
    report.row("Peak memory, MiB", &[server.peak_memory()]);
}
