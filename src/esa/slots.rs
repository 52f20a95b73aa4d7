//! HTTP clients that each keep one connection to a server.
//!
//! In a shared pool every call that finds nothing idle opens a connection, and keeps opening it
//! after another has come free. Under a burst that buries ESA in handshakes.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use reqwest::Client;
use rustls::ClientConfig;
use tokio::sync::{Semaphore, SemaphorePermit};

use crate::support::{lock, root_cause};

/// Under Windows's 120 s, so that a call is not sent on a connection that ESA is closing.
const IDLE_TIMEOUT: Duration = Duration::from_secs(50);
/// Calls that must connect first. With more at once, the handshakes would outlast their deadline.
const CONNECTING_AT_ONCE: usize = 64;

pub struct Slots {
    tls: ClientConfig,
    connect_timeout: Duration,
    /// The latest is used first, so that few connections are kept busy and the rest close.
    idle: Mutex<Vec<(Client, Instant)>>,
    connecting: Semaphore,
}

pub struct Slot<'a> {
    pub client: Client,
    _connecting: Option<SemaphorePermit<'a>>,
}

impl Slots {
    pub fn new(tls: ClientConfig, connect_timeout: Duration) -> Self {
        Self {
            tls,
            connect_timeout,
            idle: Mutex::default(),
            connecting: Semaphore::new(CONNECTING_AT_ONCE),
        }
    }

    fn connected(&self) -> Option<Slot<'_>> {
        let mut idle = lock(&self.idle);
        let (client, since) = idle.pop()?;
        if since.elapsed() >= IDLE_TIMEOUT {
            idle.clear();
            return None;
        }
        Some(Slot {
            client,
            _connecting: None,
        })
    }

    /// Callers cap how many are out at once.
    pub async fn take(&self) -> Result<Slot<'_>, String> {
        if let Some(slot) = self.connected() {
            return Ok(slot);
        }
        let _connecting = self.connecting.acquire().await.ok();
        match self.connected() {
            Some(slot) => Ok(slot),
            None => Ok(Slot {
                client: self.build()?,
                _connecting,
            }),
        }
    }

    /// Only for a slot whose connection is thought to be alive.
    pub fn put_back(&self, slot: Slot<'_>) {
        lock(&self.idle).push((slot.client, Instant::now()));
    }

    /// After a server's failure every client would have to connect again.
    pub fn forget_all(&self) {
        lock(&self.idle).clear();
    }

    pub fn build(&self) -> Result<Client, String> {
        Client::builder()
            .tls_backend_preconfigured(self.tls.clone())
            .no_proxy()
            .redirect(reqwest::redirect::Policy::none())
            .retry(reqwest::retry::never())
            .connect_timeout(self.connect_timeout)
            .pool_idle_timeout(IDLE_TIMEOUT)
            .pool_max_idle_per_host(1)
            .build()
            .map_err(|error| root_cause(&error))
    }
}
