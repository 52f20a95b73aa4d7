//! Sends the UDP replies that are ready at one time with one system call.

use std::io::IoSlice;
use std::mem;
use std::net::SocketAddr;
use std::os::fd::AsRawFd;
use std::sync::{Arc, Mutex};

use nix::cmsg_space;
use nix::libc::{in_pktinfo, in6_pktinfo};
use nix::sys::socket::{
    ControlMessage, MsgFlags, MultiHeaders, SockaddrIn, SockaddrIn6, SockaddrLike, sendmmsg,
};
use tokio::net::UdpSocket;

use crate::support::lock;

const MOST_TOGETHER: usize = 64;

/// The address that a request was sent to, from which its reply must leave.
#[derive(Clone, Copy, PartialEq)]
pub enum Destination {
    /// The socket is bound to one address.
    Bound,
    V4(in_pktinfo),
    V6(in6_pktinfo),
}

struct Reply {
    bytes: Vec<u8>,
    to: SocketAddr,
    from: Destination,
}

/// One socket's unsent replies.
pub struct Outbox {
    socket: Arc<UdpSocket>,
    waiting: Mutex<Vec<Reply>>,
}

impl Outbox {
    pub fn new(socket: Arc<UdpSocket>) -> Arc<Self> {
        Arc::new(Self {
            socket,
            waiting: Mutex::default(),
        })
    }

    /// It goes out once the tasks that are now ready have run.
    pub fn send(self: Arc<Self>, reply: &[u8], to: SocketAddr, from: Destination) {
        let mut waiting = lock(&self.waiting);
        let bytes = reply.to_vec();
        waiting.push(Reply { bytes, to, from });
        let count = waiting.len();
        drop(waiting);
        if count >= MOST_TOGETHER {
            self.flush();
        } else if count == 1 {
            tokio::spawn(async move { self.flush() });
        }
    }

    /// For a reply that no other is likely to join.
    pub fn send_at_once(&self, reply: &[u8], to: SocketAddr, from: Destination) {
        let bytes = reply.to_vec();
        self.send_all(&[Reply { bytes, to, from }]);
    }

    fn flush(&self) {
        let waiting = mem::take(&mut *lock(&self.waiting));
        self.send_all(&waiting);
    }

    /// Never waits: a reply that the kernel cannot take is in the cache for the retransmission.
    fn send_all(&self, all: &[Reply]) {
        for mut replies in all.chunk_by(|one, other| one.from == other.from) {
            while let [first, others @ ..] = replies {
                replies = match self.send_from(&first.from, replies) {
                    Ok(sent) => &replies[sent.max(1)..],
                    Err(error) => {
                        tracing::warn!(to = %first.to, %error, "cannot send a reply");
                        others
                    }
                };
            }
        }
    }

    /// How many went. The kernel stops at a reply that fails, and gives the error only if it is the first.
    fn send_from(&self, from: &Destination, replies: &[Reply]) -> nix::Result<usize> {
        // A socket has one family. SockaddrStorage would make nix look at an address that it never wrote.
        let mut v4 = Vec::new();
        let mut v6 = Vec::new();
        for reply in replies {
            match reply.to {
                SocketAddr::V4(to) => v4.push(Some(SockaddrIn::from(to))),
                SocketAddr::V6(to) => v6.push(Some(SockaddrIn6::from(to))),
            }
        }
        if v6.is_empty() {
            self.send_to(&v4, from, replies)
        } else {
            self.send_to(&v6, from, replies)
        }
    }

    fn send_to(
        &self,
        addresses: &[Option<impl SockaddrLike + Copy>],
        from: &Destination,
        replies: &[Reply],
    ) -> nix::Result<usize> {
        let (control, space) = match from {
            Destination::Bound => (None, None),
            Destination::V4(info) => (
                Some(ControlMessage::Ipv4PacketInfo(info)),
                Some(cmsg_space!(in_pktinfo)),
            ),
            Destination::V6(info) => (
                Some(ControlMessage::Ipv6PacketInfo(info)),
                Some(cmsg_space!(in6_pktinfo)),
            ),
        };
        let buffers: Vec<_> = replies
            .iter()
            .map(|reply| [IoSlice::new(&reply.bytes)])
            .collect();
        let mut headers = MultiHeaders::preallocate(replies.len(), space);
        let sent = sendmmsg(
            self.socket.as_raw_fd(),
            &mut headers,
            &buffers,
            addresses,
            control.as_slice(),
            MsgFlags::empty(),
        );
        Ok(sent?.count())
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;
    use std::time::Duration;

    use nix::libc::in_addr;

    use super::*;

    fn own_address(last: u8) -> Destination {
        let s_addr = Ipv4Addr::new(127, 0, 0, last).to_bits().to_be();
        Destination::V4(in_pktinfo {
            ipi_ifindex: 0,
            ipi_spec_dst: in_addr { s_addr },
            ipi_addr: in_addr { s_addr },
        })
    }

    #[tokio::test]
    async fn each_reply_leaves_from_its_own_address_and_one_that_fails_stops_no_other() {
        const COUNT: u8 = MOST_TOGETHER as u8 + 10;
        let outbox = Outbox::new(Arc::new(UdpSocket::bind("127.0.0.1:0").await.unwrap()));
        let device = UdpSocket::bind("127.0.0.1:0").await.unwrap();
        let port_zero = SocketAddr::from(([127, 0, 0, 1], 0));
        let last_of = |number| 2 + number / 5 % 2;
        for number in 0..COUNT {
            let from = own_address(last_of(number));
            if number % 7 == 0 {
                outbox.clone().send(b"lost", port_zero, from);
            }
            outbox
                .clone()
                .send(&[number], device.local_addr().unwrap(), from);
        }
        for number in 0..COUNT {
            let mut bytes = [0; 8];
            let receive =
                tokio::time::timeout(Duration::from_secs(60), device.recv_from(&mut bytes));
            let (length, source) = receive.await.unwrap().unwrap();
            assert_eq!(bytes[..length], [number]);
            assert_eq!(source.ip(), Ipv4Addr::new(127, 0, 0, last_of(number)));
        }
    }
}
