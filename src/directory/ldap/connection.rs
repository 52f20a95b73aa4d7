//! One LDAP connection, with one operation at a time. Callers set the deadline.

use std::io;

use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use super::reply::{self, Entry, Frame, Outcome, Reply};
use super::request::{Request, Search};
use super::settings::{Endpoint, Security};
use crate::support::let_others_catch_up;

/// For all the replies to one operation together.
const MAX_REPLY_BYTES: usize = 1 << 20;
const READ_SIZE: usize = 1024;

trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}
impl<S: AsyncRead + AsyncWrite + Unpin + Send> Stream for S {}

pub struct Connection {
    stream: Box<dyn Stream>,
    unread: Vec<u8>,
    id: u32,
    allowance: usize,
}

fn unexpected() -> io::Error {
    io::Error::other("the server's reply is not the LDAP that was expected")
}

impl Connection {
    pub async fn open(endpoint: &Endpoint, tls: Option<&TlsConnector>) -> io::Result<Self> {
        let stream = TcpStream::connect((endpoint.host.as_str(), endpoint.port)).await?;
        stream.set_nodelay(true)?;
        let mut connection = Self {
            stream: Box::new(stream),
            unread: Vec::new(),
            id: 0,
            allowance: 0,
        };
        if endpoint.security == Security::StartTls {
            connection.send(Request::StartTls).await?;
            match connection.receive().await? {
                // Bytes that came before the handshake must not pass as protected ones.
                Reply::Extended(Outcome { code: 0, .. }) if connection.unread.is_empty() => {}
                _ => return Err(io::Error::other("the server refused StartTLS")),
            }
        }
        if endpoint.security != Security::Plaintext {
            let name = ServerName::try_from(endpoint.host.clone()).map_err(io::Error::other)?;
            let tls = tls.ok_or_else(|| io::Error::other("TLS is not set up"))?;
            connection.stream = Box::new(tls.connect(name, connection.stream).await?);
        }
        Ok(connection)
    }

    pub async fn bind(&mut self, dn: &str, password: &str) -> io::Result<Outcome> {
        self.send(Request::Bind { dn, password }).await?;
        match self.receive().await? {
            Reply::Bound(outcome) => Ok(outcome),
            _ => Err(unexpected()),
        }
    }

    /// References are passed over, not followed.
    pub async fn search(&mut self, search: &Search<'_>) -> io::Result<(Vec<Entry>, Outcome)> {
        self.send(Request::Search(search)).await?;
        let mut entries = Vec::new();
        loop {
            match self.receive().await? {
                Reply::Entry(entry) => entries.push(entry),
                Reply::Reference => {}
                Reply::SearchDone(outcome) => return Ok((entries, outcome)),
                _ => return Err(unexpected()),
            }
        }
    }

    async fn send(&mut self, request: Request<'_>) -> io::Result<()> {
        self.id = self.id % i32::MAX.unsigned_abs() + 1;
        self.allowance = MAX_REPLY_BYTES;
        let bytes = request.encode(self.id)?;
        let_others_catch_up().await;
        self.stream.write_all(&bytes).await?;
        self.stream.flush().await
    }

    async fn receive(&mut self) -> io::Result<Reply> {
        loop {
            match reply::frame(&self.unread) {
                Frame::Invalid => return Err(unexpected()),
                Frame::Length(length) if length > self.allowance => {
                    return Err(io::Error::other("the server's reply passed 1 MiB"));
                }
                Frame::Length(length) if length <= self.unread.len() => {
                    let decoded = reply::decode(&self.unread);
                    self.unread.drain(..length);
                    self.allowance -= length;
                    let ours = decoded.filter(|(id, _)| *id == self.id);
                    return ours.map(|(_, reply)| reply).ok_or_else(unexpected);
                }
                Frame::Length(_) | Frame::Incomplete => {}
            }
            self.unread.reserve(READ_SIZE);
            if self.stream.read_buf(&mut self.unread).await? == 0 {
                return Err(io::Error::other("the server closed the connection"));
            }
            let_others_catch_up().await;
        }
    }
}
