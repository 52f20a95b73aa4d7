//! Reaching a host that may have several addresses, of which some may be dead.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Mutex;
use std::time::Duration;

use tokio::net::{TcpStream, UdpSocket, lookup_host};
use tokio::time::timeout;

use super::lock;
use super::tls::TlsFault;

/// A domain's own name has an address for each of its controllers.
const MAX_ADDRESSES_TRIED: usize = 8;
const MAX_FAILURES_REMEMBERED: usize = 64;
/// A connection is then made anew, so that a change in DNS or an expired certificate takes effect.
pub const LONGEST_USE: Duration = Duration::from_secs(10 * 60);

/// Why no connection was made. Nothing was sent.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ConnectError {
    #[error("cannot look the host name up: {0}")]
    Lookup(String),
    #[error("cannot connect: {0}")]
    Network(String),
    #[error("no connection in time")]
    Timeout,
    #[error(transparent)]
    Tls(#[from] TlsFault),
}

impl ConnectError {
    pub fn cure(&self) -> &'static str {
        match self {
            Self::Lookup(_) => "check the URL's host name, and this host's DNS settings",
            Self::Network(_) | Self::Timeout => {
                "check the URL and the firewall, and that the service is running"
            }
            Self::Tls(fault) => fault.cure(),
        }
    }
}

/// A host name and port, and which of its addresses have failed.
pub struct Host {
    pub name: String,
    port: u16,
    /// The latest failure is last.
    failed: Mutex<Vec<SocketAddr>>,
}

impl Host {
    pub fn new(name: &str, port: u16) -> Self {
        Self {
            name: name.trim_matches(['[', ']']).to_owned(),
            port,
            failed: Mutex::default(),
        }
    }

    /// In the order to try them: those that have failed go last.
    pub async fn addresses(&self, deadline: Duration) -> Result<Vec<SocketAddr>, ConnectError> {
        let mut addresses: Vec<_> = timeout(deadline, lookup_host((self.name.as_str(), self.port)))
            .await
            .map_err(|_| ConnectError::Lookup("no answer in time".into()))?
            .map_err(|error| ConnectError::Lookup(error.to_string()))?
            .collect();
        let failed = lock(&self.failed);
        addresses.sort_by_key(|address| failed.iter().position(|other| other == address));
        addresses.truncate(MAX_ADDRESSES_TRIED);
        Ok(addresses)
    }

    pub fn note_failure(&self, address: SocketAddr) {
        let mut failed = lock(&self.failed);
        failed.retain(|other| *other != address);
        if failed.len() == MAX_FAILURES_REMEMBERED {
            failed.remove(0);
        }
        failed.push(address);
    }

    /// Tries `attempt` at each address until it works. It must bring a deadline of its own.
    pub async fn try_each<T, E, F>(
        &self,
        lookup_deadline: Duration,
        attempt: impl Fn(SocketAddr) -> F,
    ) -> Result<T, E>
    where
        E: From<ConnectError> + Telling,
        F: Future<Output = Result<T, E>>,
    {
        let mut failure: Option<E> = None;
        for address in self.addresses(lookup_deadline).await? {
            match attempt(address).await {
                Ok(done) => return Ok(done),
                Err(error) => {
                    self.note_failure(address);
                    if failure
                        .as_ref()
                        .is_none_or(|kept| !kept.came_from_a_server())
                    {
                        failure = Some(error);
                    }
                }
            }
        }
        Err(failure.unwrap_or_else(|| ConnectError::Lookup("it has no address".into()).into()))
    }
}

/// Of several addresses' errors, one from a server that answered says the most.
pub trait Telling {
    fn came_from_a_server(&self) -> bool;
}

impl Telling for ConnectError {
    fn came_from_a_server(&self) -> bool {
        matches!(self, Self::Tls(_))
    }
}

pub async fn udp(address: SocketAddr) -> std::io::Result<UdpSocket> {
    let own: IpAddr = match address {
        SocketAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
        SocketAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
    };
    let socket = UdpSocket::bind((own, 0)).await?;
    socket.connect(address).await?;
    Ok(socket)
}

pub async fn tcp(address: SocketAddr, deadline: Duration) -> Result<TcpStream, ConnectError> {
    let network = |error: std::io::Error| ConnectError::Network(error.to_string());
    let stream = timeout(deadline, TcpStream::connect(address))
        .await
        .map_err(|_| ConnectError::Timeout)?
        .map_err(network)?;
    stream.set_nodelay(true).map_err(network)?;
    Ok(stream)
}
