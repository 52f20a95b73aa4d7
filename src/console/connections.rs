//! Accepting connections, each of which carries one request.

use std::collections::HashMap;
use std::convert::Infallible;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use super::Console;
use crate::helpdesk::ConsoleSettings;
use crate::net::listen::accept;
use crate::support::lock;

const MAX_CONNECTIONS: usize = 128;
/// Loopback and `proxies` have no such cap, since they may speak for everyone.
const MAX_FROM_ONE_ADDRESS: usize = 24;
const MAX_HEAD_BYTES: usize = 16 << 10;
/// For each of the handshake, the head and the body.
pub const READ_DEADLINE: Duration = Duration::from_secs(10);
/// On top of the time that a push may take.
const CONNECTION_DEADLINE: Duration = Duration::from_secs(90);

/// What a request is told of its connection.
pub struct Connection {
    pub peer: SocketAddr,
    pub local: IpAddr,
    pub settings: Arc<ConsoleSettings>,
}

/// How many connections each address has.
#[derive(Default)]
struct Peers(Mutex<HashMap<IpAddr, usize>>);

impl Peers {
    fn enter(&self, address: IpAddr, is_proxy: bool) -> bool {
        let mut peers = lock(&self.0);
        let count = peers.entry(address).or_default();
        let has_room = *count < MAX_FROM_ONE_ADDRESS || is_proxy || address.is_loopback();
        *count += usize::from(has_room);
        has_room
    }

    fn leave(&self, address: IpAddr) {
        let mut peers = lock(&self.0);
        if let Some(count @ 2..) = peers.remove(&address) {
            peers.insert(address, count - 1);
        }
    }
}

impl Console {
    pub(super) async fn serve(
        self: Arc<Self>,
        listener: std::net::TcpListener,
    ) -> std::io::Result<()> {
        let listener = TcpListener::from_std(listener)?;
        let connections = Arc::new(Semaphore::new(MAX_CONNECTIONS));
        let peers = Arc::new(Peers::default());
        while let Ok(permit) = connections.clone().acquire_owned().await {
            let (stream, peer) = accept(&listener).await;
            let is_proxy = self
                .settings()
                .is_some_and(|settings| settings.is_proxy(peer.ip()));
            if !peers.enter(peer.ip(), is_proxy) {
                continue;
            }
            let console = self.clone();
            let peers = peers.clone();
            let push_timeout = self.helpdesk.push_timeout();
            tokio::spawn(async move {
                let _ = timeout(
                    CONNECTION_DEADLINE + push_timeout,
                    console.take(stream, peer),
                )
                .await;
                peers.leave(peer.ip());
                drop(permit);
            });
        }
        Ok(())
    }

    async fn take(&self, stream: TcpStream, peer: SocketAddr) {
        let (Some(settings), Ok(local)) = (self.settings(), stream.local_addr()) else {
            return;
        };
        let connection = Connection {
            peer,
            local: local.ip(),
            settings,
        };
        match connection.settings.tls.clone() {
            Some(tls) => {
                let handshake = TlsAcceptor::from(tls).accept(stream);
                if let Ok(Ok(stream)) = timeout(READ_DEADLINE, handshake).await {
                    self.speak_http(stream, &connection).await;
                }
            }
            // A reload can take the certificate away, and cannot move the listener.
            None if !connection.local.is_loopback() => {}
            None => self.speak_http(stream, &connection).await,
        }
    }

    /// One connection from this host, with no socket.
    #[cfg(any(test, fuzzing))]
    pub async fn take_in_memory(&self, stream: impl AsyncRead + AsyncWrite + Unpin) {
        let connection = Connection {
            peer: ([127, 0, 0, 1], 1).into(),
            local: [127, 0, 0, 1].into(),
            settings: self.settings().expect("a [console] section"),
        };
        self.speak_http(stream, &connection).await;
    }

    async fn speak_http(
        &self,
        stream: impl AsyncRead + AsyncWrite + Unpin,
        connection: &Connection,
    ) {
        let service = service_fn(|request| async move {
            Ok::<_, Infallible>(self.respond(request, connection).await)
        });
        let serving = http1::Builder::new()
            .keep_alive(false)
            .max_buf_size(MAX_HEAD_BYTES)
            .timer(TokioTimer::new())
            .header_read_timeout(READ_DEADLINE)
            .serve_connection(TokioIo::new(stream), service);
        let _ = serving.await;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_address_cannot_take_every_connection() {
        let peers = Peers::default();
        let greedy = [192, 0, 2, 1].into();
        let entered = (0..MAX_CONNECTIONS)
            .filter(|_| peers.enter(greedy, false))
            .count();
        assert_eq!(entered, MAX_FROM_ONE_ADDRESS);
        assert!(peers.enter([192, 0, 2, 2].into(), false));
        for _ in 0..entered {
            peers.leave(greedy);
        }
        assert_eq!(lock(&peers.0).len(), 1);
    }
}
