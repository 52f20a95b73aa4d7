//! HTTPS to one address of ESA, or of its proxy, through reqwest.

mod connection_cap;
mod tracked_body;

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use reqwest::redirect::Policy;
use reqwest::{Client, Method, Request, retry};
use tokio::time::{Instant, sleep, sleep_until};
use zeroize::Zeroizing;

use self::connection_cap::ConnectionCap;
use self::tracked_body::TrackedBody;
use super::response::Response;
use super::{Error, Proxy, Result, Settings};
use crate::net::connect::{ConnectError, LONGEST_USE};
use crate::support::error::{causes, root_cause};
use crate::support::lock;
use crate::tls::{TlsClient, TlsFault};

/// Under Windows's 120 s, so that a call is not sent on a connection that ESA is closing.
const IDLE_TIMEOUT: Duration = Duration::from_secs(50);
/// The rest of [`LONGEST_USE`] is for the calls that are then under way.
const CLIENT_LIFETIME: Duration = LONGEST_USE.saturating_sub(Duration::from_secs(130));
const LONGEST_CONNECT_TIMEOUT: Duration = Duration::from_secs(2);

/// How connections are made. A reload that changes none of this keeps them.
pub struct Transport {
    pub tls: TlsClient,
    proxy: Option<Proxy>,
    connect_timeout: Duration,
    /// By the host name that is connected to, and its address.
    links: Mutex<HashMap<(String, SocketAddr), Weak<Link>>>,
}

impl Transport {
    pub fn new(settings: &Settings) -> Result<Self, String> {
        Ok(Self {
            tls: TlsClient::new(&settings.trust, None)?,
            proxy: settings.proxy.clone(),
            connect_timeout: LONGEST_CONNECT_TIMEOUT.min(settings.timeout / 2),
            links: Mutex::default(),
        })
    }

    /// Each call brings its own credentials for ESA, so those may differ.
    pub fn is_like(&self, other: &Self) -> bool {
        self.tls.is_like(&other.tls)
            && self.proxy == other.proxy
            && self.connect_timeout == other.connect_timeout
    }

    /// The link that is in use for this URL at this address, or else a new one.
    pub fn link(self: &Arc<Self>, url: &str, host: &str, address: SocketAddr) -> Arc<Link> {
        let mut links = lock(&self.links);
        links.retain(|_, link| link.strong_count() > 0);
        let known = links.entry((url.to_owned(), address)).or_default();
        known.upgrade().unwrap_or_else(|| {
            let link = Arc::new(Link {
                transport: self.clone(),
                host: host.to_owned(),
                address,
                cap: ConnectionCap::new(self.connect_timeout),
                client: Mutex::default(),
            });
            *known = Arc::downgrade(&link);
            link
        })
    }
}

/// The connections to one address. Callers cap the calls at once, and so how many there are.
pub struct Link {
    transport: Arc<Transport>,
    host: String,
    address: SocketAddr,
    cap: Arc<ConnectionCap>,
    /// With the time of its making. Its connections close when it is dropped.
    client: Mutex<Option<(Instant, Client)>>,
}

impl Link {
    fn new_client(&self) -> reqwest::Result<Client> {
        let mut builder = Client::builder()
            .tls_backend_preconfigured(self.transport.tls.config())
            .https_only(true)
            .no_proxy()
            .resolve(&self.host, self.address)
            .redirect(Policy::none())
            .referer(false)
            .retry(retry::never())
            .pool_idle_timeout(IDLE_TIMEOUT)
            .connector_layer(self.cap.layer());
        if let Some(Proxy { url, credentials }) = &self.transport.proxy {
            let mut proxy = reqwest::Proxy::https(url.clone())?;
            if let Some(account) = credentials {
                // reqwest keeps both in a URL, and decodes them as if it had escaped each percent sign.
                let [name, password] = [&account.username, &*account.password]
                    .map(|text| Zeroizing::new(text.replace('%', "%25")));
                proxy = proxy.basic_auth(&name, &password);
            }
            builder = builder.proxy(proxy);
        }
        builder.build()
    }

