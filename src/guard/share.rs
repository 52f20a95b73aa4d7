//! Keeps one client from starving another of the directory.

use std::time::Duration;

use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::timeout;

use super::{Denial, Result};

const CHECKS_AT_ONCE: usize = 32;
const LONGEST_WAIT: Duration = Duration::from_secs(2);

/// Caps one client's requests in the directory's queues.
pub struct DirectoryShare(Semaphore);

impl Default for DirectoryShare {
    fn default() -> Self {
        Self(Semaphore::new(CHECKS_AT_ONCE))
    }
}

impl DirectoryShare {
    pub async fn permit(&self) -> Result<SemaphorePermit<'_>> {
        match timeout(LONGEST_WAIT, self.0.acquire()).await {
            Ok(Ok(permit)) => Ok(permit),
            _ => Err(Denial::Overloaded),
        }
    }
}
