//! Whole logins, a fixed number at once, with every reply verified.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::{Duration, Instant};

use tokio::net::UdpSocket;
use tokio::task::JoinSet;

use crate::support::wire::{ACCEPT, CHALLENGE, Reply, Request};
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
}

pub struct Timings {
    pub elapsed: Duration,
    /// Of each whole login, shortest first.
    pub latencies: Vec<Duration>,
}

struct Device {
    socket: UdpSocket,
    identifier: u8,
}

impl Device {
    async fn ask(&mut self, request: Request, expected: u8) -> Reply {
        self.identifier = self.identifier.wrapping_add(1);
        let (bytes, mut buffer) = (request.encode(self.identifier, SECRET), [0; 512]);
        for _ in 0..RETRANSMISSIONS {
            self.socket.send(&bytes).await.unwrap();
            while let Ok(length) =
                tokio::time::timeout(RETRANSMIT_AFTER, self.socket.recv(&mut buffer)).await
            {
                if let Some(reply) = Reply::verify(&buffer[..length.unwrap()], &bytes, SECRET) {
                    assert!(
                        reply.is_signed_first() && reply.code == expected,
                        "{:?} got {reply:?}",
                        self.socket
                    );
                    return reply;
                }
            }
        }
        panic!("the server does not answer");
    }
}

async fn log_in_until_done(
    port: u16,
    work: Work,
    begun: Rc<Cell<usize>>,
    latencies: Rc<RefCell<Vec<Duration>>>,
) {
    let socket = UdpSocket::bind("127.0.0.1:0").await.unwrap();
    socket.connect(("127.0.0.1", port)).await.unwrap();
    let mut device = Device {
        socket,
        identifier: 0,
    };
    while begun.get() < work.logins {
        let (name, started) = (
            format!(
                "user{}",
                (work.first_user + begun.replace(begun.get() + 1)) % work.users
            ),
            Instant::now(),
        );
        let challenge = device.ask(Request::new(&name, PASSWORD), CHALLENGE).await;
        if work.answers {
            device
                .ask(Request::answer(&name, "123456", &challenge), ACCEPT)
                .await;
        }
        latencies.borrow_mut().push(started.elapsed());
    }
}

pub fn drive(port: u16, work: Work) -> Timings {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .unwrap();
    let (begun, latencies, started) = (
        Rc::default(),
        Rc::<RefCell<Vec<_>>>::default(),
        Instant::now(),
    );
    tokio::task::LocalSet::new().block_on(&runtime, async {
        let mut devices = JoinSet::new();
        for number in 0..work.at_once as u32 {
            let device = log_in_until_done(port, work, Rc::clone(&begun), latencies.clone());
            devices.spawn_local(async move {
                tokio::time::sleep(STAGGER * number).await;
                device.await;
            });
        }
        devices.join_all().await;
    });
    let (elapsed, mut latencies) = (started.elapsed(), latencies.take());
    latencies.sort();
    Timings { elapsed, latencies }
}
