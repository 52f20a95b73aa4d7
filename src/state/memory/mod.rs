//! Operations on this server's own tables, which also keep copies of what it writes to Redis.

mod held;
mod tables;

use std::any::Any;
use std::io;
use std::path::Path;
use std::time::Duration;

pub use self::held::HeldKey;
#[cfg(test)]
pub use self::held::MAX_HELD;

use self::tables::{Entry, Tables};
use super::places_file::{Journal, warn_of_memory_alone};
use super::redis::Answer;
use super::{Full, Key, Operation, Recent, Reply, Table};
use crate::support::random_token;

const JOURNAL_DEADLINE: Duration = Duration::from_secs(30);

/// The state that needs no other program.
pub struct Memory {
    tables: Tables,
    journal: Option<Journal>,
}

impl Memory {
    pub fn new(max_challenges: usize) -> Self {
        Self {
            tables: Tables::new(max_challenges),
            journal: None,
        }
    }

    /// Takes in what the file has, and from now on writes the tables that are kept to it.
    pub async fn keep_in(&mut self, path: &Path) {
        let owned_path = path.to_owned();
        let opening = tokio::task::spawn_blocking(move || Journal::open(&owned_path));
        let (kept, journal) = match tokio::time::timeout(JOURNAL_DEADLINE, opening).await {
            Ok(Ok(opened)) => opened,
            _ => (Vec::new(), Err(io::ErrorKind::TimedOut.into())),
        };
        for change in kept {
            let entry = Entry::new(&change.value, 0, true, change.life_left());
            let _ = self.tables.set(change.key, entry);
        }
        match journal {
            Ok(journal) => self.journal = Some(journal),
            Err(error) => warn_of_memory_alone(path, &error),
        }
    }

    pub async fn flush(&self) {
        if let Some(journal) = &self.journal {
            journal.flush().await;
        }
    }

    fn store(&self, key: Key, entry: Entry) -> Result<(), Full> {
        self.record(key, &entry);
        self.tables.set(key, entry)
    }

    fn record(&self, key: Key, entry: &Entry) {
        if let Some(journal) = self.journal.as_ref().filter(|_| key.table.is_kept()) {
            journal.record(key, &entry.value, entry.life_left());
        }
    }

    /// A list never hides Redis's, so it counts as a copy even while Redis is lost.
    fn change_list(&self, key: Key, change: impl FnOnce(&mut Recent)) -> Result<(), Full> {
        self.tables.update(key, |old| {
            let mut list = old.map(|old| Recent::read(&old.value)).unwrap_or_default();
            change(&mut list);
            if old.is_none() && list.is_empty() {
                return None;
            }
            let entry = Entry::new(&list.to_bytes(), 0, true, list.life_left());
            self.record(key, &entry);
            Some(entry)
        })
    }

    /// Makes this server's copy of a list the same as Redis's.
    fn copy_list(&self, key: Key, stored: Option<&[u8]>) {
        let shared = Recent::read(stored.unwrap_or_default());
        if shared != Recent::read(&self.peek(key).unwrap_or_default()) {
            let _ = self.change_list(key, |list| *list = shared);
        }
    }

    pub fn peek(&self, key: Key) -> Option<Vec<u8>> {
        value_of(self.tables.get(key)).value()
    }

    pub fn run(&self, operation: Operation) -> Reply {
        self.try_run(operation).unwrap_or_else(Reply::Full)
    }

    fn try_run(&self, operation: Operation) -> Result<Reply, Full> {
        let tables = &self.tables;
        match operation {
            Operation::Nothing => {}
            Operation::Get(key) => return Ok(value_of(tables.get(key))),
            Operation::Inspect(key) => {
                let inspected = |entry: Entry| Reply::Inspected {
                    count: entry.count,
                    life: entry.life_left(),
                };
                return Ok(tables.get(key).map_or(Reply::Empty, inspected));
            }
            Operation::Redeem(key) => return Ok(value_of(tables.take(key))),
            Operation::Claim { key, life } => return self.claim(key, life),
            Operation::Count { key, limit, life } => return self.count(key, limit, life),
            Operation::Issue {
                scope, value, life, ..
            } => {
                // A new token, because a write that timed out may still have reached Redis.
                let token = random_token();
                tables.set(scope.with_token(&token), Entry::new(&value, 0, false, life))?;
                return Ok(Reply::Token(token));
            }
            Operation::Put { key, value, life } => {
                self.store(key, Entry::new(&value, 0, key.table.is_kept(), life))?;
            }
            Operation::Remove(key) => drop(tables.take(key)),
            Operation::Uncount(key) => tables.decrement(key),
            Operation::Add {
                key,
                member,
                life,
                cap,
            } => self.change_list(key, |list| list.add(member, life, cap))?,
            Operation::Discard { key, member } => {
                self.change_list(key, |list| list.remove(&member))?;
            }
            Operation::Renew { key, life } => {
                let renewed = |old: Option<&Entry>| {
                    Entry::new(&[], old.map_or(1, |old| old.count), false, life)
                };
                tables.update(key, |old| Some(renewed(old)))?;
            }
        }
        Ok(Reply::Empty)
    }

