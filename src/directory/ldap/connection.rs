//! One LDAP connection, with one operation at a time, or one batch of searches.

use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Mutex;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::{Instant, Sleep, sleep};
use zeroize::Zeroizing;

use super::entry::Entry;
use super::reply::{self, Frame, Outcome, Reply};
use super::request::{EncodedSearch, Request, Search};
use super::{Endpoint, Fault, Security};
use crate::net::connect::{self, ConnectError, LONGEST_USE};
use crate::support::lock;
use crate::tls::{TlsClient, TlsFault};

/// For all the replies to one operation together.
const MAX_REPLY_BYTES: usize = 1 << 20;
const READ_SIZE: usize = 1024;
/// Password filters are slow, and giving up leaves the outcome unknown.
const DEADLINES_FOR_A_CHANGE: u32 = 5;

trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}
impl<S: AsyncRead + AsyncWrite + Unpin + Send> Stream for S {}

/// A stream to one server, protected by TLS unless its endpoint is plaintext.
pub struct Connection {
    pub address: SocketAddr,
    stream: Box<dyn Stream>,
    /// For each operation.
    pub deadline: Duration,
    /// Ends the operation under way. Moving one timer on costs less than making one for each.
    timer: Pin<Box<Sleep>>,
    /// The likely cause if the connection breaks before its first reply.
    early_fault: Option<TlsFault>,
    opened: Instant,
    last_reply: Instant,
    unread: Vec<u8>,
    id: u32,
    allowance: usize,
}

/// The latest is used first.
#[derive(Default)]
pub struct IdleConnections(Mutex<Vec<Connection>>);

impl IdleConnections {
    pub fn take(&self) -> Option<Connection> {
        let mut idle = lock(&self.0);
        std::iter::from_fn(|| idle.pop())
            .find(|connection| connection.opened.elapsed() < LONGEST_USE)
    }

    pub fn keep(&self, connection: Connection) {
        lock(&self.0).push(connection);
    }

    pub fn close_all(&self) {
        lock(&self.0).clear();
    }
}

/// All that a search brought.
#[derive(Clone)]
pub struct Found {
    pub entries: Vec<Entry>,
    /// Parts of the tree are on other servers, which are not asked.
    pub has_references: bool,
    pub outcome: Outcome,
}

/// One search's replies so far.
#[derive(Default)]
struct Gathering {
    entries: Vec<Entry>,
    has_references: bool,
}

impl Gathering {
    /// Returns all of them with the last.
    fn add(&mut self, reply: Reply) -> Result<Option<Found>, Fault> {
        match reply {
            Reply::Entry(entry) => self.entries.push(entry),
            Reply::Reference => self.has_references = true,
            Reply::SearchDone(outcome) if outcome.is_server_trouble() => {
                return Err(Fault::Busy(outcome));
            }
            Reply::SearchDone(outcome) => {
                return Ok(Some(Found {
                    entries: std::mem::take(&mut self.entries),
                    has_references: self.has_references,
                    outcome,
                }));
            }
            _ => return Err(Fault::NotLdap),
        }
        Ok(None)
    }
}

impl Connection {
    pub async fn open(
        endpoint: &Endpoint,
        address: SocketAddr,
        tls: Option<&TlsClient>,
        deadline: Duration,
    ) -> Result<Self, Fault> {
        let mut connection = Self::open_plain(address, deadline).await?;
        if endpoint.security == Security::Plaintext {
            return Ok(connection);
        }
        if endpoint.security == Security::StartTls {
            connection.start_tls().await?;
        }
        let tls = tls.ok_or_else(|| tls_fault(TlsFault::Other("it is not set up".into())))?;
        let handshake = tls.handshake(&endpoint.host, connection.stream, deadline);
        let secured = match handshake.await {
            Ok(secured) => secured,
            Err(TlsFault::CutOff | TlsFault::NotTls)
                if endpoint.security == Security::Tls
                    && Self::speaks_plain_ldap(address, deadline).await =>
            {
                return Err(Fault::PlainPort);
            }
            Err(fault) => return Err(tls_fault(fault)),
        };
        connection.stream = Box::new(secured.stream);
        connection.early_fault = secured.early_fault;
        // A server that refuses our certificate only now must not be taken to have a password.
        if connection.early_fault.is_some() {
            connection.ping(deadline).await?;
        }
        Ok(connection)
    }

    async fn open_plain(address: SocketAddr, deadline: Duration) -> Result<Self, Fault> {
        let stream = connect::tcp(address, deadline).await?;
        Ok(Self::over(Box::new(stream), address, deadline))
    }

