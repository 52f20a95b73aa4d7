//! Reading the history for an answer.

use std::collections::HashSet;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::people::LOOK_UP_DEADLINE;
use super::{Helpdesk, Result};
use crate::directory::Account;
use crate::guard::Place;
use crate::history::{self, Filter, Reader, Row, Session, SessionFilter};
use crate::support::time::Time;

const QUERY_DEADLINE: Duration = Duration::from_secs(3);
const MAX_FAILURES_READ: usize = 2000;
/// Steps further than this from the one that was found are left out.
const LONGEST_LOGIN: Duration = Duration::from_secs(15 * 60);
const MAX_STEPS: usize = 20;

/// What a command needs to read the running server's history by itself.
#[derive(Serialize, Deserialize)]
pub struct HistoryBriefing {
    /// Those in force, whatever the configuration says by now.
    pub settings: Option<history::Settings>,
    /// The ways in which the user may be filed.
    pub spellings: Vec<String>,
    pub warnings: Vec<String>,
}

/// The decisions of one login.
pub struct Steps {
    pub earlier: Vec<Row>,
    pub last: Row,
}

/// Some logins, the latest first.
#[derive(Default)]
pub struct LoginPage {
    pub logins: Vec<Steps>,
    /// The `until` of the next page, if there may be one.
    pub older: Option<Time>,
    pub history_begins: Option<Time>,
    /// See [`history::NOT_YET_INDEXED`].
    pub may_lack_given_addresses: bool,
}

impl Steps {
    pub fn all(&self) -> impl Iterator<Item = &Row> {
        self.earlier.iter().chain([&self.last])
    }
}

impl Helpdesk {
    /// Brings the history up to date.
    pub async fn prepare_history(
        &self,
        user: Option<&str>,
        client: Option<&str>,
    ) -> HistoryBriefing {
        let mut warnings = Vec::from_iter(self.clients(client).err());
        if let Some(history) = &self.recorder.history {
            history.catch_up().await;
            let health = history.health();
            let troubles = [health.trouble, health.sharing_trouble]
                .into_iter()
                .flatten();
            warnings.extend(troubles.map(|cause| format!("records may be missing: {cause}")));
        }
        let mut settings = self.history.clone();
        if let Some(settings) = &mut settings
            && let Ok(file) = std::path::absolute(&settings.file)
        {
            settings.file = file;
        }
        let spellings = self.spellings(user).await;
        HistoryBriefing {
            settings,
            spellings,
            warnings,
        }
    }

    /// Off the network thread, and with a deadline. `None` with no history.
    pub(super) async fn read_history<T: Default + Send + 'static>(
        &self,
        read: impl FnOnce(&Reader) -> std::result::Result<T, history::Error> + Send + 'static,
    ) -> Option<Result<T>> {
        let settings = self.history.clone()?;
        if let Some(history) = &self.recorder.history {
            history.catch_up().await;
        }
        let reading = tokio::task::spawn_blocking(move || match Reader::open(&settings)? {
            Some(reader) => read(&reader.giving_up_after(QUERY_DEADLINE)?),
            None => Ok(T::default()),
        });
        Some(
            match tokio::time::timeout(LOOK_UP_DEADLINE, reading).await {
                Ok(Ok(Ok(found))) => Ok(found),
                Ok(Ok(Err(error))) if !error.is_timeout() => Err(error.to_string()),
                _ => Err("the search took too long; narrow it by user or by time".into()),
            },
        )
    }

    pub(super) async fn latest_decisions(
        &self,
        filter: Filter,
        count: usize,
    ) -> Option<Result<Vec<Row>>> {
        self.read_history(move |reader| reader.decisions().latest(&filter, count))
            .await
    }

    /// Those with a step among the last `count` decisions that match. `None` with no history.
    pub async fn logins(
        &self,
        user: Option<&str>,
        mut filter: Filter,
        count: usize,
    ) -> Option<Result<LoginPage>> {
        filter.users = self.spellings(user).await;
        self.read_history(move |reader| read_page(reader, &filter, count))
            .await
    }

    /// The last `count` that match, the oldest first.
    pub async fn decisions(
        &self,
        user: Option<&str>,
        mut filter: Filter,
        count: usize,
    ) -> Option<Result<Vec<Row>>> {
        filter.users = self.spellings(user).await;
        self.latest_decisions(filter, count).await
    }

    /// The oldest is first.
    pub async fn sessions(
        &self,
        user: Option<&str>,
        mut filter: SessionFilter,
    ) -> Option<Result<Vec<Session>>> {
        filter.users = self.spellings(user).await;
        self.read_history(move |reader| reader.sessions(&filter))
            .await
    }

    /// The Rejects of the last window, on any server. With no `account`, everyone's.
    pub(super) async fn recent_failures(&self, account: Option<&Account>) -> Vec<Row> {
        let window = self.generation().login.limits.window;
        let filter = Filter {
            users: Vec::from_iter(account.map(|account| account.name.to_lowercase())),
            entries: Vec::from_iter(account.and_then(|account| account.id.clone())),
            outcome: Some("reject".into()),
            since: Some(Time::now().minus(window)),
            ..Filter::default()
        };
        let read = self.latest_decisions(filter, MAX_FAILURES_READ).await;
        read.and_then(Result::ok).unwrap_or_default()
    }
}

fn read_page(
    reader: &Reader,
    filter: &Filter,
    count: usize,
) -> std::result::Result<LoginPage, history::Error> {
    let rows = reader.decisions().latest(filter, count)?;
    let older = rows
        .first()
        .filter(|_| rows.len() == count)
        .map(|row| row.time);
    let mut logins = Vec::new();
    let mut seen = HashSet::new();
    for row in rows.into_iter().rev() {
        if seen.contains(&row.id) {
            continue;
        }
        let mut earlier = steps_with(reader, &row)?;
        seen.extend(earlier.iter().map(|step| step.id));
        let last = earlier.pop().unwrap_or(row);
        logins.push(Steps { earlier, last });
    }
    Ok(LoginPage {
        logins,
        older,
        history_begins: reader.first_time()?,
        may_lack_given_addresses: filter.address.is_some() && !reader.decisions().is_indexed,
    })
}

/// Empty if `row` is the only one.
fn steps_with(reader: &Reader, row: &Row) -> std::result::Result<Vec<Row>, history::Error> {
    // Nobody is prompted before a first factor has passed.
    if row.details.login_id.is_none() || row.text("factors").is_empty() {
        return Ok(Vec::new());
    }
    let filter = Filter {
        users: vec![row.user.clone()],
        login_id: row.details.login_id,
        since: Some(row.time.minus(LONGEST_LOGIN)),
        until: Some(row.time.plus(LONGEST_LOGIN)),
        ..Filter::default()
    };
    reader.decisions().latest(&filter, MAX_STEPS)
}

pub fn place_in(row: &Row) -> Option<Place> {
    Place::parse(row.details.place.as_deref()?)
}

/// With only what the guard needs. `None` for a name that no store knew.
pub fn account_in(row: &Row) -> Option<Account> {
    let store = Some(row.text("store")).filter(|store| !store.is_empty())?;
    Some(Account {
        name: row.text("user").into(),
        store: store.into(),
        id: row.details.entry.clone(),
        name_in_esa: row.details.name_in_esa.clone(),
        realm: row.details.realm.clone(),
        ..Account::default()
    })
}
