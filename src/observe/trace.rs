//! Live steps of chosen requests, for as long as an operator watches.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;

use crate::directory::LoginName;
use crate::support::lock;
use crate::support::time::Time;

const MAX_WAITING_STEPS: usize = 1024;

/// Whose requests to show. Each part that is given must match.
pub struct Subject {
    /// The spellings of one person's name, in lower case.
    pub names: Vec<String>,
    pub client: Option<String>,
}

impl Subject {
    fn matches(&self, client: &str, names: &[&str]) -> bool {
        let is_theirs = |name: &&str| {
            let spellings = [*name, LoginName::parse(name).user];
            spellings
                .iter()
                .any(|spelling| self.names.contains(&spelling.trim().to_lowercase()))
        };
        self.client.as_ref().is_none_or(|wanted| wanted == client)
            && (self.names.is_empty() || names.iter().any(is_theirs))
    }
}

/// One line of a trace. It holds no password, code or key.
#[derive(Clone, Serialize, Deserialize)]
pub struct Step {
    pub time: Time,
    pub client: String,
    pub text: String,
}

struct Watcher {
    subject: Subject,
    steps: mpsc::Sender<Step>,
    missed: Arc<AtomicU64>,
}

/// The trace ends when it is dropped.
pub struct Subscription {
    pub steps: mpsc::Receiver<Step>,
    /// Steps that came faster than they were read.
    pub missed: Arc<AtomicU64>,
}

/// Hands steps to whoever is watching. With nobody, it costs a request one look at a flag.
#[derive(Default)]
pub struct Tracer {
    is_on: AtomicBool,
    watchers: Mutex<Vec<Watcher>>,
}

impl Tracer {
    pub fn subscribe(&self, subject: Subject) -> Subscription {
        let (sender, steps) = mpsc::channel(MAX_WAITING_STEPS);
        let missed = Arc::<AtomicU64>::default();
        let mut watchers = lock(&self.watchers);
        watchers.retain(|watcher| !watcher.steps.is_closed());
        watchers.push(Watcher {
            subject,
            steps: sender,
            missed: missed.clone(),
        });
        self.is_on.store(true, Relaxed);
        Subscription { steps, missed }
    }

    pub fn is_on(&self) -> bool {
        self.is_on.load(Relaxed)
    }

    /// `names` are those by which the request's user is known so far. `lines` is called only if
    /// someone watches them, and the answer says whether anyone does.
    pub fn show(&self, client: &str, names: &[&str], lines: impl FnOnce() -> Vec<String>) -> bool {
        let mut watchers = lock(&self.watchers);
        watchers.retain(|watcher| !watcher.steps.is_closed());
        self.is_on.store(!watchers.is_empty(), Relaxed);
        let interested: Vec<_> = watchers
            .iter()
            .filter(|watcher| watcher.subject.matches(client, names))
            .collect();
        if interested.is_empty() {
            return false;
        }
        for text in lines() {
            let step = Step {
                time: Time::now(),
                client: client.to_owned(),
                text,
            };
            for watcher in &interested {
                if watcher.steps.try_send(step.clone()).is_err() {
                    watcher.missed.fetch_add(1, Relaxed);
                }
            }
        }
        true
    }
}
