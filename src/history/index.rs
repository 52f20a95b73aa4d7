//! Fills the tables by which decisions and sessions are found: for each new row, and bit by bit for those of version 1.

use std::time::Duration;

use rusqlite::{Connection, OptionalExtension};

use super::accept::accept_of;
use super::addresses::address_key;
use super::decisions::{Decisions, HOUR_MILLIS};
use super::error::Result;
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
const STATION_FIELD: &str = r#","station":""#;

pub fn add_decision(connection: &Connection, id: i64, time: Time, line: &str) -> Result<()> {
    let station = line
        .split_once(STATION_FIELD)
        .and_then(|(_, rest)| rest.split('"').next());
    match station.and_then(address_key) {
        Some(key) => add_address(connection, id, time, &key),
        None => Ok(()),
    }
}

fn add_address(connection: &Connection, id: i64, time: Time, key: &[u8]) -> Result<()> {
    let mut insert =
        connection.prepare_cached("INSERT OR IGNORE INTO addresses VALUES (?, ?, ?)")?;
    insert.execute((id, key, time.0 / HOUR_MILLIS))?;
    Ok(())
}

pub fn add_session(connection: &Connection, saved: &Saved) -> Result<()> {
    let session = &saved.session;
    let length = saved.end.since(session.started).as_millis() as u64;
    let given = address_key(&session.address);
    let mut replace =
        connection.prepare_cached("REPLACE INTO session_keys VALUES (?, ?, ?, ?, ?)")?;
    replace.execute((
        saved.id,
        length.max(LEAST_REACH).next_power_of_two().cast_signed(),
        session.started.0,
        address_key(&session.station),
        &given,
    ))?;
    let Some(given) = given else {
        return Ok(());
    };
    // It is looked for at each record, since another server's Accept may come after the Start.
    let decisions = Decisions {
        connection,
        oldest_kept: Time(0),
        is_indexed: false,
    };
    match accept_of(
        &decisions,
        session,
        Some(session.started.minus(ACCEPT_PRECEDES_BY)),
    )? {
        Some(accept) => add_address(connection, accept.id, accept.time, &given),
        None => Ok(()),
    }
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
