//! Ending one person's sessions, and all that would let them back without a full login.

use std::collections::{BTreeSet, HashSet};

use futures_util::{StreamExt, stream};
use serde::{Deserialize, Serialize};

use super::ending::{ENDINGS_AT_ONCE, Ending};
use super::owner::Owner;
use crate::directory::{Account, LoginName};
use crate::guard::OrderKind;
use crate::helpdesk::history_queries::account_in;
use crate::helpdesk::people::{failure_in, only_entry_in, spellings_of};
use crate::helpdesk::{Helpdesk, Name, Operator, Result};
use crate::history::SessionFilter;
use crate::history::{Filter, Session, user_key};
use crate::observe::Action;
use crate::support::text::counted;

/// With no answer at all, these take as long as a command may.
const MAX_SESSIONS: usize = 128;
const ACCEPTS_READ: usize = 500;

/// What came of it.
#[derive(Serialize, Deserialize)]
pub struct Disconnected {
    pub user: String,
    pub sessions: Vec<Ending>,
    /// What may have been missed.
    pub warnings: Vec<String>,
}

/// Whom the operator means. A deleted account, or one whose directory is down, is known only to the history.
struct Sought<'a> {
    name: &'a Name,
    account: Option<&'a Account>,
}

impl Sought<'_> {
    fn is(&self, owner: &Owner) -> bool {
        if let Some(account) = self.account {
            return account.is_same_entry_as(&owner.account);
        }
        let is_in_the_store = self
            .name
            .store
            .as_ref()
            .is_none_or(|store| *store == owner.account.store);
        is_in_the_store && (self.is_spelt(&owner.login) || self.is_spelt(&owner.account.name))
    }

    /// A name with a domain is not that of a namesake in another.
    fn is_spelt(&self, other: &str) -> bool {
        let typed = &self.name.typed;
        match LoginName::parse(typed).domain {
            Some(_) => other.to_lowercase() == typed.to_lowercase(),
            None => user_key(other) == user_key(typed),
        }
    }
}

impl Disconnected {
    pub fn is_complete(&self) -> bool {
        self.warnings.is_empty() && self.sessions.iter().all(|session| session.is_over)
    }

    pub fn summary(&self) -> String {
        let ended = self.sessions.iter().filter(|session| session.is_ended);
        match self.sessions.len() {
            0 => "no open session is known".into(),
            all => format!("{} of {} ended", ended.count(), counted(all, "session")),
        }
    }
}

impl Helpdesk {
    pub async fn disconnect(&self, name: &Name, operator: &Operator) -> Result<Disconnected> {
        let mut account = None;
        let done = self.end_all_of(name, &mut account).await;
        let (detail, error) = match &done {
            Ok(done) => {
                let refused = done.sessions.iter().find(|session| !session.is_over);
                let error = refused
                    .map(Ending::summary)
                    .or(done.warnings.first().cloned());
                (Some(done.summary()), error)
            }
            Err(error) => (None, Some(error.clone())),
        };
        let action = Action {
            name: "disconnect",
            account: account.as_ref(),
            typed: Some(&name.typed),
            detail: detail.as_deref(),
            error: error.as_deref(),
            ..Action::default()
        };
        self.record(operator, &action);
        done
    }

    async fn end_all_of(&self, name: &Name, account: &mut Option<Account>) -> Result<Disconnected> {
        let lookups = self.look_up(name, None).await?;
        *account = only_entry_in(&lookups)?.cloned();
        let sought = Sought {
            name,
            account: account.as_ref(),
        };
        let mut warnings = Vec::new();
        let found = self
            .past_of(&sought, spellings_of(&name.typed, &lookups))
            .await;
        let (mut entries, mut sessions) = found.unwrap_or_else(|cause| {
            warnings.push(format!("no session was ended, since {cause}"));
            Default::default()
        });
        if let Some(account) = account {
            entries = vec![account.clone()];
        }
        if entries.is_empty() && sessions.is_empty() {
            return Err(failure_in(&lookups));
        }
        // First, or a device would resume the session at once.
        for entry in &entries {
            warnings.extend(self.give_order(entry, OrderKind::CutOff).await?);
        }
        if sessions.len() > MAX_SESSIONS {
            warnings.push(format!(
                "only the latest {MAX_SESSIONS} sessions were tried; run it again"
            ));
            sessions.drain(..sessions.len() - MAX_SESSIONS);
        }
        warnings.dedup();
        let endings =
            stream::iter(sessions).map(|session| async move { self.end_session(&session).await });
        Ok(Disconnected {
            user: entries
                .first()
                .map_or(&name.typed, |entry| &entry.name)
                .clone(),
            sessions: endings.buffered(ENDINGS_AT_ONCE).collect().await,
            warnings,
        })
    }

    /// The entries under which they have logged in, and their open sessions.
    async fn past_of(
        &self,
        sought: &Sought<'_>,
        mut spellings: Vec<String>,
    ) -> Result<(Vec<Account>, Vec<Session>)> {
        const NO_HISTORY: &str = "sessions are known only with a [history] section";
        let accepts = Filter {
            users: spellings.clone(),
            outcome: Some("accept".into()),
            ..Filter::default()
        };
        let mut entries: Vec<Account> = Vec::new();
        let mut disguises = HashSet::new();
        for row in self
            .latest_decisions(accepts, ACCEPTS_READ)
            .await
            .ok_or(NO_HISTORY)??
        {
            let login = row.text("login").to_owned();
            let owner = account_in(&row).map(|account| Owner { account, login });
            let Some(owner) = owner.filter(|owner| sought.is(owner)) else {
                continue;
            };
            spellings.push(user_key(&owner.login));
            if !row.text("outer_identity").is_empty() {
                disguises.insert((
                    user_key(row.text("outer_identity")),
                    row.text("station").to_owned(),
                ));
            }
            if !entries
                .iter()
                .any(|known| known.is_same_entry_as(&owner.account))
            {
                entries.push(owner.account);
            }
        }
        let outer_names = disguises.iter().map(|(name, _)| name);
        let names: BTreeSet<_> = spellings.iter().chain(outer_names).cloned().collect();
        let reading =
            self.read_history(move |reader| reader.sessions(&SessionFilter::open_under(names)));
        let mut named = reading.await.ok_or(NO_HISTORY)??;
        named.retain(|session| {
            let name = user_key(&session.user);
            spellings.contains(&name) || disguises.contains(&(name, session.station.clone()))
        });
        let owners = self.owners_of(&named).await?;
        let mut sessions = Vec::new();
        for (session, owner) in named.into_iter().zip(owners) {
            let is_theirs = match &owner {
                Some(owner) => sought.is(owner),
                None => self.may_be_of(sought, &session).await,
            };
            sessions.extend(is_theirs.then_some(session));
        }
        Ok((entries, sessions))
    }

    /// For a session that no known Accept began. Its name is read as a login's would be.
    async fn may_be_of(&self, sought: &Sought<'_>, session: &Session) -> bool {
        let lookups = self
            .look_up(&Name::typed(&session.user), Some(&session.client))
            .await;
        let lookups = lookups.unwrap_or_default();
        match (only_entry_in(&lookups), sought.account) {
            (Ok(Some(found)), Some(account)) if !found.store.is_empty() => {
                found.is_same_entry_as(account)
            }
            (Ok(Some(found)), None) if !found.store.is_empty() => false,
            _ => sought.is_spelt(&session.user),
        }
    }
}
