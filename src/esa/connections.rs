//! The HTTPS connections to one ESA server, each with one call at a time.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use http_body_util::{BodyExt, Full, LengthLimitError, Limited};
use hyper::body::Incoming;
use hyper::client::conn::http1::{self, SendRequest};
use hyper::header::{HeaderMap, RETRY_AFTER};
use hyper_util::rt::TokioIo;
use tokio::sync::Semaphore;
use tokio::time::{Instant, timeout};

use super::{Error, Result};
use crate::support::connect::{self, ConnectError, Host, LONGEST_USE};
use crate::support::tls::TlsClient;
use crate::support::{lock, permit_within, root_cause};

/// Under Windows's 120 s, so that a call is not sent on a connection that ESA is closing.
const IDLE_TIMEOUT: Duration = Duration::from_secs(50);
/// With more at once, a burst would bury ESA in handshakes, and they would outlast their deadline.
const CONNECTING_AT_ONCE: usize = 64;
const LONGEST_CONNECT_TIMEOUT: Duration = Duration::from_secs(2);

/// A request whose whole body is in memory.
pub type HttpRequest = hyper::Request<Full<Bytes>>;
type Sender = SendRequest<Full<Bytes>>;

/// A whole reply, of any status.
#[derive(Clone)]
pub struct Response {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl Response {
    /// An empty body is null. .NET may put a byte-order mark before its JSON.
    pub fn json(&self) -> Option<serde_json::Value> {
        let after_mark = self.body.strip_prefix(b"\xef\xbb\xbf");
        match after_mark.unwrap_or(&self.body) {
            [] => Some(serde_json::Value::Null),
            json => serde_json::from_slice(json).ok(),
        }
    }

    pub fn is_success(&self) -> bool {
        matches!(self.status, 200 | 204)
    }

    /// RFC 9110, 10.2.3: a number of seconds, or a date.
    pub fn retry_after(&self) -> Option<Duration> {
        let text = self.headers.get(RETRY_AFTER)?.to_str().ok()?.trim();
        if let Ok(seconds) = text.parse() {
            return Some(Duration::from_secs(seconds));
        }
        let date = httpdate::parse_http_date(text).ok()?;
        Some(date.duration_since(SystemTime::now()).unwrap_or_default())
    }
}

struct Connection {
    sender: Sender,
    address: SocketAddr,
    opened: Instant,
    last_used: Instant,
}

/// The connections to each of one configuration's servers, by URL.
#[derive(Default, Clone)]
pub struct Links(pub(super) Vec<(String, Arc<Connections>)>);

impl Links {
    /// The earlier one if it trusts just what `new` does, since it knows the certificate last seen.
    pub(super) fn tls_like(&self, new: TlsClient) -> Arc<TlsClient> {
        match self.0.first() {
            Some((_, earlier)) if earlier.tls.is_like(&new) => earlier.tls.clone(),
            _ => Arc::new(new),
        }
    }

    /// The earlier ones if they were made in the same way. Each call brings its own credentials.
    pub(super) fn connections_like(&self, url: &str, new: Connections) -> Arc<Connections> {
        for (earlier_url, earlier) in &self.0 {
            if earlier_url == url
                && Arc::ptr_eq(&earlier.tls, &new.tls)
                && earlier.connect_timeout == new.connect_timeout
            {
                return earlier.clone();
            }
        }
        Arc::new(new)
    }
}

/// Callers cap how many calls are under way, and so how many connections there are.
pub struct Connections {
    host: Host,
    tls: Arc<TlsClient>,
    connect_timeout: Duration,
    /// The latest is used first, so that few connections are kept busy and the rest close.
    idle: Mutex<VecDeque<Connection>>,
    connecting: Semaphore,
}

impl Connections {
    pub fn new(host: Host, tls: Arc<TlsClient>, call_timeout: Duration) -> Self {
        Self {
            host,
            tls,
            connect_timeout: LONGEST_CONNECT_TIMEOUT.min(call_timeout / 2),
            idle: Mutex::default(),
            connecting: Semaphore::new(CONNECTING_AT_ONCE),
        }
    }

    /// `deadline` runs from when there is a connection.
    pub async fn send(
        &self,
        mut request: HttpRequest,
        max_bytes: usize,
        deadline: Duration,
    ) -> Result<Response> {
        loop {
            let (mut connection, is_new) = self.connection(deadline).await?;
            let exchange = exchange(&mut connection.sender, request, max_bytes);
            let error = match timeout(deadline, exchange).await {
                Ok(Sent::Answered(response)) => {
                    connection.last_used = Instant::now();
                    lock(&self.idle).push_back(connection);
                    return Ok(response);
                }
                Ok(Sent::Returned(unsent)) if !is_new => {
                    request = *unsent;
                    continue;
                }
                Ok(Sent::Returned(_)) => {
                    ConnectError::Network("the server closed it".into()).into()
                }
                Ok(Sent::Failed(cause)) => Error::Broken(cause),
                Err(_) => Error::Timeout,
            };
            // Whatever ended this connection has likely ended those that were idle for longer.
            lock(&self.idle).clear();
            self.host.note_failure(connection.address);
            return Err(error);
        }
    }

