//! The audit line of something that an operator has done.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::log::AUDIT_TARGET;
use crate::directory::Account;
use crate::support::text::printable;
use crate::support::time::Time;

/// The `message` of a line that the server writes by itself.
pub const STOLEN_PASSWORD: &str = "password probably stolen";

/// Who is asking, for the audit line.
#[derive(Clone, Default)]
pub struct Operator {
    /// A Unix account, or in the console a store's.
    pub name: String,
    /// Who ran sudo, by the operator's own word.
    pub sudo_user: Option<String>,
    /// In the console, where the browser is.
    pub source: Option<SocketAddr>,
}

impl Operator {
    pub fn the_server() -> Self {
        Self {
            name: "esa-radius".into(),
            ..Self::default()
        }
    }
}

/// Something that an operator has done, or has tried to.
#[derive(Default)]
pub struct Action<'a> {
    pub name: &'a str,
    pub account: Option<&'a Account>,
    /// The name and the store that were given, where no account is known.
    pub typed: Option<&'a str>,
    pub store: Option<&'a str>,
    pub address: Option<&'a str>,
    pub detail: Option<&'a str>,
    /// Why it was not done.
    pub error: Option<&'a str>,
}

/// An action as its audit line has it, but for who did it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Change {
    pub message: String,
    pub user: Option<String>,
    pub store: Option<String>,
    pub address: Option<String>,
    pub detail: Option<String>,
    pub error: Option<String>,
}

impl From<&Action<'_>> for Change {
    fn from(action: &Action<'_>) -> Self {
        let name = action.account.map(|account| account.name.clone());
        let store = action
            .account
            .map(|account| &*account.store)
            .or(action.store);
        Self {
            message: action.name.to_owned(),
            user: name.or(action.typed.map(printable)),
            store: store.filter(|store| !store.is_empty()).map(printable),
            address: action.address.map(printable),
            detail: action.detail.map(printable),
            error: action.error.map(printable),
        }
    }
}

impl Change {
    /// To the audit log of this process.
    pub fn log(&self, by: &Operator) {
        tracing::warn!(
            target: AUDIT_TARGET,
            message = self.message,
            user = self.user,
            store = self.store,
            address = self.address,
            detail = self.detail,
            by = by.name,
            sudo_user = by.sudo_user,
            source = by.source.map(tracing::field::display),
            error = self.error,
        );
    }

    /// The same line, for whoever writes it in another way.
    pub fn fields(&self, by: &Operator, time: Time) -> Map<String, Value> {
        let fields = [
            ("time", json!(time)),
            ("level", json!("WARN")),
            ("message", json!(self.message)),
            ("user", json!(self.user)),
            ("store", json!(self.store)),
            ("address", json!(self.address)),
            ("detail", json!(self.detail)),
            ("by", json!(by.name)),
            ("sudo_user", json!(by.sudo_user)),
            ("source", json!(by.source)),
            ("error", json!(self.error)),
        ];
        let present = fields.into_iter().filter(|(_, value)| !value.is_null());
        present
            .map(|(name, value)| (name.to_owned(), value))
            .collect()
    }

    /// For a table, which has no column for who did it.
    pub fn summary(&self, by: &Operator) -> String {
        let who = match &by.sudo_user {
            Some(person) => format!("by {} for {person}", by.name),
            None => format!("by {}", by.name),
        };
        let failure = self.error.as_ref().map(|error| format!("failed: {error}"));
        let parts = [
            Some(who),
            self.address.clone(),
            self.detail.clone(),
            failure,
        ];
        parts.into_iter().flatten().collect::<Vec<_>>().join("; ")
    }
}
