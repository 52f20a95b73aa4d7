//! Fills the tables by which decisions and sessions are found: for each new row, and bit by bit for those of version 1.

use std::sync::LazyLock;
use std::time::Duration;

use memchr::memmem::Finder;
use rusqlite::{Connection, OptionalExtension};

use super::accept::accept_of;
use super::addresses::{Addresses, address_key};
use super::decisions::{Decisions, HOUR_MILLIS};
use super::error::Result;
use super::notes::add_usage;
use super::sessions::{self, Saved};
use crate::support::time::Time;

/// Each takes some tens of milliseconds, so new records hardly wait.
const DECISIONS_A_STEP: i64 = 10_000;
const SESSIONS_A_STEP: i64 = 500;
/// An Accept that is older than this began some other session.
const ACCEPT_PRECEDES_BY: Duration = Duration::from_secs(10 * 60);
/// Shorter sessions all have this `reach`.
pub const LEAST_REACH: u64 = 1 << 20;

pub const NOT_YET_INDEXED: &str = "the server has yet to index the older records, so their logins are found only by the user's own address";

/// Within a JSON string every quote is escaped, so this can only be the field itself.
static STATION_FIELD: LazyLock<Finder<'_>> = LazyLock::new(|| Finder::new(r#","station":""#));

pub fn add_decision(connection: &Connection, id: i64, time: Time, line: &str) -> Result<()> {
    let field = STATION_FIELD.find(line.as_bytes());
    let station = field.and_then(|start| {
        line[start + STATION_FIELD.needle().len()..]
            .split('"')
            .next()
    });
    let Some(key) = station.and_then(address_key) else {
        return Ok(());
    };
    let mut insert =
        connection.prepare_cached("INSERT OR IGNORE INTO addresses VALUES (?, ?, ?)")?;
    insert.execute((id, key, time.0 / HOUR_MILLIS))?;
    Ok(())
}

pub fn add_session(connection: &Connection, saved: &Saved) -> Result<()> {
    let session = &saved.session;
    let length = saved.end.since(session.started).as_millis() as u64;
    let reach = length.max(LEAST_REACH).next_power_of_two().cast_signed();
    let mut note_time = connection.prepare_cached(
        "INSERT INTO session_times VALUES (?1, ?2, ?3, NULL) ON CONFLICT DO UPDATE SET reach = ?2, started = ?3 RETURNING accept",
    )?;
    let known_accept: Option<i64> =
        note_time.query_row((saved.id, reach, session.started.0), |row| row.get(0))?;
    // It is looked for until it is found, since another server's Accept may come after the Start.
    let accept = match known_accept {
        None if !session.address.is_empty() => link_to_accept(connection, saved)?,
        known => known,
    };
    let mut note_address =
        connection.prepare_cached("INSERT OR IGNORE INTO session_addresses VALUES (?, ?)")?;
    let mut note_given = connection.prepare_cached(&format!(
        "INSERT OR IGNORE INTO addresses SELECT id, ?, time / {HOUR_MILLIS} FROM logins WHERE id = ?"
    ))?;
    for held in session.holdings() {
        let Ok(key) = held.address.parse().as_ref().map(Addresses::first_key) else {
            continue;
        };
        note_address.execute((saved.id, &key))?;
        if !held.is_station {
            note_given.execute((&key, accept))?;
        }
    }
    Ok(())
}

/// None from another place will do, since that may be a thief's or his victim's.
fn link_to_accept(
    connection: &Connection,
    Saved { id, session, .. }: &Saved,
) -> Result<Option<i64>> {
    let decisions = Decisions {
        connection,
        oldest_kept: Time(0),
        is_indexed: false,
    };
    let since = session.started.minus(ACCEPT_PRECEDES_BY);
    let accept = accept_of(&decisions, session, Some(since))?.filter(|accept| {
        let stations = address_key(accept.text("station")).zip(address_key(&session.station));
        stations.is_none_or(|(one, other)| one == other)
    });
    let accept = accept.map(|accept| accept.id);
    let mut link = connection.prepare_cached("UPDATE session_times SET accept = ? WHERE id = ?")?;
    link.execute((accept, id))?;
    Ok(accept)
}

/// Version 1 put an Accept among the attempts if only the device had checked a factor, and a spray could push it out.
fn move_accepts(connection: &Connection, ids: [i64; 2]) -> Result<()> {
    const ACCEPTS: &str = "FROM attempts WHERE id BETWEEN ? AND ? AND outcome = 'accept'";
    let mut select = connection.prepare(&format!("SELECT id, time, line, bytes {ACCEPTS}"))?;
    let accepts = select.query_map(ids, |row| <(i64, i64, String, i64)>::try_from(row))?;
    let accepts = accepts.collect::<rusqlite::Result<Vec<_>>>()?;
    connection.execute(
        &format!("INSERT OR IGNORE INTO logins SELECT * {ACCEPTS}"),
        ids,
    )?;
    connection.execute(&format!("DELETE {ACCEPTS}"), ids)?;
    for (id, time, line, bytes) in accepts {
        add_decision(connection, id, Time(time), &line)?;
        add_usage(connection, "attempts", -bytes)?;
        add_usage(connection, "logins", bytes)?;
    }
    Ok(())
}

/// A table that still has rows to index, and the last of them.
fn unindexed(connection: &Connection) -> Result<Option<(String, i64)>> {
    let mut select = connection.prepare_cached("SELECT name, last_id FROM unindexed LIMIT 1")?;
    Ok(select.query_row([], |row| row.try_into()).optional()?)
}

pub fn is_whole(connection: &Connection) -> Result<bool> {
    Ok(unindexed(connection)?.is_none())
}

/// Indexes the latest of the rows that are left. A step is whole or undone, so a restart loses nothing.
pub fn take_a_step(connection: &Connection) -> Result<()> {
    let Some((name, last_id)) = unindexed(connection)? else {
        return Ok(());
    };
    let (table, count) = match &*name {
        "logins" => ("logins", DECISIONS_A_STEP),
        "attempts" => ("attempts", DECISIONS_A_STEP),
        _ => ("sessions", SESSIONS_A_STEP),
    };
    let select = format!("SELECT id FROM {table} WHERE id <= ? ORDER BY id DESC LIMIT 1 OFFSET ?");
    let left: Option<i64> = connection
        .query_row(&select, [last_id, count], |row| row.get(0))
        .optional()?;
    let ids = [left.map_or(i64::MIN, |id| id + 1), last_id];
    if table == "attempts" {
        move_accepts(connection, ids)?;
    }
    if table == "sessions" {
        for saved in sessions::with_ids(connection, ids)? {
            add_session(connection, &saved)?;
        }
    } else {
        // OR IGNORE also skips the rows that have no address.
        let insert = format!(
            "INSERT OR IGNORE INTO addresses SELECT id, address_key(line ->> '$.station'), time / {HOUR_MILLIS}
             FROM {table} WHERE id BETWEEN ? AND ? AND json_valid(line)"
        );
        connection.execute(&insert, ids)?;
    }
    match left {
        Some(id) => connection.execute(
            "UPDATE unindexed SET last_id = ? WHERE name = ?",
            (id, name),
        )?,
        None => connection.execute("DELETE FROM unindexed WHERE name = ?", [name])?,
    };
    Ok(())
}
