//! Adding the records of one transaction.

use std::collections::BTreeMap;

use rusqlite::{Connection, Transaction, params};

use super::error::Result;
use super::notes::{add_usage, reckoned_bytes};
use super::record::{ACCEPT, Decision, Record};
use super::{Settings, index, sessions, totals};

/// A statement opens its table and each index anew, so a burst's rows share one.
const ROWS_A_STATEMENT: usize = 8;

/// Nothing is whole until [`Batch::finish`].
pub struct Batch<'a> {
    connection: &'a Connection,
    settings: &'a Settings,
    last_id: i64,
    tally: totals::Tally,
    /// By table.
    bytes_added: BTreeMap<&'static str, i64>,
}

impl<'a> Batch<'a> {
    pub fn begin(transaction: &'a Transaction<'_>, settings: &'a Settings) -> Result<Self> {
        Ok(Self {
            connection: transaction,
            settings,
            last_id: last_id(transaction)?,
            tally: totals::Tally::default(),
            bytes_added: BTreeMap::new(),
        })
    }

    pub fn finish(self) -> Result<()> {
        for (table, bytes) in self.bytes_added {
            add_usage(self.connection, table, bytes)?;
        }
        self.tally.store(self.connection)
    }

    /// In order, since a session looks for the Accept that came before it.
    pub fn add(&mut self, records: &[Record]) -> Result<()> {
        let mut decisions = Vec::new();
        for record in records {
            match record {
                Record::Decision(decision) => decisions.push(decision),
                Record::Accounting(accounting) => {
                    self.add_decisions(&decisions)?;
                    decisions.clear();
                    for saved in sessions::apply(self.connection, accounting, self.settings)? {
                        index::add_session(self.connection, &saved)?;
                    }
                }
            }
        }
        self.add_decisions(&decisions)
    }

    fn add_decisions(&mut self, decisions: &[&Decision]) -> Result<()> {
        for run in decisions.chunk_by(|one, next| table_of(one) == table_of(next)) {
            let (several, rest) = run.as_chunks::<ROWS_A_STATEMENT>();
            self.insert(several)?;
            self.insert(rest.as_chunks::<1>().0)?;
        }
        Ok(())
    }

    /// One statement for each group. All are of one table.
    fn insert<const ROWS: usize>(&mut self, groups: &[[&Decision; ROWS]]) -> Result<()> {
        let Some(first) = groups.as_flattened().first() else {
            return Ok(());
        };
        let table = table_of(first);
        let rows = ["(?, ?, ?, ?, ?, ?, ?, ?)"; ROWS].join(", ");
        let text = format!("INSERT INTO {table} VALUES {rows}");
        let mut insert = self.connection.prepare_cached(&text)?;
        for group in groups {
            let mut position = 0;
            for decision in group {
                let bytes = reckoned_bytes(
                    decision.line.len() + 2 * decision.user.len() + decision.client.len(),
                );
                self.tally.count(decision);
                *self.bytes_added.entry(table).or_default() += bytes;
                self.last_id += 1;
                for value in params![
                    self.last_id,
                    decision.time.0,
                    decision.user,
                    decision.client,
                    decision.outcome,
                    decision.reason,
                    decision.line,
                    bytes,
                ] {
                    position += 1;
                    insert.raw_bind_parameter(position, value)?;
                }
                index::add_decision(self.connection, self.last_id, decision.time, &decision.line)?;
            }
            insert.raw_execute()?;
        }
        Ok(())
    }
}

/// An older server does not mark an Accept at which only the device checked a factor.
fn table_of(decision: &Decision) -> &'static str {
    if decision.is_proven || decision.outcome == ACCEPT {
        "logins"
    } else {
        "attempts"
    }
}

/// Of the latest decision.
pub fn last_id(connection: &Connection) -> rusqlite::Result<i64> {
    let select = "SELECT max(coalesce((SELECT max(id) FROM logins), 0), coalesce((SELECT max(id) FROM attempts), 0))";
    connection
        .prepare_cached(select)?
        .query_row([], |row| row.get(0))
}
