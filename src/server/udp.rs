//! RADIUS over UDP. A reply leaves from the address that its request was sent to.

use std::io::{self, IoSliceMut};
use std::net::SocketAddr;
use std::os::fd::AsRawFd;
use std::sync::Arc;

use nix::libc::{in_pktinfo, in6_pktinfo};
use nix::sys::socket::{
    ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, setsockopt, sockopt,
};
use tokio::io::Interest;
use tokio::net::UdpSocket;

use super::intake::Intake;
use super::outbox::{Destination, Outbox};
use super::{Arrival, Current, Service, Transport};
use crate::login::Reason;
use crate::radius::MAX_PACKET_LEN;

/// Reading this many in one go keeps the kernel's buffer short under a flood, so that the server
/// chooses what to shed and the kernel does not.
const PACKETS_PER_TURN: usize = 1024;

pub(super) fn ask_for_destinations(
    socket: &socket2::Socket,
    address: SocketAddr,
) -> io::Result<()> {
    if !address.ip().is_unspecified() {
        return Ok(());
    }
    match address {
        SocketAddr::V4(_) => setsockopt(socket, sockopt::Ipv4PacketInfo, &true)?,
        SocketAddr::V6(_) => setsockopt(socket, sockopt::Ipv6RecvPacketInfo, &true)?,
    }
    Ok(())
}

fn receive(
    socket: &UdpSocket,
    buffer: &mut [u8],
    control: &mut [u8],
) -> io::Result<(usize, SocketAddr, Destination)> {
    let mut buffers = [IoSliceMut::new(buffer)];
    let message = recvmsg::<SockaddrStorage>(
        socket.as_raw_fd(),
        &mut buffers,
        Some(control),
        MsgFlags::empty(),
    )?;
    let source = message.address.and_then(|address| {
        let v4 = address.as_sockaddr_in().map(|v4| SocketAddr::from(*v4));
        v4.or(address.as_sockaddr_in6().map(|v6| SocketAddr::from(*v6)))
    });
    // With no interface named, the routing table picks one, as asymmetric routes need.
    let destination = message.cmsgs()?.find_map(|control| match control {
        ControlMessageOwned::Ipv4PacketInfo(info) => Some(Destination::V4(in_pktinfo {
            ipi_ifindex: 0,
            ..info
        })),
        ControlMessageOwned::Ipv6PacketInfo(info) => Some(Destination::V6(in6_pktinfo {
            ipi6_ifindex: 0,
            ..info
        })),
        _ => None,
    });
    let source = source.ok_or(io::ErrorKind::InvalidData)?;
    Ok((
        message.bytes,
        source,
        destination.unwrap_or(Destination::Bound),
    ))
}

/// One socket, and what it serves.
pub struct UdpListener {
    pub socket: UdpSocket,
    pub service: Service,
    pub channel: u32,
}

impl UdpListener {
    pub async fn serve(self, current: Current, intake: Arc<Intake>) {
        let Self {
            socket,
            service,
            channel,
        } = self;
        let socket = Arc::new(socket);
        let outbox = Outbox::new(socket.clone());
        let mut buffer = vec![0; MAX_PACKET_LEN];
        let mut control = nix::cmsg_space!(in6_pktinfo);
        while socket.readable().await.is_ok() {
            let generation = current.load_full();
            let mut is_drained = false;
            for _ in 0..PACKETS_PER_TURN {
                let received = socket.try_io(Interest::READABLE, || {
                    receive(&socket, &mut buffer, &mut control)
                });
                let (length, source, destination) = match received {
                    Ok(received) => received,
                    Err(error) => {
                        is_drained = error.kind() == io::ErrorKind::WouldBlock;
                        break;
                    }
                };
                let Some(client) = generation.settings.clients.by_address(source.ip()) else {
                    intake
                        .recorder
                        .note_drop(None, source, &Reason::UnknownClient.into());
                    continue;
                };
                let arrival = Arrival {
                    generation: generation.clone(),
                    client: client.clone(),
                    source,
                    transport: Transport::Udp,
                    service,
                    channel,
                };
                let outbox = outbox.clone();
                let is_alone = intake.in_flight() == 0;
                intake.receive(&buffer[..length], arrival, move |reply| {
                    if is_alone {
                        outbox.send_at_once(reply, source, destination);
                    } else {
                        outbox.send(reply, source, destination);
                    }
                });
            }
            if !is_drained {
                tokio::task::yield_now().await;
            }
        }
    }
}
