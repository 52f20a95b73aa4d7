//! Running counts of how logins ended, so that a month's chart reads no decision.

use std::collections::BTreeMap;

use rusqlite::{Connection, params};

use super::error::Result;
use super::record::{CHANGE, Decision};
use crate::login::{Class, Reason};
use crate::support::time::Time;

const MINUTE: i64 = 60_000;
const HOUR: i64 = 60 * MINUTE;
const DAY: i64 = 24 * HOUR;
/// Each length of period that is counted, and for how long its counts are kept.
const PERIODS: [(i64, i64); 2] = [(MINUTE, 2 * HOUR), (HOUR, 32 * DAY)];

/// How far back a chart goes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Span {
    Hour,
    Day,
    Month,
}

/// How the logins of one period ended.
#[derive(Default, Clone, Copy)]
pub struct Total {
    pub start: Time,
    pub accepts: u32,
    pub rejects: u32,
    pub outages: u32,
}

impl Total {
    pub fn all(&self) -> u32 {
        self.accepts + self.rejects + self.outages
    }
}

/// One transaction's additions, by the minute.
#[derive(Default)]
pub struct Tally(BTreeMap<i64, Total>);

impl Tally {
    pub fn count(&mut self, decision: &Decision) {
        if matches!(&*decision.outcome, "challenge" | CHANGE) {
            return;
        }
        let minute = decision.time.0 - decision.time.0 % MINUTE;
        let total = self.0.entry(minute).or_default();
        let is_outage = |reason: Reason| reason.class() == Class::Outage;
        if decision.outcome == "accept" {
            total.accepts += 1;
        } else if Reason::named(&decision.reason).is_some_and(is_outage) {
            total.outages += 1;
        } else {
            total.rejects += 1;
        }
    }

    pub fn store(self, connection: &Connection) -> Result<()> {
        let mut add = connection.prepare_cached(
            "INSERT INTO totals VALUES (?1, ?2 - ?2 % ?1, ?3, ?4, ?5) ON CONFLICT DO UPDATE
             SET accepts = accepts + ?3, rejects = rejects + ?4, outages = outages + ?5",
        )?;
        for (minute, total) in self.0 {
            for (length, _) in PERIODS {
                add.execute(params![
                    length,
                    minute,
                    total.accepts,
                    total.rejects,
                    total.outages
                ])?;
            }
        }
        Ok(())
    }
}

pub fn trim(connection: &Connection, now: Time) -> Result<()> {
    let mut delete =
        connection.prepare_cached("DELETE FROM totals WHERE length = ? AND time < ?")?;
    for (length, kept_for) in PERIODS {
        delete.execute([length, now.0 - kept_for])?;
    }
    Ok(())
}

/// One for each bar, the oldest first. The last is still being counted.
pub fn read(connection: &Connection, span: Span) -> Result<Vec<Total>> {
    let (period, bar, bars) = match span {
        Span::Hour => (MINUTE, MINUTE, 60),
        Span::Day => (HOUR, HOUR, 24),
        Span::Month => (HOUR, DAY, 30),
    };
    let now = Time::now().0;
    let end = now - now % period + period;
    let mut select = connection.prepare_cached(
        "SELECT coalesce(sum(accepts), 0), coalesce(sum(rejects), 0), coalesce(sum(outages), 0)
         FROM totals WHERE length = ? AND time >= ? AND time < ?",
    )?;
    let mut totals = Vec::new();
    for bars_back in (1..=bars).rev() {
        let start = end - bars_back * bar;
        totals.push(select.query_row([period, start, start + bar], |row| {
            Ok(Total {
                start: Time(start),
                accepts: row.get(0)?,
                rejects: row.get(1)?,
                outages: row.get(2)?,
            })
        })?);
    }
    Ok(totals)
}
