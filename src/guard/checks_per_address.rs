//! How many passwords from one address are checked at once.
//!
//! As many as it has failures left, so that parallel guesses cannot outrun the limit on sprays. Each
//! person whose password is right adds one more until the next failure, so that an office near
//! that limit is not served one at a time.

use std::pin::pin;
use std::sync::Arc;

use dashmap::DashMap;
use tokio::sync::Notify;
use tokio::time::{Instant, timeout_at};

use super::Denial;
use super::denial::Result;
use super::one_at_a_time::LONGEST_WAIT;
use crate::state::Key;

const MOST_ADDED: usize = 32;

/// An entry lives only while requests from its address are being checked, or wait for that.
#[derive(Default)]
struct Address {
    present: usize,
    under_way: usize,
    right_since_failure: Vec<Key>,
}

/// The checks of every address.
#[derive(Default)]
pub struct ChecksAtOnce {
    addresses: DashMap<Key, Address, foldhash::fast::RandomState>,
    check_ended: Notify,
}

/// One of an address's checks.
pub struct CheckUnderWay {
    checks: Arc<ChecksAtOnce>,
    pub key: Key,
    has_begun: bool,
}

impl ChecksAtOnce {
    pub async fn begin(
        self: &Arc<Self>,
        key: Key,
        failures_left: impl Fn() -> usize,
    ) -> Result<CheckUnderWay> {
        self.addresses.entry(key).or_default().present += 1;
        let mut check = CheckUnderWay {
            checks: self.clone(),
            key,
            has_begun: false,
        };
        let deadline = Instant::now() + LONGEST_WAIT;
        loop {
            let mut check_ended = pin!(self.check_ended.notified());
            check_ended.as_mut().enable();
            check.has_begun = self.try_begin(key, failures_left());
            if check.has_begun {
                return Ok(check);
            }
            timeout_at(deadline, check_ended)
                .await
                .map_err(|_| Denial::Overloaded)?;
        }
    }

    fn try_begin(&self, key: Key, failures_left: usize) -> bool {
        let mut address = self.addresses.entry(key).or_default();
        let has_room =
            address.under_way < failures_left.saturating_add(address.right_since_failure.len());
        address.under_way += usize::from(has_room);
        has_room
    }
}

impl CheckUnderWay {
    pub fn note_right(&self, person: Key) {
        if let Some(mut address) = self.checks.addresses.get_mut(&self.key)
            && address.present > 1
            && address.right_since_failure.len() < MOST_ADDED
            && !address.right_since_failure.contains(&person)
        {
            address.right_since_failure.push(person);
        }
    }

    pub fn note_failure(&self) {
        if let Some(mut address) = self.checks.addresses.get_mut(&self.key) {
            address.right_since_failure.clear();
        }
    }
}

impl Drop for CheckUnderWay {
    fn drop(&mut self) {
        self.checks
            .addresses
            .remove_if_mut(&self.key, |_, address| {
                address.present -= 1;
                address.under_way -= usize::from(self.has_begun);
                address.present == 0
            });
        self.checks.check_ended.notify_waiters();
    }
}
