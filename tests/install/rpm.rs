//! The rpm, as far as Debian's own rpm tools can try it.

use std::process::Command;
use std::sync::LazyLock;

use crate::site::{Site, assert_has_the_crates_licences, one_at_a_time};
use crate::support::SECRET;
use crate::support::manual::assert_no_dead_link;
use crate::support::namespace::is_inside;
use crate::support::process::{command, run, succeed};
use crate::{ROOT, SCRATCH, build};

/// Two releases of the same build.
static PACKAGES: LazyLock<[String; 2]> = LazyLock::new(|| {
    ["2", "3"].map(|release| {
        let path = format!("{SCRATCH}/esa-radius-{release}.rpm");
        if !is_inside() {
            let built = build(
                Command::new(format!("{ROOT}/packaging/build-rpm")).env("RPM_RELEASE", release),
            );
            std::fs::rename(built.trim(), &path).unwrap();
        }
        path
    })
});

#[test]
#[ignore = "needs rpm, and makes a release build"]
fn it_needs_no_newer_library_than_rhel_9_has() {
    let needs = run(
        command("rpm --query --requires --package").arg(&PACKAGES[0]),
        "",
    );
    let needs = needs.exits(0).says("libssl.so.3").says("GLIBC_2.34").stdout;
    let newer = needs.split("GLIBC_2.").skip(1).filter(|rest| {
        let minor = rest.split([')', '.']).next().unwrap();
        minor.parse::<u32>().unwrap() > 34
    });
    assert_eq!(newer.count(), 0, "{needs}");
}

#[test]
#[ignore = "needs rpm, systemd-nspawn and root, and makes a release build"]
fn under_systemd_it_is_installed_upgraded_and_erased() {
    let [earlier, current] = &*PACKAGES;
    one_at_a_time(|| {
        let site = Site::set_up(earlier);
        let host = &site.host;
        host.succeed("stat -c %a:%U:%G /etc/esa-radius /var/lib/esa-radius")
            .says("2750:root:esa-radius\n700:esa-radius:esa-radius");
        assert_eq!(
            host.read("/usr/lib/systemd/system/esa-radius.service"),
            include_str!("../../systemd/esa-radius.service")
        );
        assert_has_the_crates_licences(&host.read("/usr/share/licenses/esa-radius/crate-licences"));
        assert_no_dead_link(&host.path("/usr/share/doc/esa-radius"));
        site.turn_history_and_console_on();
        host.succeed("esa-radius doctor");

        let process = site.process_id();
        site.install(current);
        assert_ne!(site.process_id(), process);
        host.succeed("rpm --verify --nodeps esa-radius && systemctl is-enabled esa-radius");
        site.assert_help_desk_works();
        site.assert_rotates_its_log();

        host.succeed("rpm --erase esa-radius");
        assert_eq!(site.process_id(), "0");
        assert_eq!(host.read("/etc/esa-radius/vpn.secret"), SECRET);
        host.succeed("test -s /var/lib/esa-radius/history.db && ! test -e /usr/bin/esa-radius");
    });
}

#[test]
#[ignore = "needs firewalld and root"]
fn the_manuals_lines_for_firewalld_open_the_ports() {
    one_at_a_time(|| {
        let manual = include_str!("../../docs/setup/install.md");
        let lines = manual
            .lines()
            .filter_map(|line| line.strip_prefix("sudo firewall-cmd --permanent "));
        for line in lines {
            succeed(&format!(
                "firewall-offline-cmd {}",
                line.split('#').next().unwrap()
            ));
        }
        for (query, answer) in [
            ("--query-service=radius", "yes"),
            ("--query-port=8443/tcp", "yes"),
            ("--info-service=radius", "1812/udp"),
            ("--info-service=radius", "1813/udp"),
        ] {
            run(command("firewall-offline-cmd").arg(query), "").says(answer);
        }
    });
}
