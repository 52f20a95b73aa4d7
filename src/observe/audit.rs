//! One line for each decision, and a capped one for each kind of dropped packet.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tracing::Level;

use super::Metrics;
use super::limiter::Limiter;
use super::log::AUDIT_TARGET;
use crate::login::{Audit, Class, Reason, Refusal};

/// Which reply a request got, if any.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    Accept,
    Challenge,
    Reject,
    Silent,
}

impl Outcome {
    pub fn name(self) -> &'static str {
        match self {
            Self::Accept => "accept",
            Self::Challenge => "challenge",
            Self::Reject => "reject",
            Self::Silent => "silent",
        }
    }
}

/// How one request was answered and why, for the audit line and the metrics.
pub struct Decision<'a> {
    pub outcome: Outcome,
    pub reason: Reason,
    pub detail: Option<&'a str>,
    pub client: &'a Arc<str>,
    pub source: SocketAddr,
    /// The name as typed, with any code cut off.
    pub login: &'a str,
    pub outer_identity: Option<&'a str>,
    pub station: &'a str,
    pub nas: Option<&'a str>,
    pub protocol: &'static str,
    pub audit: &'a Audit,
    pub duration: Duration,
}

fn millis(duration: Duration) -> f64 {
    duration.as_micros() as f64 / 1000.0
}

impl Decision<'_> {
    pub fn factors(&self) -> String {
        let passed = [self.audit.first_factor, self.audit.second_factor];
        passed.into_iter().flatten().collect::<Vec<_>>().join("+")
    }

    pub fn write(&self) {
        let audit = self.audit;
        let reason = self.reason;
        let account = audit.account.as_deref();
        let is_break_glass = reason == Reason::BreakGlass;
        let explains = is_break_glass || reason.class() != Class::Progress;
        macro_rules! line {
            ($level:expr) => {
                tracing::event!(
                    target: AUDIT_TARGET,
                    $level,
                    message = "decision",
                    outcome = self.outcome.name(),
                    reason = reason.name(),
                    break_glass = is_break_glass.then_some(true),
                    user = account.map_or(self.login, |account| &account.name),
                    login = self.login,
                    outer_identity = self.outer_identity,
                    store = account.map(|account| account.store.as_str()).filter(|store| !store.is_empty()),
                    client = &**self.client,
                    source = %self.source,
                    station = Some(self.station).filter(|station| !station.is_empty()),
                    nas = self.nas,
                    protocol = self.protocol,
                    factors = self.factors(),
                    rule = audit.rule,
                    exemption = audit.exemption,
                    duration_ms = millis(self.duration),
                    detail = self.detail.or(explains.then_some(reason.meaning())),
                )
            };
        }
        if is_break_glass || reason.class() == Class::Outage {
            line!(Level::WARN);
        } else {
            line!(Level::INFO);
        }
    }
}

/// One line in ten seconds for each reason and sender. The metrics count every drop.
pub struct Drops(Limiter<(Reason, IpAddr)>);

impl Default for Drops {
    fn default() -> Self {
        Self(Limiter::new(1))
    }
}

impl Drops {
    pub fn note(
        &self,
        metrics: &Metrics,
        client: Option<&Arc<str>>,
        source: SocketAddr,
        why: &Refusal,
    ) {
        metrics.count_drop(client, why.reason);
        if let Some(repeats) = self.0.allow((why.reason, source.ip()), Instant::now()) {
            tracing::warn!(
                message = "dropped",
                reason = why.reason.name(),
                client = client.map(|name| &**name),
                %source,
                detail = why.detail.as_deref().unwrap_or(why.reason.meaning()),
                repeats = (repeats > 0).then_some(repeats),
            );
        }
    }
}
