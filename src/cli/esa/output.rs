//! Showing ESA's records and errors, to people and to scripts.

use serde_json::{Value, json};

use crate::cli::table;
use crate::esa::{Error, Record};
use crate::support::text::printable;

/// The name in JSON, and the exit code.
pub fn kind(error: &Error) -> (&'static str, u8) {
    match error {
        Error::UserNotFound => ("unknown_user", 3),
        Error::BadRequest | Error::NoCredentials | Error::WrongCredentials => {
            ("wrong_credentials", 4)
        }
        Error::Unreachable(_)
        | Error::AllDown(_)
        | Error::NotTheApi(_)
        | Error::Busy
        | Error::Timeout
        | Error::Broken(_)
        | Error::ServerFault(_) => ("outage", 5),
        Error::Unsupported(..) => ("unsupported", 6),
        Error::Fault(_)
        | Error::Status(_)
        | Error::BadReply(_)
        | Error::TooManyRequests { .. }
        | Error::UserLocked
        | Error::UserRefused(_) => ("failed", 1),
    }
}

pub fn error_json(error: &Error) -> Value {
    json!({ "ok": false, "error": kind(error).0, "message": error.to_string() })
}

pub fn readable(value: &Value) -> String {
    let joined = |parts: Vec<String>| {
        if parts.is_empty() {
            "none".into()
        } else {
            parts.join(", ")
        }
    };
    match value {
        Value::Null => "-".into(),
        Value::Bool(true) => "yes".into(),
        Value::Bool(false) => "no".into(),
        Value::Number(number) => number.to_string(),
        Value::String(text) => printable(text),
        Value::Array(items) => joined(items.iter().map(readable).collect()),
        Value::Object(fields) => joined(
            fields
                .iter()
                .map(|(key, value)| format!("{}: {}", label(key), readable(value)))
                .collect(),
        ),
    }
}

fn label(key: &str) -> String {
    printable(key).replace('_', " ")
}

pub fn show_record(record: &Record) {
    let width = record.keys().map(String::len).max().unwrap_or(0);
    for (key, value) in record {
        say!("{:width$}  {}", label(key), readable(value));
    }
}

/// Spreads a nested `realm` into fields of the record itself.
fn flatten_realm(record: &Record) -> Record {
    let mut flat = Record::new();
    for (key, value) in record.clone() {
        match value {
            Value::Object(inner) if key == "realm" => flat.extend(inner),
            value => {
                flat.insert(key, value);
            }
        }
    }
    flat
}

/// One row for each record.
pub fn show_table(records: &[Record]) {
    let records: Vec<_> = records.iter().map(flatten_realm).collect();
    let Some(first) = records.first() else {
        return say!("none");
    };
    let cells = |record: &Record| {
        first
            .keys()
            .map(|key| record.get(key).map_or("-".into(), readable))
            .collect()
    };
    let mut rows: Vec<Vec<String>> =
        vec![first.keys().map(|key| label(key).to_uppercase()).collect()];
    rows.extend(records.iter().map(cells));
    table::show("", &rows);
}
