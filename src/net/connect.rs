//! Reaching a host that may have several addresses, of which some may be dead.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use tokio::net::{TcpStream, UdpSocket, lookup_host};
use tokio::time::timeout;

use crate::tls::TlsFault;

const MAX_ADDRESSES_TRIED: usize = 8;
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
    #[error("the proxy did not connect us: {0}")]
    Proxy(String),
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
            Self::Proxy(_) => {
                "check proxy, proxy_username and proxy_password, and that the proxy allows CONNECT to this port"
            }
            Self::Tls(fault) => fault.cure(),
        }
    }
}

/// The address that a URL has in place of a host name.
pub fn literal(host: &str, port: u16) -> Option<SocketAddr> {
    let address: IpAddr = host.trim_matches(['[', ']']).parse().ok()?;
    Some((address, port).into())
}

/// At least one, and none twice.
pub async fn look_up(
    host: &str,
    port: u16,
    deadline: Duration,
) -> Result<Vec<SocketAddr>, ConnectError> {
    let found = timeout(deadline, lookup_host((host.trim_matches(['[', ']']), port)))
        .await
        .map_err(|_| ConnectError::Lookup("no answer in time".into()))?
        .map_err(|error| ConnectError::Lookup(error.to_string()))?;
    let mut addresses = Vec::new();
    for address in found {
        if !addresses.contains(&address) {
            addresses.push(address);
        }
    }
    if addresses.is_empty() {
        return Err(ConnectError::Lookup("it has no address".into()));
    }
    Ok(addresses)
}

/// Each address with the words for it in a finding: the URL, and the address too if there are several.
pub fn named(url: &str, addresses: Vec<SocketAddr>) -> Vec<(String, SocketAddr)> {
    if let [only] = addresses[..] {
        return vec![(url.to_owned(), only)];
    }
    let named = |address: SocketAddr| (format!("{url} at {}", address.ip()), address);
    addresses.into_iter().map(named).collect()
}

/// For a connection that is made once. `attempt` must bring a deadline of its own.
pub async fn try_each<T, E, F>(
    host: &str,
    port: u16,
    look_up_deadline: Duration,
    attempt: impl Fn(SocketAddr) -> F,
) -> Result<T, E>
where
    E: From<ConnectError> + Telling,
    F: Future<Output = Result<T, E>>,
{
    let addresses = look_up(host, port, look_up_deadline).await?;
    let mut failure = None;
    for address in addresses.into_iter().take(MAX_ADDRESSES_TRIED) {
        match attempt(address).await {
            Ok(done) => return Ok(done),
            Err(error) => error.keep_in(&mut failure),
        }
    }
    Err(failure.unwrap_or_else(|| ConnectError::Timeout.into()))
}

/// Of several addresses' errors, one from a server that answered says the most.
pub trait Telling: Sized {
    fn came_from_a_server(&self) -> bool;

    fn keep_in(self, kept: &mut Option<Self>) {
        if self.came_from_a_server() || !kept.as_ref().is_some_and(Self::came_from_a_server) {
            *kept = Some(self);
        }
    }
}

impl Telling for ConnectError {
    fn came_from_a_server(&self) -> bool {
        matches!(self, Self::Tls(_) | Self::Proxy(_))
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
