//! Decisions as CSV, with the audit log's fields.

use super::Row;
use crate::support::csv;

const FIELDS: [&str; 19] = [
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
];

pub fn csv_headings() -> String {
    FIELDS.join(",")
}

impl Row {
    pub fn csv_line(&self) -> String {
        csv::line(&FIELDS.map(|name| self.fields.get(name).map(csv::cell).unwrap_or_default()))
    }
}
