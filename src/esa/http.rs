//! One HTTPS call to ESA: deadlines, failover and status codes.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use bytes::Bytes;
use futures_util::future::BoxFuture;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::header::{AUTHORIZATION, CONTENT_TYPE, HeaderValue};
use reqwest::{Client, Method, Request, Url};
use serde_json::Value;
use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::slots::Slots;
use super::{Credentials, Error, Result, Settings};
use crate::support::failover::{Failover, Health, Probe};
use crate::support::tls::Verifier;
use crate::support::{let_others_catch_up, root_cause};

const MAX_AUTH_REPLY: usize = 64 << 10;
/// A realm's whole user list comes as one reply.
const MAX_MANAGEMENT_REPLY: usize = 64 << 20;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Rights {
    Auth,
    Management,
}

pub(super) struct Call<'a> {
    /// A name in `[esa.paths]`.
    pub name: &'static str,
    pub rights: Rights,
    pub payload: Payload<'a>,
    pub server: Route<'a>,
}

pub(super) enum Payload<'a> {
    Json(Bytes),
    /// A GET with this as the last segment of the path.
    Segment(&'a str),
}

impl Payload<'_> {
    pub fn json(body: &impl serde::Serialize) -> Self {
        Self::Json(serde_json::to_vec(body).unwrap_or_default().into())
    }
}

#[derive(Clone, Copy)]
pub(super) enum Route<'a> {
    Prefer(Option<&'a str>),
    Only(&'a str),
}

struct Server {
    url: String,
    calls: BTreeMap<&'static str, Url>,
    slots: Slots,
    prober: Client,
}

impl Probe for Server {
    fn url(&self) -> &str {
        &self.url
    }

    /// Asks the API itself, with no credentials, so that a live server refuses and does nothing.
    fn is_alive(&self) -> BoxFuture<'_, bool> {
        let request = self.prober.post(self.calls["authenticate"].clone());
        let request = request.header(CONTENT_TYPE, "application/json").body("{}");
        Box::pin(async {
            let reply = request.timeout(CONNECT_TIMEOUT * 2).send().await;
            reply.is_ok_and(|reply| !reply.status().is_server_error())
        })
    }
}

type Witness = Box<dyn Fn(&str, &Value) + Send + Sync>;

pub struct Http {
    pub(super) settings: Settings,
    pub verifier: Arc<Verifier>,
    /// Is shown each call's name and reply.
    pub witness: Option<Witness>,
    servers: Failover<Server>,
    auth: HeaderValue,
    management: HeaderValue,
    connections: Semaphore,
    /// Fewer than `connections`, so that new logins cannot crowd out those under way.
    starts: Semaphore,
}

impl Http {
    pub fn new(settings: Settings) -> std::result::Result<Self, String> {
        let verifier = Verifier::new(&settings.trust)?;
        // Shorter than the whole call, so that a silent host is known to have been sent nothing.
        let connect_timeout = CONNECT_TIMEOUT.min(settings.timeout / 2);

        let mut servers = Vec::new();
        for url in &settings.urls {
            let mut calls = BTreeMap::new();
            for (name, path) in &settings.paths {
                let full = Url::parse(&format!("{url}{path}"));
                calls.insert(*name, full.map_err(|error| format!("{url}: {error}"))?);
            }
            let slots = Slots::new(verifier.client_config(), connect_timeout);
            servers.push(Server {
                url: url.clone(),
                calls,
                prober: slots.build()?,
                slots,
            });
        }
        Ok(Self {
            verifier,
            witness: None,
            servers: Failover::new(servers),
            auth: basic(&settings.auth)?,
            management: basic(settings.management.as_ref().unwrap_or(&settings.auth))?,
            connections: Semaphore::new(settings.max_connections),
            starts: Semaphore::new(settings.max_connections - settings.max_connections / 8),
            settings,
        })
    }

    pub(super) fn health(&self) -> Vec<Health> {
        self.servers.health("esa", self.verifier.last_seen())
    }

    pub(super) async fn check_servers(&self) {
        self.servers.check().await;
    }

