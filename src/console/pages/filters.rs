//! The fields by which the lists are narrowed.

use std::str::FromStr;

use axum::http::StatusCode;
use jiff::tz::TimeZone;
use maud::{Markup, html};
use url::form_urlencoded::Serializer;

use super::parts::{sentence, text};
use crate::console::page::Page;
use crate::history::Addresses;
use crate::support::period::{Period, When, zone_name, zone_named};
use crate::support::time::Time;
use crate::web::problem::{Problem, Result};

const SUGGESTED_TIMES: [&str; 6] = ["1h", "1d", "7d", "30d", "today", "yesterday"];

/// Whom, where and when a page is asked about.
pub struct Search {
    pub user: Option<String>,
    pub address: Option<Addresses>,
    pub period: Period,
    pub zone: TimeZone,
}

impl Search {
    pub fn of(page: &Page) -> Result<Self> {
        let query = &page.request.query;
        let zone = match query.get("zone") {
            Some(name) => zone_named(name)
                .ok_or_else(|| bad_filter(&format!("No time zone is called {name}.")))?,
            None => TimeZone::UTC,
        };
        let at = when(page, "at")?.or(when(page, "month")?);
        let period = Period::typed(
            at.or(when(page, "since")?),
            at.or(when(page, "until")?),
            &zone,
        );
        let address = query.get("address").map(str::parse).transpose();
        let address = address.map_err(|advice| bad_filter(&sentence(advice)))?;
        let either = query.get("search");
        let either_as_address = either.and_then(|typed| typed.parse().ok());
        let is_of_digits =
            |typed: &str| typed.matches('.').count() == 3 && !typed.contains(char::is_alphabetic);
        if let Some(Err(advice)) = either
            .filter(|typed| is_of_digits(typed))
            .map(Addresses::from_str)
        {
            return Err(bad_filter(&sentence(advice)));
        }
        let either_as_user = either.filter(|_| either_as_address.is_none());
        Ok(Self {
            user: either_as_user.or(query.get("user")).map(String::from),
            address: either_as_address.or(address),
            period: period.map_err(|cause| bad_filter(&sentence(&cause)))?,
            zone,
        })
    }

    /// One for a name or an address. A second shows only if a link has given both.
    pub fn boxes(&self) -> Markup {
        let address = self.address.as_ref().map(ToString::to_string);
        // A device's account may have a MAC address as its name.
        let is_like_an_address = |user: &String| user.parse::<Addresses>().is_ok();
        let field = |label, name, value: Option<&String>| {
            html! {
                label { (label) input type="search" name=(name) value=[value.map(|value| text(value))] autocapitalize="none" spellcheck="false"; }
            }
        };
        match &self.user {
            Some(user) if address.is_some() || is_like_an_address(user) => html! {
                (field("User", "user", Some(user))) (field("Address", "address", address.as_ref()))
            },
            user => field(
                "Name or address",
                "search",
                user.as_ref().or(address.as_ref()),
            ),
        }
    }

    /// Each with its label, its name and what it means when it is empty. The script gives the browser's zone.
    pub fn time_fields(&self, page: &Page, fields: &[[&str; 3]]) -> Markup {
        let query = &page.request.query;
        let has_times = ["since", "until", "at"].iter().any(|name| {
            query
                .text(name)
                .parse()
                .is_ok_and(When::depends_on_the_zone)
        });
        html! {
            @for [label, name, unset] in fields {
                label {
                    span { (label) ", " span.zone { (zone_name(&self.zone)) } }
                    input name=(name) value=(text(query.text(name))) placeholder=(unset) list="times" autocomplete="off"
                        title="Such as 7d, yesterday, 2026-11, 2026-11-24 or 2026-11-24 14:00";
                }
            }
            input type="hidden" name="zone" value=(zone_name(&self.zone)) data-fixed[has_times];
            datalist #times {
                option value=(Time::now().in_zone(&self.zone).rsplit_once(':').unwrap_or_default().0) {}
                @for time in SUGGESTED_TIMES { option value=(time) {} }
            }
        }
    }
}

fn when(page: &Page, name: &str) -> Result<Option<When>> {
    let Some(typed) = page.request.query.get(name) else {
        return Ok(None);
    };
    // A smaller number is more likely a date with no hyphens.
    if let ("until", Ok(unix_millis @ 100_000_000..)) = (name, typed.parse()) {
        return Ok(Some(When::Exactly(Time(unix_millis))));
    }
    let when = typed
        .parse()
        .map_err(|advice| bad_filter(&format!("For `{name}`, {advice}.")))?;
    Ok(Some(when))
}

/// To `path`, with those of `names` that this page has, and with `more`.
pub fn link(page: &Page, path: &str, names: &[&str], more: &[(&str, &str)]) -> String {
    let mut query = Serializer::new(String::new());
    for name in names {
        let value = match *name {
            "reason" => page.request.query.list(name).join(","),
            _ => page.request.query.text(name).trim().to_owned(),
        };
        query.extend_pairs((!value.is_empty()).then_some((name, value)));
    }
    query.extend_pairs(more);
    format!("{path}?{}", query.finish())
        .trim_end_matches('?')
        .to_owned()
}

/// Any number of `options`, under one label.
pub fn choices(page: &Page, label: &str, name: &str, options: &[(&str, String)]) -> Markup {
    let chosen = page.request.query.list(name);
    let unlisted = chosen
        .iter()
        .filter(|chosen| options.iter().all(|(value, _)| value != chosen));
    html! {
        details.choices {
            summary.button { (label) ": " @if chosen.is_empty() { "any" } @else { (chosen.len()) } }
            div {
                @for (value, words) in options {
                    label { input type="checkbox" name=(name) value=(value) checked[chosen.iter().any(|each| each == value)]; (words) }
                }
                @for value in unlisted { label { input type="checkbox" name=(name) value=(value) checked; (text(value)) } }
            }
        }
    }
}

/// A value in the URL that is not among `options` is shown too, since it applies.
pub fn select(
    page: &Page,
    label: &str,
    name: &str,
    unset: &str,
    options: &[(&str, impl AsRef<str>)],
) -> Markup {
    let chosen = page.request.query.get(name);
    let unlisted = chosen.filter(|chosen| options.iter().all(|(value, _)| value != chosen));
    html! {
        label {
            (label)
            select name=(name) {
                option value="" { (unset) }
                @for (value, words) in options {
                    option value=(value) selected[chosen == Some(*value)] { (words.as_ref()) }
                }
                @if let Some(value) = unlisted { option value=(value) selected { (text(value)) } }
            }
        }
    }
}

pub fn bad_filter(advice: &str) -> Problem {
    Problem::new(
        StatusCode::BAD_REQUEST,
        "That filter is not understood",
        advice,
    )
}
