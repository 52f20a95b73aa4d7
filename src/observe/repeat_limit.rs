//! Caps how often a line may repeat.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use crate::support::lock;

const PERIOD: Duration = Duration::from_secs(10);
const MAX_KEYS: usize = 1024;

struct Window {
    opened: Instant,
    allowed: u32,
    suppressed: u64,
}

/// Allows so many lines for each key in a period, and counts the rest.
pub struct Limiter<K> {
    lines_per_period: u32,
    table: Mutex<Table<K>>,
}

struct Table<K> {
    windows: HashMap<K, Window>,
    last_sweep: Option<Instant>,
}

impl<K: Hash + Eq> Limiter<K> {
    pub fn new(lines_per_period: u32) -> Self {
        Self {
            lines_per_period,
            table: Mutex::new(Table {
                windows: HashMap::new(),
                last_sweep: None,
            }),
        }
    }

    /// If a line may be written now, how many like it were held back before it.
    pub fn allow(&self, key: K, now: Instant) -> Option<u64> {
        let Table {
            windows,
            last_sweep,
        } = &mut *lock(&self.table);
        if windows.len() >= MAX_KEYS && !windows.contains_key(&key) {
            if last_sweep.is_none_or(|then| now - then >= PERIOD) {
                windows.retain(|_, window| now - window.opened < PERIOD);
                *last_sweep = Some(now);
            }
            if windows.len() >= MAX_KEYS {
                return None;
            }
        }
        let window = windows.entry(key).or_insert(Window {
            opened: now,
            allowed: 0,
            suppressed: 0,
        });
        if now - window.opened >= PERIOD {
            window.opened = now;
            window.allowed = 0;
        }
        if window.allowed == self.lines_per_period {
            window.suppressed += 1;
            return None;
        }
        window.allowed += 1;
        Some(std::mem::take(&mut window.suppressed))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn repeats_are_held_back_and_counted() {
        let limiter = Limiter::new(1);
        let now = Instant::now();
        let verdicts = [now, now, now, now + PERIOD].map(|at| limiter.allow(0, at));
        assert_eq!(verdicts, [Some(0), None, None, Some(2)]);
    }

    #[test]
    fn a_flood_of_keys_is_capped_and_then_forgotten() {
        let limiter = Limiter::new(1);
        let now = Instant::now();
        let allowed = (0..10_000).filter_map(|key| limiter.allow(key, now));
        assert_eq!(allowed.count(), MAX_KEYS);
        assert_eq!(limiter.allow(-1, now + PERIOD), Some(0));
    }
}
