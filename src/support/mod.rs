//! Small tools that several folders need. Nothing here knows about RADIUS or logins.

pub mod acting_as;
pub mod clock;
pub mod csv;
pub mod mschapv2;
pub mod path;
pub mod private_file;
pub mod text;
pub mod time;

use std::error::Error;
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

/// The innermost cause of an error, which is the one that an operator can act on.
pub fn root_cause(error: &(dyn Error + 'static)) -> String {
    causes(error).last().unwrap_or(error).to_string()
}

/// An error, its cause, and so on. `io::Error` leaves the error that it wraps out of `source`.
pub fn causes<'a>(
    error: &'a (dyn Error + 'static),
) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    std::iter::successors(Some(error), |&error| {
        match error.downcast_ref().and_then(std::io::Error::get_ref) {
            Some(wrapped) => Some(wrapped as &dyn Error),
            None => error.source(),
        }
    })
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
