//! `/sessions`

use maud::{Markup, html};

use super::filters::Search;
use super::parts::{badge, from_history, live_sign, moment, person_link, text};
use crate::console::page::Page;
use crate::helpdesk::Name;
use crate::history::{Session, SessionFilter};
use crate::web::problem::Result;

const MOST_SHOWN: usize = 500;
const TIME_FIELDS: [[&str; 3]; 3] = [
    ["At", "at", "Now"],
    ["Or from", "since", ""],
    ["To", "until", ""],
];

/// One more than is shown, to know whether there are more.
pub fn filter(search: &Search) -> SessionFilter {
    SessionFilter {
        address: search.address.clone(),
        period: search.period,
        latest: Some(MOST_SHOWN + 1),
        ..SessionFilter::default()
    }
}

pub async fn show(page: Page) -> Result<Markup> {
    let search = Search::of(&page)?;
    let (user, filter) = (search.user.clone(), filter(&search));
    let searched = filter.describe(user.as_deref(), &search.zone);
    let asking = page
        .console
        .ask(|helpdesk| async move { helpdesk.sessions(user.as_deref(), filter).await });
    let found = asking.await?;
    let is_live = search.period.until.is_none();
    let contents = html! {
        div.heading { h1 { "Sessions" } @if is_live { (live_sign()) } }
        form.filters action="/sessions" {
            (search.boxes())
            (search.time_fields(&page, &TIME_FIELDS))
            button { "Filter" }
        }
        section.card.flush id=[is_live.then_some("live")] data-seconds="5" {
            (from_history(found.as_ref(), |sessions| session_table(sessions, &searched)))
        }
    };
    Ok(page.framed("Sessions", &contents))
}

pub fn session_table(sessions: &[Session], searched: &str) -> Markup {
    if sessions.is_empty() {
        return html! {
            p.empty { "No session is known: " (text(searched)) ". Sessions come from devices that send RADIUS accounting." }
        };
    }
    html! {
        div.scrolls tabindex="0" role="region" aria-label="Sessions" {
            table {
                thead {
                    tr {
                        @for title in ["User", "Client", "From", "Address", "Started", "Traffic", "State"] {
                            th { (title) }
                        }
                    }
                }
                tbody {
                    @for session in sessions.iter().rev().take(MOST_SHOWN) { (session_row(session)) }
                }
            }
        }
        @if sessions.len() > MOST_SHOWN {
            p.foot {
                "These are the latest " (MOST_SHOWN) ". Narrow the search for the others."
            }
        }
    }
}

fn session_row(session: &Session) -> Markup {
    let device = match &*session.device_name {
        "" => &session.nas,
        name => name,
    };
    let megabytes = session.bytes_in.saturating_add(session.bytes_out) as f64 / 1e6;
    html! {
        tr {
            td { strong { (person_link(&Name::typed(&session.user))) } }
            td { (text(&session.client)) " " span.quiet { (text(device)) } }
            td { (text(&session.station)) }
            td {
                @for (address, until) in session.given_addresses() {
                    div { (text(&address)) @if let Some(until) = until { span.quiet { " until " (moment(until)) } } }
                }
            }
            td { (moment(session.started)) }
            td { (format!("{megabytes:.1} MB")) }
            td {
                @match session.ended {
                    None => (badge("good", "Connected")),
                    Some(ended) => {
                        "Ended " (moment(ended)) span.quiet {
                            " " (text(session.end_cause.as_deref().unwrap_or_default()))
                        }
                    }
                }
            }
        }
    }
}
