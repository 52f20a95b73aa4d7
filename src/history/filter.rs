//! Which decisions to read: in SQL, and in words.

use jiff::tz::TimeZone;
use rusqlite::types::Value as Sql;

use super::addresses::Addresses;
use super::conditions::Conditions;
use super::record::CHANGE;
use crate::login::Reason;
use crate::person::EntryId;
use crate::support::period::Period;
use crate::support::time::Time;

/// As the index `unusual_logins` has them. SQLite uses it only for a query that repeats its condition.
const USUAL_REASONS: [&str; 3] = ["code_requested", "code_accepted", "push_approved"];

/// Which decisions to read. Each part that is given must match.
#[derive(Default, Clone)]
pub struct Filter {
    /// The ways in which one person may be filed.
    pub users: Vec<String>,
    /// Leaves out what is known to be of any other entry with that name.
    pub entries: Vec<EntryId>,
    pub store: Option<String>,
    pub client: Option<String>,
    pub outcome: Option<String>,
    /// Any of them.
    pub reasons: Vec<String>,
    pub only_one_factor: bool,
    /// The user's own, or the one that the VPN then gave.
    pub address: Option<Addresses>,
    pub since: Option<Time>,
    pub until: Option<Time>,
    pub login_id: Option<u32>,
    /// The name as it was typed, or EAP's outer one, in any case. No index has these or `station`, so give a short span of time.
    pub login: Option<String>,
    pub station: Option<String>,
    /// Operators' changes too, and not logins alone.
    pub with_changes: bool,
    /// Leaves out what was written after this one.
    pub last_id: Option<i64>,
}

impl Filter {
    pub(super) fn rules_out_usual_reasons(&self) -> bool {
        let is_unusual = |reason: &String| !USUAL_REASONS.contains(&reason.as_str());
        matches!(self.outcome.as_deref(), Some("reject" | "silent" | CHANGE))
            || self.only_one_factor
            || (!self.reasons.is_empty() && self.reasons.iter().all(is_unusual))
    }

    /// All but that of the address. `time` is how the query writes that column.
    pub(super) fn conditions(&self, time: &str, oldest_kept: Time) -> Conditions {
        let mut conditions = Conditions::default();
        let since = oldest_kept.max(self.since.unwrap_or_default());
        conditions.add(&format!("{time} >= ?"), [since.0]);
        conditions.add_one_of("user", &self.users);
        conditions.add_one_of("reason", &self.reasons);
        add_entries(&mut conditions, &self.entries);
        if self.only_one_factor {
            let reasons = Reason::ALL.iter().filter(|reason| reason.is_one_factor());
            let names: Vec<_> = reasons.map(|reason| reason.name().to_owned()).collect();
            conditions.add_one_of("reason", &names);
        }
        if !self.with_changes {
            conditions.add("+outcome <> ?", [CHANGE.to_owned()]);
        }
        if let Some(until) = self.until {
            conditions.add(&format!("{time} <= ?"), [until.0]);
        }
        if let Some(id) = self.login_id {
            conditions.add("line ->> '$.details.login_id' = ?", [id]);
        }
        if let Some(id) = self.last_id {
            conditions.add("+id <= ?", [id]);
        }
        if self.users.is_empty() && self.rules_out_usual_reasons() {
            for usual in USUAL_REASONS {
                conditions.add_plain(&format!("reason <> '{usual}'"));
            }
        }
        for (clause, wanted) in [
            ("line ->> '$.store' = ?", &self.store),
            (
                "lower(?) IN (lower(line ->> '$.login'), lower(line ->> '$.outer_identity'))",
                &self.login,
            ),
            ("line ->> '$.station' = ?", &self.station),
            ("client = ?", &self.client),
            ("outcome = ?", &self.outcome),
        ] {
            if let Some(wanted) = wanted {
                conditions.add(clause, [wanted.clone()]);
            }
        }
        conditions
    }

    /// `user` is the name as it was typed.
    pub fn describe(&self, user: Option<&str>, zone: &TimeZone) -> String {
        let period = Period {
            since: self.since,
            until: self.until,
        };
        let reasons = (!self.reasons.is_empty()).then(|| self.reasons.join(" or "));
        listed([
            labelled("user", user),
            labelled("store", self.store.as_ref()),
            labelled("address", self.address.as_ref()),
            labelled("client", self.client.as_ref()),
            labelled("outcome", self.outcome.as_ref()),
            labelled("reason", reasons),
            self.only_one_factor.then(|| "one factor".into()),
            period.describe(zone).or(Some("at any time".into())),
        ])
    }
}

pub fn labelled(label: &str, value: Option<impl std::fmt::Display>) -> Option<String> {
    value.map(|value| format!("{label} {value}"))
}

pub fn listed(parts: impl IntoIterator<Item = Option<String>>) -> String {
    Vec::from_iter(parts.into_iter().flatten()).join(", ")
}

/// A row that names no entry is taken to be of any that existed at its time.
fn add_entries(conditions: &mut Conditions, entries: &[EntryId]) {
    const ID: &str = "line ->> '$.details.entry.id'";
    if entries.is_empty() {
        return;
    }
    let created = entries.iter().map(|entry| entry.created.unwrap_or(0)).min();
    let created = Sql::from(created.unwrap_or(0).cast_signed());
    let ids = entries.iter().map(|entry| Sql::from(entry.id.clone()));
    let marks = vec!["?"; entries.len()].join(", ");
    conditions.add(
        &format!("(({ID} IS NULL AND +time >= ?) OR {ID} IN ({marks}))"),
        [created].into_iter().chain(ids),
    );
}
