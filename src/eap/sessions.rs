//! The table of TLS sessions whose login succeeded.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use zeroize::Zeroizing;

use super::Method;
use crate::support::lock;

/// A TLS 1.2 session ID or a TLS 1.3 ticket. It travels in the clear and proves nothing.
pub type SessionId = Vec<u8>;

/// Where and for how long a session may be resumed.
#[derive(Clone)]
pub struct Terms {
    pub scope: Arc<str>,
    pub method: Method,
    pub lifetime: Duration,
}

/// A session as rustls asks to have it stored.
pub struct Issued {
    pub id: SessionId,
    pub secrets: Zeroizing<Vec<u8>>,
}

/// What a supplicant may resume: the TLS secrets, and the login that they stand for.
pub struct Session<G> {
    pub secrets: Zeroizing<Vec<u8>>,
    pub grant: G,
    terms: Terms,
    full_login: Instant,
}

impl<G> Session<G> {
    fn is_younger_than(&self, lifetime: Duration, now: Instant) -> bool {
        now.saturating_duration_since(self.full_login) < lifetime
    }

    /// A reload that shortens the lifetime applies at once; one that lengthens it revives nothing.
    fn meets(&self, terms: &Terms, now: Instant) -> bool {
        self.terms.scope == terms.scope
            && self.terms.method == terms.method
            && self.is_younger_than(self.terms.lifetime.min(terms.lifetime), now)
    }
}

/// Resumable sessions, each with `G`, the caller's record of who logged in.
///
/// It outlives any one `Server`. When it is full, the oldest login makes room.
pub struct Sessions<G> {
    capacity: usize,
    table: Mutex<Table<G>>,
}

impl<G> Sessions<G> {
    pub fn new(capacity: usize) -> Self {
        let table = Table {
            by_id: HashMap::new(),
            by_age: BTreeSet::new(),
        };
        Sessions {
            capacity,
            table: Mutex::new(table),
        }
    }

    pub fn len(&self) -> usize {
        lock(&self.table).by_id.len()
    }

    /// Frees expired sessions. They cannot be resumed even before this runs.
    pub fn sweep(&self, now: Instant) {
        let Table { by_id, by_age } = &mut *lock(&self.table);
        by_id.retain(|_, session| session.is_younger_than(session.terms.lifetime, now));
        by_age.retain(|(_, id)| by_id.contains_key(id));
    }

    pub(super) fn read<T>(
        &self,
        id: &[u8],
        terms: &Terms,
        now: Instant,
        field: impl FnOnce(&Session<G>) -> T,
    ) -> Option<T> {
        let table = lock(&self.table);
        let session = table.by_id.get(id)?;
        session.meets(terms, now).then(|| field(session))
    }

    pub(super) fn add(&self, issued: Issued, terms: Terms, grant: G, now: Instant) {
        let session = Session {
            secrets: issued.secrets,
            grant,
            terms,
            full_login: now,
        };
        let mut table = lock(&self.table);
        table.insert(issued.id, session);
        if table.by_id.len() > self.capacity
            && let Some((_, oldest)) = table.by_age.pop_first()
        {
            table.by_id.remove(&oldest);
        }
    }

    /// Moves a resumed session to its next ticket, if any, and keeps the time of its full login.
    /// One that was forgotten in the meantime stays forgotten.
    pub(super) fn carry_over(&self, id: SessionId, next: Option<Issued>, grant: G) {
        let mut table = lock(&self.table);
        let Some(session) = table.remove(&id) else {
            return;
        };
        let (id, secrets) = match next {
            Some(next) => (next.id, next.secrets),
            None => (id, session.secrets),
        };
        let session = Session {
            secrets,
            grant,
            ..session
        };
        table.insert(id, session);
    }

    pub(super) fn forget(&self, id: &[u8]) {
        lock(&self.table).remove(id);
    }
}

struct Table<G> {
    by_id: HashMap<SessionId, Session<G>>,
    by_age: BTreeSet<(Instant, SessionId)>,
}

impl<G> Table<G> {
    fn insert(&mut self, id: SessionId, session: Session<G>) {
        self.by_age.insert((session.full_login, id.clone()));
        self.by_id.insert(id, session);
    }

    fn remove(&mut self, id: &[u8]) -> Option<Session<G>> {
        let (id, session) = self.by_id.remove_entry(id)?;
        self.by_age.remove(&(session.full_login, id));
        Some(session)
    }
}
