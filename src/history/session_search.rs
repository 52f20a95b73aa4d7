//! Finding sessions.

use jiff::tz::TimeZone;
use rusqlite::types::Value as Sql;
use rusqlite::{Connection, params_from_iter};

use super::addresses::Addresses;
use super::conditions::Conditions;
use super::error::Result;
use super::filter::{labelled, listed};
use super::index::LEAST_REACH;
use super::sessions::Session;
use crate::support::period::Period;
use crate::support::time::Time;

const STARTED: &str = "round(unixepoch(details ->> 'started', 'subsec') * 1000)";
/// Far more than the 136 years that Acct-Session-Time can state.
const MOST_REACH: u64 = 1 << 44;
const DAY_MILLIS: i64 = 86_400_000;

/// Which sessions to read. Each part that is given must match.
#[derive(Default, Clone)]
pub struct SessionFilter {
    /// The ways in which one person may be filed.
    pub users: Vec<String>,
    pub client: Option<String>,
    /// The user's own, or the one that the VPN gave.
    pub address: Option<Addresses>,
    /// Those that counted as open at some time in it. With none, those that are open now.
    pub period: Period,
    /// Only so many, of those that began last.
    pub latest: Option<usize>,
}

impl SessionFilter {
    pub fn open_under(users: impl IntoIterator<Item = String>) -> Self {
        Self {
            users: users.into_iter().collect(),
            ..Self::default()
        }
    }

    /// `user` is the name as it was typed.
    pub fn describe(&self, user: Option<&str>, zone: &TimeZone) -> String {
        listed([
            labelled("user", user),
            labelled("address", self.address.as_ref()),
            labelled(
                "connected",
                self.period.describe(zone).or(Some("now".into())),
            ),
        ])
    }

    fn conditions(&self, now: Time) -> Conditions {
        let mut conditions = Conditions::default();
        conditions.add_one_of("user", &self.users);
        conditions.add_one_of("client", self.client.as_slice());
        if self.period.is_given() {
            let [since, until] = self.bounds();
            // A straggler after its Stop makes a session recent, and no longer open.
            let end = match self.period.until {
                Some(_) => "coalesce(ended, expires)",
                None => "max(time, coalesce(ended, expires))",
            };
            conditions.add(&format!("{end} >= ?"), [since]);
            conditions.add(&format!("{STARTED} <= ?"), [until]);
        } else {
            conditions.add("ended IS NULL AND expires > ?", [now.0]);
        }
        conditions
    }

    fn bounds(&self) -> [i64; 2] {
        let Period { since, until } = self.period;
        [
            since.map_or(0, |since| since.0),
            until.map_or(i64::MAX, |until| until.0),
        ]
    }

    /// Rules no match out, and spares reading most of the table.
    fn narrow_by_index(&self, conditions: &mut Conditions) {
        let [since, until] = self.bounds();
        let is_short = until.saturating_sub(since) <= DAY_MILLIS;
        let Some(address) = self
            .address
            .as_ref()
            .filter(|address| address.is_single() || !is_short)
        else {
            let clause = format!(
                "id IN (WITH RECURSIVE powers (power) AS (SELECT {LEAST_REACH} UNION ALL SELECT 2 * power FROM powers WHERE power < {MOST_REACH})
                 SELECT id FROM powers CROSS JOIN session_times WHERE reach = power AND started BETWEEN ? - power AND ?)"
            );
            return conditions.add(&clause, [since, until]);
        };
        let wider = address.wider_keys();
        let clause = format!(
            "id IN (SELECT id FROM session_addresses CROSS JOIN session_times USING (id)
             WHERE (address BETWEEN ? AND ? OR address IN ({})) AND +started BETWEEN ? - reach AND ?)",
            vec!["?"; wider.len()].join(", ")
        );
        let keys = address.keys().into_iter().chain(wider).map(Sql::from);
        conditions.add(&clause, keys.chain([since, until].map(Sql::from)));
    }

    fn has_the_address(&self, session: &Session, now: Time) -> bool {
        let period = if self.period.is_given() {
            self.period
        } else {
            Period::since(now)
        };
        let is_held = |sought| {
            session
                .holdings()
                .iter()
                .any(|held| held.is_among(sought, period))
        };
        self.address.as_ref().is_none_or(is_held)
    }
}

/// The oldest is first.
pub fn find(
    connection: &Connection,
    filter: &SessionFilter,
    is_indexed: bool,
) -> Result<Vec<Session>> {
    let now = Time::now();
    let mut conditions = filter.conditions(now);
    if is_indexed && filter.period.is_given() && filter.users.is_empty() {
        filter.narrow_by_index(&mut conditions);
    }
    // For the open ones, a plain `id` would have SQLite pass their index over.
    let order = if filter.period.is_given() {
        "id"
    } else {
        "+id"
    };
    let mut select = connection.prepare(&format!(
        "SELECT details, expires FROM sessions WHERE {} ORDER BY {order} DESC",
        conditions.text()
    ))?;
    let mut rows = select.query(params_from_iter(&conditions.values))?;
    let mut sessions = Vec::new();
    while Some(sessions.len()) != filter.latest
        && let Some(row) = rows.next()?
    {
        let mut session: Session =
            serde_json::from_str(&row.get::<_, String>(0)?).unwrap_or_default();
        if session.ended.is_none() && Time(row.get(1)?) <= now {
            session.ended = Some(session.last_heard);
            session.end_cause = Some("no Stop came".into());
        }
        if filter.has_the_address(&session, now) {
            sessions.push(session);
        }
    }
    sessions.reverse();
    sessions.sort_by_key(|session| session.started);
    Ok(sessions)
}
