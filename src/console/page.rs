//! What a page's function is given: who is signed in, their request, and the frame to answer in.

use std::sync::Arc;

use axum::extract::{FromRequestParts, Path};
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Redirect, Response};
use maud::{Markup, html};

use super::pages::parts::{brand, document, problem_card, sentence, text};
use super::state::Console;
use super::web_sessions::{Notice, Role, Visitor};
use crate::directory::Account;
use crate::helpdesk::{Name, Operator};
use crate::observe::Action;
use crate::web::problem::{Problem, Result};
use crate::web::request::Request;

const TABS: &[(&str, &str)] = &[
    ("Overview", "/"),
    ("People", "/people"),
    ("Logins", "/logins"),
    ("Sessions", "/sessions"),
    ("Report", "/report"),
];

/// One request of someone who is signed in. A route that is outside the layers of `access` gets none.
#[derive(Clone)]
pub struct Page {
    pub console: Arc<Console>,
    pub request: Arc<Request>,
    pub visitor: Visitor,
    pub notice: Option<Notice>,
}

impl<S: Sync> FromRequestParts<S> for Page {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        parts
            .extensions
            .get()
            .cloned()
            .ok_or_else(Problem::not_found)
    }
}

/// The `{name}` in the path, and the `store` in the query.
pub struct PersonInPath(pub Name);

impl<S: Send + Sync> FromRequestParts<S> for PersonInPath {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self> {
        let page = Page::from_request_parts(parts, state).await?;
        let path = Path::<String>::from_request_parts(parts, state).await;
        let typed = path.ok().filter(|typed| !typed.is_empty());
        let typed = typed.ok_or_else(Problem::not_found)?;
        Ok(Self(Name::in_store(
            &typed,
            page.request.query.text("store"),
        )))
    }
}

impl Page {
    pub fn is_operator(&self) -> bool {
        self.visitor.role == Role::Operator
    }

    /// For an audit line.
    pub fn operator(&self) -> Operator {
        Operator {
            name: self.visitor.name.clone(),
            sudo_user: None,
            source: Some(self.request.source()),
        }
    }

    pub fn record_refusal(&self, cause: &str) {
        let action = Action {
            name: "action refused",
            detail: Some(self.request.path_and_query()),
            error: Some(cause),
            ..Action::default()
        };
        self.console.helpdesk.record(&self.operator(), &action);
    }

    /// Ends an action. The page at `path` shows the notice.
    pub fn go_on_to(&self, path: &str, notice: Notice) -> Redirect {
        self.console
            .web_sessions
            .leave_notice(self.request.cookie(), notice);
        Redirect::to(path)
    }

    pub fn problem(&self, problem: &Problem) -> Response {
        (
            problem.status,
            self.framed(problem.title, &problem_card(problem)),
        )
            .into_response()
    }

    /// One that posts, with the token that a POST needs.
    pub fn form(&self, action: &str, contents: &Markup) -> Markup {
        html! {
            form method="post" action=(action) {
                input type="hidden" name="token" value=(self.console.web_sessions.form_token(self.request.cookie()));
                (contents)
            }
        }
    }

    /// For a form that may be sent only once.
    pub fn confirmation_field(&self) -> Markup {
        let confirmation = self
            .console
            .web_sessions
            .ask_to_confirm(self.request.cookie());
        html! { input type="hidden" name="confirmed" value=(confirmation); }
    }

    pub fn is_confirmed(&self) -> bool {
        self.console
            .web_sessions
            .is_confirmed(self.request.cookie(), self.request.form.text("confirmed"))
    }

    /// `failure` is the title of the page that says why there is none.
    pub async fn only_entry(&self, name: &Name, failure: &'static str) -> Result<Account> {
        let asked = name.clone();
        let asking = self
            .console
            .ask(|helpdesk| async move { helpdesk.only_entry(&asked).await });
        asking
            .await?
            .map_err(|cause| Problem::new(StatusCode::NOT_FOUND, failure, sentence(&cause)))
    }

    pub fn unblock_button(&self, name: &Name) -> Markup {
        self.form(
            &name.console_path("/unblock"),
            &html! { button { "Unblock" } },
        )
    }

    pub fn unblock_address_button(&self, address: &str) -> Markup {
        let contents = html! {
            input type="hidden" name="address" value=(address);
            button { "Unblock address" }
        };
        self.form("/unblock", &contents)
    }

    pub fn framed(&self, title: &str, contents: &Markup) -> Markup {
        let body = html! {
            a.skip href="#main" { "Skip to the content" }
            (self.top_bar())
            main #main {
                @if let Some(banner) = self.console.helpdesk.banner { p.notice.warning { (banner) } }
                @match &self.notice {
                    Some(Notice::Done(notice)) => p.notice.good role="status" { (text(notice)) },
                    Some(Notice::Failed(notice)) => p.notice.bad role="alert" { (text(notice)) },
                    None => {},
                }
                (contents)
            }
        };
        document(title, &body)
    }

    fn top_bar(&self) -> Markup {
        html! {
            header.top {
                a.brand href="/" { (brand()) }
                nav aria-label="Pages" {
                    @for (name, path) in TABS.iter().copied() {
                        a href=(path) aria-current=[(path == self.request.path()).then_some("page")] { (name) }
                    }
                }
                form.find action="/find" role="search" {
                    input type="search" name="search" placeholder="Name or address" aria-label="Find a person or an address"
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
