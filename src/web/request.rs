//! A browser's request, read whole and checked for where it came from.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use axum::Extension;
use axum::body::{Body, Bytes};
use axum::extract::{self, FromRequest};
use axum::http::header::{ALLOW, COOKIE, HOST, ORIGIN, SET_COOKIE, STRICT_TRANSPORT_SECURITY};
use axum::http::request::Parts;
use axum::http::uri::Authority;
use axum::http::{HeaderName, Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use tokio::time::timeout;
use zeroize::Zeroizing;

use super::connection::{Connection, is_loopback};
use super::problem::{Problem, Result};
use crate::login::Origin;
use crate::net::http::READ_DEADLINE;

const MOST_VALUES: usize = 200;
const A_YEAR: &str = "max-age=31536000";

/// The fields of a query or a form.
pub struct Fields(Vec<(String, Zeroizing<String>)>);

impl Fields {
    fn parse(encoded: &[u8]) -> Self {
        let pairs = url::form_urlencoded::parse(encoded).into_owned();
        Self(pairs.map(|(name, value)| (name, value.into())).collect())
    }

    /// Empty if there is none.
    pub fn text(&self, name: &str) -> &str {
        let found = self.0.iter().find(|(other, _)| other == name);
        found.map_or("", |(_, value)| value)
    }

    /// Of a field that may be repeated, or may list its values with commas.
    pub fn list(&self, name: &str) -> Vec<String> {
        let found = self.0.iter().filter(|(other, _)| other == name);
        let values = found.flat_map(|(_, value)| value.split(',')).map(str::trim);
        values
            .filter(|value| !value.is_empty())
            .take(MOST_VALUES)
            .map(String::from)
            .collect()
    }

    /// Trimmed, and `None` if that leaves nothing.
    pub fn get(&self, name: &str) -> Option<&str> {
        Some(self.text(name).trim()).filter(|value| !value.is_empty())
    }
}

/// One whose Host is ours, and which no other site has posted.
pub struct Request {
    pub connection: Connection,
    pub query: Fields,
    pub form: Fields,
    head: Parts,
    authority: Authority,
}

/// The layer that gives all those within it an `Arc<Request>`.
pub async fn check(
    Extension(connection): Extension<Connection>,
    raw: extract::Request,
    next: Next,
) -> Result<Response> {
    let (head, body) = raw.into_parts();
    let request = Arc::new(Request::read(head.clone(), body, connection).await?);
    let https_only = request
        .may_insist_on_https()
        .then_some([(STRICT_TRANSPORT_SECURITY, A_YEAR)]);
    if ![Method::GET, Method::HEAD, Method::POST].contains(&head.method) {
        return Ok((https_only, method_not_allowed()).into_response());
    }
    let mut raw = extract::Request::from_parts(head, Body::empty());
    raw.extensions_mut().insert(request);
    Ok((https_only, next.run(raw).await).into_response())
}

pub fn method_not_allowed() -> Response {
    (StatusCode::METHOD_NOT_ALLOWED, [(ALLOW, "GET, POST")]).into_response()
}

impl Request {
    async fn read(head: Parts, body: Body, connection: Connection) -> Result<Self> {
        let authority = sole_authority(&head).ok_or_else(|| {
            Problem::new(
                StatusCode::BAD_REQUEST,
                "The request must name one host",
                "",
            )
        })?;
        if !connection.answers_to(&host_of(&authority)) {
            return Err(Problem::new(
                StatusCode::MISDIRECTED_REQUEST,
                "This server does not answer to this name",
                "Use a name from its certificate, or have this one added to its `hosts`.",
            ));
        }
        let reading = Bytes::from_request(extract::Request::from_parts(head.clone(), body), &());
        let Ok(Ok(body)) = timeout(READ_DEADLINE, reading).await else {
            return Err(Problem::new(
                StatusCode::PAYLOAD_TOO_LARGE,
                "The form was too large or too slow",
                "Go back and try again.",
            ));
        };
        let request = Self {
            connection,
            query: Fields::parse(head.uri.query().unwrap_or_default().as_bytes()),
            form: Fields::parse(&body),
            head,
            authority,
        };
        if request.is_post() {
            request.check_origin()?;
        }
        Ok(request)
    }

    pub fn is_post(&self) -> bool {
        self.head.method == Method::POST
    }

    pub fn path(&self) -> &str {
        self.head.uri.path()
    }

    pub fn path_and_query(&self) -> &str {
        self.head
            .uri
            .path_and_query()
            .map_or("/", |target| target.as_str())
    }

    /// A page that refreshes itself is no sign that anyone is there.
    pub fn is_refresh(&self) -> bool {
        self.head.headers.contains_key("x-refresh")
    }

    /// Under any name but a loopback one, plain HTTP has come through a proxy that speaks HTTPS.
    fn is_secure(&self) -> bool {
        self.connection.settings.tls.is_some() || !is_loopback(&host_of(&self.authority))
    }

    /// A host's ports share their cookies (RFC 6265, 8.5), so the name has the port.
    fn cookie_name(&self) -> String {
        let prefix = if self.is_secure() { "__Host-" } else { "" };
        format!(
            "{prefix}esa-radius-{}",
            self.authority.port_u16().unwrap_or(0)
        )
    }

    /// Empty if there is none.
    pub fn cookie(&self) -> &str {
        let wanted = self.cookie_name();
        let headers = self
            .head
            .headers
            .get_all(COOKIE)
            .iter()
            .filter_map(|header| header.to_str().ok());
        let mut cookies = headers
            .flat_map(|header| header.split(';'))
            .filter_map(|pair| pair.trim().split_once('='));
        cookies
            .find(|(name, value)| *name == wanted && !value.is_empty())
            .map_or("", |(_, value)| value)
    }

    /// It is Lax, so that a link in a ticket opens the page. No GET changes anything.
    pub fn set_cookie(&self, value: &str) -> [(HeaderName, String); 1] {
        let secure = if self.is_secure() { "; Secure" } else { "" };
        let name = self.cookie_name();
        [(
            SET_COOKIE,
            format!("{name}={value}; Path=/; HttpOnly; SameSite=Lax{secure}"),
        )]
    }

    /// Where the browser is. Each proxy adds the address that it sees to the end of X-Forwarded-For,
    /// so only what our own have added counts. A forwarded address has no port.
    pub fn source(&self) -> SocketAddr {
        let lines = self.head.headers.get_all("x-forwarded-for").iter().rev();
        let mut forwarded = lines.flat_map(|line| line.to_str().unwrap_or_default().rsplit(','));
        let mut source = self.connection.peer;
        while self.connection.settings.is_proxy(source.ip())
            && let Some(address) = forwarded.next().and_then(address_in)
        {
            source = (address, 0).into();
        }
        source
    }

    /// For a check of a password.
    pub fn origin(&self) -> Origin {
        let address = self.source().ip();
        Origin {
            device: address,
            station: address.to_string(),
            address: Some(address),
            // A proxy or a tunnel gives everyone this address.
            is_the_device: address.is_loopback() || self.connection.settings.is_proxy(address),
            called_station: String::new(),
            port_type: None,
            request: Default::default(),
        }
    }

    /// RFC 6797, 8.1.1: it is for names alone.
    fn may_insist_on_https(&self) -> bool {
        let host = host_of(&self.authority);
        !is_loopback(&host) && host.parse::<IpAddr>().is_err()
    }

    fn check_origin(&self) -> Result<()> {
        let Some(origin) = self.head.headers.get(ORIGIN) else {
            return Ok(());
        };
        let (scheme, origin) = origin
            .to_str()
            .unwrap_or_default()
            .split_once("://")
            .unwrap_or_default();
        let origin: Authority = origin.parse().map_err(|_| Problem::forged())?;
        let usual_port = if scheme == "https" { 443 } else { 80 };
        let [theirs, ours] = [&origin, &self.authority]
            .map(|each| (host_of(each), each.port_u16().unwrap_or(usual_port)));
        if theirs == ours {
            return Ok(());
        }
        if theirs.0 != ours.0 && !self.connection.answers_to(&theirs.0) {
            return Err(Problem::forged());
        }
        Err(Problem::new(
            StatusCode::FORBIDDEN,
            "Nothing was changed",
            format!(
                "This form came from {origin}, but the Host header says {}. A proxy must pass the name and the port on; in nginx, write `proxy_set_header Host $host:$server_port`.",
                self.authority
            ),
        ))
    }
}

/// Some proxies add the port.
fn address_in(forwarded: &str) -> Option<IpAddr> {
    let forwarded = forwarded.trim();
    let address = match forwarded.parse::<SocketAddr>() {
        Ok(socket) => socket.ip(),
        Err(_) => forwarded.parse().ok()?,
    };
    Some(address.to_canonical())
}

/// RFC 9112, 3.2.
fn sole_authority(head: &Parts) -> Option<Authority> {
    let mut hosts = head.headers.get_all(HOST).iter();
    let authority = Authority::try_from(hosts.next()?.as_bytes()).ok()?;
    let has_another = hosts.next().is_some()
        || head
            .uri
            .authority()
            .is_some_and(|target| *target != authority);
    (!has_another && !authority.as_str().contains('@')).then_some(authority)
}

fn host_of(authority: &Authority) -> String {
    authority.host().trim_matches(['[', ']']).to_lowercase()
}
