//! `/logins` and `/logins.csv`

use axum::http::StatusCode;
use axum::response::IntoResponse;
use maud::{Markup, html};

use super::filters::{Search, bad_filter, choices, link, select};
use super::parts::{
    download, from_history, live_sign, moment, name_in, outcome_badge, person_link, reason_label,
    sentence, text,
};
use crate::console::page::Page;
use crate::helpdesk::{LoginPage, Steps, cure_for};
use crate::history::{Filter, NOT_YET_INDEXED, csv_headings};
use crate::login::Reason;
use crate::observe::Action;
use crate::support::time::Time;
use crate::web::problem::{Problem, Result};

const DECISIONS_SHOWN: usize = 100;
const DECISIONS_EXPORTED: usize = 10_000;
const FILTERS: [&str; 10] = [
    "search", "user", "store", "address", "client", "outcome", "reason", "since", "until", "zone",
];
const ONE_FACTOR: &str = "one_factor";
const OUTCOMES: [(&str, &str); 4] = [
    ("accept", "Accepted"),
    (ONE_FACTOR, "One factor"),
    ("reject", "Rejected"),
    ("silent", "No reply"),
];

pub async fn show(page: Page) -> Result<Markup> {
    let search = Search::of(&page)?;
    let mut filter = filter(&page, &search);
    let searched = filter.describe(search.user.as_deref(), &search.zone);
    let before = page
        .request
        .query
        .get("before")
        .map(|millis| millis.parse().map(Time))
        .transpose();
    let before = before.map_err(|_| bad_filter("`before` is a time in Unix milliseconds."))?;
    filter.until = before.or(filter.until);
    let is_live = filter.until.is_none();
    let user = search.user.clone();
    let asking = page.console.ask(|helpdesk| async move {
        helpdesk
            .logins(user.as_deref(), filter, DECISIONS_SHOWN)
            .await
    });
    let found = asking.await?;
    let contents = html! {
        div.heading {
            h1 { "Logins" }
            @if is_live {
                (live_sign())
            } @else if before.is_some() {
                a href=(link(&page, "/logins", &FILTERS, &[])) { "Back to the latest" }
            }
            a.button.end href=(link(&page, "/logins.csv", &FILTERS, &[]))
                title={ "The last " (DECISIONS_EXPORTED) " steps that match" } {
                "Export CSV"
            }
        }
        (filter_form(&page, &search))
        section.card.flush id=[is_live.then_some("live")] data-seconds="2" {
            (from_history(found.as_ref(), |found| login_page(&page, found, &searched)))
        }
    };
    Ok(page.framed("Logins", &contents))
}

pub async fn export(page: Page) -> Result<impl IntoResponse> {
    let search = Search::of(&page)?;
    let (filter, user) = (filter(&page, &search), search.user);
    let asking = page.console.ask(|helpdesk| async move {
        helpdesk
            .decisions(user.as_deref(), filter, DECISIONS_EXPORTED)
            .await
    });
    let rows = asking
        .await?
        .unwrap_or_else(|| Err("no history is kept".into()));
    let rows = rows.map_err(|cause| {
        Problem::new(
            StatusCode::SERVICE_UNAVAILABLE,
            "Nothing was exported",
            sentence(&cause),
        )
    })?;
    let detail = format!(
        "{} rows of {}",
        rows.len(),
        link(&page, "/logins", &FILTERS, &[])
    );
    let action = Action {
        name: "export",
        detail: Some(&detail),
        ..Action::default()
    };
    page.console.helpdesk.record(&page.operator(), &action);
    let mut csv = csv_headings() + "\n";
    csv.extend(rows.iter().map(|row| row.csv_line() + "\n"));
    let name = if rows.len() == DECISIONS_EXPORTED {
        format!("logins-last-{DECISIONS_EXPORTED}")
    } else {
        "logins".into()
    };
    Ok((download(&format!("{name}.csv"), "text/csv"), csv))
}

fn filter(page: &Page, search: &Search) -> Filter {
    let query = &page.request.query;
    let wanted = |name| query.get(name).map(String::from);
    Filter {
        store: wanted("store"),
        client: wanted("client"),
        outcome: wanted("outcome").filter(|outcome| outcome != ONE_FACTOR),
        only_one_factor: query.get("outcome") == Some(ONE_FACTOR),
        reasons: query.list("reason"),
        address: search.address.clone(),
        since: search.period.since,
        until: search.period.until,
        ..Filter::default()
    }
}

