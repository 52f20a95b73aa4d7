//! Rows of text that may be a stranger's, lined up in columns.

use super::text::printable;

/// A longer cell pushes the rest of its own row along, and no other.
const WIDEST_COLUMN: usize = 40;

/// Columns that keep their widths from one batch of rows to the next.
#[derive(Default)]
pub struct Columns(Vec<usize>);

impl Columns {
    pub fn lines(&mut self, rows: &[Vec<String>]) -> Vec<String> {
        let rows: Vec<Vec<_>> = rows
            .iter()
            .map(|row| row.iter().map(|cell| printable(cell)).collect())
            .collect();
        for row in &rows {
            self.0.resize(self.0.len().max(row.len()), 0);
            for (width, cell) in self.0.iter_mut().zip(row) {
                *width = cell.chars().count().min(WIDEST_COLUMN).max(*width);
            }
        }
        let line = |row: &Vec<String>| {
            let cells: Vec<_> = row
                .iter()
                .zip(&self.0)
                .map(|(cell, width)| format!("{cell:width$}"))
                .collect();
            cells.join("  ").trim_end().to_owned()
        };
        rows.iter().map(line).collect()
    }
}
