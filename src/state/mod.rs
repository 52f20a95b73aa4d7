//! Challenges, throttles and used codes: in memory, or in Redis with memory to fall back on.

mod key;
mod memory;
mod redis;
#[cfg(test)]
mod tests;
mod used_codes;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

pub use self::key::{Key, Table};
pub use self::redis::{JoinError, RedisSettings, Topology};
pub use self::used_codes::{CodeRefusal, TimedCode};

use self::memory::{Entry, Memory};
use self::redis::Redis;
use crate::support::random_token;

#[derive(Clone, PartialEq)]
pub struct Settings {
    pub max_challenges: usize,
    pub used_codes_file: PathBuf,
    pub redis: Option<RedisSettings>,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("the {} table is full", .0.name())]
pub struct Full(Table);

pub struct State {
    memory: Memory,
    redis: Option<Arc<Redis>>,
    used_codes_file: PathBuf,
}

impl State {
    /// Never fails: without Redis the server works from memory until it can join.
    pub async fn open(settings: &Settings) -> Self {
        Self {
            memory: Memory::new(settings.max_challenges),
            redis: match &settings.redis {
                Some(redis) => Some(Redis::join(redis.clone()).await),
                None => None,
            },
            used_codes_file: settings.used_codes_file.clone(),
        }
    }

    fn shared(&self) -> Option<&Redis> {
        self.redis.as_deref().filter(|redis| redis.is_connected())
    }

    /// Stores a value that [`Self::redeem`] gives out once, under `scope` and the returned token.
    /// It is in Redis or in memory, never in both, so losing Redis cannot bring it back.
    pub async fn issue(&self, scope: Key, value: &[u8], life: Duration) -> Result<String, Full> {
        if let Some(redis) = self.shared() {
            let token = random_token();
            if (redis.issue(scope.with_token(&token), value, life).await).is_ok() {
                return Ok(token);
            }
        }
        // A new token, because a write that timed out may still have reached Redis.
        let token = random_token();
        let entry = Entry::new(value, 0, false, life);
        self.memory.set(scope.with_token(&token), entry)?;
        Ok(token)
    }

    pub async fn redeem(&self, scope: Key, token: &str) -> Option<Vec<u8>> {
        let key = scope.with_token(token);
        match self.memory.take(key) {
            Some(entry) => Some(entry.value.into()),
            None => self.shared()?.redeem(key).await.ok()?,
        }
    }

    /// Whether [`Self::issue`] would succeed, asked before a text is spent on a challenge.
    pub fn has_room(&self, table: Table) -> bool {
        self.shared().is_some() || self.memory.has_room(table)
    }

    pub async fn put(&self, key: Key, value: &[u8], life: Duration) -> Result<(), Full> {
        let is_copy = match self.shared() {
            Some(redis) => redis.set(key, value, life, false).await.is_ok(),
            None => false,
        };
        self.memory.set(key, Entry::new(value, 0, is_copy, life))
    }

    /// Like [`Self::put`], but only if the key is free. Says whether it was.
    pub async fn claim(&self, key: Key, value: &[u8], life: Duration) -> Result<bool, Full> {
        if let Some(redis) = self.shared()
            && self.own_entry(key).is_none()
            && let Ok(claimed) = redis.set(key, value, life, true).await
        {
            if claimed {
                self.memory.set(key, Entry::new(value, 0, true, life))?;
            }
            return Ok(claimed);
        }
        (self.memory).update(key, |old| {
            old.is_none().then(|| Entry::new(value, 0, false, life))
        })
    }

    pub async fn get(&self, key: Key) -> Option<Vec<u8>> {
        if let Some(redis) = self.shared()
            && self.own_entry(key).is_none()
            && let Ok(value) = redis.get(key).await
        {
            return value;
        }
        self.memory.get(key).map(|entry| entry.value.into())
    }

    pub async fn remove(&self, key: Key) {
        self.memory.take(key);
        if let Some(redis) = self.shared() {
            let _ = redis.remove(key).await;
        }
    }

    /// Counts one event unless `limit` are already counted, and says whether it did.
    /// The count ends `life` after the last counted event, so refusals never prolong it.
    pub async fn count(&self, key: Key, limit: u32, life: Duration) -> Result<bool, Full> {
        if let Some(redis) = self.shared() {
            let counted_alone = self.own_entry(key).map_or(0, |entry| entry.count);
            match redis.count(key, limit, counted_alone, life).await {
                Ok(Some((count, life))) => {
                    self.memory.set(key, Entry::new(&[], count, true, life))?;
                    return Ok(true);
                }
                Ok(None) => return Ok(false),
                Err(_) => {}
            }
        }
        self.memory.update(key, |old| {
            let count = old.map_or(0, |entry| entry.count);
            let kept = old.filter(|_| !key.table.renews_counts());
            (count < limit)
                .then(|| Entry::new(&[], count + 1, false, kept.map_or(life, Entry::life_left)))
        })
    }

    /// Takes back one counted event.
    pub async fn uncount(&self, key: Key) {
        self.memory.decrement(key);
        if let Some(redis) = self.shared() {
            let _ = redis.uncount(key).await;
        }
    }

    /// An entry written while Redis was lost, which Redis therefore knows nothing of.
    fn own_entry(&self, key: Key) -> Option<Entry> {
        self.memory.get(key).filter(|entry| !entry.is_copy)
    }

    /// Records a break-glass code as used, on disk and in Redis, or says why it may not be used.
    pub async fn spend_code(&self, user: &str, code: TimedCode) -> Result<(), CodeRefusal> {
        if let Some(redis) = &self.redis {
            redis.spend_code(user, code).await?;
        }
        used_codes::spend(&self.used_codes_file, user, code).await
    }

    pub fn sweep(&self) {
        self.memory.sweep();
    }

    pub fn len(&self, table: Table) -> usize {
        self.memory.len(table)
    }

    /// `None` without Redis; otherwise why it is lost, if it is.
    pub fn redis_status(&self) -> Option<Result<(), JoinError>> {
        self.redis.as_ref().map(|redis| redis.status())
    }
}
