//! Our own throttles: who is held back, and letting them in.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::history_queries::place_in;
use super::people::{accounts_in, failure_in};
use super::{Helpdesk, Name, Result, plain_spellings};
use crate::directory::Account;
use crate::guard::{Counter, Place, Review, Tally};
use crate::login::{Reason, person_of};
use crate::observe::{Action, Operator};
use crate::support::text::printable;
use crate::support::time::Time;

const MAX_PLACES_CHECKED: usize = 8;

/// One of our limits that a person has reached, or an address that is blocked.
#[derive(Serialize, Deserialize)]
pub struct Throttle {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub store: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub address: Option<String>,
    /// As the audit log has it.
    pub reason: String,
    pub finding: String,
    pub ends: Time,
    /// What lifts it.
    pub command: String,
}

/// What to unblock.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Target {
    User(Name),
    Address(String),
}

impl Target {
    /// Its unblocking, under the name that was typed.
    pub fn action(&self) -> Action<'_> {
        let mut action = Action {
            name: "unblock",
            ..Action::default()
        };
        match self {
            Self::User(name) => action.typed = Some(&name.typed),
            Self::Address(typed) => action.address = Some(typed),
        }
        action
    }
}

/// What an unblock has done.
#[derive(Default, Serialize, Deserialize)]
pub struct Unblocked {
    /// The store's own name, or the address.
    pub name: String,
    #[serde(default)]
    pub store: Option<String>,
    pub lifted: Vec<Throttle>,
    /// The blocks on addresses from which the person has lately failed.
    pub remaining: Vec<Throttle>,
    /// `None` with no Redis, and false if it is lost.
    pub is_shared: Option<bool>,
}

impl Helpdesk {
    /// What would refuse this person now. With no `from`, at the places of their latest failures.
    pub async fn throttles(
        &self,
        typed: &str,
        client: Option<&str>,
        from: Option<&str>,
    ) -> Result<Vec<Throttle>> {
        let lookups = self.look_up(&Name::typed(typed), client).await?;
        let mut throttles = Vec::new();
        for account in accounts_in(&lookups) {
            let review = self.review(account).await;
            throttles.extend(
                self.throttles_at(account, &review, from.and_then(Place::parse))
                    .await,
            );
        }
        Ok(throttles)
    }

    pub(super) async fn review(&self, account: &Account) -> Review {
        let generation = self.generation();
        generation.login.guard().review(&person_of(account)).await
    }

    pub(super) async fn throttles_at(
        &self,
        account: &Account,
        review: &Review,
        from: Option<Place>,
    ) -> Vec<Throttle> {
        let is_familiar = |place: &Place| {
            review
                .familiar_places
                .iter()
                .any(|familiar| familiar == place.text())
        };
        let mut throttles = self.throttles_in(account, review, from.as_ref());
        let places = match from {
            Some(place) => vec![place],
            None => self.places_of_failures(account).await,
        };
        for place in places.iter().filter(|place| !is_familiar(place)) {
            throttles.extend(self.block_on(place).await);
        }
        throttles
    }

    /// The latest first.
    async fn places_of_failures(&self, account: &Account) -> Vec<Place> {
        let mut places = Vec::from_iter(self.recorder.activity.place_of_last_failure(account));
        let failures = self.recent_failures(Some(account)).await;
        for place in failures.iter().rev().filter_map(place_in) {
            if places.len() < MAX_PLACES_CHECKED && !places.contains(&place) {
                places.push(place);
            }
        }
        places
    }

    /// Those of this name who have lately failed here. A store may be down, or have two of them.
    fn failing_namesakes(&self, name: &Name) -> Vec<Arc<Account>> {
        let spellings = plain_spellings(&name.typed);
        let mut accounts = self.recorder.activity.failing_accounts();
        accounts.retain(|account| spellings.contains(&account.name.to_lowercase()));
        accounts.retain(|account| {
            name.store
                .as_ref()
                .is_none_or(|store| *store == account.store)
        });
        accounts
    }

    pub(super) fn throttles_in(
        &self,
        account: &Account,
        review: &Review,
        from: Option<&Place>,
    ) -> Vec<Throttle> {
        // With no place given, it is about whichever is held back first.
        let failed: Vec<_> = review.failed_places().filter_map(Place::parse).collect();
        let limit_here = |all_tries| {
            let others = failed.iter().filter(|_| from.is_none()).map(Some);
            others
                .chain([from])
                .map(|place| review.password_limit_at(place, all_tries))
                .min()
        };
        let throttle = |tally: &Tally| {
            let (reason, counted) = name_of(tally.counter);
            let mut finding = format!("{} {counted}", tally.count);
            if tally.count < tally.limit {
                if tally.counter != Counter::Passwords
                    || Some(tally.count) < limit_here(tally.limit)
                {
                    return None;
                }
                finding += ", so the last try is kept for familiar places";
                if let Some(latest) = failed.first() {
                    finding += &format!(" that have not failed; the latest came from {latest}");
                }
            }
            Some(Throttle {
                user: Some(account.name.clone()),
                store: Some(account.store.clone()).filter(|store| !store.is_empty()),
                address: None,
                reason: reason.name().into(),
                finding,
                ends: Time::now().plus(tally.ends_in),
                command: self.unblock_command(account),
            })
        };
        review.tallies.iter().filter_map(throttle).collect()
    }