    fn client(&self) -> Result<Client> {
        let mut kept = lock(&self.client);
        if let Some((made_at, client)) = &*kept
            && made_at.elapsed() < CLIENT_LIFETIME
        {
            return Ok(client.clone());
        }
        let client = self.new_client();
        let client = client.map_err(|error| ConnectError::Network(root_cause(&error)))?;
        *kept = Some((Instant::now(), client.clone()));
        Ok(client)
    }

    /// `deadline` runs from when there is a connection. Nothing is sent a second time.
    pub async fn send(
        &self,
        mut request: Request,
        body: Bytes,
        max_bytes: usize,
        deadline: Duration,
    ) -> Result<Response> {
        let client = self.client()?;
        let has_body = request.method() != Method::GET;
        let tracked = TrackedBody::new(body, &self.cap.calls_waiting);
        if has_body {
            *request.body_mut() = Some(tracked.as_body());
        }
        let _withdrawal = tracked.withdraw_on_drop();
        let exchange = async {
            match tracked.as_caller(client.execute(request)).await {
                Ok(response) => read(response, max_bytes).await,
                Err(error) => Err(self.explain(&error, has_body && tracked.withdraw())),
            }
        };
        let outcome = tokio::select! {
            biased;
            outcome = exchange => outcome,
            () = self.overdue(&tracked, deadline) => Err(Error::Timeout),
        };
        let is_unsent = tracked.withdraw() && has_body;
        match outcome {
            Err(Error::Timeout) if is_unsent => Err(Error::Busy),
            Err(error) if error.is_uncertain() => {
                // Whatever ended this connection has likely ended the idle ones too.
                *lock(&self.client) = None;
                Err(error)
            }
            outcome => outcome,
        }
    }

    /// A call may wait for its turn to connect for as long as for its answer.
    async fn overdue(&self, tracked: &TrackedBody, deadline: Duration) {
        sleep(deadline).await;
        if tracked.sent_at().is_none() {
            sleep(self.transport.connect_timeout).await;
        }
        if let Some(sent_at) = tracked.sent_at() {
            sleep_until(sent_at + deadline).await;
        }
    }

    fn explain(&self, error: &reqwest::Error, is_unsent: bool) -> Error {
        let cause = root_cause(error);
        let tls_fault = causes(error).find_map(|cause| cause.downcast_ref::<rustls::Error>());
        let tls_fault = tls_fault.map(TlsFault::from);
        if !error.is_connect() {
            return match tls_fault {
                // In TLS 1.3 this comes after our handshake has ended.
                Some(fault @ TlsFault::ClientCertificateWanted) => ConnectError::Tls(fault).into(),
                _ if is_unsent => ConnectError::Network(cause).into(),
                _ => Error::Broken(cause),
            };
        }
        // hyper keeps the types of these errors to itself.
        let is_at = |step: &str| causes(error).any(|cause| cause.to_string().starts_with(step));
        let io_error = causes(error)
            .filter_map(|cause| cause.downcast_ref::<std::io::Error>())
            .last();
        let ours = causes(error).find_map(|cause| cause.downcast_ref::<ConnectError>());
        Error::Unreachable(match (ours, tls_fault, io_error) {
            (Some(ours), ..) => ours.clone(),
            (_, Some(fault), _) => fault.into(),
            _ if is_at("tunnel error") => ConnectError::Proxy(cause.replace("tunnel error: ", "")),
            (.., Some(error)) if !is_at("tcp ") => TlsFault::of_handshake(error).into(),
            _ => ConnectError::Network(cause),
        })
    }
}

async fn read(mut response: reqwest::Response, max_bytes: usize) -> Result<Response> {
    let mut body = BytesMut::new();
    let broken = |error: reqwest::Error| Error::Broken(root_cause(&error));
    while let Some(chunk) = response.chunk().await.map_err(broken)? {
        if body.len() + chunk.len() > max_bytes {
            return Err(Error::Broken(format!("the reply passed {max_bytes} bytes")));
        }
        body.extend_from_slice(&chunk);
    }
    Ok(Response {
        status: response.status().as_u16(),
        headers: std::mem::take(response.headers_mut()),
        body: body.freeze(),
    })
}

#[cfg(test)]
mod tests;
