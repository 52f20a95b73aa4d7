//! The pages, and the frame that they share. maud escapes every value that goes into them.

mod chart;
mod enrolment;
mod logins;
mod overview;
mod parts;
mod person;
mod sessions;
pub mod sign_in;

use maud::{DOCTYPE, Markup, html};

pub use self::parts::person_path;

use self::parts::text;
use super::request::Request;
use super::response::{Problem, Response};
use super::visits::{Role, Visitor};
use super::{Console, Result};
use crate::helpdesk::Name;

const TABS: [(&str, &str); 3] = [
    ("Overview", "/"),
    ("Logins", "/logins"),
    ("Sessions", "/sessions"),
];

/// What a page says of the action that led to it.
pub enum Notice {
    Done(String),
    Failed(String),
}

/// One request of someone who is signed in.
pub struct Page<'a> {
    pub console: &'a Console,
    pub request: &'a Request<'a>,
    pub cookie: &'a str,
    pub visitor: Visitor,
    pub notice: Option<Notice>,
}

impl Page<'_> {
    pub(super) async fn show(&self, path: &[&str]) -> Result<Response> {
        match *path {
            [] => self.overview().await,
            ["logins"] => self.logins().await,
            ["logins.csv"] => self.export().await,
            ["sessions"] => self.sessions().await,
            ["people"] => {
                let name = self.request.query.get("name").map(Name::typed);
                Ok(Response::redirect(
                    &name.map_or("/".into(), |name| person_path(&name, "")),
                ))
            }
            ["people", typed] => self.person(&self.name(typed)).await,
            ["people", typed, "enrol"] => self.confirm_enrolment(&self.name(typed)).await,
            _ => Err(Problem::not_found()),
        }
    }

    pub(super) fn name(&self, typed: &str) -> Name {
        Name::in_store(typed, self.request.query.text("store"))
    }

    fn is_operator(&self) -> bool {
        self.visitor.role == Role::Operator
    }

    fn form(&self, action: &str, contents: &Markup) -> Markup {
        html! {
            form method="post" action=(action) {
                input type="hidden" name="token" value=(self.console.visits.form_token(self.cookie));
                (contents)
            }
        }
    }

    fn unblock_button(&self, name: &Name) -> Markup {
        self.form(
            &person_path(name, "/unblock"),
            &html! { button { "Unblock" } },
        )
    }

    fn unblock_address_button(&self, address: &str) -> Markup {
        let contents = html! {
            input type="hidden" name="address" value=(address);
            button { "Unblock address" }
        };
        self.form("/unblock", &contents)
    }

    fn framed(&self, title: &str, contents: &Markup) -> Response {
        let body = html! {
            a.skip href="#main" { "Skip to the content" }
            (self.top_bar())
            main #main {
                @match &self.notice {
                    Some(Notice::Done(notice)) => p.notice.good role="status" { (text(notice)) },
                    Some(Notice::Failed(notice)) => p.notice.bad role="alert" { (text(notice)) },
                    None => {},
                }
                (contents)
            }
        };
        Response::page(document(title, &body))
    }

    fn top_bar(&self) -> Markup {
        let here = format!("/{}", self.request.segments().join("/"));
        html! {
            header.top {
                a.brand href="/" { (brand()) }
                nav aria-label="Pages" {
                    @for (name, path) in TABS {
                        a href=(path) aria-current=[(path == here).then_some("page")] { (name) }
                    }
                }
                form.find action="/people" role="search" {
                    input type="search" name="name" placeholder="Find user" aria-label="Find a person"
                        autocapitalize="none" spellcheck="false" required;
                }
                span.who {
                    (text(&self.visitor.name))
                    span.quiet { @if self.is_operator() { " operator" } @else { " viewer" } }
                }
                (self.form("/logout", &html! { button.plain { "Sign out" } }))
            }
        }
    }
}

fn brand() -> Markup {
    html! { img src="/icon.svg" alt="" width="20" height="20"; "esa-radius" }
}

fn document(title: &str, body: &Markup) -> Markup {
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

pub fn problem(page: Option<&Page<'_>>, problem: &Problem) -> Response {
    let contents = html! {
        section.card.alone {
            h1 { (problem.title) }
            p { (text(&problem.advice)) }
            p { a href="/" { "Go to the overview" } }
        }
    };
    let response = match page {
        Some(page) => page.framed(problem.title, &contents),
        None => Response::page(document(problem.title, &html! { main { (contents) } })),
    };
    response.with_status(problem.status)
}
