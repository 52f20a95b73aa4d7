//! Past logins, each with all of its steps.

use std::collections::HashSet;
use std::time::Duration;

use super::{Helpdesk, Result};
use crate::history::{self, Filter, Reader, Row};
use crate::support::time::Time;

/// Steps further than this from the one that was found are left out.
const LONGEST_LOGIN: Duration = Duration::from_secs(15 * 60);
const MAX_STEPS: usize = 20;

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
}

impl Steps {
    pub fn all(&self) -> impl Iterator<Item = &Row> {
        self.earlier.iter().chain([&self.last])
    }
}

impl Helpdesk {
    /// Those with a step among the last `count` decisions that match. `None` with no history.
    pub async fn logins(
        &self,
        user: Option<&str>,
        mut filter: Filter,
        count: usize,
    ) -> Option<Result<LoginPage>> {
        filter.users = self.spellings_if_any(user).await;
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
        filter.users = self.spellings_if_any(user).await;
        self.latest_decisions(filter, count).await
    }
}

fn read_page(
    reader: &Reader,
    filter: &Filter,
    count: usize,
) -> std::result::Result<LoginPage, history::Error> {
    let rows = reader.latest(filter, count)?;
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
    Ok(LoginPage { logins, older })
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
    reader.latest(&filter, MAX_STEPS)
}
