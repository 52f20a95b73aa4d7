//! Background traffic: whole logins that are tallied, or a flood whose replies nobody reads.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::device::Device;
use super::lab::Lab;
use super::server::Server;
use super::wire::{ACCEPT, CHALLENGE, Reply, Request};
use super::{PASSWORD, PATIENCE, until};

#[derive(Debug, Default, Clone)]
pub struct Tally {
    pub accepted: usize,
    pub rejected: usize,
    pub unanswered: usize,
    /// The user and the challenge of each accepted login.
    pub spent: Vec<(String, Reply)>,
}

#[derive(Default)]
pub struct Load {
    stopped: AtomicBool,
    tally: Mutex<Tally>,
    pub sent: AtomicUsize,
}

/// Stops its load when dropped, by a panic too.
pub struct Running(pub Arc<Load>);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.stopped.store(true, Relaxed);
    }
}

impl Load {
    /// Keeps `width` logins going while `meanwhile` runs. With two ports, each login begins on one
    /// and ends on the other. Each is followed by an answer that must not admit.
    pub fn logins(lab: &Lab, ports: &[u16], width: usize, meanwhile: impl FnOnce(&Self)) -> Tally {
        let load = Arc::new(Self::default());
        std::thread::scope(|scope| {
            let _running = Running(load.clone());
            for (name, number) in lab.add_crowd(width).into_iter().zip(0..) {
                let device = |step: usize| {
                    Device::new(
                        [127, 0, 0, 1],
                        ([127, 0, 0, 1], ports[step % ports.len()]).into(),
                    )
                };
                let (load, devices) = (&load, [device(number), device(number + 1)]);
                scope.spawn(move || {
                    while !load.stopped.load(Relaxed) {
                        if load.log_in(lab, &devices, &name).is_none() {
                            return load.tally.lock().unwrap().unanswered += 1;
                        }
                    }
                });
            }
            meanwhile(&load);
        });
        load.tally.lock().unwrap().clone()
    }

    fn log_in(&self, lab: &Lab, [first, second]: &[Device; 2], name: &str) -> Option<()> {
        let ask =
            |device: &Device, request| device.receive_within(&device.send(&request), PATIENCE);
        let challenge = ask(first, Request::new(name, PASSWORD))?;
        assert_ne!(challenge.code, ACCEPT, "a password alone admitted");
        let answer = |device| ask(device, Request::answer(name, &lab.code(name), &challenge));
        if challenge.code == CHALLENGE && answer(second)?.code == ACCEPT {
            assert_ne!(answer(first)?.code, ACCEPT, "a challenge admitted twice");
            let mut tally = self.tally.lock().unwrap();
            tally.accepted += 1;
            tally.spent.push((name.into(), challenge));
        } else {
            self.tally.lock().unwrap().rejected += 1;
            // A person would take a moment, too.
            std::thread::sleep(Duration::from_millis(500));
        }
        Some(())
    }

    #[track_caller]
    pub fn wait_for_accepts(&self, more: usize) {
        let accepted = || self.tally.lock().unwrap().accepted;
        let goal = accepted() + more;
        until("more logins", || accepted() >= goal);
    }

    /// Up to 2,000 requests a second from the nth client, which a debug build can still read.
    pub fn flood(
        server: &Server,
        client: u8,
        request: impl Fn(usize) -> Request + Send + 'static,
    ) -> Running {
        let (load, device) = (Arc::new(Self::default()), server.device(client));
        let running = Running(load.clone());
        std::thread::spawn(move || {
            while !load.stopped.load(Relaxed) {
                for _ in 0..20 {
                    device.send(&request(load.sent.fetch_add(1, Relaxed)));
                }
                std::thread::sleep(Duration::from_millis(10));
            }
        });
        running
    }
}