    /// Returns the reply and the server that gave it. Moves on to another server only when the
    /// last one was sent nothing, since a repeat could send a second text or spend a second guess.
    pub(super) async fn call(&self, call: Call<'_>) -> Result<(Value, &str)> {
        let permits = async {
            let start = match call.name {
                "start" => Some(self.starts.acquire().await),
                _ => None,
            };
            (start, self.connections.acquire().await)
        };
        let _permits = (timeout(self.settings.timeout, permits).await).map_err(|_| Error::Busy)?;
        let candidates = match call.server {
            Route::Prefer(url) => self.servers.candidates(url).await,
            Route::Only(url) => (self.servers.members().iter())
                .filter(|member| member.server.url == url && member.is_up())
                .collect(),
        };
        let mut unreachable = None;
        for member in candidates {
            let slots = &member.server.slots;
            let slot = timeout(self.settings.timeout, slots.take()).await;
            let slot = slot.map_err(|_| Error::Busy)?.map_err(Error::Unreachable)?;
            // It may have failed during the wait.
            if !member.is_up() {
                continue;
            }
            let exchange = timeout(
                self.settings.timeout,
                self.exchange(&slot.client, &member.server, &call),
            );
            let outcome = exchange.await.unwrap_or(Err(Error::Timeout));
            match outcome {
                Err(Error::Unreachable(_) | Error::Timeout | Error::Broken(_)) => {
                    slots.forget_all()
                }
                _ => slots.put_back(slot),
            }
            match outcome {
                Ok(reply) => {
                    (self.witness.as_ref()).inspect(|witness| witness(call.name, &reply));
                    return Ok((reply, &member.server.url));
                }
                Err(error @ (Error::Unreachable(_) | Error::Untrusted(_))) => {
                    member.mark_down(&error.to_string());
                    unreachable = Some(error);
                }
                Err(error @ (Error::Timeout | Error::Broken(_) | Error::ServerFault(_))) => {
                    member.mark_down(&error.to_string());
                    return Err(error);
                }
                Err(error) => return Err(error),
            }
        }
        Err(unreachable.unwrap_or_else(|| Error::Unreachable("every server is down".into())))
    }

    async fn exchange(&self, client: &Client, server: &Server, call: &Call<'_>) -> Result<Value> {
        let (authorization, cap) = match call.rights {
            Rights::Auth => (&self.auth, MAX_AUTH_REPLY),
            Rights::Management if call.name == "users" => (&self.management, MAX_MANAGEMENT_REPLY),
            Rights::Management => (&self.management, MAX_AUTH_REPLY),
        };
        let mut request = build(server, call)?;
        let headers = request.headers_mut();
        headers.insert(AUTHORIZATION, authorization.clone());
        headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
        let_others_catch_up().await;
        let pending = client.execute(request);
        let_others_catch_up().await;
        let mut reply = pending.await.map_err(classify)?;
        match reply.status().as_u16() {
            200 | 204 => {}
            400 => return Err(Error::BadRequest),
            401 => return Err(Error::NoCredentials),
            403 => return Err(Error::WrongCredentials),
            status @ 500.. if status != self.settings.unknown_user_status => {
                return Err(Error::ServerFault(status));
            }
            status => return Err(Error::Status(status)),
        }
        let mut body = Vec::new();
        while let Some(chunk) = reply.chunk().await.map_err(classify)? {
            if body.len() + chunk.len() > cap {
                return Err(Error::Broken(format!("the reply passed {cap} bytes")));
            }
            body.extend_from_slice(&chunk);
        }
        // .NET may put a byte-order mark before its JSON.
        match body.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&body) {
            [] => Ok(Value::Null),
            json => serde_json::from_slice(json).map_err(|_| Error::BadReply("not JSON".into())),
        }
    }
}

fn build(server: &Server, call: &Call<'_>) -> Result<Request> {
    let url = server.calls.get(call.name);
    let mut url = url
        .ok_or(Error::Unsupported("configured", call.name))?
        .clone();
    Ok(match &call.payload {
        Payload::Json(body) => {
            let mut request = Request::new(Method::POST, url);
            *request.body_mut() = Some(body.clone().into());
            request
        }
        // URL rules would resolve these to another path, however they were encoded.
        Payload::Segment("" | "." | "..") => return Err(Error::UserNotFound),
        Payload::Segment(segment) => {
            const ESCAPED: &percent_encoding::AsciiSet =
                &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');
            let segment = utf8_percent_encode(segment, ESCAPED);
            url.set_path(&format!("{}/{segment}", url.path().trim_end_matches('/')));
            Request::new(Method::GET, url)
        }
    })
}

fn classify(error: reqwest::Error) -> Error {
    let cause = root_cause(&error);
    match error.is_connect() {
        true if cause.contains("certificate") => Error::Untrusted(cause),
        true => Error::Unreachable(cause),
        false => Error::Broken(cause),
    }
}

fn basic(credentials: &Credentials) -> std::result::Result<HeaderValue, String> {
    let pair = format!("{}:{}", credentials.username, *credentials.password);
    let encoded = base64::prelude::BASE64_STANDARD.encode(zeroize::Zeroizing::new(pair));
    let mut header =
        HeaderValue::try_from(format!("Basic {encoded}")).map_err(|e| e.to_string())?;
    header.set_sensitive(true);
    Ok(header)
}
