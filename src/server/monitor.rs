//! `/metrics`, `/healthz` and `/readyz`.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use axum::routing::get;
use tokio::net::TcpListener;
use tokio::time::timeout;

use super::Current;
use super::intake::Intake;
use crate::history::History;
use crate::net::failover::Health;
use crate::net::http::{accept_each, serve_one_request};
use crate::observe::Snapshot;

const MAX_CONNECTIONS: usize = 64;
const CONNECTION_DEADLINE: Duration = Duration::from_secs(5);
const CHECK_INTERVAL: Duration = Duration::from_secs(15);
const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// Answers on the metrics port.
#[derive(Clone)]
pub struct Monitor {
    pub current: Current,
    pub intake: Arc<Intake>,
}

async fn metrics(State(monitor): State<Monitor>) -> impl IntoResponse {
    let page = monitor.intake.recorder.metrics.render(monitor.snapshot());
    ([(CONTENT_TYPE, OPEN_METRICS)], page)
}

/// Redis does not count, since logins go on without it.
async fn readiness(State(monitor): State<Monitor>) -> (StatusCode, String) {
    if monitor.intake.is_stopping() {
        return (StatusCode::SERVICE_UNAVAILABLE, "stopping\n".into());
    }
    let mut any_up: BTreeMap<String, bool> = BTreeMap::new();
    for health in monitor.current.load().backends() {
        *any_up.entry(health.backend).or_default() |= health.up;
    }
    any_up.retain(|_, up| !*up);
    let down: Vec<_> = any_up.into_keys().collect();
    if down.is_empty() {
        return (StatusCode::OK, "ready\n".into());
    }
    let page = format!("down: {}\n", down.join(", "));
    (StatusCode::SERVICE_UNAVAILABLE, page)
}

/// Keeps the health metrics true on a server that nobody is logging in to.
async fn check_backends_for_ever(current: Current) {
    loop {
        tokio::time::sleep(CHECK_INTERVAL).await;
        let login = &current.load_full().login;
        tokio::join!(login.directory.check_servers(), login.esa.check_servers());
    }
}

impl Monitor {
    pub async fn serve(self, socket: TcpListener) {
        tokio::spawn(check_backends_for_ever(self.current.clone()));
        let router = Router::new()
            .route("/metrics", get(metrics))
            .route("/healthz", get("ok\n"))
            .route("/readyz", get(readiness))
            .fallback((StatusCode::NOT_FOUND, "try /metrics, /healthz or /readyz\n"))
            .with_state(self);
        let serve = |stream, _| {
            timeout(
                CONNECTION_DEADLINE,
                serve_one_request(stream, router.clone()),
            )
        };
        accept_each(socket, MAX_CONNECTIONS, serve).await;
    }

    fn snapshot(&self) -> Snapshot {
        let generation = self.current.load();
        let records = &generation.login.records;
        let mut backends = generation.backends();
        backends.extend(records.state.redis_status().map(|status| Health {
            backend: "redis".into(),
            url: String::new(),
            up: status.is_ok(),
            cause: None,
            addresses: Vec::new(),
            certificate: None,
        }));
        let history = self
            .intake
            .recorder
            .history
            .as_ref()
            .map(History::health)
            .unwrap_or_default();
        let mut tables = records.sizes();
        tables.extend(self.intake.sizes());
        Snapshot {
            backends,
            tables,
            certificates: generation.certificate_ends(),
            revocation_lists: generation.settings.revocation_lists(),
            history_lost: [
                ("database", history.records_lost),
                ("servers", history.records_unshared),
            ],
            address_blocks: records.address_blocks(),
        }
    }
}
