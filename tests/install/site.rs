//! A host on which a package is installed and set up.

use std::sync::Mutex;

use crate::container::Container;
use crate::support::device::Device;
use crate::support::lab::Lab;
use crate::support::namespace::isolated;
use crate::support::process::Finished;
use crate::support::visitor::Visitor;
use crate::support::{PASSWORD, SECRET, assert_has, until};

const CONFIG: &str = "/etc/esa-radius/config.toml";
const AUDIT_LOG: &str = "/var/log/esa-radius/audit.jsonl";
const HISTORY_AND_CONSOLE: &str = "
[history]
file = '/var/lib/esa-radius/history.db'
[console]
listen = '127.0.0.1:8443'
viewers = ['helpdesk']
";

/// Two containers would share their control groups, and so each other's services.
pub fn one_at_a_time(test: impl FnOnce()) {
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock();
    isolated(test);
}

pub struct Site {
    pub host: Container,
    pub lab: Lab,
}

impl Site {
    /// With only the commands and settings that the first release had.
    pub fn set_up(package: &str) -> Self {
        let site = Self {
            host: Container::boot(),
            lab: Lab::v1(),
        };
        let Self { host, lab } = &site;
        site.install(package).says("esa-radius init");
        host.succeed("esa-radius init");
        host.run_with_input("esa-radius user add token --password-stdin", PASSWORD)
            .exits(0);
        lab.configure(&format!(
            "server.listen = '127.0.0.1:1812'\nserver.accounting_listen = '127.0.0.1:1813'\n\
             log = {{ format = 'text', audit_file = '{AUDIT_LOG}' }}\n\
             local.file = '/var/lib/esa-radius/users.toml'\n\
             esa = {{ ca_file = 'unset', pin_sha256 = '{}', password = {{ file = 'esa.secret' }} }}\n\
             client = [{{ secret = {{ file = 'vpn.secret' }} }}]",
            lab.esa.fingerprint()
        ));
        host.write(CONFIG, lab.read("config.toml"));
        host.write("/etc/esa-radius/esa.secret", "auth-s3cret");
        host.write("/etc/esa-radius/vpn.secret", SECRET);
        host.succeed("systemctl enable --now esa-radius");
        site.log_in();
        site
    }

    pub fn install(&self, package: &str) -> Finished {
        self.host.write("/package", std::fs::read(package).unwrap());
        if package.ends_with(".rpm") {
            // Debian's rpm knows of no package, so it cannot check what this one needs.
            return self.host.succeed("rpm --upgrade --nodeps /package");
        }
        self.host.succeed("dpkg --install /package")
    }

    pub fn device(&self) -> Device {
        Device::new([127, 0, 0, 1], ([127, 0, 0, 1], 1812).into())
    }

    #[track_caller]
    pub fn log_in(&self) {
        self.device().two_steps("token", &self.lab.code("token"));
    }

    pub fn process_id(&self) -> String {
        let show = "systemctl show --property=MainPID --value esa-radius";
        self.host.succeed(show).stdout.trim().into()
    }

    pub fn turn_history_and_console_on(&self) {
        self.host
            .write(CONFIG, self.host.read(CONFIG) + HISTORY_AND_CONSOLE);
        self.host.succeed("systemctl restart esa-radius");
    }

    pub fn assert_help_desk_works(&self) {
        self.log_in();
        self.host.succeed("esa-radius status");
        self.host
            .await_output("esa-radius log --user token", "code_accepted");
        let page = Visitor::at(([127, 0, 0, 1], 8443).into()).get("/login");
        assert_has(&page, "200 OK");
    }

    pub fn assert_reloads_and_says_why_not(&self) {
        let host = &self.host;
        host.succeed("systemctl reload esa-radius");
        let good = host.read(CONFIG);
        // Root can read this file and the service cannot, so `check` passes it.
        host.succeed("install -m 600 /etc/esa-radius/vpn.secret /etc/esa-radius/private.secret");
        host.write(CONFIG, good.replace("vpn.secret", "private.secret"));
        host.run("systemctl reload esa-radius").exits(1);
        host.succeed("systemctl status esa-radius")
            .says("private.secret");
        let warnings = "journalctl -u esa-radius -p warning";
        host.await_output(warnings, "reload refused");
        host.succeed(warnings).never_says("listening");
        self.log_in();
        host.write(CONFIG, good);
    }

    pub fn assert_recovers_from(&self, signal: &str) {
        let before = self.process_id();
        self.host.succeed(&format!("kill -{signal} {before}"));
        until("the restart", || {
            let state = self.host.run("systemctl is-active esa-radius");
            ![before.as_str(), "0"].contains(&self.process_id().as_str()) && state.code == Some(0)
        });
        self.host.succeed("systemctl start esa-radius");
        self.assert_help_desk_works();
    }

    pub fn assert_rotates_its_log(&self) {
        self.host
            .succeed("logrotate --force /etc/logrotate.d/esa-radius");
        until("a line in the new file", || {
            self.log_in();
            self.host.read(AUDIT_LOG).contains("code_accepted")
        });
        assert_has(&self.host.read(&format!("{AUDIT_LOG}.1")), "code_accepted");
    }
}

/// `notices` is what a package holds.
#[track_caller]
pub fn assert_has_the_crates_licences(notices: &str) {
    for part in [
        "======== tokio ",
        "Copyright (c) Tokio Contributors",
        "======== aws-lc-sys ",
        "-------- aws-lc/LICENSE",
    ] {
        assert!(notices.contains(part), "{part}");
    }
}
