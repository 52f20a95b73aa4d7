//! Logging in to the console, by the same decision as any other login.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::Extension;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Redirect, Response};
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::timeout;
use zeroize::Zeroizing;

use super::page::Page;
use super::pages::sign_in::{Form, Step};
use super::problem::{Problem, Result};
use super::request::Request;
use super::state::Console;
use super::web_sessions::{Role, Visitor};
use crate::directory::Account;
use crate::helpdesk::{ConsoleSettings, Helpdesk};
use crate::login::{
    Attempt, Audit, Challenge, ChallengeAnswer, Class, Credential, Grant, Origin, Reason, Refusal,
    ReplyCheck, Verdict, splitter,
};
use crate::observe::{Decision, Outcome};
use crate::support::random_token;

const LONGEST_QUEUEING: Duration = Duration::from_secs(20);
const MAX_LOGGED_NAME: usize = 253;
const REFUSED: &str = "That did not work. Check your name, password and code, \
    and that your account may use the console.";

/// The console sends no attributes, so it can always reply.
struct NoReply;

impl ReplyCheck for NoReply {
    fn check(&self, _: &Account, _: Option<usize>) -> std::result::Result<(), Refusal> {
        Ok(())
    }
}

/// One step of a login, as it was typed.
struct Submission {
    settings: Arc<ConsoleSettings>,
    peer: SocketAddr,
    name: String,
    /// The password, or with `state` the answer to a prompt.
    secret: Zeroizing<String>,
    state: Option<String>,
}

/// What came of a [`Submission`].
enum Decided {
    Admitted(Visitor),
    Asked(Challenge),
    Refused(Reason),
}

pub async fn show(
    State(console): State<Arc<Console>>,
    Extension(request): Extension<Arc<Request>>,
) -> Response {
    if is_signed_in(&console, &request) {
        return Redirect::to("/").into_response();
    }
    let cookie = match request.cookie() {
        "" => random_token(),
        cookie => cookie.to_owned(),
    };
    let message = request
        .query
        .get("ended")
        .map(|_| "Your session has ended. Sign in again.");
    let form = Form {
        token: &console.web_sessions.form_token(&cookie),
        next: request.query.text("next"),
        name: "",
    };
    (
        request.set_cookie(&cookie),
        form.show(&Step::Password { message }),
    )
        .into_response()
}

pub async fn submit(
    State(console): State<Arc<Console>>,
    Extension(request): Extension<Arc<Request>>,
) -> Result<Response> {
    if is_signed_in(&console, &request) {
        return Ok(Redirect::to("/").into_response());
    }
    if !request.has_form_token(&console.web_sessions) {
        return Err(Problem::forged());
    }
    let fields = &request.form;
    let state = fields.get("state").map(String::from);
    let secret = fields.text(if state.is_some() { "code" } else { "password" });
    let submission = Submission {
        settings: request.connection.settings.clone(),
        peer: request.source(),
        name: fields.text("name").to_owned(),
        secret: secret.to_owned().into(),
        state,
    };
    let form = Form {
        token: fields.text("token"),
        next: fields.text("next"),
        name: splitter::without_code(fields.text("name")),
    };
    let decided = decide(&console, submission).await;
    Ok(match decided.ok_or_else(Problem::busy)? {
        Decided::Admitted(visitor) => {
            let cookie = request.set_cookie(&console.web_sessions.begin(visitor));
            (cookie, Redirect::to(own_page(form.next))).into_response()
        }
        Decided::Asked(challenge) => form.show(&Step::Code(&challenge)).into_response(),
        Decided::Refused(reason) => {
            let message = Some(message_for(reason));
            (
                StatusCode::FORBIDDEN,
                form.show(&Step::Password { message }),
            )
                .into_response()
        }
    })
}

pub async fn sign_out(page: Page) -> impl IntoResponse {
    page.console.web_sessions.end(page.request.cookie());
    (page.request.set_cookie(""), Redirect::to("/login"))
}

fn is_signed_in(console: &Console, request: &Request) -> bool {
    let settings = &request.connection.settings;
    console
        .web_sessions
        .visitor(request.cookie(), settings)
        .is_some()
}

async fn decide(console: &Console, submission: Submission) -> Option<Decided> {
    let mut permit = None;
    if submission.state.is_none() {
        let queueing = console.password_checks.clone().acquire_owned();
        permit = Some(timeout(LONGEST_QUEUEING, queueing).await.ok()?.ok()?);
    }
    let helpdesk = console.helpdesk.clone();
    let deciding = async move { submission.decide(&helpdesk, permit).await };
    console.server_runtime.spawn(deciding).await.ok()
}

