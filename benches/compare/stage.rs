//! The back ends, and the two servers that are measured against them.

use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::support::eapol::SERVER_NAME;
use crate::support::pki::Authority;
use crate::support::process::{Process, command, free_port, run};
use crate::support::slapd::{self, ADMIN_PASSWORD, SUFFIX, Slapd};
use crate::support::{SECRET, until};

/// Those who log in. The directory has ten times as many.
pub const USERS: usize = 10_000;
const TEAM_SIZE: usize = 100;
const TEAMS_WITH_VPN: usize = 2 * USERS / TEAM_SIZE;
const OLDER_THAN_THE_HISTORY: &str = "createTimestamp: 20200101000000Z\n";
pub const DEFAULT_THREADS: usize = 32;

#[derive(Clone, Copy, PartialEq)]
pub enum Esa {
    Quick,
    /// 50 ms a call.
    Slow,
    ApprovesPushes,
    LeavesPushesWaiting,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Site {
    /// LDAPS, and a rule for a group that the users are in through their teams.
    Real,
    /// Plain LDAP, and no rule.
    Plain,
}

/// How FreeRADIUS is set up.
#[derive(Clone, Copy)]
pub struct Rival {
    pub esa: Esa,
    pub site: Site,
    pub threads: usize,
    pub serves: Serves,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Serves {
    TwoSteps,
    Eap,
    /// Keeping sessions costs it a file for each, so full logins are measured without.
    ResumableEap,
}

pub struct Stage {
    pub folder: TempDir,
    slapd: Slapd,
    _nginx: Process,
    esa_ports: [u16; 4],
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

    pub fn metric(&self, name: &str, label: &str) -> f64 {
        crate::support::server::metric(([127, 0, 0, 1], self.port).into(), name, label)
    }

