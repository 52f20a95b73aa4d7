//! Past decisions and sessions, in SQLite.
//!
//! A login only puts a record in a queue, so a slow, full or damaged database never holds it up.

mod accept;
mod addresses;
mod batch;
mod conditions;
mod database;
mod decisions;
mod error;
mod filter;
mod gaps;
mod holdings;
mod index;
mod notes;
mod queue;
mod reader;
mod record;
mod retention;
mod row;
mod session_search;
mod sessions;
mod settings;
mod sharing;
#[cfg(test)]
mod tests;
mod totals;
mod writer;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::Thread;
use std::time::Duration;

use tokio::sync::oneshot;

pub use self::addresses::Addresses;
pub use self::decisions::Glimpse;
pub use self::error::Error;
pub use self::filter::Filter;
pub use self::gaps::{Gap, GapKind};
pub use self::index::NOT_YET_INDEXED;
pub use self::queue::Health;
pub use self::reader::Reader;
pub use self::record::{Accounting, AccountingKind, CHANGE, Record, user_key};
pub use self::row::{Row, csv_headings};
pub use self::session_search::SessionFilter;
pub use self::sessions::Session;
pub use self::settings::Settings;
pub use self::sharing::NOT_SHARED;
pub use self::totals::{Span, Total};

use self::error::Result;
use self::queue::Common;
use self::sharing::Sharing;
use self::writer::Writer;
use crate::state::Redis;
use crate::support::lock;
use crate::support::time::Time;

/// Records that a stranger can cause may take only half of it.
const MAX_QUEUED: usize = 32_768;
/// The writer then begins early, so that a burst does not pile up in memory.
const FULL_BATCH: usize = 512;
const SYNC_DEADLINE: Duration = Duration::from_secs(2);

/// The server's end of the history.
pub struct History {
    common: Arc<Common>,
    writer: Thread,
    sharing: Option<Arc<Sharing>>,
}

impl History {
    /// The database is opened by the writer, so that not even the server's start waits for it.
    pub fn start(settings: Settings, redis: Option<Arc<Redis>>) -> std::io::Result<Self> {
        let common = Arc::<Common>::default();
        let sharing = redis.map(|redis| Sharing::start(redis, common.clone()));
        let writer = Writer::new(settings, common.clone(), sharing.clone());
        let thread = std::thread::Builder::new().name("history".into());
        Ok(Self {
            writer: thread.spawn(|| writer.run())?.thread().clone(),
            common,
            sharing,
        })
    }

    pub fn record(&self, record: Record) {
        let cap = if record.is_from_stranger() {
            MAX_QUEUED / 2
        } else {
            MAX_QUEUED
        };
        let mut queue = lock(&self.common.queue);
        if queue.own.len() >= cap {
            self.common.note_loss([&record]);
            return;
        }
        self.common.waiting.fetch_add(1, Relaxed);
        queue.own.push(record);
        if queue.own.len() == FULL_BATCH {
            self.writer.unpark();
        }
    }

    /// Waits, briefly, until the database has all that this server and the others have recorded.
    pub async fn catch_up(&self) {
        let caught_up = async {
            self.written().await;
            if let Some(sharing) = &self.sharing {
                sharing.exchange().await;
                self.written().await;
            }
        };
        let _ = tokio::time::timeout(SYNC_DEADLINE, caught_up).await;
    }

    /// The same, and notes that the server has stopped in order.
    pub async fn close(&self) {
        self.common.is_closing.store(true, Relaxed);
        self.catch_up().await;
    }

    async fn written(&self) {
        let (sender, written) = oneshot::channel();
        {
            let mut queue = lock(&self.common.queue);
            queue.waiting.retain(|other| !other.is_closed());
            queue.waiting.push(sender);
        }
        self.writer.unpark();
        let _ = written.await;
    }

    pub fn health(&self) -> Health {
        let common = &self.common;
        Health {
            records_lost: common.lost.load(Relaxed),
            records_unshared: common.unshared.load(Relaxed),
            records_waiting: common.waiting.load(Relaxed),
            begun_anew: *lock(&common.begun_anew),
            trouble: lock(&common.trouble).clone(),
            sharing_trouble: lock(&common.sharing_trouble).clone(),
        }
    }
}

/// For a command that runs while no server does. It blocks, and deletes nothing.
pub fn record_alone(settings: &Settings, record: Record) -> Result<()> {
    database::Database::open(settings)?.add(record)
}

/// For the demo, before its server starts. Every report then says that these are made up.
pub fn record_made_up(settings: &Settings, since: Time, records: &[Record]) -> Result<()> {
    let mut database = database::Database::open(settings)?;
    database.write(records, &[])?;
    database.note_made_up(since)
}
