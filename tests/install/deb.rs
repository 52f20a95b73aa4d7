//! The Debian package: lintian's verdict, and its life under a real systemd.

use std::process::Command;
use std::sync::LazyLock;

use crate::site::{Site, assert_has_the_crates_licences, one_at_a_time};
use crate::support::manual::assert_no_dead_link;
use crate::support::namespace::is_inside;
use crate::support::process::{command, run};
use crate::support::wire::*;
use crate::support::{MARK, PASSWORD, SECRET};
use crate::{ROOT, SCRATCH, build};

/// The commit of the latest release.
const RELEASED: &str = "b9684bf";

pub static PACKAGE: LazyLock<String> = LazyLock::new(|| {
    let path = format!("{SCRATCH}/esa-radius.deb");
    if !is_inside() {
        let mut build_deb = Command::new(format!("{ROOT}/packaging/build-deb"));
        build(build_deb.env("DEB_REVISION", "3").args(["--output", &path]));
    }
    path
});

/// By that commit's own script, with no optimisation.
fn released_package() -> String {
    let path = format!("{SCRATCH}/esa-radius-{RELEASED}.deb");
    if !std::fs::exists(&path).unwrap() {
        let script = format!(
            "set -e -o pipefail; source=$(mktemp --directory); trap 'rm -r $source' EXIT
             git cat-file -e {RELEASED} || git fetch --unshallow
             git archive {RELEASED} | tar --extract --directory $source
             unset CARGO_TARGET_DIR
             DEB_REVISION=2 CARGO_PROFILE_RELEASE_OPT_LEVEL=0 CARGO_PROFILE_RELEASE_LTO=off $source/packaging/build-deb --output '{path}'"
        );
        build(command("bash -c").arg(script).current_dir(ROOT));
    }
    path
}

#[test]
#[ignore = "needs cargo-deb and lintian, and makes a release build"]
fn lintian_has_no_error_and_no_warning() {
    let mut lintian = command("lintian --allow-root --fail-on error,warning");
    run(lintian.arg(&*PACKAGE), "").exits(0);
}

#[test]
#[ignore = "needs cargo-deb, and makes a release build"]
fn the_package_uses_the_systems_openssl_and_so_gets_its_updates() {
    let mut field = command("dpkg-deb --field");
    run(field.arg(&*PACKAGE).arg("Depends"), "").says("libssl3");
}

#[test]
#[ignore = "needs cargo-deb, systemd-nspawn and root, and makes a release build"]
fn under_systemd_it_starts_reloads_recovers_stops_and_is_purged() {
    let package = &*PACKAGE;
    one_at_a_time(|| {
        let site = Site::set_up(package);
        let host = &site.host;
        host.succeed("esa-radius demo --once")
            .says("<- Access-Accept");
        host.succeed("zcat /usr/share/man/man1/esa-radius.1.gz")
            .says("doctor");
        host.succeed("cat /usr/share/bash-completion/completions/esa-radius")
            .says("provision-app");
        assert_has_the_crates_licences(
            &host
                .succeed("zcat /usr/share/doc/esa-radius/crate-licences.gz")
                .stdout,
        );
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
#[ignore = "needs cargo-deb, systemd-nspawn, root and git's history, and builds two releases"]
fn an_upgrade_from_the_latest_release_keeps_its_history_places_and_users() {
    let (earlier, current) = (released_package(), &*PACKAGE);
    one_at_a_time(|| {
        let site = Site::set_up(&earlier);
        let host = &site.host;
        site.turn_history_and_console_on();
        let from = |address, password: &str| {
            Request::new("token", password).with(CALLING_STATION_ID, address)
        };
        site.device()
            .calling_from("198.51.100.7")
            .two_steps("token", &site.lab.code("token"))
            .is(ACCEPT);
        site.device().ask(&from("203.0.113.9", "wrong")).is(REJECT);
        let stored = || {
            let files = "cat /etc/esa-radius/* /var/lib/esa-radius/users.toml; esa-radius log --json; esa-radius user list";
            host.succeed(files)
                .says("code_accepted")
                .says("wrong_password")
                .stdout
        };
        let (files, process) = (stored(), site.process_id());

        site.install(current).says(") over (");
        host.await_output("journalctl -u esa-radius", "now indexed");
        assert_eq!(stored(), files);
        assert_ne!(site.process_id(), process);
        host.succeed("esa-radius log --address 203.0.113.0/24")
            .says("wrong_password");
        // Strangers use up their tries, and the last is kept for the familiar place.
        for number in 0..4 {
            site.device()
                .ask(&from("203.0.113.9", &format!("guess{number}")))
                .is(REJECT);
        }
        site.device().ask(&from("203.0.113.9", PASSWORD)).is(REJECT);
        site.device()
            .ask(&from("198.51.100.7", PASSWORD))
            .is(CHALLENGE);
        host.succeed("systemctl is-enabled esa-radius");
        site.assert_reloads_and_says_why_not();
        site.assert_rotates_its_log();
        site.assert_help_desk_works();
    });
}

#[test]
#[ignore = "needs cargo-deb, systemd-nspawn and root, and makes a release build"]
fn the_manuals_backup_restores_on_a_new_host() {
    let package = &*PACKAGE;
    let manual = include_str!("../../docs/run/backup.md");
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
