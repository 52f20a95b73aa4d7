//! Whom a typed name means. Clients may ask different stores, so it may be several people.

use std::sync::Arc;
use std::time::Duration;

use super::{Helpdesk, Result, plain_spellings};
use crate::directory::{self, Account, LoginName};
use crate::login::Policy;
use crate::server::Client;

pub const LOOK_UP_DEADLINE: Duration = Duration::from_secs(5);

/// What the stores of some clients make of a name.
pub struct Sighting {
    pub clients: Vec<Arc<Client>>,
    pub found: directory::Result<Account>,
}

impl Helpdesk {
    /// The one of this name, or else all.
    pub(super) fn clients(&self, name: Option<&str>) -> Result<Vec<Arc<Client>>> {
        let clients = &self.server.current.load().settings.clients;
        match name {
            Some(name) => Ok(vec![clients.named(name)?.clone()]),
            None => Ok(clients.all().to_vec()),
        }
    }

    /// Clients that ask the same of the same stores share one look-up.
    pub(super) async fn look_up(&self, typed: &str, client: Option<&str>) -> Result<Vec<Sighting>> {
        let mut sightings: Vec<Sighting> = Vec::new();
        for client in self.clients(client)? {
            let policy = &client.policy;
            let asks_the_same = |sighting: &&mut Sighting| {
                let other = &sighting.clients[0].policy;
                other.stores == policy.stores && other.attributes == policy.attributes
            };
            match sightings.iter_mut().find(asks_the_same) {
                Some(sighting) => sighting.clients.push(client),
                None => sightings.push(Sighting {
                    found: self.find(policy, typed.trim()).await,
                    clients: vec![client],
                }),
            }
        }
        Ok(sightings)
    }

    async fn find(&self, policy: &Policy, typed: &str) -> directory::Result<Account> {
        if !policy.stores.is_empty() {
            let directory = self.server.current.load().login.directory.clone();
            return directory
                .find(&policy.stores, typed, &policy.attributes)
                .await;
        }
        if LoginName::parse(typed).domain.is_some() {
            return Err(directory::Error::UnknownDomain);
        }
        Ok(Account {
            name: typed.to_owned(),
            ..Account::default()
        })
    }

    /// A directory that is down only leaves the list shorter.
    pub(super) async fn spellings(&self, typed: &str) -> Vec<String> {
        let found = tokio::time::timeout(LOOK_UP_DEADLINE, self.look_up(typed, None)).await;
        let sightings = found.unwrap_or(Ok(Vec::new())).unwrap_or_default();
        spellings_of(typed, &sightings)
    }
}

pub fn spellings_of(typed: &str, sightings: &[Sighting]) -> Vec<String> {
    let mut spellings = plain_spellings(typed);
    for account in accounts_in(sightings) {
        spellings.extend(plain_spellings(&account.name));
    }
    spellings.sort();
    spellings.dedup();
    spellings
}

/// Each once.
pub fn accounts_in(sightings: &[Sighting]) -> Vec<&Account> {
    let mut accounts: Vec<&Account> = Vec::new();
    for account in sightings
        .iter()
        .filter_map(|sighting| sighting.found.as_ref().ok())
    {
        if !accounts
            .iter()
            .any(|other| other.store == account.store && other.name == account.name)
        {
            accounts.push(account);
        }
    }
    accounts
}
