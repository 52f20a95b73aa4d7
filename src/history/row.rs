//! A decision, as it is read back.

use serde_json::{Map, Value};

use super::record::Details;
use crate::support::csv;
use crate::support::time::Time;

/// The audit log's fields, as an export has them.
const CSV_FIELDS: [&str; 20] = [
    "time",
    "level",
    "outcome",
    "reason",
    "user",
    "login",
    "outer_identity",
    "store",
    "client",
    "source",
    "station",
    "nas",
    "protocol",
    "factors",
    "rule",
    "exemption",
    "break_glass",
    "duration_ms",
    "detail",
    "device",
];

pub fn csv_headings() -> String {
    CSV_FIELDS.join(",")
}

/// A decision, and its position among the others.
pub struct Row {
    pub id: i64,
    pub time: Time,
    /// The name that it is filed under.
    pub user: String,
    /// The audit line.
    pub fields: Map<String, Value>,
    pub details: Details,
}

impl Row {
    /// Of `id, time, line, user`.
    pub(super) fn read(row: &rusqlite::Row<'_>) -> rusqlite::Result<Self> {
        let line: String = row.get(2)?;
        let mut fields: Map<_, _> = serde_json::from_str(&line).unwrap_or_default();
        let details = fields.shift_remove("details").unwrap_or_default();
        Ok(Self {
            id: row.get(0)?,
            time: Time(row.get(1)?),
            user: row.get(3)?,
            fields,
            details: serde_json::from_value(details).unwrap_or_default(),
        })
    }

    pub fn csv_line(&self) -> String {
        csv::line(&CSV_FIELDS.map(|name| self.fields.get(name).map(csv::cell).unwrap_or_default()))
    }

    /// Empty if the audit line has no such text.
    pub fn text(&self, field: &str) -> &str {
        self.fields
            .get(field)
            .and_then(Value::as_str)
            .unwrap_or_default()
    }
}
