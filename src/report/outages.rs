//! Outages, as the logins that met them show them.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use serde::Serialize;

use crate::login::{Class, Reason};
use crate::support::time::Time;

/// Failures that are closer together than this are one outage.
pub const JOINED_WITHIN: Duration = Duration::from_secs(15 * 60);

/// What was down.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Part {
    Esa,
    Directory,
    RevocationList,
    Capacity,
}

impl Part {
    fn failing_in(reason: Reason) -> Option<Self> {
        match reason {
            Reason::DirectoryUnavailable => Some(Self::Directory),
            Reason::RevocationUnknown => Some(Self::RevocationList),
            Reason::Busy => Some(Self::Capacity),
            Reason::BreakGlass
            | Reason::BreakGlassRequested
            | Reason::WrongBreakGlassCode
            | Reason::EsaBadReply => Some(Self::Esa),
            _ => (reason.class() == Class::Outage).then_some(Self::Esa),
        }
    }
}

/// From the first request that met it to the last.
#[derive(Serialize)]
pub struct Outage {
    pub part: Part,
    pub first: Time,
    pub last: Time,
    pub refused: u64,
    pub reasons: BTreeSet<&'static str>,
}

impl Outage {
    fn take_in(&mut self, other: Self) {
        self.first = self.first.min(other.first);
        self.last = self.last.max(other.last);
        self.refused += other.refused;
        self.reasons.extend(other.reasons);
    }
}

/// By the quarter of an hour, since the requests come in no one order.
#[derive(Default)]
pub struct Outages(BTreeMap<(Part, i64), Outage>);

impl Outages {
    pub fn count(&mut self, time: Time, reason: Reason) {
        let Some(part) = Part::failing_in(reason) else {
            return;
        };
        let outage = Outage {
            part,
            first: time,
            last: time,
            refused: u64::from(reason.class() != Class::Progress),
            reasons: [reason.name()].into(),
        };
        let key = (part, time.0 / JOINED_WITHIN.as_millis() as i64);
        match self.0.get_mut(&key) {
            Some(known) => known.take_in(outage),
            None => drop(self.0.insert(key, outage)),
        }
    }

    pub fn joined(self) -> Vec<Outage> {
        let mut joined: Vec<Outage> = Vec::new();
        for outage in self.0.into_values() {
            match joined.last_mut() {
                Some(last)
                    if last.part == outage.part
                        && outage.first.since(last.last) < JOINED_WITHIN =>
                {
                    last.take_in(outage);
                }
                _ => joined.push(outage),
            }
        }
        joined.sort_by_key(|outage| outage.first);
        joined
    }
}
