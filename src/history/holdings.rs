//! The addresses that a session has had, each for the time in which its records may have shown it.

use serde::{Deserialize, Serialize};

use super::addresses::Addresses;
use super::record::Accounting;
use crate::support::period::Period;
use crate::support::time::Time;

/// The oldest make way.
const MOST_HOLDINGS: usize = 32;

/// An address that the VPN gave or the user came from. A change falls between two records, so
/// the old address and the new both count for that time.
#[derive(Clone, Serialize, Deserialize)]
pub struct Holding {
    pub address: String,
    /// The user's own.
    pub is_station: bool,
    /// `None` from the session's start, and until its end.
    pub since: Option<Time>,
    pub until: Option<Time>,
}

impl Holding {
    /// Those that a record or a session names.
    pub fn all_of<'a>(station: &'a str, given: impl IntoIterator<Item = &'a String>) -> Vec<Self> {
        let named = given
            .into_iter()
            .map(|address| (address.as_str(), false))
            .chain([(station, true)]);
        let holdings =
            named
                .filter(|(address, _)| !address.is_empty())
                .map(|(address, is_station)| Self {
                    address: address.to_owned(),
                    is_station,
                    since: None,
                    until: None,
                });
        holdings.collect()
    }

    pub fn is_among(&self, sought: &Addresses, period: Period) -> bool {
        let is_in_order = |earlier: Option<Time>, later: Option<Time>| {
            earlier
                .zip(later)
                .is_none_or(|(earlier, later)| earlier <= later)
        };
        is_in_order(self.since, period.until)
            && is_in_order(period.since, self.until)
            && self.address.parse().is_ok_and(|own| sought.overlaps(&own))
    }

    /// A record that has one of a kind says nothing of the other kinds.
    fn is_like(&self, other: &Self) -> bool {
        let kind = |holding: &Self| [':', '/'].map(|sign| holding.address.contains(sign));
        self.is_station == other.is_station && (self.is_station || kind(self) == kind(other))
    }
}

/// `record` is the session's latest, and `last_heard` the time of the one before.
pub fn take_in(holdings: &mut Vec<Holding>, record: &Accounting, last_heard: Time) {
    let shown = Holding::all_of(
        &record.station,
        [&record.address].into_iter().chain(&record.more_addresses),
    );
    let is_same =
        |one: &Holding, other: &Holding| one.is_like(other) && one.address == other.address;
    let earlier = holdings.clone();
    for held in holdings.iter_mut().filter(|held| held.until.is_none()) {
        if shown.iter().any(|new| new.is_like(held)) && !shown.iter().any(|new| is_same(new, held))
        {
            held.until = Some(record.time);
        }
    }
    for mut new in shown {
        if !earlier
            .iter()
            .any(|held| held.until.is_none() && is_same(held, &new))
        {
            new.since = earlier
                .iter()
                .any(|held| held.is_like(&new))
                .then_some(last_heard);
            holdings.push(new);
        }
    }
    holdings.drain(..holdings.len().saturating_sub(MOST_HOLDINGS));
}