fn filter_form(page: &Page, search: &Search) -> Markup {
    let clients = page.console.helpdesk.client_names_in_the_log();
    let clients: Vec<_> = clients.iter().map(|name| (&**name, name)).collect();
    let mut reasons: Vec<_> = Reason::ALL
        .iter()
        .map(|reason| (reason.name(), reason_label(reason.name())))
        .collect();
    reasons.sort();
    let is_filtered = FILTERS
        .iter()
        .any(|name| page.request.query.get(name).is_some());
    html! {
        form.filters action="/logins" {
            (search.boxes())
            (select(page, "Client", "client", "Any", &clients))
            (select(page, "Outcome", "outcome", "Any", &OUTCOMES))
            (search.time_fields(page, &[["From", "since", "The beginning"], ["To", "until", "Now"]]))
            (choices(page, "Reasons", "reason", &reasons))
            button { "Filter" }
            @if is_filtered { a href="/logins" { "Clear" } }
        }
    }
}

fn login_page(page: &Page, found: &LoginPage, searched: &str) -> Markup {
    html! {
        (logins_found(found, searched))
        @if let Some(older) = found.older {
            p.foot { a href=(link(page, "/logins", &FILTERS, &[("before", &older.0.to_string())])) { "Older logins" } }
        }
    }
}

pub fn logins_found(found: &LoginPage, searched: &str) -> Markup {
    html! {
        @if found.logins.is_empty() {
            p.empty {
                "No login matches: " (text(searched)) ". " (beginning(found.history_begins))
                " Dropped requests are not shown here: the " a href="/" { "overview" } " lists those."
            }
        } @else {
            (login_list(&found.logins))
        }
        @if found.may_lack_given_addresses { p.foot { (sentence(NOT_YET_INDEXED)) } }
    }
}

fn beginning(first: Option<Time>) -> Markup {
    match first {
        Some(time) => html! { "The history begins " (moment(time)) "." },
        None => html! { "The history is empty." },
    }
}

pub fn login_list(logins: &[Steps]) -> Markup {
    html! {
        div.row.titles aria-hidden="true" {
            @for title in ["Time", "Outcome", "User", "Client", "From", "Reason"] { span { (title) } }
        }
        @for steps in logins {
            @let last = &steps.last;
            details.login {
                summary.row id={ "login-" (steps.earlier.first().unwrap_or(last).id) } {
                    (moment(last.time))
                    span { (outcome_badge(last.text("outcome"), last.text("reason"))) }
                    strong { (text(last.text("user"))) }
                    span { (text(last.text("client"))) " " span.quiet { (text(last.text("device"))) } }
                    span { (text(last.text("station"))) }
                    span { (reason_label(last.text("reason"))) }
                }
                (particulars(steps))
            }
        }
    }
}

fn particulars(steps: &Steps) -> Markup {
    let last = &steps.last;
    let reason = Reason::named(last.text("reason"));
    let meaning = reason.map_or("", Reason::meaning);
    let detail =
        Some(last.text("detail")).filter(|detail| !detail.is_empty() && *detail != meaning);
    let fields = [
        ("Typed as", "login"),
        ("Store", "store"),
        ("Factors", "factors"),
        ("Protocol", "protocol"),
        ("Rule", "rule"),
        ("Exemption", "exemption"),
        ("Device", "device"),
        ("Sent from", "source"),
        ("NAS-Identifier", "nas"),
    ];
    html! {
        div.particulars {
            div {
                p {
                    strong {
                        (sentence(meaning))
                    }
                    @if let Some(detail) = detail { " " (sentence(detail)) }
                }
                @if let Some(cure) = reason.and_then(cure_for) { p { "Fix:  " (cure) "." } }
                ol.steps {
                    @for step in steps.all() {
                        li {
                            (moment(step.time)) " " (reason_label(step.text("reason")))
                            span.quiet {
                                " · directory " (step.details.directory_ms) " ms · ESA "
                                (step.details.esa_ms) " ms"
                            }
                        }
                    }
                }
            }
            dl {
                @if !last.text("user").is_empty() {
                    dt { "Person" } dd { (person_link(&name_in(last))) }
                }
                @for (label, name) in fields {
                    @if !last.text(name).is_empty() { dt { (label) } dd { (text(last.text(name))) } }
                }
                @if last.text("outcome") == "accept" && !last.details.reply.is_empty() {
                    dt { "Reply" }
                    dd { @for line in &last.details.reply { div { code { (text(line)) } } } }
                }
            }
        }
    }
}
