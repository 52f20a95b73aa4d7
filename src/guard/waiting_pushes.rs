//! The cap on pushes that wait on this server, and on the polls for them.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::sync::Semaphore;

use super::Denial;
use super::denial::Result;

pub const POLL_INTERVAL: Duration = Duration::from_secs(1);

/// With more pushes waiting than this, each is polled less often.
pub const POLLS_PER_SECOND: f64 = 500.0;

const POLLS_AT_ONCE: usize = 32;

/// The requests on this server that wait for a phone.
pub struct WaitingPushes {
    count: Arc<AtomicUsize>,
    pub(super) polls: Semaphore,
}

impl Default for WaitingPushes {
    fn default() -> Self {
        Self {
            count: Arc::default(),
            polls: Semaphore::new(POLLS_AT_ONCE),
        }
    }
}

pub struct WaitingPermit(Arc<AtomicUsize>);

impl Drop for WaitingPermit {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

impl WaitingPushes {
    pub fn len(&self) -> usize {
        self.count.load(Relaxed)
    }

    pub fn permit(&self, cap: usize) -> Result<WaitingPermit> {
        let permit = WaitingPermit(self.count.clone());
        if self.count.fetch_add(1, Relaxed) >= cap {
            return Err(Denial::Busy("too many pushes are waiting".into()));
        }
        Ok(permit)
    }
}
