//! Blocks an address that has failed for many names, none of which has logged in from it since.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use dashmap::DashMap;
use data_encoding::HEXLOWER;
use tokio::sync::Notify;
use tokio::time::{Instant, timeout_at};

use super::turns::LONGEST_WAIT;
use super::{Denial, Guard, Held, Place, Result};
use crate::state::{Key, Operation, Recent, Reply, Table};
use crate::support::unix_millis;

/// What this server knows of sprays, beside the lists of failed names.
#[derive(Default)]
pub struct Sprays {
    /// How many password checks each address has under way.
    checks: DashMap<Key, usize, foldhash::fast::RandomState>,
    check_ended: Notify,
    blocks: AtomicU64,
}

impl Sprays {
    /// How often this server has blocked an address.
    pub fn blocks(&self) -> u64 {
        self.blocks.load(Relaxed)
    }

    fn try_begin(&self, key: Key, most_at_once: usize) -> bool {
        let mut under_way = self.checks.entry(key).or_default();
        if *under_way >= most_at_once {
            return false;
        }
        *under_way += 1;
        true
    }
}

/// One of an address's checks that are under way.
pub struct CheckUnderWay {
    sprays: Arc<Sprays>,
    key: Key,
}

impl Drop for CheckUnderWay {
    fn drop(&mut self) {
        self.sprays.checks.remove_if_mut(&self.key, |_, under_way| {
            *under_way -= 1;
            *under_way == 0
        });
        self.sprays.check_ended.notify_waiters();
    }
}

/// Leave for one address to try one name. If it is dropped, the name has not failed.
pub struct AddressPermit<'a> {
    guard: &'a Guard<'a>,
    place: Option<&'a Place>,
    /// `None` where there is nothing to block: no address, or no limit.
    check: Option<CheckUnderWay>,
}

impl Guard<'_> {
    /// Waits while the address has as many checks under way as it has failures left, so that
    /// parallel guesses cannot outrun the limit, and parallel good logins cannot trip it.
    pub async fn address_permit<'a>(
        &'a self,
        place: Option<&'a Place>,
    ) -> Result<AddressPermit<'a>> {
        let mut permit = AddressPermit {
            guard: self,
            place,
            check: None,
        };
        let Some(key) = self.failed_names_key(place) else {
            return Ok(permit);
        };
        let sprays = &self.records.sprays;
        let deadline = Instant::now() + LONGEST_WAIT;
        loop {
            let mut check_ended = pin!(sprays.check_ended.notified());
            check_ended.as_mut().enable();
            let most_at_once = match self
                .limits
                .spray_names
                .saturating_sub(self.failed_names_here(key).len())
            {
                // It is blocked, so only people to whom it is familiar get a check.
                0 => usize::MAX,
                failures_left => failures_left,
            };
            if sprays.try_begin(key, most_at_once) {
                let sprays = sprays.clone();
                permit.check = Some(CheckUnderWay { sprays, key });
                return Ok(permit);
            }
            timeout_at(deadline, check_ended)
                .await
                .map_err(|_| Denial::Overloaded)?;
        }
    }

    /// A name that logs in from an address was no guess, whatever was mistyped before.
    pub fn forgive_name(&self, name: &str, place: &Place) {
        if let Some(key) = self.failed_names_key(Some(place)) {
            let member = self.name_digest(name);
            self.write(Operation::Discard { key, member });
        }
    }

    pub(super) fn failed_names_key(&self, place: Option<&Place>) -> Option<Key> {
        let place = place.filter(|_| self.limits.spray_names > 0)?;
        Some(Key::new(Table::FailedNames, &[place.text()]))
    }

    /// With Redis, as this server last saw them.
    fn failed_names_here(&self, key: Key) -> Recent {
        Recent::read(&self.records.state.peek(key).unwrap_or_default())
    }

    /// People type passwords where names go.
    fn name_digest(&self, name: &str) -> String {
        HEXLOWER.encode(&self.digest::<8>(&["failed name", &name.to_lowercase()]))
    }
}

impl AddressPermit<'_> {
    pub(super) fn place(&self) -> Option<&Place> {
        self.place
    }

    /// Without asking Redis.
    pub fn seems_blocked(&self) -> bool {
        let failed = self
            .check
            .as_ref()
            .map(|check| self.guard.failed_names_here(check.key));
        failed.is_some_and(|names| names.len() >= self.guard.limits.spray_names)
    }

    pub(super) fn question(&self) -> Operation {
        self.check
            .as_ref()
            .map_or(Operation::Nothing, |check| Operation::Get(check.key))
    }

    /// From the reply to [`Self::question`].
    pub(super) fn is_blocked(&self, reply: Reply) -> bool {
        let failed = Recent::read(&reply.value().unwrap_or_default());
        self.check.is_some() && failed.len() >= self.guard.limits.spray_names
    }

    /// Failures at a blocked address do not prolong the block, so that an office's always ends.
    pub async fn fail(self, name: &str) {
        let (Some(check), Some(place)) = (&self.check, self.place) else {
            return;
        };
        let guard = self.guard;
        let limit = guard.limits.spray_names;
        if guard.failed_names_here(check.key).len() >= limit {
            return;
        }
        let add = Operation::Add {
            key: check.key,
            member: guard.name_digest(name),
            life: guard.limits.window,
            cap: limit,
        };
        guard.ask([add]).await;
        let Some(life) = block_left(&guard.failed_names_here(check.key), limit) else {
            return;
        };
        // Several failures, on several servers, may each find the list full. One reports it.
        let key = announcement_key(check.key);
        if guard.ask([Operation::Claim { key, life }]).await == [Reply::Claimed] {
            guard.records.sprays.blocks.fetch_add(1, Relaxed);
            tracing::warn!(address = %place, names = limit, "address blocked, for failing with many names");
        }
    }
}

/// `None` if there is no block. It ends with the first failure that leaves too few.
pub(super) fn block_left(failed: &Recent, limit: usize) -> Option<Duration> {
    let (end, _) = failed.members().iter().rev().nth(limit.checked_sub(1)?)?;
    Some(Duration::from_millis(end.saturating_sub(unix_millis())))
}

pub(super) fn announcement_key(failed_names: Key) -> Key {
    failed_names.with_token("announced")
}

impl Drop for AddressPermit<'_> {
    fn drop(&mut self) {
        if let Some(check) = self.check.take() {
            self.guard.keep_until_written(Held::Check(check));
        }
    }
}
