//! The Debian package: lintian's verdict, and its life under a real systemd.

use std::process::Command;
use std::sync::{LazyLock, Mutex};

use crate::container::Container;
use crate::support::device::Device;
use crate::support::lab::Lab;
use crate::support::manual::assert_no_dead_link;
use crate::support::namespace::{is_inside, isolated};
use crate::support::process::{Finished, command, run};
use crate::support::visitor::Visitor;
use crate::support::{MARK, PASSWORD, SECRET, assert_has, until};
use crate::{ROOT, build};

const CONFIG: &str = "/etc/esa-radius/config.toml";
const AUDIT_LOG: &str = "/var/log/esa-radius/audit.jsonl";
const HISTORY_AND_CONSOLE: &str = "
[history]
file = '/var/lib/esa-radius/history.db'
[console]
listen = '127.0.0.1:8443'
viewers = ['helpdesk']
";

struct Packages {
    earlier: String,
    current: String,
}

static PACKAGES: LazyLock<Packages> = LazyLock::new(|| {
    let [earlier, current] = ["2", "3"].map(|revision| {
        let path = format!("{}/esa-radius-{revision}.deb", env!("CARGO_TARGET_TMPDIR"));
        if !is_inside() {
            let mut build_deb = Command::new(format!("{ROOT}/packaging/build-deb"));
            build(
                build_deb
                    .env("DEB_REVISION", revision)
                    .args(["--output", &path]),
            );
        }
        path
    });
    if let Some(given) = std::env::var_os("EARLIER_PACKAGE").filter(|_| !is_inside()) {
        std::fs::copy(given, &earlier).unwrap();
    }
    Packages { earlier, current }
});

/// Two containers would share their control groups, and so each other's services.
fn one_at_a_time(test: impl FnOnce()) {
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock();
    isolated(test);
}

struct Site {
    host: Container,
    lab: Lab,
}

