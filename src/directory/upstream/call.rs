//! One request on a socket of its own, until its reply comes (RFC 5080, 2.2).

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::UdpSocket;
use tokio::time::{Instant, timeout_at};

use super::Settings;
use super::question::Question;
use super::verdict::Reply;
use crate::net::connect::{self, ConnectError};
use crate::radius::MAX_PACKET_LEN;

/// How often a request is sent within `timeout`.
const COPIES: u32 = 3;

/// Why an upstream server gave no usable answer.
#[derive(Debug, Clone, thiserror::Error)]
pub enum Fault {
    #[error(transparent)]
    Unreachable(#[from] ConnectError),
    #[error("nothing listens on its port")]
    PortClosed,
    #[error("no answer in time")]
    Silent,
    #[error("its reply does not match the shared secret")]
    Garbled,
    #[error("its reply has no Message-Authenticator")]
    Unsigned { is_accept: bool },
    #[error("it accepted a user who does not exist")]
    AcceptsAnyone,
    #[error("it could not check the password: {0}")]
    OwnError(String),
}

impl Fault {
    /// Whether the request surely reached no server.
    pub(super) fn left_it_unasked(&self) -> bool {
        matches!(self, Self::Unreachable(_) | Self::PortClosed)
    }

    pub fn cure(&self) -> &'static str {
        match self {
            Self::Unreachable(_) | Self::PortClosed => {
                "check the address and the port, and that the service is running"
            }
            Self::Silent => {
                "make this host a RADIUS client of that server, with this secret, and check the firewall"
            }
            Self::OwnError(_) => "see that server's own log",
            Self::Garbled => "give both sides the same shared secret",
            Self::Unsigned { .. } => {
                "NPS signs since its update of July 2024, and FreeRADIUS since 3.2.5; \
                 make an older FreeRADIUS put Message-Authenticator := 0x00 in every reply"
            }
            Self::AcceptsAnyone => {
                "make it check passwords; in NPS, turn off \"Accept users without validating credentials\""
            }
        }
    }
}

/// A request that has been sent.
pub struct Call {
    pub address: SocketAddr,
    socket: UdpSocket,
    question: Question,
    settings: Arc<Settings>,
}

fn network(error: io::Error) -> Fault {
    ConnectError::Network(error.to_string()).into()
}

impl Call {
    pub async fn send(
        settings: &Arc<Settings>,
        address: SocketAddr,
        question: &Question,
    ) -> Result<Self, Fault> {
        let socket = connect::udp(address).await.map_err(network)?;
        socket.send(&question.bytes).await.map_err(network)?;
        Ok(Self {
            address,
            socket,
            question: question.clone(),
            settings: settings.clone(),
        })
    }

    /// The reply may be unsigned, and then shows only that the server is alive.
    pub async fn await_reply(&mut self) -> Result<Reply, Fault> {
        let interval = self.settings.timeout / COPIES;
        let mut fault = match self.listen(interval).await {
            Err(fault @ (Fault::Silent | Fault::Garbled)) => fault,
            decided => return decided,
        };
        for _ in 1..COPIES {
            // A closed port now says nothing of the first copy.
            if self.socket.send(&self.question.bytes).await.is_err() {
                break;
            }
            match self.listen(interval).await {
                Ok(reply) => return Ok(reply),
                Err(Fault::Silent) => {}
                Err(Fault::Garbled) => fault = Fault::Garbled,
                Err(_) => break,
            }
        }
        Err(fault)
    }

    /// Anyone can send a datagram, so one that is not the reply does not end the wait.
    pub async fn listen(&self, time: Duration) -> Result<Reply, Fault> {
        let deadline = Instant::now() + time;
        let mut buffer = vec![0; MAX_PACKET_LEN];
        let mut fault = Fault::Silent;
        while Instant::now() < deadline
            && let Ok(received) = timeout_at(deadline, self.socket.recv(&mut buffer)).await
        {
            let length = match received {
                Ok(length) => length,
                // Whatever sent something has had the request.
                Err(_) if matches!(fault, Fault::Garbled) => break,
                Err(error) if error.kind() == ErrorKind::ConnectionRefused => {
                    return Err(Fault::PortClosed);
                }
                Err(error) => return Err(network(error)),
            };
            let request = self.question.authenticator;
            match Reply::verify(&buffer[..length], request, &self.settings.secret) {
                Some(reply) => return Ok(reply),
                None => fault = Fault::Garbled,
            }
        }
        Err(fault)
    }
}
