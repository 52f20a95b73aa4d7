//! What a report holds. Its JSON is what `report --json` prints.

use std::collections::BTreeMap;

use jiff::tz::TimeZone;
use serde::Serialize;

use super::outages::Outage;
use crate::history::Gap;
use crate::support::time::Time;

/// For one range of time, both of whose ends belong to it.
#[derive(Serialize)]
pub struct Report {
    pub since: Time,
    pub until: Time,
    pub made: Time,
    /// Whose history it is from.
    pub server: String,
    #[serde(skip)]
    pub zone: TimeZone,
    /// It has no gap and no warning.
    pub is_complete: bool,
    pub gaps: Vec<Gap>,
    pub warnings: Vec<String>,
    pub total: Counts,
    pub clients: Vec<ClientCounts>,
    pub one_factor: Vec<Entrant>,
    pub break_glass: Vec<Entrant>,
    pub unused_exemptions: Vec<Exemption>,
    pub operators: Vec<Activity>,
    pub changes: Vec<Change>,
    /// By action: how many more there were than `changes` has.
    pub changes_left_out: BTreeMap<String, u64>,
    pub stolen_passwords: Vec<Change>,
    /// By action: what was done by no operator.
    pub other_events: BTreeMap<String, u64>,
    pub outages: Vec<Outage>,
}

/// How logins ended.
#[derive(Default, Clone, Copy, Serialize)]
pub struct Counts {
    /// Accepts, but for those in `resumed`.
    pub logins: u64,
    pub two_factors: u64,
    pub one_factor: u64,
    /// From 0 to 1, and `None` with no login.
    pub two_factor_share: Option<f64>,
    /// Of `two_factors`.
    pub remembered: u64,
    /// Of `two_factors`.
    pub break_glass: u64,
    /// Wi-Fi logins that rest on an earlier one.
    pub resumed: u64,
    pub refused: u64,
}

/// One client's.
#[derive(Serialize)]
pub struct ClientCounts {
    pub client: String,
    /// As it is set now.
    pub device_checks_password: bool,
    #[serde(flatten)]
    pub counts: Counts,
}

/// One person's logins at one client, on one ground.
#[derive(Serialize)]
pub struct Entrant {
    #[serde(flatten)]
    pub entry: Entry,
    pub logins: u64,
    pub first: Time,
    pub last: Time,
}

/// Who got in where, and on what ground.
#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Entry {
    pub user: String,
    pub store: String,
    pub client: String,
    pub reason: String,
    pub exemption: Option<String>,
}

/// One that the configuration has now.
#[derive(Serialize)]
pub struct Exemption {
    pub client: String,
    pub name: String,
    pub covers: String,
}

/// How often an operator did one kind of thing.
#[derive(Serialize)]
pub struct Activity {
    pub by: String,
    pub action: String,
    pub done: u64,
    pub failed: u64,
}

/// One thing that was done.
#[derive(Serialize)]
pub struct Change {
    pub time: Time,
    pub by: String,
    pub action: String,
    pub user: String,
    pub store: String,
    pub detail: String,
}
