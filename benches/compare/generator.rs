//! Whole logins, a fixed number at once, with every reply verified.

use std::cell::{Cell, RefCell};
use std::net::Ipv4Addr;
use std::rc::Rc;
use std::time::{Duration, Instant};

use tokio::net::UdpSocket;
use tokio::task::JoinSet;
use tokio::time::timeout;

use crate::stage::USERS;
use crate::support::wire::{ACCEPT, CALLING_STATION_ID, CHALLENGE, Reply, Request};
use crate::support::{PASSWORD, SECRET};

const RETRANSMIT_AFTER: Duration = Duration::from_secs(5);
const RETRANSMISSIONS: usize = 6;
/// Devices start this far apart, so that a thousand do not overflow a socket's buffer.
const STAGGER: Duration = Duration::from_micros(200);

#[derive(Clone, Copy)]
pub struct Work {
    pub logins: usize,
    pub at_once: usize,
    pub users: usize,
    /// Users take turns from this number on.
    pub first_user: usize,
    /// Without it each challenge is left open.
    pub answers: bool,
    /// Each request says where its user is.
    pub has_addresses: bool,
}

impl Work {
    pub const USUAL: Self = Self {
        logins: 2_000,
        at_once: 64,
        users: USERS,
        first_user: 0,
        answers: true,
        has_addresses: true,
    };

    pub fn of(logins: usize, at_once: usize) -> Self {
        Self {
            logins,
            at_once,
            ..Self::USUAL
        }
    }

    /// With the users whose turn it then is.
    pub fn in_round(self, round: usize) -> Self {
        Self {
            first_user: round * self.logins,
            ..self
        }
    }
}

/// In the range that RFC 2544 keeps for benchmarks. It is only ever the text of an attribute.
pub fn end_user_address(number: usize) -> String {
    Ipv4Addr::from_bits(Ipv4Addr::new(198, 18, 0, 0).to_bits() + number as u32).to_string()
}

#[derive(Default)]
pub struct Timings {
    pub elapsed: Duration,
    /// Of each whole login, shortest first.
    pub latencies: Vec<Duration>,
    /// Requests that had to be sent again.
    pub retransmissions: usize,
}

struct Device {
    socket: UdpSocket,
    identifier: u8,
    timings: Rc<RefCell<Timings>>,
}

impl Device {
    async fn ask(&mut self, port: u16, request: Request, expected: u8) -> Reply {
        self.identifier = self.identifier.wrapping_add(1);
        let bytes = request.encode(self.identifier, SECRET);
        let mut buffer = [0; 512];
        for _ in 0..RETRANSMISSIONS {
            let server = (Ipv4Addr::LOCALHOST, port);
            self.socket.send_to(&bytes, server).await.unwrap();
            while let Ok(length) = timeout(RETRANSMIT_AFTER, self.socket.recv(&mut buffer)).await {
                if let Some(reply) = Reply::verify(&buffer[..length.unwrap()], &bytes, SECRET) {
                    assert!(
                        reply.is_signed_first() && reply.code == expected,
                        "{reply:?}"
                    );
                    return reply;
                }
            }
            self.timings.borrow_mut().retransmissions += 1;
        }
        panic!("the server does not answer");
    }

    async fn log_in_until_done(mut self, ports: [u16; 2], work: Work, begun: Rc<Cell<usize>>) {
        while begun.get() < work.logins {
            let number = (work.first_user + begun.replace(begun.get() + 1)) % work.users;
            let name = format!("user{number}");
            let address = end_user_address(number);
            let placed = |request: Request| {
                if work.has_addresses {
                    request.with(CALLING_STATION_ID, &address)
                } else {
                    request
                }
            };
            let started = Instant::now();
            let first = placed(Request::new(&name, PASSWORD));
            let challenge = self.ask(ports[0], first, CHALLENGE).await;
            if work.answers {
                let answer = Request::answer(&name, "123456", &challenge);
                self.ask(ports[1], placed(answer), ACCEPT).await;
            }
            self.timings.borrow_mut().latencies.push(started.elapsed());
        }
    }
}

/// The password goes to the first port, and the code to the second.
pub fn drive(ports: [u16; 2], work: Work) -> Timings {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .unwrap();
    let begun = Rc::default();
    let timings = Rc::<RefCell<Timings>>::default();
    let started = Instant::now();
    tokio::task::LocalSet::new().block_on(&runtime, async {
        let mut devices = JoinSet::new();
        for number in 0..work.at_once as u32 {
            let device = Device {
                socket: UdpSocket::bind("127.0.0.1:0").await.unwrap(),
                identifier: 0,
                timings: timings.clone(),
            };
            let logins = device.log_in_until_done(ports, work, Rc::clone(&begun));
            devices.spawn_local(async move {
                tokio::time::sleep(STAGGER * number).await;
                logins.await;
            });
        }
        devices.join_all().await;
    });
    let mut timings = timings.take();
    timings.elapsed = started.elapsed();
    timings.latencies.sort();
    timings
}
