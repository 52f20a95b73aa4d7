//! The writer's connection: opening the file, adding to it, and keeping it within its bounds.

use std::io;
use std::time::Duration;

use rusqlite::{Connection, TransactionBehavior};

use super::addresses::define_address_key;
use super::batch::Batch;
use super::error::Result;
use super::gaps::Gap;
use super::notes::{note, set_note};
use super::record::{Foreign, Record};
use super::retention::{self, Retention};
use super::{Error, Settings, gaps, index};
use crate::support::time::Time;
use crate::support::{private_file, random_token};

pub const VERSION: u32 = 2;
pub const BUSY_DEADLINE: Duration = Duration::from_secs(2);
const PAGE_BYTES: u64 = 4096;
/// Most writes go to the ends of tables, and the kernel has the other pages in its own cache.
const CACHED_PAGES: u64 = 128;
const MOST_LOG_PAGES: u64 = 1000;

/// The one connection that writes.
pub struct Database {
    connection: Connection,
    settings: Settings,
    retention: Option<Retention>,
    is_indexed: bool,
}

pub fn version(connection: &Connection) -> Result<u32> {
    let version = connection.pragma_query_value(None, "user_version", |row| row.get(0))?;
    if version > VERSION {
        return Err(Error::Newer);
    }
    Ok(version)
}

impl Database {
    pub fn open(settings: &Settings) -> Result<Self> {
        // It says who was where and when. SQLite gives its other files the same mode.
        match private_file::create(&settings.file) {
            Err(error) if error.kind() != io::ErrorKind::AlreadyExists => return Err(error.into()),
            _ => {}
        }
        let mut connection = Connection::open(&settings.file)?;
        connection.busy_timeout(BUSY_DEADLINE)?;
        connection.set_transaction_behavior(TransactionBehavior::Immediate);
        if version(&connection)? == 0 {
            create(&mut connection)?;
        }
        if note(&connection, "id")
            .is_err_and(|error| error.sqlite_error_code() == Some(rusqlite::ErrorCode::Unknown))
        {
            return Err(Error::Foreign);
        }
        if version(&connection)? == 1 {
            upgrade(&mut connection)?;
        }
        define_address_key(&connection)?;
        connection.set_prepared_statement_cache_capacity(48);
        let pages = settings.max_bytes / PAGE_BYTES;
        let log_pages = MOST_LOG_PAGES.min(pages / 20);
        // A commit then outlasts the process, and only a power cut can undo the latest.
        connection.execute_batch(&format!(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA cache_size = {CACHED_PAGES};
             PRAGMA wal_autocheckpoint = {log_pages}; PRAGMA journal_size_limit = {};
             PRAGMA max_page_count = {};",
            log_pages * PAGE_BYTES,
            pages - log_pages,
        ))?;
        Ok(Self {
            is_indexed: index::is_whole(&connection)?,
            connection,
            settings: settings.clone(),
            retention: None,
        })
    }

    pub fn note(&self, name: &str) -> Result<String> {
        Ok(note(&self.connection, name)?)
    }

    /// All of it or none. What is too old goes at a write with no records.
    pub fn write(&mut self, own: &[Record], foreign: &[Foreign]) -> Result<()> {
        let transaction = self.connection.transaction()?;
        let mut batch = Batch::begin(&transaction, &self.settings)?;
        batch.add(own)?;
        for entry in foreign {
            // Another server that shares this file may have taken it in already.
            if entry.follows(&note(&transaction, entry.stream)?) {
                batch.add(&entry.records)?;
                set_note(&transaction, entry.stream, &entry.id)?;
            }
        }
        batch.finish()?;
        let retention = match &mut self.retention {
            Some(retention) => retention,
            None => self
                .retention
                .insert(Retention::resume(&transaction, &self.settings)?),
        };
        let has_records = !own.is_empty() || !foreign.is_empty();
        if has_records && !retention::is_over_budget(&transaction, &self.settings)? {
            return Ok(transaction.commit()?);
        }
        retention.trim(&transaction, &self.settings)?;
        transaction.commit()?;
        self.shrink()
    }

    pub fn add(&mut self, record: Record) -> Result<()> {
        let transaction = self.connection.transaction()?;
        let mut batch = Batch::begin(&transaction, &self.settings)?;
        retention::note_last_seen(&transaction)?;
        batch.add(&[record])?;
        batch.finish()?;
        Ok(transaction.commit()?)
    }

    pub fn note_made_up(&self, since: Time) -> Result<()> {
        gaps::note_made_up(&self.connection, since)
    }

    /// Since a server last had it.
    pub fn absence(&self, now: Time) -> Result<Option<Gap>> {
        gaps::absence(&self.connection, now)
    }

    pub fn note_alive(&mut self, new_gaps: &[Gap], is_closing: bool) -> Result<()> {
        let transaction = self.connection.transaction()?;
        for gap in new_gaps {
            gaps::store(&transaction, gap)?;
        }
        gaps::note_alive(&transaction, is_closing)?;
        Ok(transaction.commit()?)
    }

    /// Takes the upgrade from version 1 a short step further, if any of it is left.
    pub fn index_some(&mut self) -> Result<()> {
        if self.is_indexed {
            return Ok(());
        }
        let transaction = self.connection.transaction()?;
        index::take_a_step(&transaction)?;
        transaction.commit()?;
        self.is_indexed = index::is_whole(&self.connection)?;
        if self.is_indexed {
            tracing::info!("the older records of the history are now indexed by address");
        }
        Ok(())
    }

    /// Gives free pages back, once `max_bytes` has been lowered.
    fn shrink(&self) -> Result<()> {
        let pages: i64 = self
            .connection
            .pragma_query_value(None, "page_count", |row| row.get(0))?;
        if pages.cast_unsigned() * PAGE_BYTES > self.settings.max_bytes {
            let mut vacuum = self
                .connection
                .prepare("PRAGMA incremental_vacuum(10000)")?;
            let mut steps = vacuum.query([])?;
            while steps.next()?.is_some() {}
        }
        Ok(())
    }
}

fn create(connection: &mut Connection) -> Result<()> {
    let tables = |connection: &Connection| {
        connection.query_row("SELECT count(*) FROM sqlite_schema", [], |row| {
            row.get::<_, i64>(0)
        })
    };
    if tables(connection)? == 0 {
        connection.execute_batch("PRAGMA auto_vacuum = INCREMENTAL")?;
    }
    let transaction = connection.transaction()?;
    if version(&transaction)? == 0 {
        if tables(&transaction)? > 0 {
            return Err(Error::Foreign);
        }
        transaction.execute_batch(include_str!("schema_1.sql"))?;
        set_note(&transaction, "id", &random_token())?;
        gaps::note_creation(&transaction)?;
    }
    Ok(transaction.commit()?)
}

fn upgrade(connection: &mut Connection) -> Result<()> {
    let transaction = connection.transaction()?;
    if version(&transaction)? == 1 {
        transaction.execute_batch(include_str!("schema_2.sql"))?;
        gaps::note_upgrade(&transaction)?;
    }
    Ok(transaction.commit()?)
}
