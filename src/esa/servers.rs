//! All the ESA servers, and which one gets a call.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use serde_json::Value;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::Instant;
use url::Url;

use super::failure_cause::{blame, find_cause, vouch_for};
use super::operation::Rights;
use super::probe_user_lock::says_locked;
use super::request::Request;
use super::server::{Candidate, Server, Shared};
use super::{Api, Error, Operation, Push, Result, Settings, Transcript, User, v2_reply};
use crate::net::connect::Telling;
use crate::net::failover::{Condition, Failover, Health, Host};
use crate::support::{lock, permit_within};

/// ESA itself gives a push no longer than this.
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(150);

/// What a reload takes over from the configuration before it.
#[derive(Default, Clone)]
pub struct Links(Option<(Arc<Shared>, Arc<Failover<Server>>)>);

/// Sends each call to a working server, within a cap on the calls at once.
pub struct Servers {
    shared: Arc<Shared>,
    failover: Arc<Failover<Server>>,
    calls: Semaphore,
    /// Fewer than `calls`, so that new logins cannot crowd out those under way.
    starts: Semaphore,
    /// The one account has turned out to lack Management rights.
    cannot_manage: AtomicBool,
    pub finds_profiles: AtomicBool,
}

impl Servers {
    pub fn new(
        settings: Settings,
        transcript: Option<Arc<Transcript>>,
        earlier: &Links,
    ) -> Result<Self, String> {
        let transport = earlier.0.as_ref().map(|(shared, _)| &shared.transport);
        let shared = Shared::new(settings, transcript, transport)?;
        let settings = &shared.settings;
        let mut hosts = Vec::new();
        for written in &settings.urls {
            let url = Url::parse(written).map_err(|error| format!("{written}: {error}"))?;
            let (name, port) = settings.first_hop(&url);
            let (url, shared) = (url.clone(), shared.clone());
            let server_at = move |address| Server::new(&url, address, &shared);
            hosts.push(Host::new(written, name, port, settings.timeout, server_at));
        }
        let failover = Arc::new(Failover::new(hosts));
        if let Some((_, earlier)) = &earlier.0 {
            failover.take_addresses_from(earlier);
            inherit_knowledge_of_nobody(&failover, earlier);
        }
        Ok(Self {
            failover,
            calls: Semaphore::new(settings.max_connections),
            starts: Semaphore::new(settings.max_connections - settings.max_connections / 8),
            cannot_manage: AtomicBool::new(false),
            finds_profiles: AtomicBool::new(false),
            shared,
        })
    }

    pub fn settings(&self) -> &Settings {
        &self.shared.settings
    }

    pub fn links(&self) -> Links {
        Links(Some((self.shared.clone(), self.failover.clone())))
    }

    pub fn health(&self) -> Vec<Health> {
        self.failover
            .health("esa", self.shared.transport.tls.last_seen())
    }

    pub async fn check(&self) {
        self.failover.check().await;
    }

    async fn permits(&self, operation: Operation) -> Result<[Option<SemaphorePermit<'_>>; 2]> {
        let deadline = Instant::now() + self.settings().timeout;
        let mut start = None;
        if operation == Operation::Start {
            let permit = permit_within(&self.starts, self.settings().timeout).await;
            start = Some(permit.ok_or(Error::Busy)?);
        }
        let call = permit_within(&self.calls, deadline - Instant::now()).await;
        Ok([start, Some(call.ok_or(Error::Busy)?)])
    }

    /// Returns the reply and the server that gave it.
    pub async fn call(
        &self,
        request: &Request,
        preferred: Option<&str>,
    ) -> Result<(Value, Candidate)> {
        let _permits = self.permits(request.operation).await?;
        let mut failure = None;
        let mut candidates = self.failover.candidates(preferred).await.into_iter();
        while let Some(member) = candidates.next() {
            match self.call_on(&member, request).await {
                Ok(reply) => return Ok((reply, member)),
                Err(Error::UserNotFound) => {
                    return Box::pin(self.ask_another(&member, candidates.next(), request)).await;
                }
                Err(error) if error.allows_another_server() => error.keep_in(&mut failure),
                Err(error) => return Err(error),
            }
        }
        Err(failure.unwrap_or_else(|| self.outage()))
    }

