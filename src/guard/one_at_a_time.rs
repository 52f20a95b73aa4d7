//! One request at a time for each person and purpose.
//!
//! A check is counted as a failure before it is made. Taking turns keeps parallel good logins from
//! tripping the throttle.

use std::sync::Arc;
use std::time::Duration;

use dashmap::DashMap;
use tokio::sync::{Mutex, OwnedMutexGuard};
use tokio::time::timeout;

use super::Denial;
use super::denial::Result;
use crate::state::Key;

pub const LONGEST_WAIT: Duration = Duration::from_secs(10);

type Queue = Arc<Mutex<()>>;

/// An entry lives only while a request in flight holds or awaits it.
#[derive(Default, Clone)]
pub struct Turns(Arc<DashMap<Key, Queue, foldhash::fast::RandomState>>);

/// It passes to the next in the queue when it is dropped.
pub struct Turn {
    turns: Turns,
    key: Key,
    lock: Option<OwnedMutexGuard<()>>,
}

impl Turns {
    pub fn try_take(&self, key: Key) -> Option<Turn> {
        let mut turn = self.not_yet_held(key);
        turn.lock = Some(self.queue(key).try_lock_owned().ok()?);
        Some(turn)
    }

    pub async fn take(&self, key: Key) -> Result<Turn> {
        let mut turn = self.not_yet_held(key);
        let queue = self.queue(key);
        let lock = timeout(LONGEST_WAIT, queue.lock_owned()).await;
        turn.lock = Some(lock.map_err(|_| Denial::Busy("this user's queue is too long".into()))?);
        Ok(turn)
    }

    fn queue(&self, key: Key) -> Queue {
        self.0.entry(key).or_default().clone()
    }

    /// Made first, so that even a wait that is given up clears the entry away.
    fn not_yet_held(&self, key: Key) -> Turn {
        Turn {
            turns: self.clone(),
            key,
            lock: None,
        }
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        self.lock = None;
        let is_unused = |_: &Key, queue: &Queue| Arc::strong_count(queue) == 1;
        self.turns.0.remove_if(&self.key, is_unused);
    }
}
