//! `/report`, and the same as `/report.html` and `/report.json`

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use maud::{Markup, html};

use super::filters::{Search, bad_filter, link};
use super::parts::{download, sentence};
use crate::console::page::Page;
use crate::observe::Action;
use crate::report::{Report, html_body, html_file};
use crate::support::period::last_month;
use crate::support::text;
use crate::web::problem::{Problem, Result};

const MOST_ROWS: usize = 200;
const FIELDS: [&str; 4] = ["month", "since", "until", "zone"];

pub async fn show(page: Page) -> Result<Markup> {
    let search = Search::of(&page)?;
    let mut report = None;
    if search.period.is_given() {
        report = Some(make(&page, &search).await?);
    }
    let last_month = last_month(&search.zone).strftime("%Y-%m");
    let contents = html! {
        div.heading {
            h1 { "Report" }
            @if report.is_some() {
                a.button.end href=(link(&page, "/report.html", &FIELDS, &[])) { "Download to print" }
                a.button href=(link(&page, "/report.json", &FIELDS, &[])) { "JSON" }
            }
        }
        form.filters action="/report" {
            (search.time_fields(&page, &[["From", "since", "2026-11-01"], ["To", "until", "Now"]]))
            button.primary { "Make the report" }
            button name="month" value=(last_month) { "Last month" }
        }
        @match &report {
            Some(report) => (html_body(report, MOST_ROWS)),
            None => p.quiet { "It says how many logins had two factors, who got in with one, what operators did, and what was down." },
        }
    };
    Ok(page.framed("Report", &contents))
}

pub async fn export(page: Page) -> Result<Response> {
    let report = make(&page, &Search::of(&page)?).await?;
    let action = Action {
        name: "export",
        detail: Some(&format!("the report for {}", report.days())),
        ..Action::default()
    };
    page.console.helpdesk.record(&page.operator(), &action);
    let (extension, media_type, contents) = match page.request.path() {
        "/report.json" => ("json", "application/json", text::json(&report)),
        _ => ("html", "text/html", html_file(&report)),
    };
    let name = format!("report-{}.{extension}", report.days());
    Ok((download(&name, media_type), contents).into_response())
}

async fn make(page: &Page, search: &Search) -> Result<Report> {
    let request = page
        .console
        .helpdesk
        .report_request(search.period, search.zone.clone());
    let request = request.map_err(|cause| bad_filter(&sentence(&cause)))?;
    let asking = page
        .console
        .ask(|helpdesk| async move { helpdesk.report(request).await });
    asking.await?.map_err(|cause| {
        Problem::new(
            StatusCode::SERVICE_UNAVAILABLE,
            "No report was made",
            sentence(&cause),
        )
    })
}
