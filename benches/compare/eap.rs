//! 802.1X logins by `eapol_test`, full and resumed, on both servers.

use crate::generator::end_user_address;
use crate::measure::{WRITERS_CATCH_UP, cpu_microseconds};
use crate::report::Report;
use crate::stage::{Contender, DEFAULT_THREADS, Esa, Rival, Serves, Site, Stage};
use crate::support::PASSWORD;
use crate::support::eapol::{TTLS_PAP, eapol_test, network};
use crate::support::pki::Authority;
use crate::support::process::{Process, succeed};

/// The server asks about a push a second after sending it, so single logins would take too long.
pub const AT_ONCE: usize = 32;
const ROUNDS: usize = 2;
const RESUMPTIONS: usize = 10;

#[derive(Clone, Copy, PartialEq)]
pub enum Method {
    /// With PAP, and an appended code.
    Ttls,
    /// With a push.
    Tls,
}

pub struct Supplicants<'a> {
    pub stage: &'a Stage,
    pub method: Method,
    pub tls: &'a str,
}

impl Supplicants<'_> {
    fn network(&self, name: &str) -> String {
        let folder = self.stage.folder.path();
        let method = match self.method {
            Method::Ttls => TTLS_PAP.to_owned(),
            Method::Tls => format!(
                "eap=TLS\nclient_cert={:?}\nprivate_key={:?}",
                folder.join(format!("{name}.pem")),
                folder.join(format!("{name}.key"))
            ),
        };
        let field = format!("{PASSWORD}{}", rand::random_range(100_000..1_000_000));
        // FreeRADIUS looks a resumed user up by the outer name.
        network(folder, &method, self.tls, name, &field)
            .replace("\"anonymous\"", &format!("{name:?}"))
    }

    /// The server's CPU for each supplicant, which logs in and then resumes so many times.
    fn cpu(&self, server: &Contender, resumptions: usize) -> f64 {
        let before = cpu_microseconds(&server.process);
        let start = |number| {
            let network = self.network(&format!("user{number}"));
            let flags = format!("-r {resumptions} -N 31:s:{}", end_user_address(number));
            Process::start(&mut eapol_test(
                self.stage.folder.path(),
                &network,
                server.port,
                &flags,
            ))
        };
        let supplicants: Vec<_> = (0..AT_ONCE).map(start).collect();
        for mut supplicant in supplicants {
            let text = supplicant.finish().has_matching_keys(1 + resumptions).text;
            assert_eq!(text.contains("resumed=1"), resumptions > 0, "{text}");
        }
        std::thread::sleep(WRITERS_CATCH_UP);
        (cpu_microseconds(&server.process) - before) / AT_ONCE as f64
    }

    /// In turns, after a round that opens the connections to the back ends.
    pub fn mean_cpu(&self, servers: [&Contender; 2], resumptions: usize) -> [f64; 2] {
        let round = || servers.map(|server| self.cpu(server, resumptions));
        round();
        let rounds = [(); ROUNDS].map(|()| round());
        [0, 1].map(|side| rounds.iter().map(|round| round[side]).sum::<f64>() / ROUNDS as f64)
    }
}

pub fn measure(stage: &Stage, report: &mut Report) {
    let folder = stage.folder.path();
    let authority = Authority::new(folder, "users-ca");
    for name in (0..AT_ONCE).map(|number| format!("user{number}")) {
        authority.enrol(&name, |new| new.principal(&format!("{name}@corp.example")));
    }
    authority.revoke("users.crl", &[], 24);
    let list = succeed(&format!(
        "openssl crl -inform DER -in {}/users.crl",
        folder.display()
    ));
    let certificate = std::fs::read_to_string(folder.join("users-ca.pem")).unwrap();
    std::fs::write(folder.join("users-ca-and-list.pem"), certificate + &list).unwrap();
    let settings = format!(
        "mode = 'append'\ncode_length = 6\n[eap]\ncertificate = {:?}\nkey = {:?}\n\
         methods = ['ttls', 'tls']\nclient_ca_file = {:?}\ncrl_files = {:?}",
        folder.join("radius.pem"),
        folder.join("radius.key"),
        folder.join("users-ca.pem"),
        folder.join("users.crl"),
    );
    let esa = Esa::ApprovesPushes;
    let ours = stage.esa_radius(esa, Site::Real, &settings);
    let [theirs, resuming] = [Serves::Eap, Serves::ResumableEap].map(|serves| {
        stage.freeradius(Rival {
            esa,
            site: Site::Real,
            threads: DEFAULT_THREADS,
            serves,
        })
    });
    report.compare("CPU a login, µs", "esa-radius", "FreeRADIUS");
    for (method, name) in [(Method::Ttls, "EAP-TTLS"), (Method::Tls, "EAP-TLS")] {
        for tls in ["1.2", "1.3"] {
            let supplicants = Supplicants { stage, method, tls };
            report.pair(
                &format!("{name}, TLS {tls}"),
                supplicants.mean_cpu([&ours, &theirs], 0),
            );
        }
        let tls = "1.2";
        let supplicants = Supplicants { stage, method, tls };
        let full = supplicants.mean_cpu([&ours, &resuming], 0);
        let with_resumptions = supplicants.mean_cpu([&ours, &resuming], RESUMPTIONS);
        let resumed = [0, 1].map(|side| (with_resumptions[side] - full[side]) / RESUMPTIONS as f64);
        report.pair(&format!("{name}, resumed on TLS {tls}"), resumed);
    }
}
