//! Challenges that are kept as they are, which spares a lone server their JSON and their digests.

use std::any::Any;
use std::sync::Mutex;
use std::time::Duration;

use foldhash::HashMap;
use tokio::time::Instant;

use crate::support::lock;

/// Each takes some three times the memory of its JSON, so any more are stored as that.
pub const MAX_HELD: usize = 1000;

/// The tables do not know what a login is.
type HeldRecord = Box<dyn Any + Send>;

/// Under any other client, device or name, a token does not exist.
#[derive(PartialEq, Eq, Hash)]
pub struct HeldKey {
    pub token: String,
    pub client: String,
    pub device: Option<String>,
    pub name: String,
}

/// Each record, with when it ends.
#[derive(Default)]
pub struct HeldChallenges(Mutex<HashMap<HeldKey, (HeldRecord, Instant)>>);

impl HeldChallenges {
    pub fn len(&self) -> usize {
        lock(&self.0).len()
    }

    /// Gives the record back if there is no room.
    pub fn hold<T: Any + Send>(&self, key: HeldKey, record: T, life: Duration) -> Result<(), T> {
        let mut held = lock(&self.0);
        if held.len() >= MAX_HELD {
            return Err(record);
        }
        held.insert(key, (Box::new(record), Instant::now() + life));
        Ok(())
    }

    pub fn take(&self, key: &HeldKey) -> Option<HeldRecord> {
        let (record, expires) = lock(&self.0).remove(key)?;
        (Instant::now() < expires).then_some(record)
    }

    pub fn sweep(&self) {
        let now = Instant::now();
        lock(&self.0).retain(|_, (_, expires)| *expires > now);
    }
}
