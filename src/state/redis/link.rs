//! Staying connected to Redis: noticing its loss, saying so, and rejoining.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use redis::{FromRedisValue, RedisResult};
use tokio::time::{sleep, timeout};

use super::connect::Connection;
use super::script::Call;
use super::{JoinError, RedisSettings, permissions};
use crate::state::TimedCode;
use crate::support::{lock, unix_seconds};

const HEARTBEAT_INTERVAL: Duration = Duration::from_millis(500);
const JOIN_DEADLINE: Duration = Duration::from_secs(5);

/// Redis gave no answer, and is not asked again until it has been rejoined.
#[derive(Debug)]
pub struct Lost;

struct Link {
    /// The connection, or why there is none.
    connection: Result<Connection, JoinError>,
    lost_at: u64,
    last_epoch: String,
    /// When this server last took a break-glass code that Redis did not see.
    spent_alone_at: u64,
}

/// The connection to Redis, kept up for as long as the server runs.
pub struct Redis {
    pub(super) settings: RedisSettings,
    link: Mutex<Link>,
    /// The account may use EVAL, and not EVALSHA.
    digests_are_forbidden: AtomicBool,
}

impl Redis {
    pub async fn join(settings: RedisSettings) -> Arc<Self> {
        let redis = Arc::new(Self {
            settings,
            digests_are_forbidden: AtomicBool::new(false),
            link: Mutex::new(Link {
                connection: Err(JoinError::Unreachable(String::new())),
                lost_at: unix_seconds(),
                last_epoch: String::new(),
                spent_alone_at: 0,
            }),
        });
        redis.beat().await;
        tokio::spawn(Self::keep_joined(Arc::downgrade(&redis)));
        redis
    }

    async fn keep_joined(redis: Weak<Self>) {
        loop {
            sleep(HEARTBEAT_INTERVAL).await;
            match redis.upgrade() {
                Some(redis) => redis.beat().await,
                None => return,
            }
        }
    }

    async fn beat(&self) {
        if self.is_connected() {
            if let Ok(epoch) = self.run(&self.heartbeat()).await {
                lock(&self.link).last_epoch = epoch;
            }
            return;
        }
        let rejoin = async {
            let connection = self.settings.connect().await?;
            permissions::check(&connection, self.scratch_keys()).await?;
            let epoch = connection
                .clone()
                .query(&self.heartbeat().in_full())
                .await?;
            self.digests_are_forbidden.store(false, Relaxed);
            Ok::<_, JoinError>((connection, epoch))
        };
        match timeout(JOIN_DEADLINE, rejoin).await {
            Ok(Ok((connection, epoch))) => {
                let mut link = lock(&self.link);
                link.connection = Ok(connection);
                link.last_epoch = epoch;
                tracing::info!("Redis is connected; state is shared");
            }
            Ok(Err(error)) => self.lose(error),
            Err(_) => self.lose(JoinError::Timeout),
        }
    }

    fn lose(&self, cause: JoinError) {
        let mut link = lock(&self.link);
        if link.connection.is_ok() {
            link.lost_at = unix_seconds();
        }
        if link.connection.as_ref().err() != Some(&cause) {
            tracing::warn!(
                %cause,
                "Redis is lost; this server works from its own memory"
            );
        }
        link.connection = Err(cause);
    }

    pub fn is_connected(&self) -> bool {
        lock(&self.link).connection.is_ok()
    }

    pub fn status(&self) -> Result<(), JoinError> {
        let link = lock(&self.link);
        link.connection.as_ref().map(drop).map_err(JoinError::clone)
    }

    pub(super) async fn run<T: FromRedisValue>(&self, call: &Call<'_>) -> Result<T, Lost> {
        let connection = lock(&self.link).connection.clone().map_err(|_| Lost)?;
        let query = Box::pin(timeout(self.settings.timeout, self.query(connection, call)));
        match query.await {
            Ok(Ok(reply)) => return Ok(reply),
            Ok(Err(error)) => self.lose(error.into()),
            Err(_) => self.lose(JoinError::Timeout),
        }
        Err(Lost)
    }

    async fn query<T: FromRedisValue>(
        &self,
        connection: Connection,
        call: &Call<'_>,
    ) -> RedisResult<T> {
        if !self.digests_are_forbidden.load(Relaxed) {
            match connection.clone().query(&call.by_digest()).await {
                Err(error) if error.code() == Some("NOSCRIPT") => {}
                Err(error) if error.code() == Some("NOPERM") => {
                    self.digests_are_forbidden.store(true, Relaxed);
                }
                answered => return answered,
            }
        }
        connection.query(&call.in_full()).await
    }

    /// The first three arguments of every script about used codes.
    pub(super) fn gap_arguments(&self) -> (u64, String, u64) {
        let link = lock(&self.link);
        (unix_seconds(), link.last_epoch.clone(), link.spent_alone_at)
    }

    /// Allows a code only if it is too new to have been used while Redis was still there.
    pub(super) fn spend_alone(&self, code: TimedCode) -> bool {
        let mut link = lock(&self.link);
        let allowed = code.valid_from > link.lost_at;
        if allowed {
            link.spent_alone_at = link.spent_alone_at.max(code.valid_from);
        }
        allowed
    }
}
