//! A WHERE clause in the making. What a user has typed goes only into its values.

use rusqlite::types::Value as Sql;

/// The conditions of a query, and their values.
#[derive(Default, Clone)]
pub struct Conditions {
    clauses: Vec<String>,
    pub values: Vec<Sql>,
}

impl Conditions {
    /// Each `?` in `clause` stands for the next of `values`.
    pub fn add(&mut self, clause: &str, values: impl IntoIterator<Item = impl Into<Sql>>) {
        let mut numbered = String::new();
        let mut values = values.into_iter();
        for piece in clause.split_inclusive('?') {
            numbered += piece;
            if let Some(value) = values.next() {
                self.values.push(value.into());
                numbered += &self.values.len().to_string();
            }
        }
        self.clauses.push(numbered);
    }

    pub fn add_plain(&mut self, clause: &str) {
        self.clauses.push(clause.to_owned());
    }

    /// An empty list rules nothing out.
    pub fn add_one_of(&mut self, column: &str, wanted: &[String]) {
        if !wanted.is_empty() {
            let marks = vec!["?"; wanted.len()].join(", ");
            self.add(&format!("{column} IN ({marks})"), wanted.iter().cloned());
        }
    }

    pub fn text(&self) -> String {
        self.clauses.join(" AND ")
    }
}
