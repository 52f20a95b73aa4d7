//! A report for a browser, and for paper.

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::facts::Report;
use super::sections::{Section, TITLE};
use crate::support::text::escaped;

/// It needs no other file, and may load none.
pub fn html_file(report: &Report) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (TITLE) ", " (report.days()) }
                style { (PreEscaped(include_str!("report.css"))) }
            }
            body { h1 { (TITLE) } (html_body(report, usize::MAX)) }
        }
    };
    page.into_string()
}

pub fn html_body(report: &Report, most_rows: usize) -> Markup {
    let (verdict, caveats) = report.coverage();
    html! {
        div.report {
            p.quiet { (escaped(&report.scope())) }
            p.summary { (report.summary()) }
            div.notice.good[report.is_complete].warning[!report.is_complete] {
                strong { (verdict) }
                @for caveat in caveats { p { (escaped(&caveat)) } }
            }
            @for section in report.sections() {
                section.card {
                    h2 { (section.title) }
                    @if section.rows.is_empty() { p.quiet { "None." } } @else { (table(&section, most_rows)) }
                }
            }
        }
    }
}

fn table(section: &Section, most_rows: usize) -> Markup {
    let class = |column: usize| match section.headings[column] {
        "Time" | "First" | "Last" => Some("time"),
        "Detail" | "Covers" | "Reasons" => Some("prose"),
        _ => section.numbers.contains(&column).then_some("number"),
    };
    html! {
        div.scrolls tabindex="0" role="region" aria-label=(section.title) {
            table {
                thead { tr { @for (column, heading) in section.headings.iter().enumerate() { th class=[class(column)] { (heading) } } } }
                tbody {
                    @for row in section.rows.iter().take(most_rows) {
                        tr { @for (column, cell) in row.iter().enumerate() { td class=[class(column)] { (escaped(cell)) } } }
                    }
                }
            }
        }
        @if section.rows.len() > most_rows {
            p.quiet { "These are the first " (most_rows) " of " (section.rows.len()) ". The file to download has them all." }
        }
        @for note in &section.notes { p.quiet { (escaped(note)) } }
    }
}
