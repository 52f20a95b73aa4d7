//! Deleting what is too old or too much, and nothing faster than time really passes.

use std::time::Duration;

use rusqlite::{Connection, OptionalExtension, params_from_iter};

use super::error::Result;
use super::notes::{add_usage, note, set_note};
use super::{Settings, gaps, totals};
use crate::support::clock::SteadyClock;
use crate::support::time::{Time, roughly};

/// Each table's hundredths of `max_bytes`. The rest is for the write-ahead log and for slack.
const BUDGETS: [(&str, u64); 3] = [("logins", 55), ("attempts", 15), ("sessions", 10)];
/// Bounds the work of one round, so that a shorter `keep` does not hold new records back.
const MOST_DELETED_AT_ONCE: i64 = 50_000;
const DAY: Duration = Duration::from_secs(24 * 60 * 60);
/// For so long the wall clock must run with no jump, before anything is deleted on its word alone.
const PATIENCE: Duration = DAY.saturating_mul(7);
const STEADY_TIME: &str = "steady_time";
const NOTE_INTERVAL: Duration = Duration::from_secs(60);

/// The time that records' ages are reckoned by. It stands still while no server runs.
pub struct Retention {
    clock: SteadyClock,
    noted: Option<Time>,
}

impl Retention {
    pub fn resume(connection: &Connection, settings: &Settings) -> Result<Self> {
        let wall = Time::now();
        let last_seen = last_seen(connection)?;
        let gap = wall.since(last_seen);
        if is_doubtful(gap, settings) {
            tracing::warn!(
                by = roughly(gap),
                "the clock is far ahead of the history; records are kept as if it were not, until it has run for a week"
            );
        }
        let clock = SteadyClock::starting_at(last_seen, PATIENCE);
        Ok(Self { clock, noted: None })
    }

    pub fn trim(&mut self, connection: &Connection, settings: &Settings) -> Result<()> {
        let wall = Time::now();
        self.clock.follow(wall);
        let steady = self.clock.now();
        if self
            .noted
            .is_none_or(|noted| steady.since(noted).max(noted.since(steady)) >= NOTE_INTERVAL)
        {
            set_note(connection, STEADY_TIME, &steady.0.to_string())?;
            self.noted = Some(steady);
        }

        let now = steady.min(wall);
        let cutoff = now.minus(settings.keep);
        for (table, hundredths) in BUDGETS {
            let budget = budget(settings, hundredths);
            // Sessions that are over go before any that is open.
            if table == "sessions" {
                trim_table(connection, table, Some(now), budget, cutoff)?;
            }
            trim_table(connection, table, None, budget, cutoff)?;
        }
        totals::trim(connection, now)?;
        gaps::trim(connection, cutoff)?;
        let mut forget = connection.prepare_cached("DELETE FROM restarts WHERE time < ?")?;
        forget.execute([now.minus(settings.silent_session).0])?;
        Ok(())
    }
}

fn budget(settings: &Settings, hundredths: u64) -> u64 {
    settings.max_bytes / 100 * hundredths
}

fn usage(connection: &Connection, table: &str) -> Result<i64> {
    let mut usage = connection.prepare_cached("SELECT bytes FROM usage WHERE name = ?")?;
    Ok(usage.query_row([table], |row| row.get(0))?)
}

pub fn is_over_budget(connection: &Connection, settings: &Settings) -> Result<bool> {
    for (table, hundredths) in BUDGETS {
        if usage(connection, table)? > budget(settings, hundredths).cast_signed() {
            return Ok(true);
        }
    }
    Ok(false)
}

fn is_doubtful(gap: Duration, settings: &Settings) -> bool {
    gap > DAY.max(settings.keep / 2)
}

/// How far time is known to have gone.
fn last_seen(connection: &Connection) -> Result<Time> {
    let seen = match note(connection, STEADY_TIME)?.parse() {
        Ok(noted) => Some(Time(noted)),
        Err(_) => latest_record(connection)?,
    };
    Ok(seen.unwrap_or(Time(i64::MAX)).min(Time::now()))
}

/// Before a command adds a record, whose time would otherwise pass for proof of how late it is.
pub fn note_last_seen(connection: &Connection) -> Result<()> {
    if note(connection, STEADY_TIME)?.is_empty() {
        set_note(
            connection,
            STEADY_TIME,
            &last_seen(connection)?.0.to_string(),
        )?;
    }
    Ok(())
}

/// A reader shows nothing older, whether or not it has been deleted yet.
pub fn oldest_kept(connection: &Connection, settings: &Settings) -> Time {
    let wall = Time::now();
    let seen = last_seen(connection).ok();
    let now = seen.filter(|seen| is_doubtful(wall.since(*seen), settings));
    now.unwrap_or(wall).minus(settings.keep)
}

fn latest_record(connection: &Connection) -> Result<Option<Time>> {
    let mut latest = None;
    for (table, _) in BUDGETS {
        let select = format!("SELECT time FROM {table} ORDER BY id DESC LIMIT 1");
        latest = latest.max(
            connection
                .query_row(&select, [], |row| row.get(0))
                .optional()?,
        );
    }
    Ok(latest.map(Time))
}

/// Deletes the oldest rows, until the table is within its budget and has none from before `cutoff`.
/// With `over_by`, it deletes only sessions that were over by then.
fn trim_table(
    connection: &Connection,
    table: &str,
    over_by: Option<Time>,
    budget: u64,
    cutoff: Time,
) -> Result<()> {
    let used = usage(connection, table)?;
    // A row that was written after one that is still kept is as young, whatever the clock then said.
    let mut first_kept = connection.prepare_cached(&format!(
        "SELECT id FROM {table} WHERE time >= ? ORDER BY time LIMIT 1"
    ))?;
    let first_kept = first_kept
        .query_row([cutoff.0], |row| row.get(0))
        .optional()?;
    let is_over_budget = used > budget.cast_signed();
    let bounds = match first_kept {
        _ if is_over_budget => [i64::MAX, i64::MAX],
        first_kept => [cutoff.0, first_kept.unwrap_or(i64::MAX)],
    };
    let condition = match over_by {
        Some(_) => "ended IS NOT NULL OR expires <= ?3",
        None => "true",
    };
    let mut oldest = connection.prepare_cached(&format!(
        "SELECT id, time, bytes FROM {table} WHERE ({condition}) AND time < ?1 AND +id < ?2 ORDER BY time LIMIT {MOST_DELETED_AT_ONCE}"
    ))?;
    let values = bounds.into_iter().chain(over_by.map(|time| time.0));
    let mut rows = oldest.query(params_from_iter(values))?;
    let mut doomed: Vec<i64> = Vec::new();
    let (mut freed, mut latest) = (0, Time(0));
    while let Some(row) = rows.next()?
        && (used - freed > budget.cast_signed() || Time(row.get(1)?) < cutoff)
    {
        doomed.push(row.get(0)?);
        latest = Time(row.get(1)?);
        freed += row.get::<_, i64>(2)?;
    }
    drop(rows);
    if doomed.is_empty() {
        return Ok(());
    }
    let mut delete = connection.prepare_cached(&format!("DELETE FROM {table} WHERE id = ?"))?;
    for id in doomed {
        delete.execute([id])?;
    }
    gaps::note_deletion(connection, table, latest)?;
    Ok(add_usage(connection, table, -freed)?)
}
