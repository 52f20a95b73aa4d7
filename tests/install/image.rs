//! The container image, on a base that debootstrap makes, run by podman from the Compose file.

use std::path::Path;
use std::process::Command;

use crate::deb::PACKAGE;
use crate::site::{assert_has_the_crates_licences, one_at_a_time};
use crate::support::device::Device;
use crate::support::lab::Lab;
use crate::support::namespace::is_inside;
use crate::support::process::{Finished, Process, command, run};
use crate::support::wire::*;
use crate::support::{PASSWORD, SECRET, assert_has, until};
use crate::{ROOT, SCRATCH, build};

/// The test's own /var is an overlay, on which podman's usual storage cannot be.
const STORAGE: &str =
    "[storage]\ndriver = 'vfs'\ngraphroot = '/run/images'\nrunroot = '/run/containers'";
/// No systemd runs here, and crun does not take a mix of both versions of control groups.
const ENGINE: &str = "[containers]\ndefault_ulimits = []\n[engine]\nruntime = 'runc'\ncgroup_manager = 'cgroupfs'\nevents_logger = 'none'";

const SOCKET: &str = "/run/podman.sock";

fn base() -> String {
    let archive = format!("{SCRATCH}/debian-12.tar");
    if !is_inside() && !Path::new(&archive).exists() {
        let script = format!(
            "set -e; root=$(mktemp --directory); trap 'rm -rf --one-file-system $root' EXIT; chmod 755 $root
             debootstrap --variant=minbase --include=adduser,ca-certificates,libssl3 bookworm $root
             tar --create --file '{archive}.part' --exclude='*.deb' --directory $root . && mv '{archive}.part' '{archive}'"
        );
        let as_root = if nix::unistd::geteuid().is_root() {
            ""
        } else {
            "sudo"
        };
        build(command(&format!("{as_root} sh -c")).arg(script));
    }
    archive
}

#[track_caller]
fn shell(lab: &Lab, line: &str, input: &str) -> Finished {
    run(&mut in_the_lab(lab, line), input)
}

fn in_the_lab(lab: &Lab, line: &str) -> Command {
    let mut shell = command("sh -c");
    shell.arg(line).current_dir(lab.folder.path());
    shell.env(
        "CONTAINERS_STORAGE_CONF",
        lab.write("storage.conf", STORAGE),
    );
    shell.env("CONTAINERS_CONF", lab.write("containers.conf", ENGINE));
    shell.env("COMPOSE_PROJECT_NAME", "site");
    shell.env("DOCKER_HOST", format!("unix://{SOCKET}"));
    shell
}

#[test]
#[ignore = "needs debootstrap, podman, docker-compose and root, and makes a release build"]
fn from_the_compose_file_it_serves_with_no_root_and_keeps_its_state() {
    let (base, package) = (base(), &*PACKAGE);
    one_at_a_time(|| {
        let lab = Lab::v1();
        let succeed = |line: &str| shell(&lab, line, "").exits(0);
        build(&mut in_the_lab(
            &lab,
            &format!(
                "podman import '{base}' localhost/base && ENGINE=podman BASE=localhost/base BUILDAH_ISOLATION=chroot '{ROOT}/packaging/build-image' '{package}'"
            ),
        ));
        succeed(&format!(
            "cp '{ROOT}/packaging/container/compose.yaml' . && install -d -m 2750 -o 1812 -g 1812 config"
        ));
        let _engine = Process::start(&mut in_the_lab(
            &lab,
            &format!("exec podman system service --time 0 unix://{SOCKET}"),
        ));
        until("podman", || Path::new(SOCKET).exists());
        // This Compose attaches too late for a command that asks nothing.
        succeed("podman wait $(/usr/bin/docker-compose run --detach -T esa-radius init)");
        assert_has(
            &lab.read("config/config.toml"),
            "/var/lib/esa-radius/users.toml",
        );
        lab.configure(&format!(
            "server.listen = '0.0.0.0:1812'\nlocal.file = '/var/lib/esa-radius/users.toml'\n\
             history.file = '/var/lib/esa-radius/history.db'\n\
             esa = {{ ca_file = 'unset', pin_sha256 = '{}' }}\nclient = [{{}}, {{ secret = '{SECRET}' }}]",
            lab.esa.fingerprint()
        ));
        lab.write("config/config.toml", lab.read("config.toml"));
        let exec = "podman exec --interactive site_esa-radius_1";
        let start = || {
            succeed("/usr/bin/docker-compose up --detach");
            until("health", || {
                shell(&lab, "podman healthcheck run site_esa-radius_1", "").code == Some(0)
            });
        };
        start();
        shell(
            &lab,
            &format!("{exec} esa-radius user add token --password-stdin"),
            PASSWORD,
        )
        .exits(0);
        let device = Device::new([127, 0, 0, 2], ([127, 0, 0, 1], 1812).into());
        device.two_steps("token", &lab.code("token")).is(ACCEPT);
        succeed(&format!("{exec} esa-radius doctor"));
        succeed(&format!("{exec} cat /proc/1/status"))
            .says("Uid:\t1812\t1812")
            .says("CapBnd:\t0000000000000000")
            .says("NoNewPrivs:\t1");
        shell(&lab, &format!("{exec} touch /usr/file"), "").says("Read-only file system");
        assert_has_the_crates_licences(
            &succeed(&format!(
                "{exec} zcat /usr/share/doc/esa-radius/crate-licences.gz"
            ))
            .stdout,
        );

        succeed("/usr/bin/docker-compose down");
        start();
        succeed(&format!("{exec} esa-radius log --json"))
            .says("code_accepted")
            .says("\"source\":\"127.0.0.2:");
        succeed(&format!("{exec} esa-radius report --since 1h")).never_says("ended abruptly");
        succeed("kill -STOP $(podman inspect --format '{{.State.Pid}}' site_esa-radius_1)");
        shell(&lab, "podman healthcheck run site_esa-radius_1", "").exits(1);
        succeed("podman rm --force --time 0 site_esa-radius_1");
    });
}
