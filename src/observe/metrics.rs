//! The Prometheus metrics. Labels come from the configuration and from fixed lists, never from users.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use prometheus_client::encoding::{EncodeLabelSet, text};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;

use super::{Decision, Logs};
use crate::login::Reason;
use crate::net::failover::Health;
use crate::pki::revocation::Notice;

const LATENCY_BUCKETS: [f64; 11] = [
    0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0,
];

#[derive(Debug, Clone, PartialEq, Eq, Hash, EncodeLabelSet)]
struct DecisionLabels {
    client: Arc<str>,
    outcome: &'static str,
    reason: &'static str,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, EncodeLabelSet)]
struct DropLabels {
    client: Arc<str>,
    reason: &'static str,
}

/// What is read afresh for each scrape.
pub struct Snapshot {
    pub backends: Vec<Health>,
    pub tables: Vec<(&'static str, usize)>,
    /// Names, and ends of validity in Unix seconds.
    pub certificates: Vec<(String, i64)>,
    pub revocation_lists: Vec<Notice>,
    pub address_blocks: u64,
    /// Records that never reached the database, and those that never reached the other servers.
    pub history_lost: [(&'static str, u64); 2],
}

/// What is counted as requests pass. A scrape adds a [`Snapshot`] to it.
pub struct Metrics {
    decisions: Family<DecisionLabels, Counter>,
    drops: Family<DropLabels, Counter>,
    directory_seconds: Histogram,
    esa_seconds: Histogram,
    pub retransmissions: Counter,
    pub accounting_records: Counter,
    pub old_secret_requests: Family<[(&'static str, Arc<str>); 1], Counter>,
    pub last_reload_failed: Gauge,
    logs: Option<Arc<Logs>>,
}

impl Metrics {
    pub fn new(logs: Option<Arc<Logs>>) -> Self {
        Self {
            decisions: Family::default(),
            drops: Family::default(),
            directory_seconds: Histogram::new(LATENCY_BUCKETS),
            esa_seconds: Histogram::new(LATENCY_BUCKETS),
            retransmissions: Counter::default(),
            accounting_records: Counter::default(),
            old_secret_requests: Family::default(),
            last_reload_failed: Gauge::default(),
            logs,
        }
    }

    pub fn count_decision(&self, decision: &Decision<'_>) {
        let labels = DecisionLabels {
            client: decision.client.clone(),
            outcome: decision.outcome.name(),
            reason: decision.reason.name(),
        };
        self.decisions.get_or_create(&labels).inc();
        for (histogram, spent) in [
            (&self.directory_seconds, decision.audit.directory_time),
            (&self.esa_seconds, decision.audit.esa_time),
        ] {
            if spent > Duration::ZERO {
                histogram.observe(spent.as_secs_f64());
            }
        }
    }

    pub(super) fn count_drop(&self, client: Option<&Arc<str>>, reason: Reason) {
        let labels = DropLabels {
            client: client.cloned().unwrap_or_default(),
            reason: reason.name(),
        };
        self.drops.get_or_create(&labels).inc();
    }

    pub fn render(&self, snapshot: Snapshot) -> String {
        let mut registry = Registry::with_prefix("esa_radius");
        macro_rules! register {
            ($($name:literal, $help:literal, $metric:expr;)*) => {
                $(registry.register($name, $help, $metric.clone());)*
            };
        }
        let backends = Gauges::default();
        let addresses = Gauges::default();
        for health in &snapshot.backends {
            let server = [("backend", &*health.backend), ("server", &*health.url)];
            set(&backends, &server, health.up.into());
            for (address, is_up) in &health.addresses {
                let labels = [server[0], server[1], ("address", &address.to_string())];
                set(&addresses, &labels, (*is_up).into());
            }
        }
        let tables = Gauges::default();
        for (name, len) in snapshot.tables {
            set(&tables, &[("table", name)], len as i64);
        }
        let expiries = Gauges::default();
        for (name, end) in &snapshot.certificates {
            set(&expiries, &[("certificate", name)], *end);
        }
        let list_ends = Gauges::default();
        let list_troubles = Gauges::default();
        for (file, (end, is_ailing)) in by_list(&snapshot.revocation_lists) {
            set(&list_ends, &[("file", file)], end);
            set(&list_troubles, &[("file", file)], is_ailing.into());
        }
        let lost = Family::<[(&str, &str); 1], Counter>::default();
        if let Some(logs) = &self.logs {
            lost.get_or_create(&[("log", "general")])
                .inc_by(logs.general.lost.get());
            lost.get_or_create(&[("log", "audit")])
                .inc_by(logs.audit.lost.get());
        }
        let sprays = Counter::<u64>::default();
        sprays.inc_by(snapshot.address_blocks);
        let history_lost = Family::<[(&str, &str); 1], Counter>::default();
        for (to, count) in snapshot.history_lost {
            history_lost.get_or_create(&[("to", to)]).inc_by(count);
        }
        register! {
            "decisions", "Decisions, by client, outcome and reason", self.decisions;
            "drops", "Packets dropped with no decision", self.drops;
            "sprays", "Times that this server has blocked an address for failing with many names", sprays;
            "retransmissions", "Retransmitted requests", self.retransmissions;
            "accounting_records", "Accounting records written", self.accounting_records;
            "old_secret_requests", "Requests that used a client's old_secret", self.old_secret_requests;
            "directory_seconds", "Time that a request spent on its user store", self.directory_seconds;
            "esa_seconds", "Time that a request spent on ESA", self.esa_seconds;
            "backend_up", "Whether a back-end server is up", backends;
            "backend_address_up", "Whether each address of a back-end server is up", addresses;
            "table_entries", "Entries in this server's own tables", tables;
            "certificate_expiry_timestamp_seconds", "When a certificate ends", expiries;
            "crl_expiry_timestamp_seconds", "When a revocation list ends", list_ends;
            "crl_needs_attention", "Whether a revocation list is missing, overdue or cannot be renewed", list_troubles;
            "log_lines_lost", "Log lines lost to a slow or full disk", lost;
            "history_records_lost", "Records that did not reach the history's database, or the other servers", history_lost;
            "last_reload_failed", "Whether the latest reload was refused", self.last_reload_failed;
        }
        let mut body = String::new();
        let _ = text::encode(&mut body, &registry);
        body
    }
}

/// Each one's end in Unix seconds, and whether it needs attention. Two sections may name the same.
fn by_list(notices: &[Notice]) -> BTreeMap<&str, (i64, bool)> {
    let mut lists = BTreeMap::new();
    for notice in notices {
        let (end, is_ailing) = lists.entry(&*notice.name).or_insert((i64::MAX, false));
        *end = notice.ends.map_or(0, |end| end.0 / 1000).min(*end);
        *is_ailing |= notice.needs_attention();
    }
    lists
}

type Gauges = Family<Vec<(&'static str, String)>, Gauge>;

fn set(gauges: &Gauges, labels: &[(&'static str, &str)], value: i64) {
    let label = |&(name, text): &(_, &str)| (name, text.replace(['"', '\\', '\n'], "_"));
    let labels = labels.iter().map(label).collect();
    gauges.get_or_create(&labels).set(value);
}
