//! The throttle on wrong passwords, which keeps a directory from locking anyone out.
//!
//! `tries_per_place.rs` says how many of a person's tries each place may use.

use futures_util::future::BoxFuture;

use super::count::{Counted, Settlement};
use super::denial::Result;
use super::known_passwords::longest_count;
use super::places::MAX_PLACES;
use super::{
    AddressPermit, Denial, Guard, HeldTurn, KnownPasswords, PasswordVersion, Person, Places,
    Repeats,
};
use crate::state::{Key, Operation, Recent, Reply, Table};

/// What the store made of a password.
pub enum PasswordOutcome {
    Right,
    Wrong,
    /// The store has not held it against the person.
    NotJudged,
    /// No answer came in time. The future says whether a late one shows that it was not wrong.
    Unanswered(BoxFuture<'static, bool>),
}

/// Wrong passwords that were counted under the person's name.
#[derive(Clone, Copy)]
struct Inherited {
    key: Key,
    count: u32,
}

/// One request's turn to check a person's password, in one reading or several.
pub struct PasswordTurn<'a> {
    guard: &'a Guard<'a>,
    person: &'a Person<'a>,
    address: &'a AddressPermit<'a>,
    failures: Key,
    /// The place is, or may by now be, on the person's list of those that have failed.
    may_have_failed: bool,
    /// That, and not being a stranger, is what has lowered its limit.
    is_held_back_for_failing: bool,
    /// The count at which tries from this place stop.
    limit: u32,
    inherited: Option<Inherited>,
    pub known: KnownPasswords<'a>,
    /// The first try is counted as the turn begins.
    unused_try: Option<Counted<'a>>,
    _turn: HeldTurn<'a>,
}

/// Leave to put one password before the store. If it is dropped, the password counts as wrong.
pub struct PasswordPermit<'a> {
    guard: &'a Guard<'a>,
    person: &'a Person<'a>,
    address: &'a AddressPermit<'a>,
    failures: Key,
    may_have_failed: bool,
    inherited: Option<Inherited>,
    counted: Counted<'a>,
}

impl Guard<'_> {
    pub async fn password_turn<'a>(
        &'a self,
        person: &'a Person<'a>,
        version: PasswordVersion<'a>,
        address: &'a AddressPermit<'a>,
        repeats: Repeats,
    ) -> Result<PasswordTurn<'a>> {
        let failures = person.in_store(Table::PasswordFailures);
        let all_tries = self.limits.password_failures;
        let strangers_tries = all_tries.saturating_sub(1).max(1);
        let place = address.place();
        let turn = self.take_turn(failures).await?;
        // Until the replies say otherwise this is a stranger, who gets no try at a blocked address.
        let count = if address.seems_blocked() {
            Operation::Nothing
        } else {
            self.count(failures, strangers_tries)
        };
        let [places, inherited_places] = person.place_questions();
        let [shape, inherited_shape, code_length] = KnownPasswords::questions(self, person);
        let questions = [
            count,
            person.ask_inherited(Table::PasswordFailures, Operation::Inspect),
            address.question(),
            Operation::Get(person.in_store(Table::Unblocks)),
            person.orders_question(),
            Operation::Get(person.in_store(Table::FailedPlaces)),
            places,
            inherited_places,
            shape,
            inherited_shape,
            code_length,
        ];
        let [counted, inherited, failed_names, unblock, rest @ ..] = self.ask(questions).await;
        let [orders, failed_places, places, inherited_places, known @ ..] = rest;
        self.take_in_orders(orders);
        self.follow_unblock(person, unblock);
        let inherited = match self.inherited_failures(person, inherited) {
            Reply::Inspected {
                count: count @ 1.., ..
            } => Some(Inherited {
                key: person.by_name(Table::PasswordFailures),
                count,
            }),
            _ => None,
        };
        let has_failures = counted != Reply::Counted(1) || inherited.is_some();
        let count_with_this = match counted {
            Reply::Counted(count) => count,
            _ => u32::MAX,
        };
        let first_try = Counted::read(self, failures, counted)?;
        let places = Places {
            familiar: self.familiar_places(person, [places, inherited_places]),
            failed: Recent::read(&failed_places.value().unwrap_or_default()),
        };
        if places.is_familiar(place) {
            address.note_familiar();
        } else if address.is_blocked(failed_names).await {
            return Err(Denial::AddressBlocked);
        }
        let limit = places.limit_at(place, repeats, all_tries);
        // With inherited failures the limit is lower, so the try is counted anew.
        let unused_try = first_try.filter(|_| inherited.is_none() && count_with_this <= limit);
        Ok(PasswordTurn {
            guard: self,
            person,
            address,
            may_have_failed: places.has_failed(place),
            is_held_back_for_failing: places.has_failed(place)
                && (places.is_familiar(place) || repeats == Repeats::Hidden),
            failures,
            limit,
            inherited,
            known: KnownPasswords::read(self, person, version, known, has_failures),
            unused_try,
            _turn: turn,
        })
    }
}

