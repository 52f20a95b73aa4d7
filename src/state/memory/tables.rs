//! This server's own tables: dashmaps with an expiry and a cap.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use dashmap::DashMap;
use strum::VariantArray;
use tokio::time::Instant;

use super::held::HeldChallenges;
use crate::state::{Full, Key, Table};

const MAX_ENTRIES: usize = 500_000;
const MAX_BYTES: usize = 256 << 20;

/// A value or a count, and when it ends.
#[derive(Clone)]
pub struct Entry {
    pub value: Box<[u8]>,
    pub count: u32,
    /// Redis has the original, and this copy counts only while Redis is lost.
    pub is_copy: bool,
    expires: Instant,
}

impl Entry {
    pub fn new(value: &[u8], count: u32, is_copy: bool, lifetime: Duration) -> Self {
        Self {
            value: value.into(),
            count,
            is_copy,
            expires: Instant::now() + lifetime,
        }
    }

    pub fn life_left(&self) -> Duration {
        self.expires - Instant::now()
    }

    fn is_live(&self) -> bool {
        Instant::now() < self.expires
    }
}

#[derive(Default)]
struct Map {
    entries: DashMap<[u8; 16], Entry, foldhash::fast::RandomState>,
    len: AtomicUsize,
    bytes: AtomicUsize,
}

impl Map {
    fn note_removal(&self, entry: &Entry) {
        self.len.fetch_sub(1, Relaxed);
        self.bytes.fetch_sub(entry.value.len(), Relaxed);
    }
}

/// One map for each table.
pub struct Tables {
    maps: [Map; Table::VARIANTS.len()],
    /// They count as entries of [`Table::Challenges`].
    pub held: HeldChallenges,
    max_challenges: usize,
}

impl Tables {
    pub fn new(max_challenges: usize) -> Self {
        Self {
            maps: Default::default(),
            held: HeldChallenges::default(),
            max_challenges,
        }
    }

    fn map(&self, table: Table) -> &Map {
        &self.maps[table as usize]
    }

    pub fn len(&self, table: Table) -> usize {
        let stored = self.map(table).len.load(Relaxed);
        match table {
            Table::Challenges => stored + self.held.len(),
            _ => stored,
        }
    }

    pub fn has_room(&self, table: Table) -> bool {
        let cap = match table {
            Table::Challenges => self.max_challenges,
            _ => MAX_ENTRIES,
        };
        self.len(table) < cap && self.map(table).bytes.load(Relaxed) < MAX_BYTES
    }

    /// Stores what `change` makes of the live entry, in one step.
    pub fn update(
        &self,
        key: Key,
        change: impl FnOnce(Option<&Entry>) -> Option<Entry>,
    ) -> Result<(), Full> {
        let map = self.map(key.table);
        let position = map.entries.entry(key.digest);
        let old = match &position {
            dashmap::Entry::Occupied(old) => Some(old.get()),
            dashmap::Entry::Vacant(_) if self.has_room(key.table) => None,
            dashmap::Entry::Vacant(_) => return Err(Full(key.table)),
        };
        let Some(new) = change(old.filter(|entry| entry.is_live())) else {
            return Ok(());
        };
        map.len.fetch_add(1, Relaxed);
        map.bytes.fetch_add(new.value.len(), Relaxed);
        if let Some(old) = old {
            map.note_removal(old);
        }
        position.insert(new);
        Ok(())
    }

    pub fn set(&self, key: Key, entry: Entry) -> Result<(), Full> {
        self.update(key, |_| Some(entry))
    }

    pub fn get(&self, key: Key) -> Option<Entry> {
        let entry = self.map(key.table).entries.get(&key.digest)?;
        entry.is_live().then(|| entry.clone())
    }

    pub fn take(&self, key: Key) -> Option<Entry> {
        let map = self.map(key.table);
        let (_, entry) = map.entries.remove(&key.digest)?;
        map.note_removal(&entry);
        entry.is_live().then_some(entry)
    }

    pub fn decrement(&self, key: Key) {
        let map = self.map(key.table);
        let emptied = map.entries.remove_if_mut(&key.digest, |_, entry| {
            entry.count = entry.count.saturating_sub(1);
            entry.count == 0
        });
        if let Some((_, entry)) = emptied {
            map.note_removal(&entry);
        }
    }

    pub fn sweep(&self) {
        self.held.sweep();
        let now = Instant::now();
        for map in &self.maps {
            map.entries.retain(|_, entry| {
                if entry.expires <= now {
                    map.note_removal(entry);
                }
                entry.expires > now
            });
        }
    }
}
