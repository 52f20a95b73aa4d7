//! What a release that knew no ids has stored under a person's name, or still does beside us.
//!
//! It counts for each entry of that name which existed when it was stored. Nothing is added to it,
//! so it ends by itself.

use std::time::Duration;

use super::{Guard, Person};
use crate::state::{Key, Operation, Recent, Reply, Table};
use crate::support::clock::steady_millis;

impl Person<'_> {
    /// `None` for someone who has no id, and is still counted by name.
    pub(super) fn inherited(&self, table: Table) -> Option<Key> {
        self.entry.id.map(|_| self.by_name(table))
    }

    pub(super) fn ask_inherited(&self, table: Table, question: fn(Key) -> Operation) -> Operation {
        self.inherited(table).map_or(Operation::Nothing, question)
    }

    /// The earliest end of anything that was stored for so long since this entry was made.
    fn earliest_end(&self, life: Duration) -> u64 {
        let created = self.entry.id.and_then(|entry| entry.created);
        created.map_or(0, |created| created + life.as_millis() as u64)
    }
}

impl Guard<'_> {
    /// From the reply to an inspection of the count, and in the same form.
    pub(super) fn inherited_failures(&self, person: &Person<'_>, reply: Reply) -> Reply {
        let earliest_end = person.earliest_end(self.limits.window);
        match reply {
            Reply::Inspected { life, .. }
                if steady_millis() + life.as_millis() as u64 >= earliest_end =>
            {
                reply
            }
            _ => Reply::Empty,
        }
    }

    /// From the reply to a reading of the list, whose members were each stored for `life`.
    pub(super) fn inherited_places(
        &self,
        person: &Person<'_>,
        shared: Reply,
        life: Duration,
    ) -> Recent {
        let Some(key) = person.inherited(Table::FamiliarPlaces) else {
            return Recent::default();
        };
        let own = self.records.state.peek(key).unwrap_or_default();
        let shared = Recent::read(&shared.value().unwrap_or_default());
        if own.is_empty() && shared.is_empty() {
            return shared;
        }
        let mut places = shared.merged_with(Recent::read(&own), usize::MAX);
        let too_early = person.earliest_end(life).saturating_sub(steady_millis());
        places.forget_ending_within(Duration::from_millis(too_early));
        places
    }
}
