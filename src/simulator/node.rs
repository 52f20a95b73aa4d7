//! The state of one server, shared by its connections and its handle.

use std::collections::HashMap;
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::time::Instant;

use super::certificate::Certificate;
use super::domain::Domain;
use super::edition::Edition;
use super::fault::Fault;
use super::options::Options;
use super::push::Pushes;

/// The kinds of call that a simulator counts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Call {
    Start,
    Authenticate,
    CheckPush,
    Management,
}

/// One server of a domain, with its own pushes, counts and conditions.
pub struct Node {
    pub options: Options,
    pub certificate: Certificate,
    pub connections: AtomicUsize,
    domain: Arc<Mutex<Domain>>,
    pushes: Mutex<Pushes>,
    calls: Mutex<HashMap<Call, usize>>,
    conditions: Mutex<Conditions>,
}

/// How a server has been told to behave, which may change between calls.
#[derive(Default, Clone)]
pub struct Conditions {
    pub delay: Duration,
    pub edition: Edition,
    pub fault: Option<Fault>,
    /// The one user, in lower case, whose calls the fault strikes.
    pub victim: Option<String>,
    /// Push polls get HTTP 429 until then.
    pub polls_limited_until: Option<Instant>,
}

impl Node {
    pub fn new(options: Options, certificate: Certificate) -> Self {
        Self {
            options,
            certificate,
            connections: AtomicUsize::new(0),
            domain: Arc::default(),
            pushes: Mutex::default(),
            calls: Mutex::default(),
            conditions: Mutex::default(),
        }
    }

    pub fn replica(&self) -> Self {
        let mut options = self.options.clone();
        options.listen.set_port(0);
        Self {
            domain: Arc::clone(&self.domain),
            conditions: Mutex::new(Conditions {
                edition: self.conditions().edition,
                ..Conditions::default()
            }),
            ..Self::new(options, self.certificate.clone())
        }
    }

    /// Where both are needed, take this before [`Self::pushes`].
    pub fn domain(&self) -> MutexGuard<'_, Domain> {
        lock(&self.domain)
    }

    pub fn pushes(&self) -> MutexGuard<'_, Pushes> {
        let mut pushes = lock(&self.pushes);
        pushes.expire(Instant::now());
        pushes
    }

    pub fn calls(&self) -> MutexGuard<'_, HashMap<Call, usize>> {
        lock(&self.calls)
    }

    pub fn conditions(&self) -> MutexGuard<'_, Conditions> {
        lock(&self.conditions)
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
