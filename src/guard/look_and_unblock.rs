//! Looking at what holds a person or an address back, and lifting it.

use std::time::Duration;

use super::sprays::{REPEAT_LIFETIME, announcement_key, block_left};
use super::{Guard, Person, Place, Places, Repeats};
use crate::state::{Key, Operation, Recent, Reply, Table};
use crate::support::random_token;

/// What is counted against a person.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Counter {
    Passwords,
    Codes,
    Texts,
    Pushes,
    Challenges,
    EsaRefusals,
}

/// A count that is above zero.
pub struct Tally {
    pub counter: Counter,
    pub count: u32,
    pub limit: u32,
    pub ends_in: Duration,
}

/// All that the guard holds about one person.
pub struct Review {
    pub tallies: Vec<Tally>,
    /// The latest first.
    pub familiar_places: Vec<String>,
    places: Places,
}

impl Review {
    /// The count of wrong passwords at which tries from there stop. A device on Wi-Fi is taken to use MS-CHAPv2.
    pub fn password_limit_at(&self, place: Option<&Place>, all_tries: u32) -> u32 {
        let repeats = if place.is_some_and(Place::is_mac) {
            Repeats::Hidden
        } else {
            Repeats::Recognised
        };
        self.places.limit_at(place, repeats, all_tries)
    }

    /// Those whose latest password was wrong, the latest first.
    pub fn failed_places(&self) -> impl Iterator<Item = &str> {
        self.places.failed.latest_first()
    }
}

impl Person<'_> {
    fn counted(&self) -> [Key; 8] {
        [
            self.in_store(Table::PasswordFailures),
            self.in_esa(Table::CodeFailures),
            self.in_esa(Table::TextsSent),
            self.in_esa(Table::UncertainTexts),
            self.in_esa(Table::PushesSent),
            self.in_esa(Table::UncertainPushes),
            self.in_esa(Table::ChallengesPerUser),
            self.in_esa(Table::EsaRefusals),
        ]
    }
}

impl Guard<'_> {
    /// It counts nothing.
    pub async fn review(&self, person: &Person<'_>) -> Review {
        let [places, inherited_places] = person.place_questions();
        let questions = [
            Operation::Get(person.in_store(Table::Unblocks)),
            person.ask_inherited(Table::PasswordFailures, Operation::Inspect),
            Operation::Get(person.in_store(Table::FailedPlaces)),
            places,
            inherited_places,
        ];
        let [unblock, inherited, failed, places @ ..] = self.ask(questions).await;
        let inherited = self.inherited_failures(person, inherited);
        self.follow_unblock(person, unblock);
        let replies = self.ask(person.counted().map(Operation::Inspect)).await;
        let [
            passwords,
            codes,
            texts,
            uncertain_texts,
            pushes,
            uncertain_pushes,
            challenges,
            refusals,
        ] = replies;
        let limits = self.limits;
        let tallies = [
            tally(
                Counter::Passwords,
                limits.password_failures,
                &[passwords, inherited],
            ),
            tally(Counter::Codes, limits.code_failures, &[codes]),
            tally(Counter::Texts, limits.texts, &[texts, uncertain_texts]),
            tally(Counter::Pushes, limits.pushes, &[pushes, uncertain_pushes]),
            tally(
                Counter::Challenges,
                limits.challenges_per_user,
                &[challenges],
            ),
            tally(Counter::EsaRefusals, limits.code_failures, &[refusals]),
        ];
        let places = self.familiar_places(person, places);
        Review {
            tallies: tallies.into_iter().flatten().collect(),
            familiar_places: places.latest_first().map(String::from).collect(),
            places: Places {
                familiar: places,
                failed: Recent::read(&failed.value().unwrap_or_default()),
            },
        }
    }

    /// How much longer the address is blocked, if it is.
    pub async fn block_on(&self, place: &Place) -> Option<Duration> {
        let key = self.failed_names_key(Some(place))?;
        let [failed, _] = self.ask([key, place.crowd_key()].map(Operation::Get)).await;
        if self.is_crowd(place) {
            return None;
        }
        block_left(&Recent::read(&failed.value()?), self.limits.spray_names)
    }

    /// Forgets what was counted against the person, and what was learnt of their password.
    pub async fn unblock(&self, person: &Person<'_>) {
        let inherited = person.inherited(Table::PasswordFailures);
        for key in person
            .counted()
            .into_iter()
            .chain(inherited)
            .chain([person.in_store(Table::FailedPlaces)])
        {
            self.write(Operation::Remove(key));
        }
        self.records
            .state
            .run_alone(Operation::Remove(person.in_store(Table::WrongPasswords)));
        // A removal would only bring back the copy in each server's journal.
        for (table, value) in [
            (Table::PasswordShapes, "-".to_owned()),
            (Table::Unblocks, random_token()),
        ] {
            self.write(Operation::Put {
                key: person.in_store(table),
                value: value.into_bytes(),
                life: self.limits.window,
            });
        }
        self.flush().await;
    }

    pub async fn unblock_address(&self, place: &Place) {
        let key = Key::new(Table::FailedNames, &[place.text()]);
        self.write(Operation::Remove(key));
        self.write(Operation::Remove(announcement_key(key)));
        self.records.state.run_alone(Operation::Put {
            key: key.in_table(Table::CountedFailures),
            value: random_token().into_bytes(),
            life: REPEAT_LIFETIME,
        });
        self.flush().await;
    }

    /// After an unblock on another server, forgets what only this one's memory holds against the person.
    /// `latest` is the reply to a reading of their entry in [`Table::Unblocks`].
    pub(super) fn follow_unblock(&self, person: &Person<'_>, latest: Reply) {
        let state = &self.records.state;
        let key = person.in_store(Table::Unblocks);
        let Some(token) = latest
            .value()
            .filter(|token| state.peek(key).as_ref() != Some(token))
        else {
            return;
        };
        let followed = key.with_token(&String::from_utf8_lossy(&token));
        if state.peek(followed).is_some() {
            return;
        }
        for key in person
            .counted()
            .into_iter()
            .chain([Table::WrongPasswords, Table::FailedPlaces].map(|table| person.in_store(table)))
        {
            state.run_alone(Operation::Remove(key));
        }
        state.run_alone(Operation::Put {
            key: followed,
            value: Vec::new(),
            life: self.limits.window,
        });
    }
}

fn tally(counter: Counter, limit: u32, replies: &[Reply]) -> Option<Tally> {
    let mut tally = Tally {
        counter,
        count: 0,
        limit,
        ends_in: Duration::MAX,
    };
    for reply in replies {
        if let Reply::Inspected {
            count: count @ 1..,
            life,
        } = reply
        {
            tally.count += count;
            tally.ends_in = tally.ends_in.min(*life);
        }
    }
    (tally.count > 0).then_some(tally)
}
