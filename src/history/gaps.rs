//! What the history lacks, so that a report can say so.

use std::time::Duration;

use rusqlite::{Connection, OptionalExtension};
use serde::Serialize;

use super::error::Result;
use super::notes::{note, set_note};
use crate::support::time::Time;

/// The notes: when the file was made, when it became version 2, and when a server last had it and last left it in order.
const BEGAN: &str = "began";
const UPGRADED: &str = "upgraded";
const ALIVE: &str = "alive";
const CLOSED: &str = "closed";
pub const ALIVE_NOTED_EVERY: Duration = Duration::from_secs(60);
/// A restart takes less.
const SHORTEST_STOP: Duration = Duration::from_secs(60);
/// What a command takes to begin, so that a range as long as `keep` counts as whole.
const START_UP: Duration = Duration::from_secs(3);
/// Losses this close together are one gap, which bounds their number.
const JOINED_WITHIN: Duration = Duration::from_secs(10 * 60);

/// Its names are part of the database's format, and of the report's JSON.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, strum::IntoStaticStr, strum::EnumString)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum GapKind {
    /// The history had not begun, or all of it has been deleted.
    NotKept,
    /// Only the requests that passed no factor have been deleted.
    AttemptsNotKept,
    /// Version 1 noted no gaps.
    Unwatched,
    Stopped,
    Killed,
    Lost,
    /// From Redis, and so from the other servers' records.
    CutOff,
    /// Another server could not pass its records on.
    Unshared,
    /// Or the host was suspended. Records near it may have a wrong time.
    ClockJump,
    /// The demo's.
    MadeUp,
}

/// A spell of which records are missing, or may be.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Gap {
    pub kind: GapKind,
    pub since: Time,
    pub until: Time,
    /// How many, where that is known, and otherwise 0.
    pub records: u64,
}

impl Gap {
    pub fn new(kind: GapKind, since: Time, until: Time) -> Self {
        Self {
            kind,
            since,
            until,
            records: 0,
        }
    }

    pub fn take_in(&mut self, other: &Self) {
        self.since = self.since.min(other.since);
        self.until = self.until.max(other.until);
        self.records += other.records;
    }
}

fn time_noted(connection: &Connection, name: &str) -> Result<Option<Time>> {
    Ok(note(connection, name)?.parse().ok().map(Time))
}

fn note_time(connection: &Connection, name: &str, time: Time) -> Result<()> {
    Ok(set_note(connection, name, &time.0.to_string())?)
}

pub fn note_creation(connection: &Connection) -> Result<()> {
    note_time(connection, BEGAN, Time::now())
}

pub fn note_made_up(connection: &Connection, since: Time) -> Result<()> {
    note_time(connection, BEGAN, since)?;
    note_alive(connection, true)?;
    store(connection, &Gap::new(GapKind::MadeUp, since, Time::now()))
}

pub fn note_upgrade(connection: &Connection) -> Result<()> {
    if time_noted(connection, BEGAN)?.is_none() {
        note_time(connection, BEGAN, first_login(connection)?)?;
        note_time(connection, UPGRADED, Time::now())?;
    }
    Ok(())
}

fn first_login(connection: &Connection) -> Result<Time> {
    let first: Option<i64> =
        connection.query_row("SELECT min(time) FROM logins", [], |row| row.get(0))?;
    Ok(first.map_or_else(Time::now, Time))
}

/// `time` is that of the latest row that has gone.
pub fn note_deletion(connection: &Connection, table: &str, time: Time) -> Result<()> {
    let name = format!("{table}_deleted");
    note_time(
        connection,
        &name,
        time.max(time_noted(connection, &name)?.unwrap_or_default()),
    )
}

pub fn note_alive(connection: &Connection, is_closing: bool) -> Result<()> {
    let now = Time::now();
    if is_closing {
        note_time(connection, CLOSED, now)?;
    }
    note_time(connection, ALIVE, now)
}