    fn claim(&self, key: Key, life: Duration) -> Result<Reply, Full> {
        let mut reply = Reply::Claimed;
        self.tables.update(key, |old| {
            let Some(old) = old else {
                return Some(Entry::new(&[], 0, false, life));
            };
            reply = Reply::Value(old.value.to_vec());
            None
        })?;
        Ok(reply)
    }

    fn count(&self, key: Key, limit: u32, life: Duration) -> Result<Reply, Full> {
        let mut reply = Reply::Empty;
        self.tables.update(key, |old| {
            let count = old.map_or(0, |entry| entry.count);
            if count >= limit {
                return None;
            }
            reply = Reply::Counted(count + 1);
            Some(Entry::new(
                &[],
                count + 1,
                false,
                old.map_or(life, Entry::life_left),
            ))
        })?;
        Ok(reply)
    }

    /// Keeps a copy of what Redis has done, to go on from if Redis is lost.
    pub fn mirror(&self, operation: Operation, answer: Answer) -> Reply {
        // Redis has the original, so a full table loses only the copy.
        let copy = |key, value: &[u8], count, life| {
            let _ = self.store(key, Entry::new(value, count, true, life));
        };
        match operation {
            Operation::Get(key) | Operation::Add { key, .. } | Operation::Discard { key, .. }
                if matches!(key.table, Table::FailedNames | Table::Crowds) =>
            {
                self.copy_list(key, answer.value.as_deref());
                answer.value.map_or(Reply::Empty, Reply::Value)
            }
            Operation::Get(_) | Operation::Redeem(_) => {
                answer.value.map_or(Reply::Empty, Reply::Value)
            }
            Operation::Issue { token, .. } => Reply::Token(token),
            Operation::Inspect(key) => Reply::Inspected {
                count: answer.count,
                life: answer.life.max(
                    self.own_entry(key)
                        .map_or(Duration::ZERO, |own| own.life_left()),
                ),
            },
            Operation::Claim { key, life } => match answer.value {
                Some(value) => Reply::Value(value),
                None => {
                    copy(key, &[], 0, life);
                    Reply::Claimed
                }
            },
            Operation::Count { .. } if answer.count == 0 => Reply::Empty,
            Operation::Count { key, .. } | Operation::Renew { key, .. } => {
                copy(key, &[], answer.count, answer.life);
                Reply::Counted(answer.count)
            }
            Operation::Put { key, value, life } => {
                copy(key, &value, 0, life);
                Reply::Empty
            }
            Operation::Nothing
            | Operation::Remove(_)
            | Operation::Uncount(_)
            | Operation::Add { .. }
            | Operation::Discard { .. } => self.run(operation),
        }
    }

    /// An entry written while Redis was lost, which Redis therefore knows nothing of.
    pub fn own_entry(&self, key: Key) -> Option<Entry> {
        self.tables.get(key).filter(|entry| !entry.is_copy)
    }

    pub fn hold<T: Any + Send>(&self, key: HeldKey, record: T, life: Duration) -> Result<(), T> {
        if !self.has_room(Table::Challenges) {
            return Err(record);
        }
        self.tables.held.hold(key, record, life)
    }

    pub fn take_held<T: Any>(&self, key: &HeldKey) -> Option<Box<T>> {
        self.tables.held.take(key)?.downcast().ok()
    }

    pub fn has_room(&self, table: Table) -> bool {
        self.tables.has_room(table)
    }

    pub fn len(&self, table: Table) -> usize {
        self.tables.len(table)
    }

    pub fn sweep(&self) {
        self.tables.sweep();
    }
}

/// A count reads as its digits, as it does in Redis.
fn value_of(entry: Option<Entry>) -> Reply {
    match entry {
        Some(entry) if entry.count > 0 => Reply::Value(entry.count.to_string().into_bytes()),
        Some(entry) => Reply::Value(entry.value.into()),
        None => Reply::Empty,
    }
}
