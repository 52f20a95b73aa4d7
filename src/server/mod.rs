//! Sockets, client look-up and the reply cache: packets become login attempts, and verdicts replies.

mod accounting;
mod authorization;
mod cache;
mod capacity;
mod clients;
mod eap;
mod exchange;
mod intake;
mod listen;
mod monitor;
mod mschap;
mod origin;
mod outbox;
mod pap;
pub mod radsec;
mod rehearsal;
mod request;
mod response;
mod settings;
mod trace;
mod udp;

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use arc_swap::ArcSwap;

pub use self::authorization::{Authorization, GroupReply, Item, Source};
pub use self::clients::{Client, Clients, Transport};
pub use self::listen::{Listeners, bind_udp};
pub use self::request::{Arrival, Service};
pub use self::settings::{ConsoleSettings, EapSettings, RadsecSettings, Settings};

use self::cache::ReplyCache;
use self::capacity::Capacity;
use self::eap::Conversations;
use crate::directory::ldap;
use crate::esa::{self, Management};
use crate::history::{History, Record};
use crate::login::{Login, Refusal};
use crate::observe::{AccountingLog, Activity, Decision, Drops, Logs, Metrics, Tracer};

const SWEEP_INTERVAL: Duration = Duration::from_secs(2);

/// Everything that a reload replaces. A request keeps the one that it began with.
pub struct Generation {
    pub settings: Settings,
    pub login: Login,
    /// The same ESA as `login` has, if it is one that can be managed.
    pub management: Option<Arc<dyn Management>>,
    pub links: Links,
}

/// The connections to the back ends. A reload takes over those whose settings have not changed.
#[derive(Default, Clone)]
pub struct Links {
    pub esa: esa::Links,
    pub directories: ldap::Links,
}

/// Is shown each decision, as the audit log is.
pub type Observer = Box<dyn Fn(&Decision<'_>) + Send + Sync>;

/// What every listener hands its packets to.
pub struct Server {
    pub current: ArcSwap<Generation>,
    pub metrics: Metrics,
    pub accounting: AccountingLog,
    pub activity: Activity,
    pub tracer: Tracer,
    pub history: Option<History>,
    pub logs: Option<Arc<Logs>>,
    observer: Option<Observer>,
    cache: ReplyCache,
    capacity: Capacity,
    conversations: Conversations,
    drops: Drops,
    stopping: AtomicBool,
}

impl Server {
    pub fn start(
        generation: Generation,
        logs: Option<Arc<Logs>>,
        accounting: AccountingLog,
        history: Option<History>,
        observer: Option<Observer>,
    ) -> Arc<Self> {
        let server = Arc::new(Self {
            current: ArcSwap::from_pointee(generation),
            metrics: Metrics::new(logs.clone()),
            accounting,
            activity: Activity::default(),
            tracer: Tracer::default(),
            history,
            logs,
            observer,
            cache: ReplyCache::default(),
            capacity: Capacity::default(),
            conversations: Conversations::default(),
            drops: Drops::default(),
            stopping: AtomicBool::new(false),
        });
        tokio::spawn(server.clone().sweep_for_ever());
        server
    }

    async fn sweep_for_ever(self: Arc<Self>) {
        loop {
            tokio::time::sleep(SWEEP_INTERVAL).await;
            self.current.load().login.records.sweep();
            self.cache.sweep();
            self.conversations.sweep(&self);
        }
    }

    /// Takes no new login, and returns how many requests were still in flight at the deadline.
    pub async fn stop(&self) -> usize {
        self.stopping.store(true, Relaxed);
        let deadline = tokio::time::Instant::now() + self.current.load().settings.shutdown_timeout;
        loop {
            let in_flight = self.cache.in_flight();
            // The pause also lets the last replies leave their RadSec queues.
            tokio::time::sleep(Duration::from_millis(20)).await;
            if in_flight == 0 || tokio::time::Instant::now() >= deadline {
                return in_flight;
            }
        }
    }

    fn note_drop(&self, client: Option<&Client>, source: SocketAddr, why: &Refusal) {
        let name = client.map(|client| &client.name);
        self.drops.note(&self.metrics, name, source, why);
        self.activity.note_drop(name, source.ip(), why);
    }

    pub fn record(&self, decision: &Decision<'_>) {
        let line = decision.line();
        let logs = self.logs.as_ref();
        let json = logs.and_then(|logs| logs.write_decision(&line));
        if let Some(history) = &self.history {
            let json = json.unwrap_or_else(|| line.json());
            history.record(Record::of(&line, json, decision.audit));
        }
        self.activity.note_decision(decision);
        self.metrics.count_decision(decision);
        if let Some(observer) = &self.observer {
            observer(decision);
        }
    }
}
