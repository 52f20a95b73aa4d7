//! The back ends, and the two servers that are measured against them.

use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::support::eapol::SERVER_NAME;
use crate::support::lab::BINARY;
use crate::support::pki::Authority;
use crate::support::process::{Process, command, free_port, run};
use crate::support::slapd::{self, ADMIN_PASSWORD, SUFFIX, Slapd};
use crate::support::{SECRET, until};

pub const USERS: usize = 10_000;

#[derive(Clone, Copy)]
pub enum Esa {
    Quick,
    /// 50 ms a call.
    Slow,
    /// Its pushes are never answered.
    V2,
}

pub struct Stage {
    pub folder: TempDir,
    slapd: Slapd,
    _nginx: Process,
    esa_ports: [u16; 3],
}

pub struct Contender {
    pub process: Process,
    pub port: u16,
    folder: TempDir,
}

impl Contender {
    pub fn config(&self) -> PathBuf {
        self.folder.path().join("config.toml")
    }

    /// The same port, over TCP.
    pub fn metrics(&self) -> std::net::SocketAddr {
        ([127, 0, 0, 1], self.port).into()
    }
}

fn fill(template: &str, values: &[(&str, &dyn ToString)]) -> String {
    let replace = |text: String, (name, value): &(&str, &dyn ToString)| {
        text.replace(&format!("@{name}@"), &value.to_string())
    };
    values.iter().fold(template.into(), replace)
}

fn write(folder: &Path, name: &str, contents: &str) {
    std::fs::write(folder.join(name), contents).unwrap();
}

pub fn client(number: usize, address: &str, more: &str) -> String {
    format!(
        "[[client]]\nname = 'c{number}'\naddresses = ['{address}']\nsecret = '{SECRET}'\n{more}\n"
    )
}

impl Stage {
    pub fn set_up() -> Self {
        let folder = TempDir::new().unwrap();
        let at = folder.path();
        let people =
            (0..10 * USERS).map(|number| slapd::person(&format!("user{number}"), "gidNumber: 500"));
        let staff = format!(
            "dn: cn=staff,{SUFFIX}\nobjectClass: posixGroup\ncn: staff\ngidNumber: 500\n\n"
        );
        let entries = people.collect::<String>() + &staff;
        Authority::new(at, "esa-ca").issue("esa", &["127.0.0.1"]);
        run(
            Command::new(BINARY)
                .args(["init", "--eap-name", SERVER_NAME, "--config"])
                .arg(at.join("unused.toml")),
            "",
        )
        .exits(0);
        let esa_ports @ [quick, slow, v2] = [(); 3].map(|()| free_port());
        write(
            at,
            "nginx.conf",
            &fill(
                include_str!("nginx.conf"),
                &[("QUICK", &quick), ("SLOW", &slow), ("V2", &v2)],
            ),
        );
        let mut nginx = Process::start(command("nginx -e stderr -c nginx.conf -p").arg(at));
        nginx.wait_for_port(v2);
        Self {
            slapd: Slapd::start(&entries, false),
            _nginx: nginx,
            esa_ports,
            folder,
        }
    }

    /// `more` comes straight after the keys of the generator's client.
    pub fn esa_radius(&self, esa: Esa, more: &str) -> Contender {
        let (folder, port, at) = (
            TempDir::new().unwrap(),
            free_port(),
            self.folder.path().display(),
        );
        let api = if matches!(esa, Esa::V2) {
            "api = 'v2'\nrealm = 'corp'"
        } else {
            "api = 'v1'"
        };
        let config = format!(
            "[server]\nlisten = ['127.0.0.1:{port}']\nmetrics_listen = '127.0.0.1:{port}'\n\
             [log]\naudit_file = 'audit.jsonl'\n\
             [esa]\n{api}\nurls = ['https://127.0.0.1:{}']\nusername = 'api'\npassword = 'api'\nca_file = '{at}/esa-ca.pem'\n{}{}",
            self.esa_ports[esa as usize],
            slapd::section(&slapd::plaintext(&[self.slapd.port])),
            client(0, "127.0.0.1", more),
        );
        write(folder.path(), "config.toml", &config);
        let mut process = Process::start(
            Command::new(BINARY)
                .args(["serve", "--config", "config.toml"])
                .current_dir(&folder),
        );
        process.wait_for("INFO ready");
        Contender {
            process,
            port,
            folder,
        }
    }

    pub fn freeradius(&self, esa: Esa, threads: usize, with_eap: bool) -> Contender {
        let (folder, port) = (TempDir::new().unwrap(), free_port());
        let values: &[(&str, &dyn ToString)] = &[
            ("FOLDER", &folder.path().display()),
            ("CERTIFICATES", &self.folder.path().display()),
            ("PORT", &port),
            ("THREADS", &threads),
            ("SECRET", &SECRET),
            ("LDAP", &self.slapd.port),
            ("SUFFIX", &SUFFIX),
            ("ADMIN_PASSWORD", &ADMIN_PASSWORD),
            ("ESA", &self.esa_ports[esa as usize]),
        ];
        let (servers, eap_module) = if with_eap {
            (include_str!("ttls.conf"), include_str!("eap-module.conf"))
        } else {
            (include_str!("two-step.conf"), "")
        };
        for (name, template) in [
            ("radiusd.conf", include_str!("radiusd.conf")),
            ("rest.conf", include_str!("rest.conf")),
            ("servers.conf", servers),
            ("eap-module.conf", eap_module),
        ] {
            write(folder.path(), name, &fill(template, values));
        }
        let mut process = Process::start(command("freeradius -f -d").arg(folder.path()));
        let log = || std::fs::read_to_string(folder.path().join("audit.log")).unwrap_or_default();
        until("FreeRADIUS", || {
            !process.is_running() || log().contains("Ready to process requests")
        });
        assert!(process.is_running(), "{}", log());
        Contender {
            process,
            port,
            folder,
        }
    }
}