/// Looks at the account and its groups again.
pub async fn check_again(page: &Page) -> Result<std::result::Result<Visitor, Reason>> {
    let settings = page.settings().clone();
    let origin = origin_of(page.request.source(), &settings);
    let mut visitor = page.visitor.clone();
    let asking = page.console.ask(|helpdesk| async move {
        let login = &helpdesk.generation().login;
        let mut audit = Audit::default();
        let resuming = login.resume(&settings.policy, &visitor.grant, &origin, &mut audit);
        match resuming.await {
            Verdict::Accept(_) => {
                visitor.role = role_in(&audit);
                visitor.checked = Instant::now();
                Ok(visitor)
            }
            Verdict::Refuse(refusal) => Err(refusal.reason),
            Verdict::Challenge(_) | Verdict::Wait(_) => Err(Reason::AccountChanged),
        }
    });
    asking.await
}

impl Submission {
    async fn decide(self, helpdesk: &Helpdesk, permit: Option<OwnedSemaphorePermit>) -> Decided {
        let started = Instant::now();
        let generation = helpdesk.generation();
        let login = &generation.login;
        let policy = &self.settings.policy;
        let name = self.name.as_bytes();
        let secret = self.secret.as_bytes();
        let reply = &NoReply;
        let mut audit = Audit::default();
        let mut verdict = if let Some(state) = &self.state {
            let answer = ChallengeAnswer {
                name,
                token: state.as_bytes(),
                text: secret,
                reply,
            };
            login.answer(policy, answer, &mut audit).await
        } else {
            let credential = Credential::Password {
                field: secret,
                can_prompt: true,
            };
            let attempt = Attempt {
                name,
                credential,
                origin: &origin_of(self.peer, &self.settings),
                reply,
            };
            login.attempt(policy, attempt, &mut audit).await
        };
        drop(permit);
        let record = |audit: &Audit, outcome, refusal: &Refusal| {
            self.record(helpdesk, audit, outcome, refusal, started);
        };
        loop {
            match verdict {
                Verdict::Wait(push) => verdict = login.await_push(policy, *push, &mut audit).await,
                Verdict::Accept(admission) => {
                    record(&audit, Outcome::Accept, &admission.reason().into());
                    return Decided::Admitted(Visitor {
                        name: admission.account().name.clone(),
                        role: role_in(&audit),
                        grant: Grant::new(policy, name, &admission),
                        checked: Instant::now(),
                    });
                }
                Verdict::Challenge(challenge) => {
                    record(&audit, Outcome::Challenge, &challenge.reason.into());
                    return Decided::Asked(challenge);
                }
                Verdict::Refuse(refusal) => {
                    record(&audit, Outcome::Reject, &refusal);
                    tokio::time::sleep_until((started + generation.settings.reject_delay).into())
                        .await;
                    return Decided::Refused(refusal.reason);
                }
            }
        }
    }

    fn record(
        &self,
        helpdesk: &Helpdesk,
        audit: &Audit,
        outcome: Outcome,
        why: &Refusal,
        started: Instant,
    ) {
        let login: String = splitter::without_code(&self.name)
            .chars()
            .take(MAX_LOGGED_NAME)
            .collect();
        helpdesk.record_sign_in(&Decision {
            outcome,
            reason: why.reason,
            detail: why.detail.as_deref(),
            client: &ConsoleSettings::CLIENT.into(),
            source: self.peer,
            login: &login,
            outer_identity: None,
            station: &self.peer.ip().to_string(),
            origin: None,
            nas: None,
            protocol: "http",
            audit,
            duration: started.elapsed(),
        });
    }
}

fn origin_of(peer: SocketAddr, settings: &ConsoleSettings) -> Origin {
    Origin {
        device: peer.ip(),
        station: peer.ip().to_string(),
        address: Some(peer.ip()),
        // A proxy or a tunnel gives everyone this address.
        is_the_device: peer.ip().is_loopback() || settings.is_proxy(peer.ip()),
        called_station: String::new(),
        port_type: None,
        request: Default::default(),
    }
}

fn role_in(audit: &Audit) -> Role {
    match audit.rule.as_deref() {
        Some(ConsoleSettings::OPERATORS) => Role::Operator,
        _ => Role::Viewer,
    }
}

/// It tells a guesser no more than a Reject does.
fn message_for(reason: Reason) -> &'static str {
    match reason {
        Reason::UnknownState => "That took too long. Sign in again.",
        Reason::Unenrolled => "You have no second factor in ESA. Ask to be enrolled.",
        Reason::PushDeclined | Reason::PushTimeout => "The push was not approved.",
        _ if reason.class() == Class::Dropped => "The server is busy. Try again.",
        _ => reason.message().unwrap_or(REFUSED),
    }
}

/// Browsers read `//host` and `/\host` as other sites.
fn own_page(wanted: &str) -> &str {
    let is_plain = wanted
        .bytes()
        .all(|byte| byte.is_ascii_graphic() && byte != b'\\');
    if is_plain && wanted.starts_with('/') && !wanted.starts_with("//") {
        wanted
    } else {
        "/"
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn signing_in_leads_to_no_other_site() {
        assert_eq!(own_page("/logins?user=a%20b"), "/logins?user=a%20b");
        for other in [
            "",
            "//example.com",
            "/\\example.com",
            "/\t/example.com",
            "https://example.com",
        ] {
            assert_eq!(own_page(other), "/");
        }
    }
}