    pub fn peak_memory(&self) -> f64 {
        self.process.memory("VmHWM")
    }
}

pub fn esa_radius() -> Command {
    Command::new(std::env::var_os("ESA_RADIUS").expect("benches/run sets ESA_RADIUS"))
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

pub fn client(number: usize, address: &str) -> String {
    format!("[[client]]\nname = 'c{number}'\naddresses = ['{address}']\nsecret = '{SECRET}'\n")
}

fn group(name: &str, members: impl Iterator<Item = String>) -> String {
    let members: String = members
        .map(|rdn| format!("member: {rdn},{SUFFIX}\n"))
        .collect();
    format!("dn: cn={name},{SUFFIX}\nobjectClass: groupOfNames\ncn: {name}\n{members}\n")
}

/// Those who log in one after another are in different teams, as they would be at a real site.
fn directory_entries() -> String {
    const TEAMS: usize = 10 * USERS / TEAM_SIZE;
    let mut entries = String::new();
    for number in 0..10 * USERS {
        // An entry that may have shadow attributes and lacks one costs another search.
        entries += &slapd::person(&format!("user{number}"), OLDER_THAN_THE_HISTORY)
            .replace("objectClass: extensibleObject\n", "");
    }
    for team in 0..TEAMS {
        let block = team / TEAMS_WITH_VPN * TEAMS_WITH_VPN * TEAM_SIZE;
        let numbers = (block + team % TEAMS_WITH_VPN..).step_by(TEAMS_WITH_VPN);
        let members = numbers
            .take(TEAM_SIZE)
            .map(|number| format!("uid=user{number}"));
        entries += &group(&format!("team{team}"), members);
    }
    let with_vpn = (0..TEAMS_WITH_VPN).map(|team| format!("cn=team{team}"));
    entries + &group("vpn-users", with_vpn)
}

impl Stage {
    pub fn set_up() -> Self {
        let folder = TempDir::new().unwrap();
        let at = folder.path();
        Authority::new(at, "esa-ca").issue("esa", &["127.0.0.1"]);
        let init = ["init", "--eap-name", SERVER_NAME, "--config"];
        run(esa_radius().args(init).arg(at.join("unused.toml")), "").exits(0);
        let esa_ports @ [quick, slow, approves, waits] = [(); 4].map(|()| free_port());
        let ports: &[(&str, &dyn ToString)] = &[
            ("QUICK", &quick),
            ("SLOW", &slow),
            ("APPROVES", &approves),
            ("WAITS", &waits),
        ];
        write(at, "nginx.conf", &fill(include_str!("nginx.conf"), ports));
        let mut nginx = Process::start(command("nginx -e stderr -c nginx.conf -p").arg(at));
        nginx.wait_for_port(waits);
        Self {
            slapd: Slapd::start(&directory_entries(), false),
            _nginx: nginx,
            esa_ports,
            folder,
        }
    }

    /// `more` comes straight after the keys of the generator's client. Unless it has a `[history]`,
    /// the server gets a new one.
    pub fn esa_radius(&self, esa: Esa, site: Site, more: &str) -> Contender {
        self.esa_radius_of(esa_radius(), esa, site, more)
    }

    pub fn esa_radius_of(
        &self,
        mut binary: Command,
        esa: Esa,
        site: Site,
        more: &str,
    ) -> Contender {
        let folder = TempDir::new().unwrap();
        let port = free_port();
        let api = match esa {
            Esa::Quick | Esa::Slow => "api = 'v1'",
            Esa::ApprovesPushes | Esa::LeavesPushesWaiting => "api = 'v2'\nrealm = 'corp'",
        };
        let (directory, rule) = match site {
            Site::Real => (self.slapd.ldaps(), "rule = [{ group = 'vpn-users' }]"),
            Site::Plain => (slapd::plaintext(&[self.slapd.port]), ""),
        };
        let own_address = if more.contains("devices_file") {
            "127.0.0.0/8"
        } else {
            "127.0.0.1"
        };
        let mut config = format!(
            "[server]\nlisten = ['127.0.0.1:{port}']\naccounting_listen = ['127.0.0.2:{port}']\nmetrics_listen = '127.0.0.1:{port}'\n\
             [log]\naudit_file = 'audit.jsonl'\n\
             [esa]\n{api}\nurls = ['https://127.0.0.1:{}']\nusername = 'api'\npassword = 'api'\n\
             ca_file = {:?}\n{}{}{rule}\n{more}\n",
            self.esa_ports[esa as usize],
            self.folder.path().join("esa-ca.pem"),
            slapd::section(&directory),
            client(0, own_address),
        );
        if !more.contains("[history]") {
            config += "[history]\nfile = 'history.db'\n";
        }
        write(folder.path(), "config.toml", &config);
        let serve = ["serve", "--config", "config.toml"];
        let mut process = Process::start(binary.args(serve).current_dir(&folder));
        process.wait_for("INFO ready");
        Contender {
            process,
            port,
            folder,
        }
    }

    pub fn freeradius(&self, rival: Rival) -> Contender {
        self.freeradius_of(command("freeradius"), rival)
    }

    pub fn freeradius_of(&self, mut binary: Command, rival: Rival) -> Contender {
        let folder = TempDir::new().unwrap();
        let port = free_port();
        let (ldap, group_rule) = match rival.site {
            Site::Real => (
                format!("ldaps://127.0.0.1:{}", self.slapd.tls_port),
                "nested_group",
            ),
            Site::Plain => (format!("ldap://127.0.0.1:{}", self.slapd.port), "ok"),
        };
        // One pool for both must bind as the service account again after each user, but leaves
        // enough of the 1,024 descriptors for many threads.
        let (binds, bind_pool) = match rival.threads {
            DEFAULT_THREADS => ("ldap_for_binds", DEFAULT_THREADS),
            _ => ("ldap", 1),
        };
        let resumes = rival.serves == Serves::ResumableEap;
        let values: &[(&str, &dyn ToString)] = &[
            ("FOLDER", &folder.path().display()),
            ("CERTIFICATES", &self.folder.path().display()),
            ("PORT", &port),
            ("THREADS", &rival.threads),
            ("SECRET", &SECRET),
            ("LDAP", &ldap),
            ("LDAP_CA", &self.slapd.ca_file().display().to_string()),
            ("BINDS", &binds),
            ("BIND_POOL", &bind_pool),
            ("GROUP_RULE", &group_rule),
            ("SUFFIX", &SUFFIX),
            ("ADMIN_PASSWORD", &ADMIN_PASSWORD),
            ("ESA", &self.esa_ports[rival.esa as usize]),
            ("RESUMES", &if resumes { "yes" } else { "no" }),
        ];
        let (servers, eap_module) = match rival.serves {
            Serves::TwoSteps => (include_str!("two-step.conf"), ""),
            _ => (include_str!("eap.conf"), include_str!("eap-module.conf")),
        };
        for (name, template) in [
            ("radiusd.conf", include_str!("radiusd.conf")),
            ("ldap.conf", include_str!("ldap.conf")),
            ("rest.conf", include_str!("rest.conf")),
            ("servers.conf", servers),
            ("eap-module.conf", eap_module),
        ] {
            write(folder.path(), name, &fill(template, values));
        }
        let mut process = Process::start(binary.args(["-f", "-d"]).arg(folder.path()));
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
