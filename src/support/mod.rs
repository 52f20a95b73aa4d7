//! Small tools that several folders need. Nothing here knows about RADIUS or logins.

pub mod address;
pub mod clock;
pub mod columns;
pub mod csv;
pub mod disk;
pub mod error;
pub mod mschapv2;
pub mod path;
pub mod period;
pub mod private_file;
pub mod saved_text;
pub mod service_user;
pub mod text;
pub mod time;

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::{Semaphore, SemaphorePermit};

/// Locks a mutex even after a panic elsewhere, so that one failed request cannot stop the rest.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// One is nearly always free, and then no timer is made.
pub async fn permit_within(
    permits: &Semaphore,
    longest_wait: Duration,
) -> Option<SemaphorePermit<'_>> {
    if let Ok(permit) = permits.try_acquire() {
        return Some(permit);
    }
    let wait = tokio::time::timeout(longest_wait, permits.acquire());
    Box::pin(wait).await.ok()?.ok()
}

pub fn unix_seconds() -> u64 {
    std::time::UNIX_EPOCH
        .elapsed()
        .map_or(0, |since| since.as_secs())
}

/// 128 random bits as printable ASCII.
pub fn random_token() -> String {
    data_encoding::HEXLOWER.encode(&rand::random::<[u8; 16]>())
}
