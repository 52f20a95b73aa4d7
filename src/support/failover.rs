//! Which of a back end's servers to try: dead ones are skipped, and probed until they answer.

use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use futures_util::future::{BoxFuture, select_all};
use tokio::sync::Notify;
use tokio::time::{Instant, sleep, timeout};

use super::lock;
use super::tls::Certificate;

const PROBE_INTERVAL: Duration = Duration::from_secs(1);
/// A server that passes probes but fails real calls goes last for longer each time, up to this.
const LONGEST_DOUBT: Duration = Duration::from_secs(60);
/// How long a login waits for a probe when every server is down.
const LAST_CHANCE: Duration = Duration::from_millis(300);

pub trait Probe: Send + Sync + 'static {
    fn url(&self) -> &str;
    /// Whether the server answers. It has no side effect, and a deadline of its own.
    fn is_alive(&self) -> BoxFuture<'_, bool>;
}

#[derive(Default)]
struct Record {
    down: bool,
    watched: bool,
    /// When the server last failed, and for how long that puts it behind the others.
    doubt: Option<(Instant, Duration)>,
}

pub struct Member<S> {
    pub server: S,
    record: Mutex<Record>,
}

impl<S: Probe> Member<S> {
    pub fn is_up(&self) -> bool {
        !lock(&self.record).down
    }

    fn is_doubted(&self) -> bool {
        let doubt = lock(&self.record).doubt;
        doubt.is_some_and(|(since, length)| since.elapsed() < length)
    }

    pub fn mark_down(self: &Arc<Self>, cause: &str) {
        let mut record = lock(&self.record);
        if std::mem::replace(&mut record.down, true) {
            return;
        }
        let length = match record.doubt {
            Some((since, length)) if since.elapsed() < length + LONGEST_DOUBT => length * 2,
            _ => PROBE_INTERVAL,
        };
        record.doubt = Some((Instant::now(), length.min(LONGEST_DOUBT)));
        tracing::warn!(server = self.server.url(), cause, "server is down");
        if !std::mem::replace(&mut record.watched, true) {
            tokio::spawn(Self::watch(Arc::downgrade(self)));
        }
    }

    async fn watch(member: Weak<Self>) {
        loop {
            sleep(PROBE_INTERVAL).await;
            let Some(member) = member.upgrade() else {
                return;
            };
            member.probe().await;
            let mut record = lock(&member.record);
            if !record.down {
                record.watched = false;
                return;
            }
        }
    }

    async fn probe(&self) -> bool {
        let alive = self.server.is_alive().await;
        if alive && std::mem::take(&mut lock(&self.record).down) {
            tracing::info!(server = self.server.url(), "server is back");
        }
        alive
    }
}

pub struct Failover<S> {
    members: Vec<Arc<Member<S>>>,
    probing: tokio::sync::Mutex<()>,
    probed: Notify,
}

/// One server's health, for the metrics.
pub struct Health {
    pub backend: String,
    pub url: String,
    pub up: bool,
    /// The one that any server of this back end showed last.
    pub certificate: Option<Certificate>,
}

impl<S: Probe> Failover<S> {
    pub fn new(servers: impl IntoIterator<Item = S>) -> Self {
        let member = |server| Member {
            server,
            record: Mutex::default(),
        };
        Self {
            members: servers.into_iter().map(member).map(Arc::new).collect(),
            probing: tokio::sync::Mutex::new(()),
            probed: Notify::new(),
        }
    }

    pub fn members(&self) -> &[Arc<Member<S>>] {
        &self.members
    }

    /// The servers worth trying, best first. With none left, a quick probe comes first, so that
    /// logins work the moment an outage ends and are refused promptly until then.
    pub async fn candidates(&self, preferred: Option<&str>) -> Vec<&Arc<Member<S>>> {
        if !self.members.iter().any(|member| member.is_up()) {
            let _ = timeout(LAST_CHANCE, Box::pin(self.probe_all())).await;
        }
        let mut up: Vec<_> = self.members.iter().filter(|m| m.is_up()).collect();
        up.sort_by_cached_key(|m| (Some(m.server.url()) != preferred, m.is_doubted()));
        up
    }

    async fn probe_all(&self) {
        let probed = self.probed.notified();
        let Ok(_only_prober) = self.probing.try_lock() else {
            return probed.await;
        };
        let mut probes: Vec<_> = self.members.iter().map(|m| Box::pin(m.probe())).collect();
        while !probes.is_empty() {
            let (alive, _, others) = select_all(probes).await;
            probes = if alive { Vec::new() } else { others };
        }
        self.probed.notify_waiters();
    }

    /// Finds a dead server before a login has to.
    pub async fn check(&self) {
        for member in self.members.iter().filter(|member| member.is_up()) {
            if !member.server.is_alive().await {
                member.mark_down("it failed a health probe");
            }
        }
    }

    pub fn health(&self, backend: &str, certificate: Option<Certificate>) -> Vec<Health> {
        let health = |member: &Arc<Member<S>>| Health {
            backend: backend.to_owned(),
            url: member.server.url().to_owned(),
            up: member.is_up(),
            certificate: certificate.clone(),
        };
        self.members.iter().map(health).collect()
    }
}