impl Site {
    /// With only the commands and settings that the first release had.
    fn set_up(package: &str) -> Self {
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

    fn install(&self, package: &str) -> Finished {
        self.host
            .write("/package.deb", std::fs::read(package).unwrap());
        self.host.succeed("dpkg --install /package.deb")
    }

    fn device(&self) -> Device {
        Device::new([127, 0, 0, 1], ([127, 0, 0, 1], 1812).into())
    }

    #[track_caller]
    fn log_in(&self) {
        self.device().two_steps("token", &self.lab.code("token"));
    }

    fn process_id(&self) -> String {
        let show = "systemctl show --property=MainPID --value esa-radius";
        self.host.succeed(show).stdout.trim().into()
    }

    fn turn_history_and_console_on(&self) {
        self.host
            .write(CONFIG, self.host.read(CONFIG) + HISTORY_AND_CONSOLE);
        self.host.succeed("systemctl restart esa-radius");
    }

    fn assert_help_desk_works(&self) {
        self.log_in();
        self.host.succeed("esa-radius status");
        self.host
            .await_output("esa-radius log --user token", "code_accepted");
        let page = Visitor::at(([127, 0, 0, 1], 8443).into()).get("/login");
        assert_has(&page, "200 OK");
    }

    fn assert_reloads_and_says_why_not(&self) {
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

    fn assert_recovers_from(&self, signal: &str) {
        let before = self.process_id();
        self.host.succeed(&format!("kill -{signal} {before}"));
        until("the restart", || {
            let state = self.host.run("systemctl is-active esa-radius");
            ![before.as_str(), "0"].contains(&self.process_id().as_str()) && state.code == Some(0)
        });
        self.host.succeed("systemctl start esa-radius");
        self.assert_help_desk_works();
    }

    fn assert_rotates_its_log(&self) {
        self.host
            .succeed("logrotate --force /etc/logrotate.d/esa-radius");
        until("a line in the new file", || {
            self.log_in();
            self.host.read(AUDIT_LOG).contains("code_accepted")
        });
        assert_has(&self.host.read(&format!("{AUDIT_LOG}.1")), "code_accepted");
    }
}

#[test]
#[ignore = "needs cargo-deb and lintian, and makes a release build"]
fn lintian_has_no_error_and_no_warning() {
    let mut lintian = command("lintian --allow-root --fail-on error,warning");
    run(lintian.arg(&PACKAGES.current), "").exits(0);
}

#[test]
#[ignore = "needs cargo-deb, and makes a release build"]
fn the_package_uses_the_systems_openssl_and_so_gets_its_updates() {
    let mut field = command("dpkg-deb --field");
    run(field.arg(&PACKAGES.current).arg("Depends"), "").says("libssl3");
}

#[test]
#[ignore = "needs cargo-deb, systemd-nspawn and root, and makes a release build"]
fn under_systemd_it_starts_reloads_recovers_stops_and_is_purged() {
    let package = &PACKAGES.current;
    one_at_a_time(|| {
        let site = Site::set_up(package);
        let host = &site.host;
        host.succeed("esa-radius demo --once")
            .says("<- Access-Accept");
        host.succeed("zcat /usr/share/man/man1/esa-radius.1.gz")
            .says("doctor");
        host.succeed("cat /usr/share/bash-completion/completions/esa-radius")
            .says("provision-app");
        assert_no_dead_link(&host.path("/usr/share/doc/esa-radius"));
        host.succeed("stat -c %a:%G /etc/esa-radius/esa.secret")
            .says("640:esa-radius");
        host.succeed("systemd-analyze verify esa-radius.service");
        host.succeed("systemd-analyze security --threshold=15 esa-radius.service");

        site.turn_history_and_console_on();
        site.assert_help_desk_works();
        host.succeed("esa-radius doctor");
        site.assert_reloads_and_says_why_not();
        site.assert_rotates_its_log();
        site.assert_recovers_from("KILL");
        host.succeed(
            "mkdir /etc/systemd/system/esa-radius.service.d && \
             printf '[Service]\\nWatchdogSec=5\\n' > /etc/systemd/system/esa-radius.service.d/quick.conf && \
             systemctl daemon-reload && systemctl restart esa-radius",
        );
        site.assert_recovers_from("STOP");

        host.succeed("systemctl stop esa-radius");
        host.succeed("systemctl show --property=Result esa-radius")
            .says("success");
        host.succeed("journalctl -u esa-radius")
            .says("stopped")
            .never_says(MARK);
        host.succeed("dpkg --purge esa-radius")
            .says("left /etc/esa-radius, which holds secrets");
        assert_eq!(host.read("/etc/esa-radius/vpn.secret"), SECRET);
    });
}

#[test]
#[ignore = "needs cargo-deb, systemd-nspawn and root, and makes a release build"]
fn an_upgrade_restarts_it_and_keeps_everything_working() {
    let Packages { earlier, current } = &*PACKAGES;
    one_at_a_time(|| {
        let site = Site::set_up(earlier);
        let host = &site.host;
        let stored = || {
            let files = "cat /etc/esa-radius/* /var/lib/esa-radius/users.toml";
            host.succeed(files).stdout
        };
        let (files, process) = (stored(), site.process_id());
        site.install(current).says(") over (");
        assert_eq!(stored(), files);
        assert_ne!(site.process_id(), process);
        host.succeed("systemctl is-enabled esa-radius");
        site.log_in();
        site.assert_reloads_and_says_why_not();
        site.assert_rotates_its_log();
        site.turn_history_and_console_on();
        site.assert_help_desk_works();
    });
}

#[test]
#[ignore = "needs cargo-deb, systemd-nspawn and root, and makes a release build"]
fn the_manuals_backup_restores_on_a_new_host() {
    let package = &PACKAGES.current;
    let manual = include_str!("../../docs/backup.md");
    let steps: Vec<_> = manual
        .split("```")
        .filter_map(|block| block.strip_prefix("sh\n"))
        .collect();
    let [back_up, restore] =
        [0, 1].map(|step| format!("set -e; cd /root\n{}", steps[step].replace("sudo ", "")));
    one_at_a_time(|| {
        let site = Site::set_up(package);
        let host = &site.host;
        site.turn_history_and_console_on();
        site.assert_help_desk_works();
        host.succeed(&back_up);
        site.log_in();

        host.succeed("dpkg --purge esa-radius && rm -r /etc/esa-radius /var/lib/esa-radius /var/log/esa-radius");
        // The service's user gets another number.
        host.succeed("deluser esa-radius && adduser --system --group other");
        site.install(package);
        host.succeed(&restore);
        host.succeed("esa-radius log --user token")
            .says("code_accepted");
        site.assert_help_desk_works();
    });
}
