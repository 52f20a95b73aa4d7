//! A connection that only reads, and the questions that it takes.

use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::unistd::{AccessFlags, access};
use rusqlite::{Connection, OpenFlags, OptionalExtension};

use super::accept::accept_of;
use super::addresses::define_address_key;
use super::database::{self, BUSY_DEADLINE};
use super::decisions::Decisions;
use super::error::Result;
use super::gaps::{self, Gap};
use super::row::Row;
use super::session_search::{self, SessionFilter};
use super::sessions::Session;
use super::totals::{self, Span, Total};
use super::{Settings, batch, index, retention};
use crate::person::EntryId;
use crate::support::time::Time;

const STEPS_BETWEEN_CHECKS: i32 = 10_000;

/// A connection that only reads.
pub struct Reader {
    connection: Connection,
    settings: Settings,
    is_indexed: bool,
}

impl Reader {
    /// `None` if no server has written it yet.
    pub fn open(settings: &Settings) -> Result<Option<Self>> {
        // Closing a descriptor of our own would drop the writer's locks, which POSIX keeps by process.
        match access(&settings.file, AccessFlags::R_OK) {
            Err(Errno::ENOENT) => return Ok(None),
            checked => checked.map_err(std::io::Error::from)?,
        }
        // After a crash, even a reader must be able to replay the write-ahead log.
        let connection =
            Connection::open_with_flags(&settings.file, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        connection.busy_timeout(BUSY_DEADLINE)?;
        connection.pragma_update(None, "query_only", true)?;
        define_address_key(&connection)?;
        let is_indexed = match database::version(&connection)? {
            0 => return Ok(None),
            1 => false,
            _ => index::is_whole(&connection)?,
        };
        Ok(Some(Self {
            connection,
            settings: settings.clone(),
            is_indexed,
        }))
    }

    /// From then on, each question fails.
    pub fn giving_up_after(mut self, time: Duration) -> Result<Self> {
        let deadline = Instant::now() + time;
        let is_late = move || Instant::now() > deadline;
        self.connection
            .progress_handler(STEPS_BETWEEN_CHECKS, Some(is_late))?;
        Ok(self)
    }

    pub fn totals(&self, span: Span) -> Result<Vec<Total>> {
        totals::read(&self.connection, span)
    }

    /// The last `count` break-glass logins, the latest first.
    pub fn break_glass_logins(&self, since: Time, count: u32) -> Result<Vec<Row>> {
        let mut select = self.connection.prepare(
            "SELECT id, time, line, user FROM logins
             WHERE reason = 'break_glass' AND time >= ? ORDER BY time DESC LIMIT ?",
        )?;
        let rows = select.query_map((since.0, count), Row::read)?;
        Ok(rows.collect::<rusqlite::Result<_>>()?)
    }

    /// Of a full login at a device. A row that names no entry may be of any with that name.
    pub fn last_accept(
        &self,
        user: &str,
        store: &str,
        entry: Option<&EntryId>,
    ) -> Result<Option<Row>> {
        let mut select = self.connection.prepare_cached(
            "SELECT id, time, line, user FROM logins
             WHERE user = ?1 AND outcome = 'accept' AND reason <> 'resumed' AND line ->> '$.store' = ?2
                 AND line ->> '$.client' <> 'console'
                 AND coalesce(line ->> '$.details.entry.id', ?3) IS ?3
             ORDER BY time DESC LIMIT 1",
        )?;
        let key = (user.to_lowercase(), store, entry.map(|entry| &entry.id));
        Ok(select.query_row(key, Row::read).optional()?)
    }

    pub fn decisions(&self) -> Decisions<'_> {
        Decisions {
            connection: &self.connection,
            oldest_kept: retention::oldest_kept(&self.connection, &self.settings),
            is_indexed: self.is_indexed,
        }
    }

    pub fn gaps(&self, range: [Time; 2], is_server_running: bool) -> Result<Vec<Gap>> {
        gaps::within(
            &self.connection,
            self.decisions().oldest_kept,
            is_server_running,
            range,
        )
    }

    /// Of the oldest record that is kept.
    pub fn first_time(&self) -> Result<Option<Time>> {
        let oldest_kept = retention::oldest_kept(&self.connection, &self.settings);
        let mut times = Vec::new();
        for table in ["logins", "attempts", "sessions"] {
            let select = format!("SELECT min(time) FROM {table} WHERE time >= ?");
            times.push(
                self.connection
                    .query_row(&select, [oldest_kept.0], |row| row.get::<_, Option<i64>>(0))?,
            );
        }
        Ok(times.into_iter().flatten().min().map(Time))
    }

    pub fn last_id(&self) -> Result<i64> {
        Ok(batch::last_id(&self.connection)?)
    }

    /// The oldest is first.
    pub fn sessions(&self, filter: &SessionFilter) -> Result<Vec<Session>> {
        session_search::find(&self.connection, filter, self.is_indexed)
    }

    pub fn accept_of(&self, session: &Session) -> Result<Option<Row>> {
        accept_of(&self.decisions(), session, None)
    }
}
