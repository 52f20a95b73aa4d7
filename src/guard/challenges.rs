//! Open challenges. Each can be answered once, and one person can have only so many.

use std::any::Any;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::count::{Counted, Settlement};
use super::denial::Result;
use super::{Denial, Guard, Person};
use crate::state::{HeldKey, Key, Operation, Reply, Table};
use crate::support::random_token;

/// Whom a challenge is put to. Under any other client, device or name, its State does not exist.
#[derive(Clone, Copy)]
pub struct Challenged<'a> {
    pub client: &'a str,
    pub device: Option<&'a str>,
    /// As typed.
    pub name: &'a str,
}

impl Challenged<'_> {
    fn scope(self) -> Key {
        let scope = Key::new(Table::Challenges, &[self.client, &self.name.to_lowercase()]);
        match self.device {
            Some(device) => scope.with_token(device),
            None => scope,
        }
    }

    fn held_key(self, token: &str) -> HeldKey {
        HeldKey {
            token: token.to_owned(),
            client: self.client.to_owned(),
            device: self.device.map(String::from),
            name: self.name.to_lowercase(),
        }
    }
}

/// Leave to open one challenge. If it is dropped, none was opened.
pub struct ChallengePermit<'a> {
    guard: &'a Guard<'a>,
    counted: Counted<'a>,
}

impl Guard<'_> {
    pub async fn challenge_permit(&self, person: &Person<'_>) -> Result<ChallengePermit<'_>> {
        let [counted] = self.ask([self.count_challenge(person)?]).await;
        ChallengePermit::read(self, person, counted)
    }

    /// One stolen password must not be enough to fill the table for everyone.
    pub(super) fn count_challenge(&self, person: &Person<'_>) -> Result<Operation> {
        if !self.records.state.has_room(Table::Challenges) {
            return Err(Denial::Busy("the challenges table is full".into()));
        }
        Ok(Operation::Count {
            key: person.in_esa(Table::ChallengesPerUser),
            limit: self.limits.challenges_per_user,
            life: self.limits.challenge_timeout,
        })
    }

    /// The record that `token` stands for, which nobody gets again.
    pub async fn redeem_challenge(
        &self,
        challenged: Challenged<'_>,
        token: &str,
    ) -> Option<Vec<u8>> {
        let key = challenged.scope().with_token(token);
        let [record] = self.ask([Operation::Redeem(key)]).await;
        record.value()
    }

    /// The same, for a record that was given to [`ChallengePermit::open_plain`].
    pub async fn redeem_plain_challenge<T: Any + DeserializeOwned>(
        &self,
        challenged: Challenged<'_>,
        token: &str,
    ) -> Option<T> {
        if let Some(record) = self.records.state.take_held(&challenged.held_key(token)) {
            return Some(*record);
        }
        let json = self.redeem_challenge(challenged, token).await?;
        serde_json::from_str(str::from_utf8(&json).ok()?).ok()
    }

    /// For the person whom a redeemed record names.
    pub fn challenge_answered(&self, person: &Person<'_>) {
        self.write(Operation::Uncount(person.in_esa(Table::ChallengesPerUser)));
    }
}

impl<'a> ChallengePermit<'a> {
    pub(super) fn read(guard: &'a Guard<'a>, person: &Person<'_>, reply: Reply) -> Result<Self> {
        let key = person.in_esa(Table::ChallengesPerUser);
        let counted = Counted::read(guard, key, reply)?.ok_or(Denial::ChallengeLimit)?;
        Ok(Self { guard, counted })
    }

    /// Returns the token for the State attribute.
    pub async fn open(self, challenged: Challenged<'_>, record: Vec<u8>) -> Result<String> {
        let issue = Operation::issue(
            challenged.scope(),
            record,
            self.guard.limits.challenge_timeout,
        );
        let [issued] = self.guard.ask([issue]).await;
        Ok(self.opened_with(issued.token()?))
    }

    /// The same, for a record that holds no secret.
    pub async fn open_plain<T: Any + Send + Serialize>(
        self,
        challenged: Challenged<'_>,
        record: T,
    ) -> Result<String> {
        let state = &self.guard.records.state;
        let life = self.guard.limits.challenge_timeout;
        let token = random_token();
        let json = match state.hold(challenged.held_key(&token), record, life) {
            Ok(()) => return Ok(self.opened_with(token)),
            Err(record) => serde_json::to_vec(&record),
        };
        let json = json.map_err(|error| Denial::Busy(error.to_string()))?;
        self.open(challenged, json).await
    }

    fn opened_with(self, token: String) -> String {
        // Nobody takes back a challenge that is abandoned, so the count must end on time however busy it is.
        self.counted.settle(Settlement::StandsBriefly);
        token
    }
}
