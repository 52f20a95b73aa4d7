//! `/metrics`, `/healthz` and `/readyz`.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use axum::http::StatusCode;
use axum::http::header::{CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::{Method, Response};
use hyper_util::rt::TokioIo;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;

use super::Server;
use crate::history::History;
use crate::net::failover::Health;
use crate::net::listen;
use crate::observe::Snapshot;
use crate::tls;

const MAX_CONNECTIONS: usize = 64;
const MAX_REQUEST_BYTES: usize = 16 << 10;
const CONNECTION_DEADLINE: Duration = Duration::from_secs(5);
const CHECK_INTERVAL: Duration = Duration::from_secs(15);
const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

impl Server {
    pub(super) async fn serve_monitoring(self: Arc<Self>, listener: TcpListener) {
        let connections = Arc::new(Semaphore::new(MAX_CONNECTIONS));
        while let Ok(permit) = connections.clone().acquire_owned().await {
            let (stream, _) = listen::accept(&listener).await;
            let server = self.clone();
            let service = hyper::service::service_fn(move |request| {
                let response = server.page(request.method(), request.uri().path());
                std::future::ready(Ok::<_, Infallible>(response))
            });
            let connection = http1::Builder::new()
                .keep_alive(false)
                .max_buf_size(MAX_REQUEST_BYTES)
                .serve_connection(TokioIo::new(stream), service);
            tokio::spawn(async move {
                let _ = tokio::time::timeout(CONNECTION_DEADLINE, connection).await;
                drop(permit);
            });
        }
    }

    /// Keeps the health metrics true on a server that nobody is logging in to.
    pub(super) async fn check_backends_for_ever(self: Arc<Self>) {
        loop {
            tokio::time::sleep(CHECK_INTERVAL).await;
            let login = &self.current.load_full().login;
            tokio::join!(login.directory.check_servers(), login.esa.check_servers());
        }
    }

    fn page(&self, method: &Method, path: &str) -> Response<String> {
        let text = |status, body: &str| (status, "text/plain", format!("{body}\n"));
        let (status, kind, body) = match path {
            _ if method != Method::GET && method != Method::HEAD => {
                text(StatusCode::METHOD_NOT_ALLOWED, "use GET")
            }
            "/metrics" => (
                StatusCode::OK,
                OPEN_METRICS,
                self.metrics.render(self.snapshot()),
            ),
            "/healthz" => text(StatusCode::OK, "ok"),
            "/readyz" => match self.readiness() {
                Ok(()) => text(StatusCode::OK, "ready"),
                Err(cause) => text(StatusCode::SERVICE_UNAVAILABLE, &cause),
            },
            _ => text(StatusCode::NOT_FOUND, "try /metrics, /healthz or /readyz"),
        };
        let mut response = Response::new(body);
        *response.status_mut() = status;
        response
            .headers_mut()
            .insert(CONTENT_TYPE, HeaderValue::from_static(kind));
        response
    }

    pub fn backends(&self) -> Vec<Health> {
        let login = &self.current.load().login;
        let mut backends = login.directory.health();
        backends.extend(login.esa.health());
        backends
    }

    /// Redis does not count, since logins go on without it.
    fn readiness(&self) -> Result<(), String> {
        if self.stopping.load(Relaxed) {
            return Err("stopping".into());
        }
        let mut any_up = BTreeMap::new();
        for health in self.backends() {
            *any_up.entry(health.backend).or_default() |= health.up;
        }
        let down: Vec<_> = any_up
            .into_iter()
            .filter(|(_, up): &(_, bool)| !up)
            .map(|(name, _)| name)
            .collect();
        if down.is_empty() {
            return Ok(());
        }
        Err(format!("down: {}", down.join(", ")))
    }

    /// What each certificate is for, and its end in Unix seconds.
    pub fn certificate_ends(&self) -> Vec<(String, i64)> {
        let mut ends = Vec::new();
        for (name, certificate) in self.current.load().settings.certificates() {
            ends.extend(tls::expiry(certificate).map(|end| (name.to_owned(), end)));
        }
        for health in self.backends() {
            let end = health.certificate.as_ref().and_then(tls::expiry);
            ends.extend(end.map(|end| (health.backend, end)));
        }
        ends
    }

    fn snapshot(&self) -> Snapshot {
        let generation = self.current.load();
        let records = &generation.login.records;
        let mut backends = self.backends();
        backends.extend(records.state.redis_status().map(|status| Health {
            backend: "redis".into(),
            url: String::new(),
            up: status.is_ok(),
            cause: None,
            addresses: Vec::new(),
            certificate: None,
        }));
        let history = self
            .history
            .as_ref()
            .map(History::health)
            .unwrap_or_default();
        let mut tables = records.sizes();
        tables.extend(self.conversations.sizes());
        tables.push(("in_flight", self.cache.in_flight()));
        tables.push(("replies", self.cache.len()));
        Snapshot {
            backends,
            tables,
            certificates: self.certificate_ends(),
            revocation_lists: generation.settings.revocation_lists(),
            history_lost: [
                ("database", history.records_lost),
                ("servers", history.records_unshared),
            ],
            address_blocks: records.address_blocks(),
        }
    }
}
