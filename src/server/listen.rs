//! Opens every listener, so that one that cannot be opened stops the start before any serves.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use socket2::Type;
use tokio::net::{TcpListener, UdpSocket};

use super::intake::Intake;
use super::monitor::Monitor;
use super::radsec::RadsecListener;
use super::{Current, Service, Settings, udp};
use crate::net::listen::{bind_tcp, socket};

/// Holds a burst while the server is busy. The kernel caps it at net.core.rmem_max.
const RECEIVE_BUFFER: usize = 4 << 20;

pub fn bind_udp(address: SocketAddr) -> io::Result<UdpSocket> {
    let socket = socket(address, Type::DGRAM)?;
    socket.set_recv_buffer_size(RECEIVE_BUFFER)?;
    udp::ask_for_destinations(&socket, address)?;
    socket.bind(&address.into())?;
    UdpSocket::from_std(socket.into())
}

/// Sockets that are bound, and not yet served.
pub struct Listeners {
    udp: Vec<(Service, UdpSocket)>,
    radsec: Vec<TcpListener>,
    metrics: Vec<TcpListener>,
}

fn bind_all<'a, L>(
    addresses: impl IntoIterator<Item = &'a SocketAddr>,
    bind: impl Fn(SocketAddr) -> io::Result<L>,
) -> Result<Vec<L>, String> {
    let open = |address: &SocketAddr| {
        bind(*address).map_err(|error| format!("cannot listen on {address}: {error}"))
    };
    addresses.into_iter().map(open).collect()
}

impl Listeners {
    pub fn open(settings: &Settings) -> Result<Self, String> {
        let for_service = |service| move |address| Ok((service, bind_udp(address)?));
        let mut udp = bind_all(&settings.listen, for_service(Service::Authentication))?;
        udp.extend(bind_all(
            &settings.accounting_listen,
            for_service(Service::Accounting),
        )?);
        Ok(Self {
            udp,
            radsec: bind_all(settings.radsec.iter().flat_map(|r| &r.listen), bind_tcp)?,
            metrics: bind_all(&settings.metrics_listen, bind_tcp)?,
        })
    }

    /// Each service's name and actual address, which differs from the setting where that has port 0.
    pub fn addresses(&self) -> Vec<(&'static str, SocketAddr)> {
        let udp = self.udp.iter().map(|(service, socket)| match service {
            Service::Accounting => ("accounting", socket.local_addr()),
            _ => ("authentication", socket.local_addr()),
        });
        udp.chain(self.radsec.iter().map(|tcp| ("radsec", tcp.local_addr())))
            .chain(self.metrics.iter().map(|tcp| ("metrics", tcp.local_addr())))
            .filter_map(|(service, address)| Some((service, address.ok()?)))
            .collect()
    }

    pub(super) fn serve(self, current: &Current, intake: &Arc<Intake>) {
        for (channel, (service, socket)) in (0..).zip(self.udp) {
            let serve = udp::serve(socket, service, channel, current.clone(), intake.clone());
            tokio::spawn(serve);
        }
        let radsec = RadsecListener::new(current.clone(), intake.clone());
        for socket in self.radsec {
            tokio::spawn(radsec.clone().serve(socket));
        }
        for socket in self.metrics {
            let monitor = Monitor {
                current: current.clone(),
                intake: intake.clone(),
            };
            tokio::spawn(monitor.serve(socket));
        }
    }
}
