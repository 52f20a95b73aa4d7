//! One counted event, which is settled exactly once: when it is dropped.

use std::time::Duration;

use super::Guard;
use super::denial::Result;
use crate::state::{Key, Operation, Reply};

/// Long enough to slow a device's retries, and too short for an outage to lock anyone out.
const UNCERTAIN_LIFETIME: Duration = Duration::from_secs(60);

/// What becomes of a counted event.
#[derive(Clone, Copy)]
pub enum Settlement {
    /// It happened, and the count lasts a whole window from now.
    Stands,
    /// It happened, and the count ends when it would have.
    StandsBriefly,
    /// It did not happen.
    Refunded,
    /// It was a success, which forgives all that went before.
    ClearsAll,
    /// Nobody knows, so it moves to this other count, which soon ends.
    Uncertain(Key),
    /// It was another kind of event, and stands in this other count.
    Moved(Key),
}

/// An event that has been counted.
pub struct Counted<'a> {
    guard: &'a Guard<'a>,
    key: Key,
    /// Until it is set, a drop refunds the event.
    pub settlement: Settlement,
}

impl<'a> Counted<'a> {
    /// From the reply to [`Operation::Count`]. `None` at the limit.
    pub fn read(guard: &'a Guard<'a>, key: Key, reply: Reply) -> Result<Option<Self>> {
        let Reply::Counted(_) = reply.unless_full()? else {
            return Ok(None);
        };
        Ok(Some(Self {
            guard,
            key,
            settlement: Settlement::Refunded,
        }))
    }

    pub fn settle(mut self, settlement: Settlement) {
        self.settlement = settlement;
    }

    fn move_to(&self, key: Key, life: Duration) {
        let limit = u32::MAX;
        self.guard.write(Operation::Uncount(self.key));
        self.guard.write(Operation::Count { key, limit, life });
        self.guard.write(Operation::Renew { key, life });
    }
}

impl Drop for Counted<'_> {
    fn drop(&mut self) {
        let guard = self.guard;
        let key = self.key;
        let window = guard.limits.window;
        match self.settlement {
            Settlement::Stands => guard.write(Operation::Renew { key, life: window }),
            Settlement::StandsBriefly => {}
            Settlement::Refunded => guard.write(Operation::Uncount(key)),
            Settlement::ClearsAll => guard.write(Operation::Remove(key)),
            Settlement::Uncertain(other) => self.move_to(other, window.min(UNCERTAIN_LIFETIME)),
            Settlement::Moved(other) => self.move_to(other, window),
        }
    }
}