/// From when a server last had the file until `now`, unless that is no more than a restart.
pub fn absence(connection: &Connection, now: Time) -> Result<Option<Gap>> {
    let [alive, closed, upgraded, began] =
        [ALIVE, CLOSED, UPGRADED, BEGAN].map(|name| time_noted(connection, name));
    let alive = alive?;
    if let Some(alive) = alive
        && closed? != Some(alive)
    {
        return Ok(Some(Gap::new(GapKind::Killed, alive, now)));
    }
    let since = alive.or(upgraded?).or(began?).unwrap_or(now);
    Ok((now.since(since) > SHORTEST_STOP).then(|| Gap::new(GapKind::Stopped, since, now)))
}

pub fn store(connection: &Connection, gap: &Gap) -> Result<()> {
    let kind: &str = gap.kind.into();
    let is_joinable = gap.kind != GapKind::Stopped;
    let select = "SELECT rowid FROM gaps WHERE kind = ? AND until >= ? ORDER BY until DESC";
    let earlier = connection.query_row(select, (kind, gap.since.minus(JOINED_WITHIN).0), |row| {
        row.get::<_, i64>(0)
    });
    let values = (gap.since.0, gap.until.0, gap.records.cast_signed());
    match earlier.optional()?.filter(|_| is_joinable) {
        Some(id) => connection.execute(
            "UPDATE gaps SET since = min(since, ?), until = max(until, ?), records = records + ? WHERE rowid = ?",
            (values.0, values.1, values.2, id),
        )?,
        None => connection.execute("INSERT INTO gaps VALUES (?, ?, ?, ?)", (kind, values.0, values.1, values.2))?,
    };
    Ok(())
}

pub fn trim(connection: &Connection, cutoff: Time) -> Result<()> {
    let mut delete = connection.prepare_cached("DELETE FROM gaps WHERE until < ?")?;
    if delete.execute([cutoff.0])? > 0 {
        // So that a longer `keep` does not make that time look whole.
        note_deletion(connection, "logins", cutoff)?;
    }
    Ok(())
}

/// Those that reach into the range, cut to it.
pub fn within(
    connection: &Connection,
    oldest_kept: Time,
    is_server_running: bool,
    [since, until]: [Time; 2],
) -> Result<Vec<Gap>> {
    let now = Time::now();
    let noted_beginning = time_noted(connection, BEGAN)?;
    let is_version_1 = noted_beginning.is_none();
    let (began, upgraded) = match noted_beginning {
        Some(began) => (began, time_noted(connection, UPGRADED)?),
        None => (first_login(connection)?, Some(now)),
    };
    let [logins_deleted, attempts_deleted] =
        ["logins_deleted", "attempts_deleted"].map(|name| time_noted(connection, name));
    let deleted_until = oldest_kept.max(logins_deleted?.unwrap_or_default());
    let kept_since = began.max(deleted_until.minus(START_UP));
    let mut gaps = Vec::new();
    gaps.extend(attempts_deleted?.map(|end| Gap::new(GapKind::AttemptsNotKept, kept_since, end)));
    gaps.extend(upgraded.map(|end| Gap::new(GapKind::Unwatched, kept_since, end)));
    if !is_version_1 {
        gaps.extend(stored(connection, since)?);
        if !is_server_running {
            gaps.extend(absence(connection, now)?);
        }
    }
    gaps.retain(|gap| gap.until > kept_since);
    gaps.insert(0, Gap::new(GapKind::NotKept, Time(0), kept_since));
    gaps.retain(|gap| gap.until > since && gap.since <= until);
    for gap in &mut gaps {
        (gap.since, gap.until) = (gap.since.max(since), gap.until.min(until));
    }
    Ok(gaps)
}

fn stored(connection: &Connection, since: Time) -> Result<Vec<Gap>> {
    let mut select = connection
        .prepare("SELECT kind, since, until, records FROM gaps WHERE until >= ? ORDER BY until")?;
    let rows = select.query_map([since.0], |row| {
        Ok(Gap {
            kind: row.get::<_, String>(0)?.parse().unwrap_or(GapKind::Lost),
            since: Time(row.get(1)?),
            until: Time(row.get(2)?),
            records: row.get::<_, i64>(3)?.cast_unsigned(),
        })
    })?;
    Ok(rows.collect::<rusqlite::Result<_>>()?)
}
