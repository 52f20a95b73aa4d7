//! An address from which many people log in stands for a crowd: an office, a carrier or a load balancer.

use std::time::Duration;

use super::places::FAMILIAR_FOR;
use super::{Guard, Person, Place};
use crate::state::{Key, Operation, Table};

/// More than a household has, and more accounts than a stranger has both factors of.
const SMALLEST_CROWD: usize = 5;
const RENEWED_AFTER: Duration = Duration::from_secs(24 * 60 * 60);

pub(super) fn key(place: &Place) -> Key {
    Key::new(Table::Crowds, &[place.text()])
}

impl Guard<'_> {
    /// Accounts that share a second factor are one person.
    pub(super) fn add_to_crowd(&self, person: &Person<'_>, place: &Place) {
        if place.is_mac() {
            return;
        }
        let key = key(place);
        let mut seen_today = self.last_seen_list(key);
        seen_today.forget_ending_within(FAMILIAR_FOR - RENEWED_AFTER);
        if seen_today.len() >= SMALLEST_CROWD {
            return;
        }
        let member = self.name_digest(person.esa_name.as_ref().unwrap_or(&person.name));
        if !seen_today.contains(&member) {
            self.write(Operation::Add {
                key,
                member,
                life: FAMILIAR_FOR,
                cap: SMALLEST_CROWD,
            });
        }
    }

    pub(super) fn is_crowd(&self, place: &Place) -> bool {
        self.last_seen_list(key(place)).len() >= SMALLEST_CROWD
    }
}
