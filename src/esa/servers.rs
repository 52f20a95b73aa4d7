//! All the ESA servers: which one gets a call, and whose fault it is when one fails.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use serde_json::Value;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::{Instant, timeout};

use super::request::{Request, Rights};
use super::server::{Server, Shared};
use super::{Api, Error, Operation, Result, Settings, Transcript, User};
use crate::support::failover::{Condition, Failover, Health, Member, Probe};
use crate::support::lock;

/// ESA itself gives a push no longer than this.
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(150);

type Candidate = Arc<Member<Server>>;

pub struct Servers {
    shared: Arc<Shared>,
    failover: Failover<Server>,
    calls: Semaphore,
    /// Fewer than `calls`, so that new logins cannot crowd out those under way.
    starts: Semaphore,
    /// The one account has turned out to lack Management rights.
    cannot_manage: AtomicBool,
}

impl Servers {
    pub fn new(
        settings: Settings,
        transcript: Option<Arc<Transcript>>,
    ) -> std::result::Result<Self, String> {
        let shared = Shared::new(settings, transcript)?;
        let settings = &shared.settings;
        let servers = settings.urls.iter().map(|url| Server::new(url, &shared));
        Ok(Self {
            failover: Failover::new(servers.collect::<std::result::Result<Vec<_>, _>>()?),
            calls: Semaphore::new(settings.max_connections),
            starts: Semaphore::new(settings.max_connections - settings.max_connections / 8),
            cannot_manage: AtomicBool::new(false),
            shared,
        })
    }

    pub fn settings(&self) -> &Settings {
        &self.shared.settings
    }

    pub fn health(&self) -> Vec<Health> {
        self.failover.health("esa", self.shared.tls.last_seen())
    }

    pub async fn check(&self) {
        self.failover.check().await;
    }

    async fn permits(&self, operation: Operation) -> Result<[Option<SemaphorePermit<'_>>; 2]> {
        let acquire = async {
            let mut start = None;
            if operation == Operation::Start {
                start = self.starts.acquire().await.ok();
            }
            [start, self.calls.acquire().await.ok()]
        };
        timeout(self.settings().timeout, acquire)
            .await
            .map_err(|_| Error::Busy)
    }

    /// Returns the reply and the server that gave it.
    pub async fn call(&self, request: &Request, preferred: Option<&str>) -> Result<(Value, &str)> {
        let _permits = self.permits(request.operation).await?;
        let mut failure = None;
        let mut candidates = self.failover.candidates(preferred).await.into_iter();
        while let Some(member) = candidates.next() {
            match self.call_on(member, request).await {
                Ok(reply) => return Ok((reply, member.server.url())),
                Err(Error::UserNotFound) => {
                    return Box::pin(self.ask_another(member, candidates.next(), request)).await;
                }
                Err(error) if error.allows_another_server() => failure = Some(error),
                Err(error) => return Err(error),
            }
        }
        Err(failure.unwrap_or_else(|| Error::AllDown(self.failover.cause_of_outage())))
    }

