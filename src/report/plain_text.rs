//! A report for a terminal or a mail.

use super::facts::Report;
use super::sections::TITLE;
use crate::support::columns::Columns;
use crate::support::text::escaped;

pub fn plain_text(report: &Report) -> String {
    let (verdict, caveats) = report.coverage();
    let mut lines = vec![
        TITLE.into(),
        escaped(&report.scope()),
        String::new(),
        report.summary(),
        verdict.into(),
    ];
    lines.extend(
        caveats
            .iter()
            .map(|caveat| format!("- {}", escaped(caveat))),
    );
    for mut section in report.sections() {
        lines.extend([String::new(), section.title.into()]);
        if section.rows.is_empty() {
            lines.push("  None.".into());
            continue;
        }
        let headings = section
            .headings
            .iter()
            .map(|heading| heading.to_uppercase());
        section.rows.insert(0, headings.collect());
        let table = Columns::default().lines(&section.rows);
        let notes = section.notes.iter().map(|note| escaped(note));
        lines.extend(
            table
                .into_iter()
                .chain(notes)
                .map(|line| format!("  {line}")),
        );
    }
    lines.join("\n")
}