impl<'a> PasswordTurn<'a> {
    pub async fn permit(&mut self) -> Result<PasswordPermit<'a>> {
        let mut counted = match self.unused_try.take() {
            Some(counted) => counted,
            None => Box::pin(self.count_another()).await?,
        };
        counted.settlement = Settlement::Stands;
        Ok(PasswordPermit {
            guard: self.guard,
            person: self.person,
            address: self.address,
            may_have_failed: std::mem::replace(&mut self.may_have_failed, true),
            failures: self.failures,
            inherited: self.inherited,
            counted,
        })
    }

    async fn count_another(&self) -> Result<Counted<'a>> {
        let guard = self.guard;
        let inherited = self.inherited.map_or(0, |inherited| inherited.count);
        let questions = [
            guard.count(self.failures, self.limit.saturating_sub(inherited)),
            Operation::Get(self.failures),
        ];
        let [counted, count] = guard.ask(questions).await;
        match Counted::read(guard, self.failures, counted)? {
            Some(counted) => Ok(counted),
            None if count.number() + inherited < guard.limits.password_failures
                && self.limit < guard.limits.password_failures =>
            {
                Err(if self.is_held_back_for_failing {
                    Denial::PlaceHasFailed
                } else {
                    Denial::LastTryKept
                })
            }
            None => Err(Denial::PasswordThrottled),
        }
    }
}

impl PasswordPermit<'_> {
    /// Puts the place on the person's list of those that have failed.
    fn blame_place(&self) -> Operation {
        self.address
            .place()
            .map_or(Operation::Nothing, |place| Operation::Add {
                key: self.person.in_store(Table::FailedPlaces),
                member: place.text().to_owned(),
                life: longest_count(self.guard),
                cap: 2 * MAX_PLACES,
            })
    }

    fn clear_place(&self) -> Operation {
        self.address
            .place()
            .map_or(Operation::Nothing, |place| Operation::Discard {
                key: self.person.in_store(Table::FailedPlaces),
                member: place.text().to_owned(),
            })
    }

    pub fn settle(self, outcome: PasswordOutcome) {
        let settlement = match outcome {
            PasswordOutcome::Right => {
                if let Some(inherited) = self.inherited {
                    self.guard.write(Operation::Remove(inherited.key));
                }
                if self.may_have_failed {
                    self.guard.write(self.clear_place());
                }
                self.address.note_right(self.person);
                Settlement::ClearsAll
            }
            PasswordOutcome::Wrong => {
                self.guard.write(self.blame_place());
                Settlement::Stands
            }
            PasswordOutcome::NotJudged => Settlement::Refunded,
            PasswordOutcome::Unanswered(was_not_wrong) => {
                self.guard.write(self.blame_place());
                let records = self.guard.records.clone();
                let refund = vec![Operation::Uncount(self.failures), self.clear_place()];
                tokio::spawn(async move {
                    if was_not_wrong.await {
                        records.state.run(refund, []).await;
                    }
                });
                Settlement::Stands
            }
        };
        self.counted.settle(settlement);
    }
}
