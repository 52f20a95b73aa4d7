//! HTTP clients that each keep one connection to a server.
//!
//! In a shared pool every call that finds nothing idle opens a connection, and keeps opening it
//! after another has come free. Under a burst that buries ESA in handshakes.

use std::sync::Mutex;
use std::time::Duration;

use reqwest::Client;
use rustls::ClientConfig;

use crate::support::{lock, root_cause};

/// Under Windows's 120 s, so that a call is not sent on a connection that ESA is closing.
const IDLE_TIMEOUT: Duration = Duration::from_secs(50);

pub struct Slots {
    tls: ClientConfig,
    connect_timeout: Duration,
    /// The latest comes first, so that few connections are kept busy and the rest close.
    idle: Mutex<Vec<Client>>,
}

impl Slots {
    pub fn new(tls: ClientConfig, connect_timeout: Duration) -> Self {
        Self {
            tls,
            connect_timeout,
            idle: Mutex::default(),
        }
    }

    /// Callers cap how many are out at once.
    pub fn take(&self) -> Result<Client, String> {
        let idle = lock(&self.idle).pop();
        idle.map_or_else(|| self.build(), Ok)
    }

    pub fn put_back(&self, client: Client) {
        lock(&self.idle).push(client);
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