    /// v2 says that a user is unknown by a bare status, which a broken server may give for everyone.
    async fn ask_another<'a>(
        &self,
        first: &Candidate,
        second: Option<&'a Candidate>,
        request: &Request,
    ) -> Result<(Value, &'a str)> {
        let is_login = self.settings().api == Api::V2 && request.operation.rights() == Rights::Auth;
        let second = second.filter(|second| is_login && second.is_working());
        let second = second.ok_or(Error::UserNotFound)?;
        let reply = self
            .call_on(second, request)
            .await
            .map_err(|_| Error::UserNotFound)?;
        first.set(Condition::Failing(
            "it does not know a user whom another server knows".into(),
        ));
        Ok((reply, second.server.url()))
    }

    /// Only the server that sent a push knows of it, so it is asked whatever its condition.
    pub async fn poll(&self, request: &Request, url: &str) -> Result<Value> {
        let mut members = self.failover.members().iter();
        let member = members
            .find(|member| member.server.url() == url)
            .ok_or_else(|| Error::AllDown("the push's server is no longer configured".into()))?;
        let resume_at = &member.server.polls_resume_at;
        let wait = lock(resume_at).and_then(|then| then.checked_duration_since(Instant::now()));
        if wait.is_some() {
            return Err(Error::TooManyRequests { retry_after: wait });
        }
        let _permits = self.permits(request.operation).await?;
        let outcome = self.call_on(member, request).await;
        if let Err(Error::TooManyRequests {
            retry_after: Some(wait),
        }) = outcome
        {
            *lock(resume_at) = Some(Instant::now() + wait.min(LONGEST_RETRY_AFTER));
        }
        outcome
    }

    async fn call_on(&self, member: &Candidate, request: &Request) -> Result<Value> {
        match member.server.call(request, self.settings().timeout).await {
            Ok(reply) => {
                if request.operation.rights() == Rights::Auth {
                    vouch_for(member);
                }
                Ok(reply)
            }
            Err(error) => Err(Box::pin(self.find_cause(member, request, error)).await),
        }
    }

    /// Tells one user's trouble from a server's, and marks the server if it is to blame.
    async fn find_cause(&self, member: &Candidate, request: &Request, error: Error) -> Error {
        match error {
            Error::Unreachable(_) => blame(member, error),
            Error::Busy | Error::TooManyRequests { .. } | Error::Unsupported(..) => error,
            Error::UserNotFound if self.settings().api == Api::V1 => error,
            // A web server that is not ESA answers 404, or with a page.
            Error::UserNotFound | Error::BadReply(_) => unless_lifeless(member, error).await,
            // Logins can go on without Management rights.
            _ if request.operation.rights() == Rights::Management => {
                unless_lifeless(member, error).await
            }
            Error::Timeout => {
                compare_with_nobody(member, request, error, member.server.check_deadline()).await
            }
            // ESA may take longer over an unknown user, whom it must look for.
            _ => compare_with_nobody(member, request, error, self.settings().timeout).await,
        }
    }

    /// Whether some server answers for a made-up user.
    pub async fn has_working_server(&self, realm: Option<&str>) -> bool {
        for member in self
            .failover
            .members()
            .iter()
            .filter(|member| member.is_working())
        {
            match member
                .server
                .ask_about_nobody(Operation::Authenticate, realm, self.settings().timeout)
                .await
            {
                Ok(()) | Err(Error::Busy | Error::TooManyRequests { .. } | Error::BadReply(_)) => {
                    return true;
                }
                Err(error) => {
                    member
                        .server
                        .note_failure_for_all(Operation::Authenticate, realm);
                    blame(member, error);
                }
            }
        }
        false
    }

    pub async fn manage(&self, request: &Request, preferred: Option<&str>) -> Result<Value> {
        let settings = self.settings();
        match self.call(request, preferred).await {
            Ok((reply, _)) => Ok(reply),
            // Then a lack of rights looks the same, but for a call that is about nobody.
            Err(Error::UserNotFound)
                if settings.api == Api::V2 && settings.unknown_user_status == 403 =>
            {
                self.call(&settings.realms(), preferred).await?;
                Err(Error::UserNotFound)
            }
            Err(error) => Err(error),
        }
    }

    /// ESA's own answer to a locked user is a plain no, or an error of unknown form.
    pub async fn name_the_lock<T>(&self, user: User<'_>, outcome: Result<T>) -> Result<T> {
        let may_hide_a_lock = match &outcome {
            Ok(_) => false,
            Err(Error::UserNotFound) => self.settings().api == Api::V2,
            Err(error) => error.is_about_the_user() || error.refusal().is_some(),
        };
        if may_hide_a_lock && Box::pin(self.is_locked(user)).await {
            return Err(Error::UserLocked);
        }
        outcome
    }

    /// False also where Management rights are lacking.
    pub async fn is_locked(&self, user: User<'_>) -> bool {
        if self.cannot_manage.load(Relaxed) {
            return false;
        }
        let Ok(request) = self.settings().profile(user.name, user.realm) else {
            return false;
        };
        match self.manage(&request, user.server).await {
            Ok(profile) => ["is_locked", "AccountLocked"]
                .iter()
                .any(|key| super::v2::field(&profile, key) == Some(&Value::Bool(true))),
            Err(error) => {
                let lacks_rights =
                    error == Error::WrongCredentials && self.settings().management.is_none();
                self.cannot_manage.store(lacks_rights, Relaxed);
                false
            }
        }
    }
}

/// A server that does not answer is passed over. One that answers wrongly is still tried last,
/// since a mistake of ours about its ways must not shut everyone out.
fn blame(member: &Candidate, error: Error) -> Error {
    let cause = error.to_string();
    if matches!(error, Error::Unreachable(_)) || error.is_uncertain() {
        member.set(Condition::Down(cause));
    } else {
        member.set(Condition::Failing(cause));
    }
    error
}

async fn unless_lifeless(member: &Candidate, error: Error) -> Error {
    match member.server.sign_of_life().await {
        Ok(()) | Err(Error::Busy) => error,
        Err(Error::NotTheApi(status)) if status >= 500 => blame(member, Error::ServerFault(status)),
        Err(not_the_api @ Error::NotTheApi(_)) if !error.is_uncertain() => {
            blame(member, not_the_api)
        }
        Err(silence) => {
            blame(member, silence);
            error
        }
    }
}

/// An error about one user is an outage only if the same call about a made-up user fails too.
async fn compare_with_nobody(
    member: &Candidate,
    request: &Request,
    error: Error,
    deadline: Duration,
) -> Error {
    let realm = request.realm.as_deref();
    let answer = member
        .server
        .ask_about_nobody(request.operation, realm, deadline)
        .await;
    if answer.is_err_and(|other| fails_alike(&error, &other)) {
        member.server.note_failure_for_all(request.operation, realm);
        return blame(member, error);
    }
    vouch_for(member);
    error.refusal().map_or(error, Error::UserRefused)
}

fn vouch_for(member: &Candidate) {
    if !member.is_working() {
        member.server.note_success();
        member.set(Condition::Working);
    }
}

/// A server that refuses two users in two ways is telling them apart, and so it is working.
fn fails_alike(real: &Error, made_up: &Error) -> bool {
    match (real, made_up) {
        (_, Error::Unreachable(_) | Error::Timeout | Error::Broken(_) | Error::NotTheApi(_))
        | (Error::ServerFault(_) | Error::Timeout | Error::Broken(_), Error::ServerFault(_))
        | (Error::Fault(_) | Error::Timeout | Error::Broken(_), Error::Fault(_)) => true,
        _ => real == made_up,
    }
}
