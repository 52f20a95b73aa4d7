//! Makes sessions of accounting records, which may come twice, out of order or not at all.

use std::time::Duration;

use rusqlite::{Connection, OptionalExtension, params};
use serde::{Deserialize, Serialize};

use super::database::{add_usage, reckoned_bytes};
use super::record::{Accounting, AccountingKind, user_key};
use super::{Result, Settings};
use crate::support::time::Time;

/// For this long after a Stop, a record with the session's id is a straggler, and no new session.
const STRAGGLERS: Duration = Duration::from_secs(10 * 60);
/// A record that is this much newer than a device's restart shows that its session outlived it.
const RESTART_SLACK: Duration = Duration::from_secs(60);
const MISSED_INTERIMS: u32 = 3;
const SHORTEST_SILENCE: Duration = Duration::from_secs(15 * 60);
const RESTARTED: &str = "the device restarted";
const REPLACED: &str = "its id was used again";

/// One user's connection. Its JSON is part of the database's format, and what `sessions --json` prints.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Session {
    pub user: String,
    pub client: String,
    pub device: String,
    pub nas: String,
    pub session_id: String,
    pub station: String,
    pub address: String,
    pub started: Time,
    pub last_heard: Time,
    /// The longest gap so far before an interim record.
    pub interim_seconds: Option<u64>,
    pub bytes_in: u64,
    pub bytes_out: u64,
    pub ended: Option<Time>,
    pub end_cause: Option<String>,
}

/// A session, and its row.
struct Stored {
    id: i64,
    bytes: i64,
    session: Session,
}

pub fn apply(connection: &Connection, record: &Accounting, settings: &Settings) -> Result<()> {
    if record.kind == AccountingKind::Restart {
        return restart(connection, record, settings);
    }
    let restarted = last_restart(connection, record)?;
    let mut stored = match latest_with_id(connection, record)? {
        Some(stored) if stored.session.is_subject_of(record, restarted) => stored,
        earlier => {
            if let Some(mut earlier) = earlier.filter(|earlier| earlier.session.ended.is_none()) {
                earlier.session.end(record.time, REPLACED);
                save(connection, &earlier, settings)?;
            }
            Stored {
                id: 0,
                bytes: 0,
                session: Session::begun_by(record),
            }
        }
    };
    stored.session.take_in(record, restarted);
    save(connection, &stored, settings)
}

fn start_of(record: &Accounting) -> Time {
    record
        .time
        .minus(Duration::from_secs(record.seconds.unwrap_or(0).into()))
}

impl Session {
    fn begun_by(record: &Accounting) -> Self {
        Self {
            client: record.client.clone(),
            device: record.device.clone(),
            nas: record.nas.clone(),
            session_id: record.session_id.clone(),
            started: start_of(record),
            last_heard: record.time,
            ..Self::default()
        }
    }

    /// Devices use their ids again, above all after a restart.
    fn is_subject_of(&self, record: &Accounting, restarted: Option<Time>) -> bool {
        let is_start = record.kind == AccountingKind::Start;
        let is_anothers = !self.user.is_empty()
            && !record.user.is_empty()
            && user_key(&self.user) != user_key(&record.user);
        if is_start && is_anothers {
            return false;
        }
        let spans_restart =
            restarted.is_some_and(|time| self.started <= time && time <= start_of(record));
        if spans_restart && is_start {
            return false;
        }
        let over_since = self.ended.unwrap_or(self.last_heard);
        let is_much_later = start_of(record).since(over_since) > STRAGGLERS;
        !(is_much_later && (is_start || self.ended.is_some() || record.seconds.is_some()))
    }

