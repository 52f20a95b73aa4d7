//! Pieces that several pages show.

use axum::http::HeaderName;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use maud::{DOCTYPE, Markup, html};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use crate::helpdesk::{self, Name};
use crate::history::Row;
use crate::login::{Class, Reason};
use crate::support::time::Time;
use crate::web::problem::Problem;

/// Text from outside, with what would turn it around or hide in it made visible.
pub use crate::support::text::escaped as text;

/// With a capital and a full stop, unless it begins with a name that has neither.
pub fn sentence(clause: &str) -> String {
    let mut sentence = text(clause);
    let first_word = sentence.split(' ').next().unwrap_or_default();
    if first_word.chars().all(|letter| letter.is_ascii_lowercase())
        && let Some(first) = sentence.get_mut(..1)
    {
        first.make_ascii_uppercase();
    }
    if !sentence.ends_with(['.', '?']) {
        sentence.push('.');
    }
    sentence
}

pub fn logins_path(name: &Name) -> String {
    let store = name
        .store
        .as_ref()
        .map(|store| format!("&store={}", encoded(store)));
    format!(
        "/logins?user={}{}",
        encoded(&name.typed),
        store.unwrap_or_default()
    )
}

pub fn encoded(text: &str) -> String {
    utf8_percent_encode(text, NON_ALPHANUMERIC).to_string()
}

pub fn person_link(name: &Name) -> Markup {
    html! { a href=(name.console_path("")) { (text(&name.typed)) } }
}

pub fn name_in(row: &Row) -> Name {
    Name::in_store(row.text("user"), row.text("store"))
}

/// In UTC, until the script has put it in the reader's zone.
pub fn moment(time: Time) -> Markup {
    let exact = time.to_string();
    let to_the_second = exact
        .split('.')
        .next()
        .unwrap_or_default()
        .replace('T', " ");
    html! { time datetime=(exact) { (to_the_second) " UTC" } }
}

/// `wrong_password` as "Wrong password".
pub fn reason_label(name: &str) -> String {
    let words = name
        .replace('_', " ")
        .replace("esa ", "ESA ")
        .replace("eap ", "EAP ");
    sentence(&words).trim_end_matches('.').to_owned()
}

pub fn outcome_badge(outcome: &str, reason: &str) -> Markup {
    let is_outage = Reason::named(reason).is_some_and(|reason| reason.class() == Class::Outage);
    let (tone, label) = match outcome {
        "accept" if Reason::named(reason).is_some_and(Reason::is_one_factor) => {
            ("warning", "One factor")
        }
        "accept" => ("good", "Accepted"),
        "challenge" => ("neutral", "Prompted"),
        _ if is_outage => ("warning", "Outage"),
        "silent" => ("neutral", "No reply"),
        _ => ("bad", "Rejected"),
    };
    badge(tone, label)
}

pub fn badge(tone: &str, label: &str) -> Markup {
    html! { span class={ "badge " (tone) } { (label) } }
}

/// `show` if the history could be read, and otherwise why not.
pub fn from_history<T>(
    read: Option<&helpdesk::Result<T>>,
    show: impl FnOnce(&T) -> Markup,
) -> Markup {
    match read {
        Some(Ok(found)) => show(found),
        Some(Err(cause)) => {
            html! { p.empty role="alert" { "The history cannot be read: " (text(cause)) "." } }
        }
        None => html! {
            p.empty {
                "No history is kept. Add a "
                code { "[history]" }
                " section to the configuration, and restart."
            }
        },
    }
}

/// The script fills it in, on a page with a part whose id is `live`.
pub fn live_sign() -> Markup {
    html! { span #pulse role="status" {} }
}

/// The headers of a file to save.
pub fn download(name: &str, media_type: &str) -> [(HeaderName, String); 2] {
    [
        (CONTENT_TYPE, format!("{media_type}; charset=utf-8")),
        (CONTENT_DISPOSITION, format!("attachment; filename={name}")),
    ]
}

pub fn brand() -> Markup {
    html! { img src="/icon.svg" alt="" width="20" height="20"; "esa-radius" }
}

pub fn document(title: &str, body: &Markup) -> Markup {
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (text(title)) " · esa-radius" }
                link rel="icon" href="/icon.svg";
                link rel="stylesheet" href="/console.css";
                script src="/console.js" defer {}
            }
            body { (body) }
        }
    }
}

pub fn problem_card(problem: &Problem) -> Markup {
    html! {
        section.card.alone {
            h1 { (problem.title) }
            p { (text(&problem.advice)) }
            p { a href="/" { "Go to the overview" } }
        }
    }
}

/// For someone who is not signed in.
pub fn problem_page(problem: &Problem) -> Markup {
    document(problem.title, &html! { main { (problem_card(problem)) } })
}

/// On one card.
pub const MOST_LISTED: usize = 50;

pub fn more(count: usize) -> Markup {
    html! {
        @if count > MOST_LISTED {
            p.quiet {
                "And " (count - MOST_LISTED) " more, which " code { "esa-radius status" } " lists."
            }
        }
    }
}
