//! Whether people can log in now, and what needs attention.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use super::history_queries::account_in;
use super::status::Backend;
use super::{BypassCode, Helpdesk, Result, Status};
use crate::history::{self, Filter, Reader, Row, Span, Total};
use crate::observe::STOLEN_PASSWORD;
use crate::support::time::Time;

const MONTH: Duration = Duration::from_secs(30 * 24 * 60 * 60);
const WEEK: Duration = Duration::from_secs(7 * 24 * 60 * 60);
const MOST_SUSPICIONS_READ: usize = 500;
const MOST_LISTED: u32 = 8;

/// What the state of the back ends means for logins.
pub enum Outlook {
    Working,
    /// A server is down, and others do its work.
    Degraded,
    /// These stores are down, and another is up.
    StoresDown(Vec<String>),
    AllStoresDown,
    EsaDown,
}

/// Someone who has been refused in the last window.
pub struct Failing {
    pub failures: usize,
    pub latest: Row,
}

/// What only the history knows.
#[derive(Default)]
pub struct Trends {
    pub totals: Vec<Total>,
    /// Of the last month.
    pub break_glass_logins: Vec<Row>,
    /// Of the last week: the latest for each person, the latest first.
    pub stolen_passwords: Vec<Row>,
}

/// What the console's first page shows.
pub struct Overview {
    pub outlook: Outlook,
    pub status: Status,
    /// `None` with no history.
    pub trends: Option<Result<Trends>>,
    /// The most often refused first.
    pub failing: Vec<Failing>,
    pub bypass_codes: Vec<BypassCode>,
    /// Those that end within a month, by what they are for.
    pub ending_certificates: Vec<(String, Time)>,
}

impl Helpdesk {
    pub async fn overview(&self, span: Span) -> Overview {
        let status = self.status().await;
        let trends = self.read_history(move |reader| {
            let since = Time::now().minus(MONTH);
            Ok(Trends {
                stolen_passwords: stolen_passwords(reader)?,
                totals: reader.totals(span)?,
                break_glass_logins: reader.break_glass_logins(since, MOST_LISTED)?,
            })
        });
        let ends = self.generation().certificate_ends().into_iter();
        let ends = ends.map(|(name, seconds)| (name, Time(seconds.saturating_mul(1000))));
        Overview {
            outlook: outlook(&status.backends),
            status,
            trends: trends.await,
            bypass_codes: self.bypass_codes().await,
            failing: failing(self.recent_failures(None).await),
            ending_certificates: ends
                .filter(|(_, end)| *end < Time::now().plus(MONTH))
                .collect(),
        }
    }
}

fn stolen_passwords(reader: &Reader) -> std::result::Result<Vec<Row>, history::Error> {
    let filter = Filter {
        reasons: vec![STOLEN_PASSWORD.into()],
        with_changes: true,
        since: Some(Time::now().minus(WEEK)),
        ..Filter::default()
    };
    let mut rows = reader.decisions().latest(&filter, MOST_SUSPICIONS_READ)?;
    rows.reverse();
    let mut seen = HashSet::new();
    rows.retain(|row| seen.insert((row.user.clone(), row.text("store").to_owned())));
    Ok(rows)
}

fn outlook(backends: &[Backend]) -> Outlook {
    let mut stores: BTreeMap<&str, bool> = BTreeMap::new();
    for backend in backends {
        *stores.entry(&backend.name).or_default() |= backend.up;
    }
    stores.remove("redis");
    let is_esa_up = stores.remove("esa").unwrap_or(false);
    let down = stores.iter().filter(|(_, is_up)| !**is_up);
    let down: Vec<_> = down.map(|(name, _)| (*name).to_owned()).collect();
    if !down.is_empty() && down.len() == stores.len() {
        Outlook::AllStoresDown
    } else if !is_esa_up {
        Outlook::EsaDown
    } else if !down.is_empty() {
        Outlook::StoresDown(down)
    } else if backends.iter().all(|backend| backend.up) {
        Outlook::Working
    } else {
        Outlook::Degraded
    }
}

/// Names that no store knows are left out, since a spray has thousands.
fn failing(failures: Vec<Row>) -> Vec<Failing> {
    let mut by_user: BTreeMap<(String, String), Failing> = BTreeMap::new();
    for latest in failures {
        let Some(account) = account_in(&latest) else {
            continue;
        };
        let person = (account.name, account.store);
        let failures = by_user.get(&person).map_or(0, |earlier| earlier.failures) + 1;
        by_user.insert(person, Failing { failures, latest });
    }
    let mut failing: Vec<_> = by_user.into_values().collect();
    failing.sort_by_key(|person| std::cmp::Reverse(person.failures));
    failing.truncate(MOST_LISTED as usize);
    failing
}