    /// It names the store where another could have a namesake.
    fn unblock_command(&self, account: &Account) -> String {
        let servers = self.generation().login.directory.health();
        if account.store.is_empty() || servers.iter().all(|server| server.backend == account.store)
        {
            return self.command_for(&["unblock"], &account.name);
        }
        self.command_for(&["unblock", "--store", &account.store], &account.name)
    }

    pub(super) async fn block_on(&self, place: &Place) -> Option<Throttle> {
        let generation = self.generation();
        let ends_in = generation.login.guard().block_on(place).await?;
        Some(Throttle {
            user: None,
            store: None,
            address: Some(place.to_string()),
            reason: Reason::AddressBlocked.name().into(),
            finding: format!(
                "the address {place} has failed for {} names",
                generation.login.limits.spray_names
            ),
            ends: Time::now().plus(ends_in),
            command: self.command(&["unblock", "--address", place.text()]),
        })
    }

    pub async fn unblock(&self, target: &Target, operator: &Operator) -> Result<Unblocked> {
        let done = match target {
            Target::User(name) => self.unblock_user(name, operator).await,
            Target::Address(typed) => self.unblock_address(typed, operator).await,
        };
        if let Err(error) = &done {
            let mut action = target.action();
            action.error = Some(error);
            self.record(operator, &action);
        }
        let mut unblocked = done?;
        let redis = self.current.load().login.records.state.redis_status();
        unblocked.is_shared = redis.map(|status| status.is_ok());
        Ok(unblocked)
    }

    async fn unblock_user(&self, name: &Name, operator: &Operator) -> Result<Unblocked> {
        let lookups = self.look_up(name, None).await?;
        let failing = self.failing_namesakes(name);
        let mut accounts = accounts_in(&lookups);
        let found = accounts.clone();
        let is_meant = |other: &&Account| {
            let is_twin = |one: &&Account| one.store == other.store && one.name == other.name;
            let is_found = found.iter().any(|one| one.is_same_entry_as(other));
            let is_plain = other.name.to_lowercase() == name.typed.to_lowercase();
            found.is_empty() || (is_plain && !is_found && found.iter().any(is_twin))
        };
        accounts.extend(failing.iter().map(|account| &**account).filter(is_meant));
        let Some(first) = accounts.first() else {
            return Err(format!(
                "cannot unblock {}: {}",
                printable(&name.typed),
                failure_in(&lookups)
            ));
        };
        let mut unblocked = Unblocked {
            name: first.name.clone(),
            store: Some(first.store.clone()),
            ..Unblocked::default()
        };
        let generation = self.generation();
        for account in accounts {
            let review = self.review(account).await;
            unblocked
                .lifted
                .extend(self.throttles_in(account, &review, None));
            generation.login.guard().unblock(&person_of(account)).await;
            self.record(
                operator,
                &Action {
                    name: "unblock",
                    account: Some(account),
                    ..Action::default()
                },
            );
            let review = self.review(account).await;
            unblocked
                .remaining
                .extend(self.throttles_at(account, &review, None).await);
        }
        Ok(unblocked)
    }

    async fn unblock_address(&self, typed: &str, operator: &Operator) -> Result<Unblocked> {
        let place = Place::parse(typed)
            .ok_or_else(|| format!("{} is not an IP address or a MAC address", printable(typed)))?;
        let lifted = Vec::from_iter(self.block_on(&place).await);
        let generation = self.generation();
        generation.login.guard().unblock_address(&place).await;
        let name = place.text().to_owned();
        self.record(operator, &Target::Address(name.clone()).action());
        Ok(Unblocked {
            name,
            lifted,
            ..Unblocked::default()
        })
    }
}

/// The reason for a refusal at its limit, and what it counts.
pub fn name_of(counter: Counter) -> (Reason, &'static str) {
    match counter {
        Counter::Passwords => (Reason::PasswordThrottled, "wrong passwords"),
        Counter::Codes => (Reason::CodeThrottled, "wrong codes"),
        Counter::Texts => (Reason::TextLimit, "unused texts"),
        Counter::Pushes => (Reason::PushLimit, "unapproved pushes"),
        Counter::EsaRefusals => (
            Reason::EsaUserRefused,
            "refusals by ESA, as for a locked or unknown user",
        ),
        Counter::Challenges => (Reason::ChallengeLimit, "unanswered prompts"),
    }
}
