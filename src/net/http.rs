//! Serving HTTP within caps. `axum::serve` has none for a request's head, or for connections.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::http::Request;
use axum::response::Response;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tower::Service;

use super::listen::accept;

const MAX_HEAD_BYTES: usize = 16 << 10;
/// For each of a handshake, a head and a body.
pub const READ_DEADLINE: Duration = Duration::from_secs(10);

/// Gives each connection a task. Beyond `max_connections`, the next waits in the backlog.
pub async fn accept_each<F>(
    listener: TcpListener,
    max_connections: usize,
    serve: impl Fn(TcpStream, SocketAddr) -> F,
) where
    F: Future + Send + 'static,
{
    let connections = Arc::new(Semaphore::new(max_connections));
    while let Ok(permit) = connections.clone().acquire_owned().await {
        let (stream, peer) = accept(&listener).await;
        let serving = serve(stream, peer);
        tokio::spawn(async move {
            serving.await;
            drop(permit);
        });
    }
}

pub async fn serve_one_request(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    service: impl Service<Request<Incoming>, Response = Response, Error = Infallible> + Clone,
) {
    let serving = http1::Builder::new()
        .keep_alive(false)
        .max_buf_size(MAX_HEAD_BYTES)
        .timer(TokioTimer::new())
        .header_read_timeout(READ_DEADLINE)
        .serve_connection(TokioIo::new(stream), TowerToHyperService::new(service));
    let _ = serving.await;
}
