//! Holds `docs/reference/configuration.md` to the declarations.

use std::collections::BTreeMap;

use super::rules::ExemptionKeys;
use super::setting::{Choice, Declaration, Flag, Number, Optional, Required, Table, Time, Usually};
use crate::login::Prompts;

/// What a row says of one key.
struct Row {
    default: &'static str,
    whole: &'static str,
}

/// The rows from this heading to the next that names a table.
fn rows_under(heading: &str) -> BTreeMap<&'static str, Row> {
    let is_a_tables = |line: &str| line.starts_with('#') && line.contains("`[");
    let lines = include_str!("../../docs/reference/configuration.md").lines();
    let lines =
        lines.skip_while(|line| !(is_a_tables(line) && line.ends_with(&format!(" `{heading}`"))));
    let mut rows = BTreeMap::new();
    for whole in lines.skip(1).take_while(|line| !is_a_tables(line)) {
        let cells: Vec<_> = whole.split('|').map(str::trim).collect();
        if let ["", keys, default, ..] = cells[..]
            && keys.starts_with('`')
        {
            for key in keys.split(", ") {
                let earlier = rows.insert(key.trim_matches('`'), Row { default, whole });
                assert!(earlier.is_none(), "{heading} has {key} twice");
            }
        }
    }
    rows
}

fn with_commas(number: i64) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", with_commas(number / 1000), number % 1000),
    }
}

/// What the manual must say of a kind of setting.
pub trait Documented {
    /// `None` where the manual has its own words for it.
    fn default_cell(&self) -> Option<String> {
        None
    }

    fn words(&self) -> Vec<&'static str> {
        Vec::new()
    }
}

impl Documented for Optional {}

impl Documented for Required {
    fn default_cell(&self) -> Option<String> {
        Some("required".into())
    }
}

impl Documented for Flag {
    fn default_cell(&self) -> Option<String> {
        Some(self.0.to_string())
    }
}

impl Documented for Usually {
    fn default_cell(&self) -> Option<String> {
        Some(format!("`{}`", self.0))
    }
}

impl Documented for Number {
    fn default_cell(&self) -> Option<String> {
        let [default, least, most] = [self.0, *self.1.start(), *self.1.end()].map(with_commas);
        Some(format!("{default} ({least} to {most})"))
    }
}

impl Documented for Time {
    fn default_cell(&self) -> Option<String> {
        let (least, most) = (self.1.start(), self.1.end());
        Some(format!("`\"{}\"` ({least} to {most})", self.0))
    }
}

impl<T> Documented for Choice<T> {
    fn default_cell(&self) -> Option<String> {
        Some(format!("`\"{}\"`", self.0))
    }

    fn words(&self) -> Vec<&'static str> {
        self.1.iter().map(|(word, _)| *word).collect()
    }
}

#[test]
fn the_manual_has_each_setting_with_its_default_and_bounds_and_no_other() {
    let mut tables = super::tables();
    tables.push(("[[client.exempt]]", ExemptionKeys::declarations()));
    let mut faults = Vec::new();
    for (heading, declarations) in tables {
        let mut rows = rows_under(heading);
        for Declaration { name, kind } in declarations {
            let Some(row) = rows.remove(name) else {
                faults.push(format!("{heading} lacks a row for `{name}`"));
                continue;
            };
            if let Some(cell) = kind.default_cell().filter(|cell| cell != row.default) {
                faults.push(format!("{heading} `{name}`: the default must read: {cell}"));
            }
            for word in kind.words() {
                if !row.whole.contains(&format!("`\"{word}\"`")) {
                    faults.push(format!("{heading} `{name}` does not name \"{word}\""));
                }
            }
        }
        faults.extend(
            rows.keys()
                .map(|name| format!("{heading} has no setting `{name}`")),
        );
    }
    assert!(
        faults.is_empty(),
        "in docs/reference/configuration.md:\n{}",
        faults.join("\n")
    );
}

#[test]
fn the_manual_has_each_prompt_as_it_is_sent() {
    let mut prompts = Prompts::default();
    let sent: BTreeMap<_, _> = prompts
        .by_name()
        .into_iter()
        .map(|(name, text)| (name, text.as_str()))
        .collect();
    let rows = rows_under("[prompt]").into_iter();
    assert_eq!(sent, rows.map(|(name, row)| (name, row.default)).collect());
}
