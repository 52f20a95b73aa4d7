//! One client's connection: TLS, HTTP/1.1, and the faults that break HTTP.

use std::error::Error;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::server::TlsStream;
use tower::ServiceExt;

use super::fault::Breakage;
use super::node::Node;

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_BUFFER_BYTES: usize = 64 * 1024;

const GARBAGE: &[u8] = b"\x00\xff\xfe this is not HTTP\r\n\r\n";
const HALF_A_REPLY: &[u8] = b"HTTP/1.1 200 OK\r\nContent-Type: application/json\r\n\
    Content-Length: 64\r\n\r\n{\"authenticated\":true";
/// With no length given, the body lasts as long as the connection (RFC 9112 section 6.3).
const ENDLESS_HEAD: &[u8] = b"HTTP/1.1 200 OK\r\nContent-Type: application/json\r\n\r\n";
const ENDLESS_FILLER: &[u8] = &[b' '; 8192];

pub async fn serve(node: Arc<Node>, router: Router, tcp: TcpStream) -> io::Result<()> {
    tcp.set_nodelay(true)?;
    let mut stream = timeout(HANDSHAKE_TIMEOUT, node.certificate.acceptor.accept(tcp)).await??;
    let service = service_fn(|request| async {
        let Ok(reply) = router.clone().oneshot(request).await;
        match reply.extensions().get::<Breakage>() {
            Some(breakage) => Err(*breakage),
            None => Ok(reply),
        }
    });
    let served = http1::Builder::new()
        .max_buf_size(MAX_BUFFER_BYTES)
        .serve_connection(TokioIo::new(&mut stream), service)
        .await;
    if let Err(error) = served
        && let Some(breakage) = error
            .source()
            .and_then(|cause| cause.downcast_ref().copied())
    {
        return break_off(&mut stream, breakage).await;
    }
    Ok(())
}

async fn break_off(stream: &mut TlsStream<TcpStream>, breakage: Breakage) -> io::Result<()> {
    match breakage {
        Breakage::Close => {}
        Breakage::Garbage => stream.write_all(GARBAGE).await?,
        Breakage::CutMidReply => stream.write_all(HALF_A_REPLY).await?,
        Breakage::EndlessBody => {
            stream.write_all(ENDLESS_HEAD).await?;
            loop {
                stream.write_all(ENDLESS_FILLER).await?;
            }
        }
    }
    stream.shutdown().await
}
