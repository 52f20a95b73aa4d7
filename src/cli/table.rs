//! Rows of text that may be a stranger's, for a terminal or a script.

pub use crate::support::text::json;

use crate::support::columns::Columns;

pub fn show(indent: &str, rows: &[Vec<String>]) {
    for line in Columns::default().lines(rows) {
        say!("{indent}{line}");
    }
}

pub fn headings(names: &[&str]) -> Vec<String> {
    names.iter().map(|name| name.to_uppercase()).collect()
}
