//! Companies' authorities: tiers of them, their lists, and whose certificates they issue.

mod agreement;
mod fetching;
mod holders;
mod lists;
mod paths;

use esa_radius::simulator::PushAnswer;

use crate::eap::wifi_lab;
use crate::eap_tls::log_in;
use crate::support::lab::Lab;
use crate::support::process::Finished;
use crate::support::server::Server;
use crate::support::tiers::{Draft, Issued, joined};

/// A root and an issuing authority, both in `corp.pem`, and a certificate for `push`.
struct Company {
    lab: Lab,
    root: Issued,
    issuing: Issued,
    user: Issued,
}

const BOTH_FILES: &str = "crl_files = ['root.crl', 'issuing.crl']";

fn settings(more_eap: &str) -> String {
    format!(
        "local.domains = ['local.example']\n\
         [eap]\ncertificate = 'radius.pem'\nkey = 'radius.key'\nmethods = ['tls', 'ttls']\n\
         client_ca_file = 'corp.pem'\n{more_eap}\n"
    )
}

impl Company {
    fn new() -> Self {
        let lab = wifi_lab();
        lab.esa.auto_answer("push", Some(PushAnswer::Approve));
        let root = Draft::authority("root").self_signed();
        let issuing = Draft::authority("issuing").by(&root);
        let user = Draft::user().by(&issuing);
        let company = Self {
            lab,
            root,
            issuing,
            user,
        };
        company.trust(&[&company.root, &company.issuing]);
        company.lab.write("root.crl", company.root.list().der());
        company
            .lab
            .write("issuing.crl", company.issuing.list().der());
        company.lab.configure(&settings(BOTH_FILES));
        company
    }

    fn trust(&self, authorities: &[&Issued]) {
        self.lab.write("corp.pem", joined(authorities));
    }

    /// Makes these the only lists.
    fn use_lists(&self, lists: &[Vec<u8>]) {
        let mut files = Vec::new();
        for (number, list) in lists.iter().enumerate() {
            files.push(format!("{number}.crl"));
            self.lab.write(&files[number], list);
        }
        self.lab
            .configure(&settings(&format!("crl_files = {files:?}")));
    }

    fn hand_out(&self, chain: &[&Issued]) {
        self.lab.write("client.pem", joined(chain));
        self.lab.write(
            "client.key",
            chain[0].key.private_key_to_pem_pkcs8().unwrap(),
        );
    }

    fn examine(&self, chain: &[&Issued]) -> Finished {
        self.hand_out(chain);
        self.lab.run("test --certificate client.pem", "")
    }

    #[track_caller]
    fn admits(&self, server: &Server, chain: &[&Issued]) {
        self.hand_out(chain);
        log_in(&self.lab, server, "client", "1.2").has_matching_keys(1);
        server.logged("push_approved");
    }

    #[track_caller]
    fn refuses(&self, server: &Server, chain: &[&Issued], reason: &str, cause: &str) {
        self.hand_out(chain);
        log_in(&self.lab, server, "client", "1.2").was_refused();
        server.logged_detail(reason, cause);
    }

    /// In a real login at a new server, and by `test`.
    #[track_caller]
    fn would_admit(&self, chain: &[&Issued]) {
        self.examine(chain).exits(0);
        self.admits(&self.start(), chain);
    }

    #[track_caller]
    fn would_refuse(&self, chain: &[&Issued], reason: &str, cause: &str) {
        self.examine(chain).exits(1).says(reason).says(cause);
        self.refuses(&self.start(), chain, reason, cause);
    }

    fn start(&self) -> Server {
        Server::start(&self.lab, &mut self.lab.command("serve"))
    }
}
