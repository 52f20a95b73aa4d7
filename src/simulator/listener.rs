//! The listening socket and the lifetime of its connections.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::net::{TcpListener, TcpSocket};
use tokio::sync::oneshot;
use tokio::task::{JoinHandle, JoinSet};

use super::node::Node;
use super::{connection, service};

const BACKLOG: u32 = 4096;
/// Further clients wait in the backlog.
const MAX_CONNECTIONS: usize = 16_384;
/// Keeps the loop from spinning while the process is out of file descriptors.
const ACCEPT_RETRY: Duration = Duration::from_millis(20);

/// Dropping it closes the socket and every connection, as soon as the runtime gets to it.
pub struct Listener {
    keep_open: oneshot::Sender<()>,
    task: JoinHandle<()>,
}

impl Listener {
    pub fn open(node: &Arc<Node>, socket: TcpSocket) -> io::Result<Self> {
        let (keep_open, closed) = oneshot::channel();
        let task = tokio::spawn(accept(Arc::clone(node), socket.listen(BACKLOG)?, closed));
        Ok(Self { keep_open, task })
    }

    /// Returns once the socket and every connection are closed.
    pub async fn close(self) {
        drop(self.keep_open);
        // A task that was cancelled has dropped its sockets too.
        let _ = self.task.await;
    }
}

pub fn bind(address: SocketAddr) -> io::Result<TcpSocket> {
    if !address.ip().is_loopback() {
        let reason = format!("the simulator listens on loopback only, not on {address}");
        return Err(io::Error::new(io::ErrorKind::InvalidInput, reason));
    }
    let socket = match address {
        SocketAddr::V4(_) => TcpSocket::new_v4()?,
        SocketAddr::V6(_) => TcpSocket::new_v6()?,
    };
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    Ok(socket)
}

async fn accept(node: Arc<Node>, socket: TcpListener, mut closed: oneshot::Receiver<()>) {
    let router = service::router(&node);
    let mut connections = JoinSet::new();
    loop {
        tokio::select! {
            biased;
            _ = &mut closed => break,
            Some(_) = connections.join_next() => {}
            accepted = socket.accept(), if connections.len() < MAX_CONNECTIONS => match accepted {
                Ok((tcp, _)) => {
                    node.connections.fetch_add(1, Ordering::Relaxed);
                    connections.spawn(connection::serve(Arc::clone(&node), router.clone(), tcp));
                }
                Err(_) => tokio::time::sleep(ACCEPT_RETRY).await,
            },
        }
    }
    drop(socket);
    connections.shutdown().await;
}
