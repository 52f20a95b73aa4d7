//! One request at a time for each person and purpose.
//!
//! A check is counted as a failure before it is made, so that parallel guesses cannot outrun a
//! throttle. Taking turns keeps parallel good logins from tripping it.

use std::sync::Arc;
use std::time::Duration;

use dashmap::DashMap;
use tokio::sync::{Mutex, OwnedMutexGuard};

use super::{Reason, Refusal};
use crate::state::Key;

const LONGEST_WAIT: Duration = Duration::from_secs(10);

/// An entry lives only while a request in flight holds or awaits it.
#[derive(Default)]
pub struct Turns(DashMap<Key, Arc<Mutex<()>>, foldhash::fast::RandomState>);

pub struct Turn<'a> {
    turns: &'a Turns,
    key: Key,
    guard: Option<OwnedMutexGuard<()>>,
}

impl Turns {
    pub async fn take(&self, key: Key) -> Result<Turn<'_>, Refusal> {
        let mut turn = Turn {
            turns: self,
            key,
            guard: None,
        };
        let queue = self.0.entry(key).or_default().clone();
        if let Ok(guard) = queue.clone().try_lock_owned() {
            turn.guard = Some(guard);
            return Ok(turn);
        }
        let guard = Box::pin(tokio::time::timeout(LONGEST_WAIT, queue.lock_owned())).await;
        turn.guard =
            Some(guard.map_err(|_| Reason::Busy.because("this user's queue is too long"))?);
        Ok(turn)
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.guard = None;
        (self.turns.0).remove_if(&self.key, |_, queue| Arc::strong_count(queue) == 1);
    }
}
