//! Child processes that cannot outlive a test or hang it.

use std::fs::File;
use std::io::Write;
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use nix::sys::signal::{Signal, kill, killpg};
use nix::unistd::Pid;
use tempfile::NamedTempFile;

use super::{assert_has, eventually, until};

/// A command from words that hold no spaces. Debian keeps daemons off an ordinary user's path.
pub fn command(line: &str) -> Command {
    let mut words = line.split_whitespace();
    let mut command = Command::new(words.next().unwrap());
    let path = std::env::var("PATH").unwrap_or_default() + ":/usr/sbin:/sbin";
    command.args(words).env("PATH", path);
    command
}

/// Below the ephemeral range, so that no outgoing connection takes it first.
pub fn free_port() -> u16 {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    eventually("a free port", || {
        let offset = std::process::id()
            .wrapping_mul(499)
            .wrapping_add(TAKEN.fetch_add(1, Relaxed));
        let address = ("127.0.0.1", 12_000 + (offset % 20_000) as u16);
        (TcpListener::bind(address).is_ok() && UdpSocket::bind(address).is_ok())
            .then_some(address.1)
    })
}

pub struct Process {
    child: Child,
    name: String,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

pub struct Finished {
    pub code: Option<i32>,
    pub stdout: String,
    /// Standard output, and then standard error.
    pub text: String,
}

impl Finished {
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{}", self.text);
        self
    }

    #[track_caller]
    pub fn says(self, part: &str) -> Self {
        assert_has(&self.text, part);
        self
    }

    #[track_caller]
    pub fn never_says(self, part: &str) -> Self {
        assert!(!self.text.contains(part), "{part:?} is in:\n{}", self.text);
        self
    }
}

#[track_caller]
pub fn run(command: &mut Command, input: &str) -> Finished {
    let mut process = Process::start(command);
    process.feed(input);
    process.finish()
}

#[track_caller]
pub fn succeed(line: &str) -> String {
    run(&mut command(line), "").exits(0).stdout
}

fn read(file: &NamedTempFile) -> String {
    String::from_utf8_lossy(&std::fs::read(file).unwrap()).into_owned()
}

impl Process {
    #[track_caller]
    pub fn start(command: &mut Command) -> Self {
        let [stdout, stderr] = [(); 2].map(|()| NamedTempFile::new().unwrap());
        let append = |file: &NamedTempFile| File::options().append(true).open(file).unwrap();
        let name = command.get_program().to_string_lossy().into_owned();
        command
            .stdin(Stdio::piped())
            .stdout(append(&stdout))
            .stderr(append(&stderr));
        let child = command.process_group(0).spawn();
        let child = child
            .unwrap_or_else(|error| panic!("cannot run {name}: {error}; tests/run installs it"));
        Self {
            child,
            name,
            stdout,
            stderr,
        }
    }

    pub fn feed(&mut self, input: &str) {
        // A program may end without reading.
        let _ = self
            .child
            .stdin
            .as_mut()
            .unwrap()
            .write_all(input.as_bytes());
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.id() as i32), signal).unwrap();
    }

    pub fn stdout(&self) -> String {
        read(&self.stdout)
    }

    pub fn stderr(&self) -> String {
        read(&self.stderr)
    }

    pub fn text(&self) -> String {
        self.stdout() + &self.stderr()
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    #[track_caller]
    pub fn wait_for(&mut self, text: &str) {
        until(text, || !self.is_running() || self.text().contains(text));
        assert_has(&self.text(), text);
    }

    #[track_caller]
    pub fn wait_for_port(&mut self, port: u16) {
        until("a port", || {
            !self.is_running() || TcpStream::connect(("127.0.0.1", port)).is_ok()
        });
        assert!(self.is_running(), "{} ended", self.name);
    }

    #[track_caller]
    pub fn finish(&mut self) -> Finished {
        self.child.stdin = None;
        let status = eventually(&self.name, || self.child.try_wait().unwrap());
        Finished {
            code: status.code(),
            stdout: self.stdout(),
            text: self.text(),
        }
    }

    pub fn kill(&mut self) {
        let _ = killpg(Pid::from_raw(self.id() as i32), Signal::SIGKILL);
        let _ = self.child.wait();
    }

    /// A field of /proc's `status`, such as `VmHWM`, in MiB.
    pub fn memory(&self, field: &str) -> f64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.id())).unwrap();
        let line = status.lines().find(|line| line.starts_with(field)).unwrap();
        line.split_whitespace()
            .nth(1)
            .unwrap()
            .parse::<f64>()
            .unwrap()
            / 1024.0
    }

    pub fn open_files(&self) -> usize {
        std::fs::read_dir(format!("/proc/{}/fd", self.id()))
            .unwrap()
            .count()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            let text = self.text();
            let last = &text[text.ceil_char_boundary(text.len().saturating_sub(3000))..];
            eprintln!("--- the last output of {}\n{last}", self.name);
        }
    }
}
