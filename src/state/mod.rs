//! Challenges, throttles and used codes: in memory, or in Redis with memory to fall back on.

mod expiring_list;
mod key;
mod memory;
mod operation;
mod places_file;
mod redis;
mod signing;
#[cfg(test)]
mod tests;
mod used_codes;

use std::any::Any;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

pub use self::expiring_list::Recent;
pub use self::key::{Full, Key, Table};
pub use self::memory::HeldKey;
#[cfg(test)]
pub use self::memory::MAX_HELD;
pub use self::operation::{Operation, Reply};
pub use self::redis::{JoinError, Redis, RedisSettings, StreamError, Topology};
pub use self::signing::{CLOCK_SLACK, Secret};
pub use self::used_codes::{CodeRefusal, TimedCode};

use self::memory::Memory;
use self::redis::{Answer, Request};
use crate::support::clock;

/// Where the state is kept. A reload changes none of it.
#[derive(Clone, PartialEq)]
pub struct Settings {
    pub max_challenges: usize,
    pub used_codes_file: PathBuf,
    /// Where familiar places outlast a restart. Only a server that devices use has one.
    pub journal_file: Option<PathBuf>,
    pub redis: Option<RedisSettings>,
    pub secret: Option<Secret>,
}

/// All the tables.
pub struct State {
    memory: Memory,
    redis: Option<Arc<Redis>>,
    secret: Option<Secret>,
    used_codes_file: PathBuf,
}

impl State {
    /// Never fails: without Redis the server works from memory until it can join.
    pub async fn open(settings: &Settings) -> Self {
        let mut memory = Memory::new(settings.max_challenges);
        if let Some(path) = &settings.journal_file {
            memory.keep_in(path).await;
        }
        Self {
            memory,
            redis: match &settings.redis {
                Some(redis) => Some(Redis::join(redis.clone()).await),
                None => None,
            },
            secret: settings.secret.clone(),
            used_codes_file: settings.used_codes_file.clone(),
        }
    }

    fn shared(&self) -> Option<&Redis> {
        self.redis.as_deref().filter(|redis| redis.is_connected())
    }

    pub fn secret(&self) -> Option<&str> {
        Some(&self.secret.as_ref()?.0)
    }

    fn signer_for(&self, key: Key) -> Option<&Secret> {
        self.secret.as_ref().filter(|_| key.table.admits())
    }

    /// For its streams.
    pub fn redis(&self) -> Option<Arc<Redis>> {
        self.redis.clone()
    }

    /// Whether an operation now costs a wait for Redis.
    pub fn is_shared(&self) -> bool {
        self.shared().is_some()
    }

    /// Runs `writes` and then `questions` with one wait for Redis, and answers the questions.
    pub async fn run<const N: usize>(
        &self,
        writes: Vec<Operation>,
        questions: [Operation; N],
    ) -> [Reply; N] {
        let Some(redis) = self.shared() else {
            for write in writes {
                self.memory.run(write);
            }
            return questions.map(|question| self.memory.run(question));
        };
        let first_question = writes.len();
        let operations = writes.into_iter().chain(questions).collect();
        // Boxed, so that servers without Redis do not carry this future in every login.
        let replies = Box::pin(self.run_shared(redis, operations)).await;
        let mut answers = replies.into_iter().skip(first_question);
        std::array::from_fn(|_| answers.next().unwrap_or(Reply::Empty))
    }

    /// What this server's own memory has under the key.
    pub fn peek(&self, key: Key) -> Option<Vec<u8>> {
        self.memory.peek(key)
    }

    /// Waits for the journal to be written.
    pub async fn flush(&self) {
        self.memory.flush().await;
    }

    /// For a change that Redis is not to see, or while there is no Redis.
    pub fn run_alone(&self, operation: Operation) -> Reply {
        self.memory.run(operation)
    }

    async fn run_shared(&self, redis: &Redis, operations: Vec<Operation>) -> Vec<Reply> {
        let requests: Vec<_> = operations
            .iter()
            .map(|operation| self.request_for(operation))
            .collect();
        let answers = redis.run_all(&requests).await;
        let reply = |(operation, answer)| match answer {
            Some(answer) => {
                let answer = self.verified(&operation, answer);
                self.memory.mirror(operation, answer)
            }
            None => self.memory.run(operation),
        };
        operations.into_iter().zip(answers).map(reply).collect()
    }

    /// `None` where memory has an entry that was written while Redis was lost, and so has the answer.
    fn request_for<'a>(&self, operation: &'a Operation) -> Option<Request<'a>> {
        let key = operation.key()?;
        let own = self.memory.own_entry(key);
        let is_reading = matches!(
            operation,
            Operation::Get(_) | Operation::Claim { .. } | Operation::Redeem(_)
        );
        if is_reading && own.is_some() {
            return None;
        }
        let mut request = Request {
            key,
            operation,
            signed_value: None,
            counted_alone: own.map_or(0, |entry| entry.count),
        };
        if let Some(secret) = self.signer_for(key) {
            request.key = Secret::key_in_redis(key);
            if let Operation::Put { value, life, .. } | Operation::Issue { value, life, .. } =
                operation
            {
                request.signed_value = Some(secret.sign(key, value, clock::latest().plus(*life)));
            }
        }
        Some(request)
    }

    /// An entry that should be signed and is not counts as missing.
    fn verified(&self, operation: &Operation, mut answer: Answer) -> Answer {
        let (Some(key), Some(stored)) = (operation.key(), &answer.value) else {
            return answer;
        };
        // An empty one is a claim, which only makes others wait.
        let is_a_claim = stored.is_empty() && !matches!(operation, Operation::Redeem(_));
        if let Some(secret) = self.signer_for(key).filter(|_| !is_a_claim) {
            let opened = secret.open(key, stored).inspect_err(|cause| {
                tracing::warn!(table = key.table.name(), %cause, "an entry in Redis is ignored");
            });
            answer.value = opened.ok();
        }
        answer
    }

    /// Whether an entry could be issued, asked before a text is spent on a challenge.
    pub fn has_room(&self, table: Table) -> bool {
        self.is_shared() || self.memory.has_room(table)
    }

    /// Keeps a challenge as it is. Gives it back if it must be issued instead: for Redis, or for want of room.
    pub fn hold<T: Any + Send>(&self, key: HeldKey, record: T, life: Duration) -> Result<(), T> {
        if self.is_shared() {
            return Err(record);
        }
        self.memory.hold(key, record, life)
    }

    /// Nobody gets it again.
    pub fn take_held<T: Any>(&self, key: &HeldKey) -> Option<Box<T>> {
        self.memory.take_held(key)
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
