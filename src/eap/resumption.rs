//! Stands between one TLS connection and the shared table of sessions.
//!
//! rustls stores a session when the handshake ends, before anyone has logged in. Resuming that
//! would skip the login (RFC 5281, 7.5; CVE-2017-9148), so it waits here for EAP-Success.

use std::fmt;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use rustls::server::StoresServerSessions;
use zeroize::Zeroizing;

use super::sessions::{Issued, SessionId, Sessions, Terms};
use crate::support::lock;

/// The session store that rustls sees for one connection.
pub struct Resumption<G> {
    sessions: Arc<Sessions<G>>,
    terms: Terms,
    progress: Mutex<Progress>,
}

struct Progress {
    now: Instant,
    /// The session that the ClientHello named. Anyone can name one.
    named: Option<SessionId>,
    /// The same session, once a finished handshake has proved that the supplicant holds it.
    proved: Option<SessionId>,
    issued: Option<Issued>,
}

impl<G: Clone> Resumption<G> {
    pub fn new(sessions: Arc<Sessions<G>>, terms: Terms, now: Instant) -> Self {
        let progress = Progress {
            now,
            named: None,
            proved: None,
            issued: None,
        };
        Resumption {
            sessions,
            terms,
            progress: Mutex::new(progress),
        }
    }

    /// rustls's calls carry no time, so it is set before each.
    pub fn set_time(&self, now: Instant) {
        lock(&self.progress).now = now;
    }

    /// Call only after an abbreviated handshake has finished. Returns its login, if still valid.
    pub fn confirm(&self, now: Instant) -> Option<G> {
        let mut progress = lock(&self.progress);
        let id = progress.named.clone()?;
        let grant = self
            .sessions
            .read(&id, &self.terms, now, |session| session.grant.clone())?;
        progress.proved = Some(id);
        Some(grant)
    }

    /// Forgets the resumed session, if there is one. Whatever follows is a full login.
    pub fn revoke(&self) {
        if let Some(id) = lock(&self.progress).proved.take() {
            self.sessions.forget(&id);
        }
    }

    /// Call only on EAP-Success.
    pub fn commit(&self, grant: G, session_timeout: Option<Duration>, now: Instant) {
        let mut terms = self.terms.clone();
        terms.lifetime = terms.lifetime.min(session_timeout.unwrap_or(Duration::MAX));
        let mut progress = lock(&self.progress);
        match (progress.proved.take(), progress.issued.take()) {
            (Some(id), next) => self.sessions.carry_over(id, next, grant),
            (None, Some(issued)) => self.sessions.add(issued, terms, grant, now),
            (None, None) => {}
        }
    }
}

impl<G: Clone + Send + Sync> StoresServerSessions for Resumption<G> {
    fn put(&self, id: Vec<u8>, secrets: Vec<u8>) -> bool {
        let secrets = Zeroizing::new(secrets);
        lock(&self.progress).issued = Some(Issued { id, secrets });
        true
    }

    fn get(&self, id: &[u8]) -> Option<Vec<u8>> {
        let mut progress = lock(&self.progress);
        // A ClientHello may list several tickets, and rustls does not say which it took.
        // Handing out only one leaves no doubt about whose login was resumed.
        if progress.named.is_some() {
            return None;
        }
        let secrets = self
            .sessions
            .read(id, &self.terms, progress.now, |session| {
                session.secrets.to_vec()
            })?;
        progress.named = Some(id.to_vec());
        Some(secrets)
    }

    /// A ticket is spent by `commit`. Spending it here would let an eavesdropper cancel it.
    fn take(&self, id: &[u8]) -> Option<Vec<u8>> {
        self.get(id)
    }

    fn can_cache(&self) -> bool {
        !self.terms.lifetime.is_zero()
    }
}

impl<G> fmt::Debug for Resumption<G> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Resumption").finish_non_exhaustive()
    }
}
