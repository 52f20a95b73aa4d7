//! The thread that writes the queue to the database, and gets over what goes wrong with that.

use std::mem;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use rusqlite::ErrorCode;

use super::database::Database;
use super::error::Result;
use super::gaps::{ALIVE_NOTED_EVERY, Gap, GapKind};
use super::queue::Common;
use super::record::{Foreign, Record};
use super::sharing::Sharing;
use super::{Error, Settings};
use crate::support::time::Time;
use crate::support::{clock, lock};

/// With the time that a batch takes, this is all that a kill can lose.
const BATCH_INTERVAL: Duration = Duration::from_millis(200);
const TRIM_INTERVAL: Duration = Duration::from_secs(2);
const SMALLEST_JUMP: Duration = Duration::from_secs(60);
/// Each record is reckoned at under this, and a transaction adds at most a fiftieth of `max_bytes`.
const RECORD_BYTES: u64 = 1000;
/// How long a batch waits for another program to unlock the database.
const LONGEST_LOCK: Duration = Duration::from_secs(30);

/// Owns the database.
pub struct Writer {
    settings: Settings,
    common: Arc<Common>,
    sharing: Option<Arc<Sharing>>,
    database: Option<Database>,
    started: Time,
    /// `None` until the database has been told that this server runs.
    alive_noted: Option<Instant>,
    /// The two clocks, at the last round.
    last_round: (Instant, Time),
}

impl Writer {
    pub fn new(settings: Settings, common: Arc<Common>, sharing: Option<Arc<Sharing>>) -> Self {
        Self {
            settings,
            common,
            sharing,
            database: None,
            started: Time::now(),
            alive_noted: None,
            last_round: (Instant::now(), clock::settled()),
        }
    }

    pub fn run(mut self) {
        self.write(&[], &[]);
        let mut last_write = Instant::now();
        loop {
            std::thread::park_timeout(BATCH_INTERVAL);
            let queue = mem::take(&mut *lock(&self.common.queue));
            if let Some(sharing) = &self.sharing {
                sharing.offer(&queue.own);
            }
            let records_at_once = (self.settings.max_bytes / 50 / RECORD_BYTES).max(1) as usize;
            for own in queue.own.chunks(records_at_once) {
                self.write(own, &[]);
                self.common.waiting.fetch_sub(own.len() as u64, Relaxed);
            }
            for entry in queue.foreign.chunks(1) {
                self.write(&[], entry);
            }
            if last_write.elapsed() >= TRIM_INTERVAL {
                self.write(&[], &[]);
                last_write = Instant::now();
            }
            self.watch_the_clock();
            self.note_alive();
            for waiting in queue.waiting {
                let _ = waiting.send(());
            }
            if let Some(Err(error)) = self.database.as_mut().map(Database::index_some) {
                self.database = None;
                self.report(&Err(error));
            }
        }
    }

    fn write(&mut self, own: &[Record], foreign: &[Foreign]) {
        let count = own.len()
            + foreign
                .iter()
                .map(|entry| entry.records.len())
                .sum::<usize>();
        let started = Instant::now();
        let mut written = self.try_write(own, foreign);
        while count > 0
            && code_of(&written) == Some(ErrorCode::DatabaseBusy)
            && started.elapsed() < LONGEST_LOCK
        {
            self.report(&written);
            std::thread::sleep(BATCH_INTERVAL);
            written = self.try_write(own, foreign);
        }
        if matches!(
            code_of(&written),
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase)
        ) {
            written = self.set_aside().and_then(|()| self.try_write(own, foreign));
        }
        if written.is_err() {
            let foreign = foreign.iter().flat_map(|entry| &entry.records);
            self.common.note_loss(own.iter().chain(foreign));
            self.database = None;
        }
        // A round with nothing to add may pass on a full disk.
        if count > 0 || written.is_err() {
            self.report(&written);
        }
    }

    /// The one that records are dated by, which ignores a brief jump.
    fn watch_the_clock(&mut self) {
        let now = clock::settled();
        let (instant, time) = mem::replace(&mut self.last_round, (Instant::now(), now));
        let expected = time.plus(instant.elapsed());
        let jump = Gap::new(GapKind::ClockJump, expected.min(now), expected.max(now));
        if jump.until.since(jump.since) > SMALLEST_JUMP {
            self.common.note_gap(jump);
        }
    }

    /// With any gaps that wait. If it fails, the next round tries again.
    fn note_alive(&mut self) {
        let Some(database) = &mut self.database else {
            return;
        };
        let mut gaps = mem::take(&mut *lock(&self.common.gaps));
        let is_closing = self.common.is_closing.load(Relaxed);
        let waiting = gaps.clone();
        match self.alive_noted {
            Some(noted)
                if noted.elapsed() < ALIVE_NOTED_EVERY && gaps.is_empty() && !is_closing =>
            {
                return;
            }
            Some(_) => {}
            None => gaps.extend(database.absence(self.started).unwrap_or_default()),
        }
        if database.note_alive(&gaps, is_closing).is_ok() {
            self.alive_noted = Some(Instant::now());
        } else {
            for gap in waiting {
                self.common.note_gap(gap);
            }
        }
    }

    fn try_write(&mut self, own: &[Record], foreign: &[Foreign]) -> Result<()> {
        if !self.settings.file.exists() && self.database.take().is_some() {
            *lock(&self.common.begun_anew) = Some(Time::now());
            tracing::error!("the history's file is gone; a new one is begun");
        }
        let database = match &mut self.database {
            Some(database) => database,
            None => {
                let database = Database::open(&self.settings)?;
                if let Some(sharing) = &self.sharing {
                    sharing.begin(&database)?;
                }
                self.database.insert(database)
            }
        };
        database.write(own, foreign)
    }

    /// Keeps a damaged file for whoever wants to salvage it, in place of any earlier one.
    fn set_aside(&mut self) -> Result<()> {
        self.database = None;
        let file = &self.settings.file;
        let aside = file.with_added_extension("damaged");
        std::fs::rename(file, &aside)?;
        for suffix in ["-wal", "-shm"] {
            let with_suffix = |path: &PathBuf| {
                let mut name = path.clone().into_os_string();
                name.push(suffix);
                name
            };
            let _ = std::fs::rename(with_suffix(file), with_suffix(&aside));
        }
        *lock(&self.common.begun_anew) = Some(Time::now());
        tracing::error!(kept_as = %aside.display(), "the history was damaged; a new one is begun");
        Ok(())
    }

    fn report(&self, written: &Result<()>) {
        let file = self.settings.file.display();
        let trouble = written
            .as_ref()
            .err()
            .map(|error| format!("{file}: {error}"));
        let mut reported = lock(&self.common.trouble);
        if *reported == trouble {
            return;
        }
        match &trouble {
            Some(cause) => tracing::warn!(cause, "cannot write the history; logins go on"),
            None => tracing::info!("the history is written again"),
        }
        *reported = trouble;
    }
}

fn code_of(written: &Result<()>) -> Option<ErrorCode> {
    match written {
        Err(Error::Sqlite(error)) => error.sqlite_error_code(),
        _ => None,
    }
}