    fn outage(&self) -> Error {
        match self.failover.failed_look_up() {
            Some((_, error)) => error.into(),
            None => Error::AllDown(self.failover.cause_of_outage()),
        }
    }

    /// v2 says that a user is unknown by a bare status, which a broken server may give for everyone.
    async fn ask_another(
        &self,
        first: &Candidate,
        second: Option<Candidate>,
        request: &Request,
    ) -> Result<(Value, Candidate)> {
        let is_login = self.settings().api == Api::V2 && request.operation.rights() == Rights::Auth;
        let Some(second) = second.filter(|second| is_login && second.is_working()) else {
            return Err(Error::UserNotFound);
        };
        let reply = self
            .call_on(&second, request)
            .await
            .map_err(|_| Error::UserNotFound)?;
        first.set(Condition::Failing(
            "it does not know a user whom another server knows".into(),
        ));
        Ok((reply, second))
    }

    /// Only the server that sent a push knows of it, so it is asked whatever its condition.
    /// An address that is down or gone may have been one door of a load balancer, which has others.
    async fn sender_of(&self, push: &Push) -> Option<Candidate> {
        self.failover.look_up().await;
        let mut members = self.failover.members();
        members.retain(|member| member.url() == push.server);
        members
            .into_iter()
            .min_by_key(|member| (member.is_down(), Some(member.address) != push.address))
    }

    pub async fn poll(&self, request: &Request, push: &Push) -> Result<Value> {
        let gone = || Error::AllDown("the push's server is no longer configured".into());
        let member = &self.sender_of(push).await.ok_or_else(gone)?;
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
                match request.operation.verdict_key(self.settings().api) {
                    Some(key)
                        if v2_reply::field(&reply, key)
                            .is_some_and(|verdict| !verdict.is_null()) =>
                    {
                        vouch_for(member);
                    }
                    Some(key) => member.demote(Error::missing(key, "of the expected type")),
                    None => member.note_answer(),
                }
                Ok(reply)
            }
            Err(error) => Err(Box::pin(find_cause(self.settings(), member, request, error)).await),
        }
    }

    /// Whether some server answers for a made-up user.
    pub async fn has_working_server(&self, realm: Option<&str>) -> bool {
        self.failover.look_up().await;
        let members = self.failover.members();
        for member in members.iter().filter(|member| member.is_working()) {
            let server = &member.server;
            let answer = server
                .ask_about_nobody(Operation::Authenticate, realm, self.settings().timeout)
                .await;
            match answer {
                Ok(()) | Err(Error::Busy | Error::TooManyRequests { .. } | Error::BadReply(_)) => {
                    return true;
                }
                Err(error) => {
                    server.note_failure_for_all(Operation::Authenticate, realm);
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

    pub async fn call_about(&self, user: User<'_>, request: Request) -> Result<(Value, Candidate)> {
        let outcome = self.call(&request, user.server).await;
        self.name_the_lock(user, outcome).await
    }

    /// ESA calls a locked user's right code wrong.
    pub async fn unless_locked(&self, user: User<'_>, is_right: bool) -> Result<bool> {
        if !is_right && Box::pin(self.is_locked(user)).await {
            return Err(Error::UserLocked);
        }
        Ok(is_right)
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

    pub async fn profile(&self, user: User<'_>) -> Result<Value> {
        let request = self.settings().profile(user.name, user.realm)?;
        let profile = self.manage(&request, user.server).await;
        let lacks_rights =
            profile == Err(Error::WrongCredentials) && self.settings().management.is_none();
        self.cannot_manage.store(lacks_rights, Relaxed);
        profile
    }

    /// False also where Management rights are lacking.
    pub async fn is_locked(&self, user: User<'_>) -> bool {
        !self.cannot_manage.load(Relaxed)
            && self
                .profile(user)
                .await
                .is_ok_and(|profile| says_locked(&profile))
    }
}

/// Once the made-up user is locked, a server's answers may no longer show that it knows that user.
fn inherit_knowledge_of_nobody(servers: &Failover<Server>, earlier: &Failover<Server>) {
    let mut knowing = earlier.members();
    knowing.retain(|member| member.server.knows_nobody.load(Relaxed));
    for member in servers.members() {
        let knows = knowing.iter().any(|same| same.url() == member.url());
        member.server.knows_nobody.store(knows, Relaxed);
    }
}
