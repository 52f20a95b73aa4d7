//! Both ways to install. They are a program of their own, so that their builds slow no other test.

#[allow(dead_code, reason = "the other tests use the rest")]
mod support;

use std::os::unix::fs::MetadataExt;
use std::process::Command;

use support::lab::Lab;
use support::namespace::isolated;
use support::process::{command, run, succeed};
use support::server::Server;
use support::{PASSWORD, assert_has};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const SCRATCH: &str = env!("CARGO_TARGET_TMPDIR");

/// With no deadline, since a first build takes minutes.
fn build(command: &mut Command) {
    let output = command.output().unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
}

#[test]
#[ignore = "needs git, and builds everything again"]
fn cargo_install_from_a_git_url_runs_the_demo_and_serves_a_login() {
    let mut lab = Lab::v1();
    let (repository, prefix) = (lab.path("repository.git"), lab.path("prefix"));
    succeed(&format!("git init --bare {}", repository.display()));
    for step in [
        "add --all",
        "-c user.name=test -c user.email=test@example.invalid commit --no-gpg-sign -m tree",
    ] {
        let mut git = command(&format!(
            "git --work-tree=. --git-dir={} {step}",
            repository.display()
        ));
        run(git.current_dir(ROOT), "").exits(0);
    }
    let line = format!(
        "cargo install --debug --locked --git file://{} --root {} esa-radius",
        repository.display(),
        prefix.display()
    );
    // In the checkout's target folder, cargo would take that binary as fresh and build nothing.
    build(
        command(&line)
            .arg("--target-dir")
            .arg(lab.path("target"))
            .current_dir(lab.folder.path()),
    );
    lab.binary = prefix.join("bin/esa-radius");
    lab.run("demo --once", "").exits(0).says("<- Access-Accept");
    lab.serve("")
        .device(1)
        .two_steps("token", &lab.code("token"));
}

#[test]
#[ignore = "needs cargo-deb, dpkg and root, and makes a release build"]
fn the_package_installs_serves_as_its_own_user_and_upgrades() {
    let package = |revision| format!("{SCRATCH}/esa-radius-{revision}.deb");
    if !support::namespace::is_inside() {
        for revision in ["1", "2"] {
            build(Command::new(format!("{ROOT}/packaging/build-deb")).args([
                "--deb-revision",
                revision,
                "--output",
                &package(revision),
            ]));
        }
    }
    isolated(|| {
        std::env::set_current_dir("/").unwrap();
        // Container images tell dpkg to leave manuals out.
        let install = |revision| {
            run(
                command("dpkg --path-include=* --install").arg(package(revision)),
                "",
            )
            .exits(0)
        };
        install("1").says("esa-radius init");
        let installed = |arguments: &str, input| {
            run(
                &mut command(&format!("/usr/bin/esa-radius {arguments}")),
                input,
            )
            .exits(0)
        };
        installed("demo --once", "").says("<- Access-Accept");
        assert_has(
            &succeed("zcat /usr/share/man/man1/esa-radius.1.gz"),
            "doctor",
        );
        assert_has(
            &succeed("cat /usr/share/bash-completion/completions/esa-radius"),
            "provision-app",
        );
        succeed("systemd-analyze verify --man=false esa-radius.service");

        installed("init", "");
        installed("user add token --password-stdin", PASSWORD);
        let lab = Lab::v1();
        let pin = format!(
            "ca_file = 'unset', pin_sha256 = '{}'",
            lab.esa.fingerprint()
        );
        lab.configure(&format!("local.file = '/var/lib/esa-radius/users.toml'\nesa = {{ {pin}, password = {{ file = 'esa.secret' }} }}"));
        std::fs::write("/etc/esa-radius/config.toml", lab.read("config.toml")).unwrap();
        std::fs::write("/etc/esa-radius/esa.secret", "auth-s3cret").unwrap();
        assert_eq!(
            std::fs::metadata("/etc/esa-radius/esa.secret")
                .unwrap()
                .mode()
                & 0o777,
            0o640
        );
        let serve = "setpriv --reuid=esa-radius --regid=esa-radius --clear-groups /usr/bin/esa-radius serve";
        let log_in = || {
            Server::start(&lab, &mut command(serve))
                .device(1)
                .two_steps("token", &lab.code("token"))
        };
        log_in();

        let stored = || {
            succeed(
                "cat /etc/esa-radius/config.toml /etc/esa-radius/vpn.secret /var/lib/esa-radius/users.toml",
            )
        };
        let before = stored();
        install("2").says(") over (");
        assert_eq!(stored(), before);
        log_in();
    });
}
