//! `/find`, where the search box leads: to a person's page, or to all that is known of an address.

use axum::response::{IntoResponse, Redirect, Response};
use maud::html;

use super::filters::{Search, link};
use super::logins::logins_found;
use super::parts::{from_history, person_link};
use super::sessions::{self, session_table};
use crate::console::page::Page;
use crate::helpdesk::Name;
use crate::history::{Addresses, Filter};
use crate::support::period::Period;
use crate::support::time::Time;
use crate::web::problem::Result;

const DECISIONS_SHOWN: usize = 40;
const SESSIONS_SHOWN: usize = 20;

pub async fn show(page: Page) -> Result<Response> {
    let search = Search::of(&page)?;
    let Some(address) = &search.address else {
        let person = search.user.map(|user| Name::typed(&user).console_path(""));
        return Ok(Redirect::to(person.as_deref().unwrap_or("/people")).into_response());
    };
    let mut sessions = sessions::filter(&search);
    let mut sessions_searched = sessions.describe(None, &search.zone);
    if !search.period.is_given() {
        sessions.period = Period::since(Time(0));
        sessions.latest = Some(SESSIONS_SHOWN);
        sessions_searched = format!("address {address}, at any time");
    }
    let logins = Filter {
        address: Some(address.clone()),
        since: search
            .period
            .since
            .filter(|_| page.request.query.get("at").is_none()),
        until: search.period.until,
        ..Filter::default()
    };
    let logins_searched = logins.describe(None, &search.zone);
    let asking = page.console.ask(|helpdesk| async move {
        tokio::join!(
            helpdesk.sessions(None, sessions),
            helpdesk.logins(None, logins, DECISIONS_SHOWN)
        )
    });
    let (sessions, logins) = asking.await?;
    let (sessions_title, logins_title) = if search.period.is_given() {
        ("Sessions that were open then", "Latest logins before then")
    } else {
        ("Latest sessions", "Latest logins")
    };
    let all = |path, more| html! { a.end href=(link(&page, path, &["search", "address", "zone"], more)) { "Search these" } };
    let contents = html! {
        div.heading { h1 { (address) } }
        @if let (Addresses::Mac(_), Some(typed)) = (address, page.request.query.get("search")) {
            p.notice.neutral { "If this is an account's name, see " (person_link(&Name::typed(typed))) "." }
        }
        form.filters action="/find" {
            (search.boxes())
            (search.time_fields(&page, &[["At", "at", "2026-11-24 14:00"]]))
            button { "Find" }
        }
        section.card.flush {
            div.heading { h2 { (sessions_title) } (all("/sessions", &[("since", "365d")])) }
            (from_history(sessions.as_ref(), |sessions| session_table(sessions, &sessions_searched)))
        }
        section.card.flush {
            div.heading { h2 { (logins_title) } (all("/logins", &[])) }
            (from_history(logins.as_ref(), |found| logins_found(found, &logins_searched)))
        }
    };
    Ok(page.framed(&address.to_string(), &contents).into_response())
}
