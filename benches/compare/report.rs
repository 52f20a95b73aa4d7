//! Gathers the figures of several runs, and prints the median and the range of each.

use crate::measure::median;

struct Row {
    heading: String,
    measure: String,
    /// For each column, one value from each run.
    columns: Vec<Vec<f64>>,
}

#[derive(Default)]
pub struct Report {
    heading: String,
    rows: Vec<Row>,
}

impl Report {
    /// Begins a table whose rows each have a pair of figures.
    pub fn compare(&mut self, title: &str, left: &str, right: &str) {
        self.table(&[title, left, right, "Ratio"]);
    }

    pub fn table(&mut self, headings: &[&str]) {
        let rule = "|---".repeat(headings.len());
        self.heading = format!("| {} |\n{rule}|", headings.join(" | "));
    }

    /// The ratio is taken within each run.
    pub fn pair(&mut self, measure: &str, [left, right]: [f64; 2]) {
        self.row(measure, &[left, right, left / right]);
    }

    pub fn row(&mut self, measure: &str, values: &[f64]) {
        let is_same = |row: &Row| row.heading == self.heading && row.measure == measure;
        let index = self.rows.iter().position(is_same).unwrap_or_else(|| {
            self.rows.push(Row {
                heading: self.heading.clone(),
                measure: measure.into(),
                columns: vec![Vec::new(); values.len()],
            });
            self.rows.len() - 1
        });
        for (column, value) in self.rows[index].columns.iter_mut().zip(values) {
            column.push(*value);
        }
    }

    pub fn print(&self) {
        let mut heading = "";
        for row in &self.rows {
            if row.heading != heading {
                heading = &row.heading;
                println!("\n{heading}");
            }
            let cells: Vec<_> = row.columns.iter().map(|values| cell(values)).collect();
            println!("| {} | {} |", row.measure, cells.join(" | "));
        }
    }
}

fn cell(values: &[f64]) -> String {
    let middle = median(values.iter().copied());
    let digits = match middle {
        ..3.0 => 2,
        ..30.0 => 1,
        _ => 0,
    };
    let least = values.iter().copied().fold(middle, f64::min);
    let most = values.iter().copied().fold(middle, f64::max);
    if least == most {
        return format!("{middle:.digits$}");
    }
    format!("{middle:.digits$} ({least:.digits$} to {most:.digits$})")
}