    fn take_idle(&self) -> Option<Connection> {
        let mut idle = lock(&self.idle);
        while idle
            .front()
            .is_some_and(|oldest| oldest.last_used.elapsed() >= IDLE_TIMEOUT)
        {
            idle.pop_front();
        }
        std::iter::from_fn(|| idle.pop_back())
            .find(|connection| connection.opened.elapsed() < LONGEST_USE)
    }

    /// Also says whether the connection is new.
    async fn connection(&self, longest_wait: Duration) -> Result<(Connection, bool)> {
        if let Some(connection) = self.take_idle() {
            return Ok((connection, false));
        }
        let _permit = permit_within(&self.connecting, longest_wait)
            .await
            .ok_or(Error::Busy)?;
        if let Some(connection) = self.take_idle() {
            return Ok((connection, false));
        }
        let connect = self
            .host
            .try_each(self.connect_timeout, |address| self.connect(address));
        Ok((Box::pin(connect).await?, true))
    }

    async fn connect(&self, address: SocketAddr) -> std::result::Result<Connection, ConnectError> {
        let stream = connect::tcp(address, self.connect_timeout).await?;
        let secured = self
            .tls
            .handshake(&self.host.name, stream, self.connect_timeout)
            .await?;
        // A call is small, and TLS copies it anyway.
        let (sender, driver) = http1::Builder::new()
            .writev(false)
            .handshake(TokioIo::new(secured.stream))
            .await
            .map_err(|error| ConnectError::Network(root_cause(&error)))?;
        // It ends when the sender is dropped.
        tokio::spawn(driver);
        Ok(Connection {
            sender,
            address,
            opened: Instant::now(),
            last_used: Instant::now(),
        })
    }
}

enum Sent {
    Answered(Response),
    /// The connection had closed before any of the request was written.
    Returned(Box<HttpRequest>),
    Failed(String),
}

async fn exchange(sender: &mut Sender, request: HttpRequest, max_bytes: usize) -> Sent {
    if sender.ready().await.is_err() {
        return Sent::Returned(Box::new(request));
    }
    match sender.try_send_request(request).await {
        Ok(response) => read(response, max_bytes).await,
        Err(mut failure) => match failure.take_message() {
            Some(unsent) => Sent::Returned(Box::new(unsent)),
            None => Sent::Failed(root_cause(&failure.into_error())),
        },
    }
}

async fn read(response: hyper::Response<Incoming>, max_bytes: usize) -> Sent {
    let (head, body) = response.into_parts();
    match Limited::new(body, max_bytes).collect().await {
        Ok(body) => Sent::Answered(Response {
            status: head.status.as_u16(),
            headers: head.headers,
            body: body.to_bytes(),
        }),
        Err(error) if error.is::<LengthLimitError>() => {
            Sent::Failed(format!("the reply passed {max_bytes} bytes"))
        }
        Err(error) => Sent::Failed(root_cause(&*error)),
    }
}

#[cfg(test)]
mod tests {
    use futures_util::stream::{FuturesUnordered, StreamExt};

    use super::*;
    use crate::support::tls::Trust;

    #[tokio::test(start_paused = true)]
    async fn a_connection_is_not_used_after_fifty_idle_seconds_or_after_ten_minutes() {
        let tls = Arc::new(TlsClient::new(&Trust::Pins(Vec::new()), None).unwrap());
        let connections = Connections::new(Host::new("127.0.0.1", 1), tls, Duration::ZERO);
        let is_used = async |seconds_open: u64, seconds_idle: u64| {
            let (stream, _) = tokio::io::duplex(1);
            let (sender, _) = http1::handshake(TokioIo::new(stream)).await.unwrap();
            let opened = Instant::now();
            tokio::time::advance(Duration::from_secs(seconds_open)).await;
            lock(&connections.idle).push_back(Connection {
                sender,
                address: ([127, 0, 0, 1], 1).into(),
                opened,
                last_used: Instant::now() - Duration::from_secs(seconds_idle),
            });
            connections.take_idle().is_some()
        };
        assert!(is_used(599, 49).await);
        assert!(!is_used(599, 50).await);
        assert!(!is_used(600, 2).await);
    }

    #[tokio::test]
    async fn calls_beyond_those_that_may_connect_at_once_wait_and_then_are_busy() {
        const MORE: usize = 36;
        let never_greets = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let host = Host::new("127.0.0.1", never_greets.local_addr().unwrap().port());
        let tls = Arc::new(TlsClient::new(&Trust::Pins(Vec::new()), None).unwrap());
        let connections = Connections {
            connect_timeout: Duration::from_secs(600),
            ..Connections::new(host, tls, Duration::ZERO)
        };
        let call = |_| connections.send(HttpRequest::default(), 1, Duration::from_millis(100));
        let mut calls: FuturesUnordered<_> = (0..CONNECTING_AT_ONCE + MORE).map(call).collect();
        let patience = Duration::from_secs(60);
        for _ in 0..MORE {
            let ended = timeout(patience, calls.next()).await.unwrap().unwrap();
            assert_eq!(ended.err(), Some(Error::Busy));
        }
        let mut accepted = Vec::new();
        while accepted.len() < CONNECTING_AT_ONCE {
            tokio::select! {
                stream = never_greets.accept() => accepted.push(stream),
                _ = calls.next() => panic!("a call that was connecting has ended"),
            }
        }
        assert_eq!(calls.len(), CONNECTING_AT_ONCE);
    }
}
