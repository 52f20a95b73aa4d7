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

pub struct Limiter<K> {
    lines_per_period: u32,
    windows: Mutex<(HashMap<K, Window>, Option<Instant>)>,
}

impl<K: Hash + Eq> Limiter<K> {
    pub fn new(lines_per_period: u32) -> Self {
        Self {
            lines_per_period,
            windows: Mutex::default(),
        }
    }

    /// If a line may be written now, how many like it were held back before it.
    pub fn allow(&self, key: K, now: Instant) -> Option<u64> {
        let (windows, last_sweep) = &mut *lock(&self.windows);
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
            (window.opened, window.allowed) = (now, 0);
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
        let (limiter, now) = (Limiter::new(1), Instant::now());
        let verdicts = [now, now, now, now + PERIOD].map(|at| limiter.allow(0, at));
        assert_eq!(verdicts, [Some(0), None, None, Some(2)]);
    }

    #[test]
    fn a_flood_of_keys_is_capped_and_then_forgotten() {
        let (limiter, now) = (Limiter::new(1), Instant::now());
        let allowed = (0..10_000).filter_map(|key| limiter.allow(key, now));
        assert_eq!(allowed.count(), MAX_KEYS);
        assert_eq!(limiter.allow(-1, now + PERIOD), Some(0));
    }
}
