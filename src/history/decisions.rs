//! Finding decisions. Each question reads one page, so that a slow reader holds no lock.

use rusqlite::{Connection, OptionalExtension, params_from_iter};

use super::addresses::Addresses;
use super::conditions::Conditions;
use super::error::Result;
use super::filter::Filter;
use super::row::Row;
use crate::support::time::Time;

pub const HOUR_MILLIS: i64 = 3_600_000;
const PAGE_ROWS: usize = 1000;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Order {
    LatestFirst,
    OldestFirst,
    AsWritten,
}

/// A decision's columns, read in place.
pub struct Glimpse<'a> {
    pub time: Time,
    pub client: &'a str,
    pub outcome: &'a str,
    pub reason: &'a str,
    /// The audit line, as JSON.
    pub line: &'a str,
}

/// The two tables of decisions, as one.
pub struct Decisions<'a> {
    pub connection: &'a Connection,
    pub oldest_kept: Time,
    /// Until it is, a search by address reads every row.
    pub is_indexed: bool,
}

impl Decisions<'_> {
    /// The last `count` that match, the oldest first.
    pub fn latest(&self, filter: &Filter, count: usize) -> Result<Vec<Row>> {
        let conditions = filter.conditions("time", self.oldest_kept);
        let mut rows = self.find(filter, conditions, Order::LatestFirst, count)?;
        rows.reverse();
        Ok(rows)
    }

    /// The next page in order of time. An empty one is the end.
    pub fn page_after(&self, filter: &Filter, previous: Option<&Row>) -> Result<Vec<Row>> {
        let mut filter = filter.clone();
        filter.since = previous.map(|row| row.time).or(filter.since);
        let mut conditions = filter.conditions("time", self.oldest_kept);
        if let Some(row) = previous {
            conditions.add("(time > ? OR id > ?)", [row.time.0, row.id]);
        }
        self.find(&filter, conditions, Order::OldestFirst, PAGE_ROWS)
    }

    /// The next page of those that were written after the one with this id.
    pub fn written_after(&self, filter: &Filter, id: i64) -> Result<Vec<Row>> {
        // The plus keeps SQLite from choosing the index by time.
        let mut conditions = filter.conditions("+time", self.oldest_kept);
        conditions.add("id > ?", [id]);
        self.find(filter, conditions, Order::AsWritten, PAGE_ROWS)
    }

    /// Each that is kept, in order of time within its table.
    pub fn visit(
        &self,
        [since, until]: [Time; 2],
        mut visit: impl FnMut(&Glimpse<'_>),
    ) -> Result<()> {
        for table in ["logins", "attempts"] {
            let mut select = self.connection.prepare(&format!(
                "SELECT time, client, outcome, reason, line FROM {table} WHERE time BETWEEN ? AND ? ORDER BY time"
            ))?;
            let next = format!("SELECT min(time) FROM {table} WHERE time BETWEEN ? AND ?");
            let mut start = since.max(self.oldest_kept).0;
            // An hour at a time, so that the write-ahead log need not grow meanwhile.
            while let Some(first) = self
                .connection
                .query_row(&next, [start, until.0], |row| row.get::<_, Option<i64>>(0))?
            {
                start = first + HOUR_MILLIS;
                let mut rows = select.query([first, until.0.min(start - 1)])?;
                while let Some(row) = rows.next()? {
                    let text = |column| row.get_ref_unwrap(column).as_str().unwrap_or_default();
                    visit(&Glimpse {
                        time: Time(row.get(0)?),
                        client: text(1),
                        outcome: text(2),
                        reason: text(3),
                        line: text(4),
                    });
                }
            }
        }
        Ok(())
    }

    fn find(
        &self,
        filter: &Filter,
        mut conditions: Conditions,
        order: Order,
        count: usize,
    ) -> Result<Vec<Row>> {
        let Some(address) = &filter.address else {
            return self.select(&conditions, "", order, count);
        };
        let has_a_better_index = order == Order::AsWritten
            || !filter.users.is_empty()
            || (filter.rules_out_usual_reasons() && !address.is_single());
        let clause = if !self.is_indexed {
            "address_key(line ->> '$.station') BETWEEN ? AND ?"
        } else if has_a_better_index {
            "EXISTS (SELECT 1 FROM addresses WHERE id = decision.id AND address BETWEEN ? AND ?)"
        } else {
            return self.hour_by_hour(filter, address, &conditions, order, count);
        };
        conditions.add(clause, address.keys());
        self.select(&conditions, "", order, count)
    }

    fn hour_by_hour(
        &self,
        filter: &Filter,
        address: &Addresses,
        conditions: &Conditions,
        order: Order,
        count: usize,
    ) -> Result<Vec<Row>> {
        let mut first = self.oldest_kept.max(filter.since.unwrap_or_default()).0 / HOUR_MILLIS;
        let mut last = filter.until.map_or(i64::MAX, |until| until.0) / HOUR_MILLIS;
        let direction = if order == Order::LatestFirst {
            "DESC"
        } else {
            "ASC"
        };
        let mut next_hour = self.connection.prepare_cached(&format!(
            "SELECT hour, EXISTS (SELECT 1 FROM addresses WHERE hour = next.hour AND address BETWEEN ?3 AND ?4)
             FROM addresses AS next WHERE hour BETWEEN ?1 AND ?2 ORDER BY hour {direction} LIMIT 1"
        ))?;
        let [low, high] = address.keys();
        let read = |row: &rusqlite::Row<'_>| <(i64, bool)>::try_from(row);
        let mut rows = Vec::new();
        while rows.len() < count
            && let Some((hour, has_any)) = next_hour
                .query_row((first, last, &low, &high), read)
                .optional()?
        {
            if has_any {
                let mut conditions = conditions.clone();
                conditions.add(
                    "id IN (SELECT id FROM addresses WHERE hour = ? AND address BETWEEN ? AND ?)",
                    [
                        hour.into(),
                        low.clone().into(),
                        rusqlite::types::Value::from(high.clone()),
                    ],
                );
                rows.extend(self.select(&conditions, "NOT INDEXED", order, count)?);
            }
            match order {
                Order::LatestFirst => last = hour - 1,
                _ => first = hour + 1,
            }
        }
        rows.truncate(count);
        Ok(rows)
    }

    fn select(
        &self,
        conditions: &Conditions,
        hint: &str,
        order: Order,
        count: usize,
    ) -> Result<Vec<Row>> {
        let order = match order {
            Order::LatestFirst => "time DESC, id DESC",
            Order::OldestFirst => "time, id",
            Order::AsWritten => "id",
        };
        let [logins, attempts] = ["logins", "attempts"].map(|table| {
            format!(
                "SELECT * FROM (SELECT id, time, line, user FROM {table} AS decision {hint} WHERE {} ORDER BY {order} LIMIT {count})",
                conditions.text()
            )
        });
        let query = format!("{logins} UNION ALL {attempts} ORDER BY {order} LIMIT {count}");
        let mut select = self.connection.prepare_cached(&query)?;
        let rows = select.query_map(params_from_iter(&conditions.values), Row::read)?;
        Ok(rows.collect::<rusqlite::Result<_>>()?)
    }
}