    fn over(stream: Box<dyn Stream>, address: SocketAddr, deadline: Duration) -> Self {
        Self {
            address,
            stream,
            deadline,
            timer: Box::pin(sleep(deadline)),
            early_fault: None,
            opened: Instant::now(),
            last_reply: Instant::now(),
            unread: Vec::new(),
            id: 0,
            allowance: 0,
        }
    }

    /// Only to name a mistake. Nothing else is ever sent on this connection.
    async fn speaks_plain_ldap(address: SocketAddr, deadline: Duration) -> bool {
        match Self::open_plain(address, deadline).await {
            Ok(mut plain) => plain.ping(deadline).await.is_ok(),
            Err(_) => false,
        }
    }

    async fn start_tls(&mut self) -> Result<(), Fault> {
        self.send(Request::StartTls, self.deadline).await?;
        match self.receive().await? {
            Reply::Extended(outcome) if !outcome.is_success() => {
                Err(Fault::StartTlsRefused(outcome))
            }
            // Bytes that came before the handshake must not pass as protected ones.
            Reply::Extended(_) if self.unread.is_empty() => Ok(()),
            _ => Err(Fault::NotLdap),
        }
    }

    pub fn idle_time(&self) -> Duration {
        self.last_reply.elapsed()
    }

    /// An idle connection has nothing to read, unless the server has closed it or is about to.
    pub fn has_closed(&mut self) -> bool {
        !self.unread.is_empty() || self.stream.read_u8().now_or_never().is_some()
    }

    /// Reads the root entry, since any answer shows that the connection works.
    pub async fn ping(&mut self, deadline: Duration) -> Result<(), Fault> {
        let root = Search::existence("");
        self.send(Request::Search(&root), deadline.min(self.deadline))
            .await?;
        self.search_results().await?;
        Ok(())
    }

    /// After [`Fault::Timeout`] the answer may yet come, to [`Self::await_bind`].
    pub async fn bind(&mut self, dn: &str, password: &str) -> Result<Outcome, Fault> {
        self.send(Request::Bind { dn, password }, self.deadline)
            .await?;
        self.bind_outcome().await
    }

    pub async fn await_bind(mut self, deadline: Duration) -> Result<Outcome, Fault> {
        self.set_timer(deadline);
        self.bind_outcome().await
    }

    async fn bind_outcome(&mut self) -> Result<Outcome, Fault> {
        match self.receive().await? {
            Reply::Bound(outcome) if outcome.is_server_trouble() => Err(Fault::Busy(outcome)),
            Reply::Bound(outcome) => Ok(outcome),
            _ => Err(Fault::NotLdap),
        }
    }

    /// After a fault the server may have made the change, or not.
    pub async fn change(&mut self, request: Request<'_>) -> Result<Outcome, Fault> {
        self.send(request, self.deadline * DEADLINES_FOR_A_CHANGE)
            .await?;
        match self.receive().await? {
            Reply::Modified(outcome) | Reply::Extended(outcome) => Ok(outcome),
            _ => Err(Fault::NotLdap),
        }
    }

    pub async fn search(&mut self, search: &Search<'_>) -> Result<Found, Fault> {
        self.send(Request::Search(search), self.deadline).await?;
        self.search_results().await
    }

    pub async fn page(&mut self, search: &Search<'_>, cookie: &[u8]) -> Result<Found, Fault> {
        self.send(Request::Page { search, cookie }, self.deadline)
            .await?;
        self.search_results().await
    }

    async fn search_results(&mut self) -> Result<Found, Fault> {
        let mut gathering = Gathering::default();
        loop {
            if let Some(found) = gathering.add(self.receive().await?)? {
                return Ok(found);
            }
        }
    }

    /// Sends them in one write, and hands each result on as it is complete, with its place in
    /// `searches`. The server may answer in any order (RFC 4511, 3).
    pub async fn search_together(
        &mut self,
        searches: &[EncodedSearch],
        deadline: Duration,
        mut hand_on: impl FnMut(usize, Found),
    ) -> Result<(), Fault> {
        let mut bytes = Vec::new();
        let mut awaited = Vec::with_capacity(searches.len());
        for (place, search) in searches.iter().enumerate() {
            bytes.extend(self.next_message(Request::Encoded(search))?.iter());
            awaited.push((self.id, place, Gathering::default()));
        }
        self.begin_operation(&bytes, deadline).await?;
        while !awaited.is_empty() {
            let (id, reply) = self.receive_any().await?;
            let index = awaited.iter().position(|(other, ..)| *other == id);
            let index = index.ok_or(Fault::NotLdap)?;
            if let Some(found) = awaited[index].2.add(reply)? {
                hand_on(awaited.swap_remove(index).1, found);
            }
        }
        Ok(())
    }

    fn next_message(&mut self, request: Request<'_>) -> Result<Zeroizing<Vec<u8>>, Fault> {
        self.id = self.id % i32::MAX.unsigned_abs() + 1;
        request.encode(self.id).map_err(|e| self.broken(&e))
    }

