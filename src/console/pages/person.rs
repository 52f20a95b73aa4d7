//! `/people/NAME`

use std::time::Duration;

use maud::{Markup, html};

use super::bypass::revoke_button;
use super::disconnect;
use super::invite;
use super::logins::login_list;
use super::parts::{badge, encoded, from_history, logins_path, moment, sentence, text};
use super::sessions::session_table;
use crate::console::page::{Page, PersonInPath};
use crate::helpdesk::{Name, Obstacle, Stage, Supposed, Why};
use crate::history::{Filter, SessionFilter};
use crate::login::Reason;
use crate::support::period::Period;
use crate::support::time::Time;
use crate::web::problem::Result;

const DECISIONS_SHOWN: usize = 20;
const WEEK: Duration = Duration::from_secs(7 * 24 * 60 * 60);

pub async fn show(page: Page, PersonInPath(name): PersonInPath) -> Result<Markup> {
    let asked = name.clone();
    let filter = Filter {
        store: name.store.clone(),
        ..Filter::default()
    };
    let sessions = SessionFilter {
        period: Period::since(Time::now().minus(WEEK)),
        ..SessionFilter::default()
    };
    let asking = page.console.ask(|helpdesk| async move {
        tokio::join!(
            helpdesk.why(&asked, None, Supposed::NOTHING),
            helpdesk.logins(Some(&asked.typed), filter, DECISIONS_SHOWN),
            helpdesk.sessions(Some(&asked.typed), sessions),
        )
    });
    let (why, logins, sessions) = asking.await?;
    let contents = html! {
        @match &why {
            Ok(why) => (standing(&page, &name, why)),
            Err(cause) => { h1 { (text(&name.typed)) } p.notice.bad role="alert" { (sentence(cause)) } }
        }
        @if why.as_ref().is_ok_and(|why| why.store.is_none()) {
            p.notice.neutral { a href={ "/people?search=" (encoded(&name.typed)) } { "Find people with this in their name or mail address" } }
        }
        section.card.flush {
            div.heading { h2 { "Latest logins" } a.end href=(logins_path(&name)) { "All of them" } }
            (from_history(logins.as_ref(), |page| html! {
                @if page.logins.is_empty() {
                    p.empty { "No login under this name is recorded." }
                } @else {
                    (login_list(&page.logins))
                }
            }))
        }
        section.card.flush {
            div.heading {
                h2 { "Sessions of the last week" }
                @if page.is_operator() && !why.as_ref().is_ok_and(|why| why.store.is_some()) { div.end { (disconnect::button(&page, &name)) } }
            }
            (from_history(sessions.as_ref(), |sessions| session_table(sessions, "this name, in the last week")))
        }
    };
    Ok(page.framed(&name.typed, &contents))
}

fn standing(page: &Page, name: &Name, why: &Why) -> Markup {
    let (tone, headline, detail) = match why.obstacles.first().map(|obstacle| obstacle.stage) {
        None => (
            "good",
            "Should be able to log in",
            "Only a login can show whether the password is right.",
        ),
        Some(Stage::Client) => ("warning", "Can log in, but not everywhere", ""),
        Some(_) => ("bad", "Cannot log in", ""),
    };
    html! {
        div.heading {
            h1 { (text(&why.user)) }
            @if let Some(store) = why.store.as_ref().filter(|store| !store.is_empty()) {
                span.quiet { "in the store " (store) }
            }
            @if page.is_operator() && why.store.is_some() { (buttons(page, name)) }
        }
        p class={ "outlook " (tone) } { strong { (headline) } span { (detail) } }
        @if let Some(code) = &why.bypass {
            div.notice.warning.heading {
                span { "Has a bypass code until " (moment(code.until)) "." }
                @if page.is_operator() { div.end { (revoke_button(page, name)) } }
            }
        }
        @if !why.obstacles.is_empty() { (obstacles(page, name, why)) }
        @if why.store.is_some() {
            div.columns {
                (clients(why))
                section.card {
                    h2 { "Account" }
                    @for note in &why.notes { p { (text(note)) } }
                    h3 { "Familiar places" }
                    @if why.familiar_places.is_empty() {
                        p.quiet {
                            "None yet. A login with both factors makes its address familiar."
                        }
                    }
                    ul.places {
                        @for place in &why.familiar_places { li { code { (text(place)) } } }
                    }
                }
            }
        }
    }
}

fn buttons(page: &Page, name: &Name) -> Markup {
    html! {
        div.buttons.end {
            (page.unblock_button(name))
            @if let Some(button) = unlock_button(page, name) { (button) }
            (invite::button(page, name))
            (enrol_button(name))
            a.button href=(name.console_path("/bypass")) { "Bypass code…" }
            (disconnect::button(page, name))
        }
    }
}

fn unlock_button(page: &Page, name: &Name) -> Option<Markup> {
    let action = name.console_path("/unlock");
    let can_unlock = page.console.helpdesk.can_unlock();
    can_unlock.then(|| page.form(&action, &html! { button { "Unlock in ESA" } }))
}

/// `None` if the cure is not the console's to give.
fn cure_button(page: &Page, name: &Name, obstacle: &Obstacle) -> Option<Markup> {
    match (&obstacle.address, Reason::named(&obstacle.reason)?) {
        (Some(address), _) => Some(page.unblock_address_button(address)),
        (None, Reason::EsaUserLocked) => unlock_button(page, name),
        (None, Reason::Unenrolled) => {
            Some(html! { div.buttons { (invite::button(page, name)) (enrol_button(name)) } })
        }
        _ if obstacle.stage == Stage::Throttle => Some(page.unblock_button(name)),
        _ => None,
    }
}

fn obstacles(page: &Page, name: &Name, why: &Why) -> Markup {
    html! {
        section.card {
            h2 { "What blocks the login, worst first" }
            ul.items {
                @for obstacle in &why.obstacles {
                    @let button = cure_button(page, name, obstacle);
                    li {
                        div {
                            strong { (sentence(&obstacle.finding)) }
                            p { "Fix:  " (text(&obstacle.cure)) "." }
                            @if let (Some(command), None) = (&obstacle.command, &button) {
                                p.quiet { "On the server: " code { (text(command)) } }
                            }
                        }
                        @match button {
                            Some(button) if page.is_operator() => (button),
                            Some(_) => span.quiet { "Ask an operator" },
                            None => {},
                        }
                    }
                }
            }
        }
    }
}

fn enrol_button(name: &Name) -> Markup {
    html! { a.button href=(name.console_path("/enrol")) { "Enrol…" } }
}

fn clients(why: &Why) -> Markup {
    html! {
        section.card {
            h2 { "Rules at each client" }
            ul.items {
                @for (clients, at) in why.answers() {
                    li {
                        div { strong { (clients) } p.quiet { (sentence(&at.finding)) } }
                        @if at.admits {
                            (badge("good", "Allowed"))
                        } @else if at.is_for_others {
                            span.quiet { "For others" }
                        } @else {
                            (badge("bad", "Refused"))
                        }
                    }
                }
            }
        }
    }
}