    fn take_in(&mut self, record: &Accounting, restarted: Option<Time>) {
        for (field, value) in [
            (&mut self.user, &record.user),
            (&mut self.station, &record.station),
            (&mut self.address, &record.address),
        ] {
            if !value.is_empty() && (field.is_empty() || record.time >= self.last_heard) {
                field.clone_from(value);
            }
        }
        self.bytes_in = self.bytes_in.max(record.bytes_in);
        self.bytes_out = self.bytes_out.max(record.bytes_out);
        let gap = record.time.since(self.last_heard).as_secs();
        if record.kind == AccountingKind::Interim && gap > 0 {
            self.interim_seconds = self.interim_seconds.max(Some(gap));
        }
        self.started = self.started.min(start_of(record));
        self.last_heard = self.last_heard.max(record.time);

        let was_cut_off = self.end_cause.as_deref() == Some(RESTARTED);
        if record.kind == AccountingKind::Stop && (self.ended.is_none() || was_cut_off) {
            self.end(
                record.time,
                if record.end_cause.is_empty() {
                    "stopped"
                } else {
                    &record.end_cause
                },
            );
        } else if let Some(restarted) = restarted {
            if was_cut_off && record.time.since(restarted) > RESTART_SLACK {
                self.ended = None;
                self.end_cause = None;
            } else if self.ended.is_none() && self.last_heard < restarted {
                self.end(restarted, RESTARTED);
            }
        }
    }

    fn end(&mut self, time: Time, cause: &str) {
        self.ended = Some(time);
        self.end_cause = Some(cause.to_owned());
    }

    /// When it is taken to have ended, if no more is heard of it.
    fn expires(&self, settings: &Settings) -> Time {
        let usual_gap = self.interim_seconds.map(Duration::from_secs);
        let missed = usual_gap
            .map(|gap| (gap * MISSED_INTERIMS).max(SHORTEST_SILENCE.min(settings.silent_session)));
        self.last_heard
            .plus(missed.unwrap_or(settings.silent_session))
    }
}

fn stored(row: &rusqlite::Row<'_>) -> rusqlite::Result<Stored> {
    Ok(Stored {
        id: row.get(0)?,
        bytes: row.get(1)?,
        session: serde_json::from_str(&row.get::<_, String>(2)?).unwrap_or_default(),
    })
}

fn latest_with_id(connection: &Connection, record: &Accounting) -> Result<Option<Stored>> {
    let mut select = connection.prepare_cached(
        "SELECT id, bytes, details FROM sessions
         WHERE client = ? AND device = ? AND nas = ? AND session_id = ? ORDER BY id DESC LIMIT 1",
    )?;
    let key = params![record.client, record.device, record.nas, record.session_id];
    Ok(select.query_row(key, stored).optional()?)
}

/// A restart that names no NAS-Identifier concerns the whole device.
fn last_restart(connection: &Connection, record: &Accounting) -> Result<Option<Time>> {
    let mut select = connection.prepare_cached(
        "SELECT max(time) FROM restarts WHERE client = ? AND device = ? AND nas IN (?, '')",
    )?;
    let time: Option<i64> = select
        .query_row(params![record.client, record.device, record.nas], |row| {
            row.get(0)
        })?;
    Ok(time.map(Time))
}

fn restart(connection: &Connection, record: &Accounting, settings: &Settings) -> Result<()> {
    let device = params![record.client, record.device, record.nas, record.time.0];
    let mut note = connection.prepare_cached(
        "INSERT INTO restarts VALUES (?, ?, ?, ?) ON CONFLICT DO UPDATE SET time = max(time, excluded.time)",
    )?;
    note.execute(device)?;
    let mut select = connection.prepare_cached(
        "SELECT id, bytes, details FROM sessions
         WHERE client = ?1 AND device = ?2 AND ended IS NULL AND ?3 IN (nas, '') AND time <= ?4",
    )?;
    let open: Vec<_> = select
        .query_map(device, stored)?
        .collect::<rusqlite::Result<_>>()?;
    for mut stored in open {
        stored.session.end(record.time, RESTARTED);
        save(connection, &stored, settings)?;
    }
    Ok(())
}

/// With the id 0, as a new row.
fn save(connection: &Connection, stored: &Stored, settings: &Settings) -> Result<()> {
    let session = &stored.session;
    let details = serde_json::to_string(session).unwrap_or_default();
    // The columns and their four indexes repeat about as much text as the details have.
    let bytes = reckoned_bytes(2 * details.len());
    let mut replace = connection.prepare_cached(
        "REPLACE INTO sessions VALUES (nullif(?, 0), ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
    )?;
    replace.execute(params![
        stored.id,
        session.last_heard.0,
        user_key(&session.user),
        session.client,
        session.device,
        session.nas,
        session.session_id,
        session.expires(settings).0,
        session.ended.map(|time| time.0),
        details,
        bytes,
    ])?;
    Ok(add_usage(connection, "sessions", bytes - stored.bytes)?)
}
