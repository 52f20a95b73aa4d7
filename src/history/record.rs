//! What goes into the history. Its JSON is the format of the batches in Redis.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use crate::directory::{LoginName, NameInEsa};
use crate::login::Audit;
use crate::observe::{AuditLine, Change, Operator};
use crate::person::EntryId;
use crate::support::time::Time;
use crate::support::{clock, text};

/// The `outcome` of an operator's change. It is stored as a decision, which every release can read.
pub const CHANGE: &str = "change";

pub const ACCEPT: &str = "accept";

/// A decision, or an accounting record.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Record {
    Decision(Decision),
    Accounting(Box<Accounting>),
}

/// An audit line, with what it is searched by.
#[derive(Serialize, Deserialize)]
pub struct Decision {
    pub time: Time,
    /// See [`user_key`].
    pub user: String,
    pub client: String,
    pub outcome: Cow<'static, str>,
    pub reason: Cow<'static, str>,
    /// This server saw a factor pass or admitted someone, so no stranger can have caused it.
    pub is_proven: bool,
    /// The audit line and its [`Details`], as JSON.
    pub line: String,
}

/// What the history keeps of a decision beside its audit line.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Details {
    /// Where the guard took the end user to be.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub place: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub realm: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub entry: Option<EntryId>,
    #[serde(skip_serializing_if = "NameInEsa::is_own")]
    pub name_in_esa: NameInEsa,
    /// The same in each step of one login.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub login_id: Option<u32>,
    pub directory_ms: u64,
    pub esa_ms: u64,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub reply: Vec<String>,
}

impl Details {
    fn of(audit: &Audit) -> Self {
        let account = audit.account.as_deref();
        Self {
            login_id: audit.login_id,
            directory_ms: audit.directory_time.as_millis() as u64,
            esa_ms: audit.esa_time.as_millis() as u64,
            reply: audit.reply.clone(),
            place: audit.place.as_ref().map(|place| place.text().to_owned()),
            realm: account.and_then(|account| account.realm.clone()),
            entry: account.and_then(|account| account.id.clone()),
            name_in_esa: account
                .map(|account| account.name_in_esa.clone())
                .unwrap_or_default(),
        }
    }

    /// Makes them the last member of a JSON object that has others.
    fn added_to(&self, object: String) -> String {
        let mut json = object.into_bytes();
        json.pop();
        json.extend(br#","details":"#);
        let _ = serde_json::to_writer(&mut json, self);
        json.push(b'}');
        String::from_utf8(json).unwrap_or_default()
    }
}

/// Acct-Status-Type (RFC 2866, 5.1).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AccountingKind {
    Start,
    Interim,
    Stop,
    /// Accounting-On or Accounting-Off, each of which ends all of the device's sessions.
    Restart,
}

/// What an Accounting-Request says of a session. Text that it lacks is empty.
#[derive(Clone, Serialize, Deserialize)]
pub struct Accounting {
    pub kind: AccountingKind,
    /// Of the event, which Acct-Delay-Time puts before the request.
    pub time: Time,
    pub client: String,
    /// As its `devices_file` has it.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub device_name: String,
    /// The device's address.
    pub device: String,
    /// The address that the request came from, which may be a proxy's.
    pub source: String,
    /// NAS-Identifier.
    pub nas: String,
    pub session_id: String,
    pub user: String,
    /// The device has another text for it, such as one with a code.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_user_altered: bool,
    pub station: String,
    /// The one that the user was given.
    pub address: String,
    /// Any others, and IPv6 prefixes.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub more_addresses: Vec<String>,
    pub seconds: Option<u32>,
    pub bytes_in: u64,
    pub bytes_out: u64,
    pub end_cause: String,
}

impl Record {
    /// `json` is the line's own.
    pub fn of(line: &AuditLine<'_>, json: String, audit: &Audit) -> Self {
        Self::Decision(Decision {
            time: line.time,
            user: filed_under(line.user, line.store.is_some()),
            client: line.client.to_owned(),
            outcome: line.outcome.into(),
            reason: line.reason.into(),
            is_proven: line.outcome == ACCEPT || !matches!(&*line.factors, "" | "device"),
            line: Details::of(audit).added_to(json),
        })
    }

    pub fn of_change(change: &Change, by: &Operator) -> Self {
        Self::of_change_at(clock::settled(), change, by)
    }

    pub fn of_change_at(time: Time, change: &Change, by: &Operator) -> Self {
        let mut fields = change.fields(by, time);
        fields.insert("outcome".into(), CHANGE.into());
        fields.insert("reason".into(), change.message.as_str().into());
        fields.insert("detail".into(), change.summary(by).into());
        let user = change.user.as_deref().unwrap_or_default();
        Self::Decision(Decision {
            time,
            user: filed_under(user, change.store.is_some()),
            client: String::new(),
            outcome: CHANGE.into(),
            reason: change.message.clone().into(),
            is_proven: true,
            line: text::json(&fields),
        })
    }

    pub fn time(&self) -> Time {
        match self {
            Self::Decision(decision) => decision.time,
            Self::Accounting(accounting) => accounting.time,
        }
    }

    pub(super) fn is_from_stranger(&self) -> bool {
        matches!(self, Self::Decision(decision) if !decision.is_proven)
    }
}

fn filed_under(name: &str, is_a_stores_own: bool) -> String {
    if is_a_stores_own {
        name.to_lowercase()
    } else {
        user_key(name)
    }
}

/// How a name is filed when no store has said whose it is: in lower case, with no domain.
pub fn user_key(typed: &str) -> String {
    LoginName::parse(typed.trim()).user.to_lowercase()
}

/// One entry of a stream, on its way to the database.
pub struct Foreign {
    pub stream: &'static str,
    pub id: String,
    pub records: Vec<Record>,
}

impl Foreign {
    pub fn follows(&self, other_id: &str) -> bool {
        let order =
            |id: &str| -> Vec<u64> { id.split('-').filter_map(|part| part.parse().ok()).collect() };
        order(&self.id) > order(other_id)
    }
}