    async fn send(&mut self, request: Request<'_>, deadline: Duration) -> Result<(), Fault> {
        let bytes = self.next_message(request)?;
        self.begin_operation(&bytes, deadline).await
    }

    /// `deadline` is for the write and all the replies together.
    async fn begin_operation(&mut self, bytes: &[u8], deadline: Duration) -> Result<(), Fault> {
        self.allowance = MAX_REPLY_BYTES;
        self.set_timer(deadline);
        let write = async {
            self.stream.write_all(bytes).await?;
            self.stream.flush().await
        };
        let written = before(&mut self.timer, write).await?;
        written.map_err(|error| self.broken(&error))
    }

    fn set_timer(&mut self, deadline: Duration) {
        self.timer.as_mut().reset(Instant::now() + deadline);
    }

    async fn receive(&mut self) -> Result<Reply, Fault> {
        match self.receive_any().await? {
            (id, reply) if id == self.id => Ok(reply),
            _ => Err(Fault::NotLdap),
        }
    }

    async fn receive_any(&mut self) -> Result<(u32, Reply), Fault> {
        loop {
            match reply::frame(&self.unread) {
                Frame::Invalid => return Err(Fault::NotLdap),
                Frame::Length(length) if length > self.allowance => return Err(Fault::TooLarge),
                Frame::Length(length) if length <= self.unread.len() => return self.take(length),
                Frame::Length(_) | Frame::Incomplete => {}
            }
            self.unread.reserve(READ_SIZE);
            match before(&mut self.timer, self.stream.read_buf(&mut self.unread)).await? {
                Ok(0) => return Err(self.broken(&io::Error::other("the server closed it"))),
                Ok(_) => {}
                Err(error) => return Err(self.broken(&error)),
            }
        }
    }

    fn take(&mut self, length: usize) -> Result<(u32, Reply), Fault> {
        let decoded = reply::decode(&self.unread);
        self.unread.drain(..length);
        self.allowance -= length;
        self.early_fault = None;
        self.last_reply = Instant::now();
        decoded.ok_or(Fault::NotLdap)
    }

    fn broken(&self, error: &io::Error) -> Fault {
        match &self.early_fault {
            Some(fault) => tls_fault(fault.clone()),
            None => Fault::Broken(error.to_string()),
        }
    }
}

async fn before<T>(timer: &mut Pin<Box<Sleep>>, work: impl Future<Output = T>) -> Result<T, Fault> {
    tokio::select! {
        biased;
        done = work => Ok(done),
        () = timer => Err(Fault::Timeout),
    }
}

fn tls_fault(fault: TlsFault) -> Fault {
    ConnectError::Tls(fault).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    const DEADLINE: Duration = Duration::from_secs(3);

    #[tokio::test(start_paused = true)]
    async fn each_operation_gets_its_whole_deadline_and_no_more() {
        let (ours, mut server) = tokio::io::duplex(4096);
        let mut connection = Connection::over(Box::new(ours), ([127, 0, 0, 1], 1).into(), DEADLINE);
        let root = Search::existence("");
        let nearly_too_late = DEADLINE - Duration::from_millis(100);
        for (id, idle_time) in [(1, Duration::ZERO), (2, Duration::ZERO), (3, 10 * DEADLINE)] {
            sleep(idle_time).await;
            let answer = async {
                sleep(nearly_too_late).await;
                let done = [0x30, 12, 2, 1, id, 0x65, 7, 0x0a, 1, 0, 4, 0, 4, 0];
                server.write_all(&done).await.unwrap();
            };
            assert!(tokio::join!(connection.search(&root), answer).0.is_ok());
        }

        let started = Instant::now();
        let drip = async {
            loop {
                let entry = [0x30, 10, 2, 1, 4, 0x64, 5, 4, 1, b'a', 0x30, 0];
                server.write_all(&entry).await.unwrap();
                sleep(nearly_too_late).await;
            }
        };
        tokio::select! {
            found = connection.search(&root) => assert!(matches!(found, Err(Fault::Timeout))),
            () = drip => {}
        }
        assert_eq!(started.elapsed().as_secs(), DEADLINE.as_secs());
    }

    #[tokio::test(start_paused = true)]
    async fn a_server_that_reads_nothing_is_given_up() {
        let (ours, _server) = tokio::io::duplex(1);
        let mut connection = Connection::over(Box::new(ours), ([127, 0, 0, 1], 1).into(), DEADLINE);
        let started = Instant::now();
        assert!(matches!(
            connection.ping(DEADLINE / 3).await,
            Err(Fault::Timeout)
        ));
        assert_eq!(started.elapsed().as_secs(), 1);
    }
}
