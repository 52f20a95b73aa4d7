//! A short list whose members each end at a time of their own.
//!
//! It is stored as lines of `END MEMBER`, oldest first, with the end in Unix milliseconds.

use std::fmt::Write;
use std::time::Duration;

use crate::support::clock::steady_millis;

/// The members that have not ended.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
pub struct Recent(Vec<(u64, String)>);

impl Recent {
    pub fn read(stored: &[u8]) -> Self {
        if stored.is_empty() {
            return Self::default();
        }
        let now = steady_millis();
        let parse = |line: &str| {
            let (end, member) = line.split_once(' ')?;
            Some((
                end.parse().ok().filter(|end| *end > now)?,
                member.to_owned(),
            ))
        };
        Self(
            String::from_utf8_lossy(stored)
                .lines()
                .filter_map(parse)
                .collect(),
        )
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut text = String::new();
        for (end, member) in &self.0 {
            let _ = writeln!(text, "{end} {member}");
        }
        text.into_bytes()
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn contains(&self, member: &str) -> bool {
        self.0.iter().any(|(_, other)| other == member)
    }

    /// Each with its end, in Unix milliseconds.
    pub fn members(&self) -> &[(u64, String)] {
        &self.0
    }

    pub fn latest_first(&self) -> impl Iterator<Item = &str> {
        self.0.iter().rev().map(|(_, member)| member.as_str())
    }

    /// Until the last member ends.
    pub fn life_left(&self) -> Duration {
        let last_end = self.0.iter().map(|(end, _)| *end).max().unwrap_or(0);
        Duration::from_millis(last_end.saturating_sub(steady_millis()))
    }

    pub(super) fn add(&mut self, member: String, life: Duration, cap: usize) {
        self.remove(&member);
        self.0
            .push((steady_millis() + life.as_millis() as u64, member));
        self.keep_latest(cap);
    }

    pub(super) fn remove(&mut self, member: &str) {
        self.0.retain(|(_, other)| other != member);
    }

    pub fn forget_ending_within(&mut self, time: Duration) {
        let horizon = steady_millis().saturating_add(time.as_millis() as u64);
        self.0.retain(|(end, _)| *end > horizon);
    }

    /// The latest `cap` members of both.
    pub fn merged_with(mut self, other: Self, cap: usize) -> Self {
        self.0.extend(other.0);
        self.0.sort();
        let mut merged = Self::default();
        for (end, member) in self.0 {
            merged.remove(&member);
            merged.0.push((end, member));
        }
        merged.keep_latest(cap);
        merged
    }

    fn keep_latest(&mut self, cap: usize) {
        self.0.drain(..self.0.len().saturating_sub(cap));
    }
}
