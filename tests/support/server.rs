//! A running `esa-radius serve`, seen through its log and its metrics.

use std::cell::Cell;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::process::Command;
use std::sync::{Arc, Mutex};

use nix::sys::signal::Signal;
use serde_json::Value;

use super::device::Device;
use super::lab::Lab;
use super::process::Process;
use super::{MARK, eventually, until};

pub struct Server {
    pub process: Process,
    lines_seen: Cell<usize>,
    codes: Arc<Mutex<Vec<String>>>,
}

/// The whole lines of a file of JSON lines.
pub fn json_lines(text: &str) -> Vec<Value> {
    let whole = text
        .split_inclusive('\n')
        .filter(|line| line.ends_with('\n'));
    whole
        .map(|line| serde_json::from_str(line).expect(line))
        .collect()
}

fn get(address: SocketAddr, path: &str) -> String {
    let mut stream = TcpStream::connect(address).unwrap();
    write!(stream, "GET {path} HTTP/1.0\r\n\r\n").unwrap();
    let mut page = String::new();
    stream.read_to_string(&mut page).unwrap();
    page
}

/// The sum of the samples of `esa_radius_<name>` whose labels have `label` in them.
pub fn metric(address: SocketAddr, name: &str, label: &str) -> f64 {
    let page = get(address, "/metrics");
    let samples = page.lines().filter_map(|line| {
        line.strip_prefix("esa_radius_")?
            .strip_prefix(name)?
            .rsplit_once(' ')
    });
    let matching = samples.filter(|(labels, _)| labels.contains(label));
    matching
        .map(|(_, value)| value.parse::<f64>().unwrap())
        .sum()
}

impl Server {
    #[track_caller]
    pub fn start(lab: &Lab, command: &mut Command) -> Self {
        let mut process = Process::start(command);
        process.wait_for("ready");
        Self {
            process,
            lines_seen: Cell::new(0),
            codes: lab.codes.clone(),
        }
    }

    pub fn lines(&self, message: &str) -> Vec<Value> {
        let mut lines = json_lines(&self.process.stderr());
        lines.retain(|line| line["message"].as_str().unwrap().starts_with(message));
        lines
    }

    /// A thread of its own writes the log, so a line may come after the reply that it is about.
    #[track_caller]
    pub fn await_lines(&self, message: &str, count: usize) -> Vec<Value> {
        eventually(message, || {
            Some(self.lines(message)).filter(|lines| lines.len() >= count)
        })
    }

    pub fn addresses(&self, service: &str) -> Vec<SocketAddr> {
        let lines = self
            .lines("listening")
            .into_iter()
            .filter(|line| line["service"] == service);
        lines
            .map(|line| line["address"].as_str().unwrap().parse().unwrap())
            .collect()
    }

    pub fn port(&self) -> u16 {
        self.addresses("authentication")[0].port()
    }

    /// A device of the nth client.
    pub fn device(&self, number: u8) -> Device {
        Device::new([127, 0, 0, number], ([127, 0, 0, 1], self.port()).into())
    }

    pub fn accounting_device(&self) -> Device {
        let mut device = Device::new([127, 0, 0, 1], self.addresses("accounting")[0]);
        device.expects_signature = false;
        device
    }

    /// Waits for a line with this reason that comes after the last one asked for.
    #[track_caller]
    pub fn logged(&self, reason: &str) -> Value {
        let (place, line) = eventually(reason, || {
            let mut unseen = self
                .lines("")
                .into_iter()
                .enumerate()
                .skip(self.lines_seen.get());
            unseen.find(|(_, line)| line["reason"] == reason)
        });
        self.lines_seen.set(place + 1);
        line
    }

    #[track_caller]
    pub fn logged_detail(&self, reason: &str, part: &str) {
        super::assert_has(self.logged(reason)["detail"].as_str().unwrap(), part);
    }

    pub fn get(&self, path: &str) -> String {
        get(self.addresses("metrics")[0], path)
    }

    pub fn metric(&self, name: &str, label: &str) -> f64 {
        metric(self.addresses("metrics")[0], name, label)
    }

    /// Returns the line that says how the reload went.
    pub fn reload(&self) -> Value {
        let before = self.lines("reload").len();
        self.process.signal(Signal::SIGHUP);
        until("the reload", || self.lines("reload").len() > before);
        self.lines("reload").pop().unwrap()
    }
}

impl Drop for Server {
    /// Every test that runs a server also shows that it leaked nothing and did not crash.
    fn drop(&mut self) {
        if std::thread::panicking() {
            return;
        }
        let text = self.process.text();
        let codes = self.codes.lock().unwrap();
        for forbidden in [MARK, "panicked"]
            .into_iter()
            .chain(codes.iter().take(100).map(String::as_str))
        {
            assert!(!text.contains(forbidden), "the log has {forbidden:?}");
        }
    }
}
