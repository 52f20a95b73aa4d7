//! A throwaway copy of this system, booted under systemd. It shares the test's network.

use std::path::PathBuf;

use crate::support::process::{Finished, Process, command, run, succeed};
use crate::support::{eventually, until};

const ROOT: &str = "/run/container/root";

pub struct Container {
    _nspawn: Process,
    init: String,
}

impl Container {
    /// Only inside `isolated`, whose /run is its own.
    pub fn boot() -> Self {
        succeed(&format!("mkdir -p {ROOT} {ROOT}.changes {ROOT}.work"));
        succeed(&format!(
            "mount -t overlay overlay -o lowerdir=/,upperdir={ROOT}.changes,workdir={ROOT}.work {ROOT}"
        ));
        // Container images forbid packages to start services, and leave their manuals out.
        succeed(&format!(
            "rm -rf {ROOT}/usr/sbin/policy-rc.d {ROOT}/etc/dpkg/dpkg.cfg.d"
        ));
        // basic.target starts none of this system's own services.
        let mut nspawn = Process::start(&mut command(&format!(
            "systemd-nspawn --directory={ROOT} --machine=test --register=no --keep-unit --link-journal=no \
             --console=pipe --boot -- --unit=basic.target systemd.mask=timers.target systemd.mask=sockets.target"
        )));
        let init = eventually("systemd", || {
            assert!(nspawn.is_running());
            let found = run(&mut command("pgrep --exact systemd"), "").stdout;
            found.lines().next().map(String::from)
        });
        let container = Self {
            _nspawn: nspawn,
            init,
        };
        until("the boot", || {
            container.run("systemctl is-active basic.target").code == Some(0)
        });
        container
    }

    /// Where one of its files is, as seen from here.
    pub fn path(&self, inside: &str) -> PathBuf {
        format!("{ROOT}{inside}").into()
    }

    pub fn write(&self, path: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(path), contents).unwrap();
    }

    pub fn read(&self, path: &str) -> String {
        std::fs::read_to_string(self.path(path)).unwrap_or_default()
    }

    /// Runs a line of shell as its root.
    #[track_caller]
    pub fn run(&self, line: &str) -> Finished {
        self.run_with_input(line, "")
    }

    #[track_caller]
    pub fn run_with_input(&self, line: &str, input: &str) -> Finished {
        let enter = format!(
            "nsenter --target {} --all env --ignore-environment PATH=/usr/sbin:/usr/bin:/sbin:/bin sh -c",
            self.init
        );
        run(command(&enter).arg(line), input)
    }

    #[track_caller]
    pub fn succeed(&self, line: &str) -> Finished {
        self.run(line).exits(0)
    }

    #[track_caller]
    pub fn await_output(&self, line: &str, part: &str) {
        until(part, || self.run(line).text.contains(part));
    }
}
