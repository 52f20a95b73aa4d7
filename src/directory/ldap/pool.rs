//! All the servers of a directory, with failover and a cap on the operations at once.

use std::sync::Arc;

use tokio::sync::{Semaphore, SemaphorePermit};

use super::bind::{self, LATE_ANSWER_WAIT};
use super::connection::{Connection, Found};
use super::entry::Entry;
use super::reply::{Outcome, code};
use super::request::{Request, Scope, Search};
use super::server::Server;
use super::server_list::ServerList;
use super::{Credentials, Endpoint, Fault, Settings};
use crate::directory::{Error, LateAnswer, NotChanged, Result};
use crate::net::connect::Telling;
use crate::net::failover::{Condition, Health, Member};
use crate::support::permit_within;
use crate::tls::Certificate;

/// Users' binds whose answers are still awaited after their logins have ended.
const MAX_LATE_BINDS: usize = 256;
const MAX_PAGES: usize = 10_000;
/// With fewer at once, a search would seldom find another to go out with.
const OPERATIONS_IN_A_BURST: usize = 8;

/// Sends each search or bind to the first server that can take it.
pub struct Pool {
    pub roster: Arc<ServerList>,
    in_use: Semaphore,
    late_binds: Arc<Semaphore>,
    endpoints: Vec<Endpoint>,
    credentials: Option<Credentials>,
    max_connections: usize,
}

/// The answer to a user's bind, and the connection that it came on.
pub struct Bound {
    pub outcome: Outcome,
    pub connection: Connection,
    member: Arc<Member<Server>>,
}

impl Bound {
    /// Gives the connection back for the next user.
    pub fn release(self) {
        self.member.server.for_binds.keep(self.connection);
    }
}

impl Pool {
    pub fn new(settings: &Settings) -> Result<Self, String> {
        Ok(Self {
            roster: ServerList::new(settings)?,
            in_use: Semaphore::new(settings.max_connections),
            late_binds: Arc::new(Semaphore::new(MAX_LATE_BINDS)),
            endpoints: settings.endpoints.clone(),
            credentials: settings.service_account.clone(),
            max_connections: settings.max_connections,
        })
    }

    /// Never while bind_dn is in trouble, since a reload is how an operator ends its pause.
    pub fn can_stand_for(&self, new: &Self) -> bool {
        let has_same_tls = match (&self.roster.access.tls, &new.roster.access.tls) {
            (Some(ours), Some(theirs)) => ours.is_like(theirs),
            (ours, theirs) => ours.is_none() && theirs.is_none(),
        };
        let mut account = self.roster.access.service_account.iter();
        let is_sound = |member: &Arc<Member<Server>>| {
            member.trouble().is_none() && !member.server.refused_service_account()
        };
        has_same_tls
            && self.endpoints == new.endpoints
            && self.roster.locator == new.roster.locator
            && self.credentials == new.credentials
            && self.roster.access.timeout == new.roster.access.timeout
            && self.max_connections == new.max_connections
            && account.all(|account| account.is_untroubled())
            && self.roster.known().members().iter().all(is_sound)
    }

    async fn permit(&self) -> Result<SemaphorePermit<'_>> {
        // Long enough to outlast those ahead while they find out that a server is dead.
        let permit = permit_within(&self.in_use, self.roster.access.timeout * 3).await;
        permit.ok_or_else(|| Error::Unavailable("all LDAP connections stayed busy".into()))
    }

    async fn candidates(&self) -> Vec<Arc<Member<Server>>> {
        let mut candidates = self.roster.servers().await.candidates(None).await;
        candidates.sort_by_key(|member| member.server.refused_service_account());
        candidates
    }

    fn outage(&self) -> Error {
        let servers = self.roster.known();
        if let Some((url, error)) = servers.failed_look_up() {
            return Error::Ldap {
                server: url.to_owned(),
                fault: error.into(),
            };
        }
        let failure = self
            .roster
            .failure()
            .filter(|_| self.roster.endpoints().is_empty());
        Error::Unavailable(failure.unwrap_or_else(|| servers.cause_of_outage()))
    }

    fn is_in_burst(&self) -> bool {
        self.max_connections - self.in_use.available_permits() >= OPERATIONS_IN_A_BURST
    }

    pub async fn search(&self, search: &Search<'_>) -> Result<Found> {
        let _permit = self.permit().await?;
        let mut failure = None;
        let mut erring: Vec<(Arc<Member<Server>>, Found)> = Vec::new();
        for member in self.candidates().await {
            let searched = if self.is_in_burst() {
                member.server.search_in_burst(search).await
            } else {
                member.server.search(search).await
            };
            match searched {
                Ok(found) if may_be_the_servers_fault(search, &found) => {
                    erring.push((member, found));
                }
                Ok(found) => {
                    member.note_answer();
                    for (other, error) in erring {
                        other.set(Condition::Failing(Fault::Failed(error.outcome).to_string()));
                    }
                    return Ok(found);
                }
                Err(fault) => note_fault(&member, fault).keep_in(&mut failure),
            }
        }
        match erring.into_iter().next() {
            Some((_, error)) => Ok(error),
            None => Err(failure.unwrap_or_else(|| self.outage())),
        }
    }

    /// Hands each entry on, page by page. Says whether those were all, as a server's limit may prevent.
    pub async fn search_in_pages(
        &self,
        search: &Search<'_>,
        mut visit: impl FnMut(Entry),
    ) -> Result<bool> {
        let _permit = self.permit().await?;
        let mut failure = None;
        for member in &self.candidates().await {
            let mut connection = match member.server.connection_for_pages().await {
                Ok(connection) => connection,
                Err(fault) => {
                    note_fault(member, fault).keep_in(&mut failure);
                    continue;
                }
            };
            let mut cookie = Vec::new();
            for _ in 0..MAX_PAGES {
                let found = connection.page(search, &cookie).await;
                let found = found.map_err(|fault| note_fault(member, fault))?;
                for entry in found.entries {
                    visit(entry);
                }
                match found.outcome.code {
                    code::SUCCESS if found.outcome.cookie.is_empty() => {
                        member.server.for_searches.idle.keep(connection);
                        return Ok(true);
                    }
                    code::SUCCESS => cookie = found.outcome.cookie,
                    code::SIZE_LIMIT_EXCEEDED | code::ADMIN_LIMIT_EXCEEDED => break,
                    _ => return Err(note_fault(member, Fault::Failed(found.outcome))),
                }
            }
            return Ok(false);
        }
        Err(failure.unwrap_or_else(|| self.outage()))
    }

    /// Goes on to another server only while no server can have seen the password.
    pub async fn bind(&self, dn: &str, password: &str) -> Result<Bound> {
        let _permit = self.permit().await?;
        let mut failure = None;
        for member in &self.candidates().await {
            let mut connection = match member.server.connection_for_bind().await {
                Ok(connection) => connection,
                Err(fault) => {
                    note_fault(member, fault).keep_in(&mut failure);
                    continue;
                }
            };
            match member.server.bind(&mut connection, dn, password).await {
                Ok(outcome) => {
                    if bind::is_surely_a_verdict(&outcome) {
                        member.vouch();
                    } else {
                        member.demote(&outcome);
                    }
                    return Ok(Bound {
                        outcome,
                        connection,
                        member: member.clone(),
                    });
                }
                Err(busy @ Fault::Busy(_)) => note_fault(member, busy).keep_in(&mut failure),
                Err(unfit @ Fault::Failed(_)) => {
                    member.set(Condition::Failing(unfit.to_string()));
                    note_fault(member, unfit).keep_in(&mut failure);
                }
                Err(own @ Fault::OwnError(_)) => return Err(note_fault(member, own)),
                Err(Fault::Inconclusive(outcome)) if outcome.code != code::INVALID_CREDENTIALS => {
                    return Err(note_fault(member, Fault::Inconclusive(outcome)));
                }
                Err(fault) => return Err(self.unanswered(member, connection, fault)),
            }
        }
        Err(failure.unwrap_or_else(|| self.outage()))
    }

    /// As bind_dn. Goes on to another server only while none can have made the change.
    pub async fn change(&self, request: Request<'_>) -> Result<Outcome, NotChanged> {
        let _permit = self.permit().await?;
        let mut failure = self.outage();
        for member in &self.candidates().await {
            let mut connection = match member.server.open_as_service_account().await {
                Ok(connection) => connection,
                Err(fault) => {
                    failure = note_fault(member, fault);
                    continue;
                }
            };
            match connection.change(request).await {
                // A read-only domain controller refers to another.
                Ok(outcome) if outcome.is_server_trouble() || outcome.code == code::REFERRAL => {
                    failure = note_fault(member, Fault::Failed(outcome));
                }
                Ok(outcome) => return Ok(outcome),
                Err(fault) => {
                    return Err(NotChanged::Unknown(note_fault(member, fault).to_string()));
                }
            }
        }
        Err(failure.into())
    }

    fn unanswered(
        &self,
        member: &Arc<Member<Server>>,
        connection: Connection,
        fault: Fault,
    ) -> Error {
        member.demote(&fault);
        let late = match (&fault, self.late_binds.clone().try_acquire_owned()) {
            (Fault::Timeout, Ok(permit)) => LateAnswer::new(async move {
                let answer = connection.await_bind(LATE_ANSWER_WAIT).await;
                drop(permit);
                match answer {
                    Ok(outcome) => !matches!(bind::verdict(&outcome), Err(Error::WrongPassword)),
                    Err(fault) => matches!(fault, Fault::Busy(_)),
                }
            }),
            _ => LateAnswer::never(),
        };
        Error::Unanswered {
            cause: note_fault(member, fault).to_string(),
            late,
        }
    }

    pub fn last_certificate(&self) -> Option<Certificate> {
        self.roster.access.tls.as_ref()?.last_seen()
    }

    pub fn health(&self, name: &str) -> Vec<Health> {
        let account = self.roster.access.service_account.as_ref();
        let is_shut_out = account.is_some_and(|account| account.was_refused());
        let mut servers = self.roster.known().health(name, self.last_certificate());
        if let Some(locator) = self.roster.locator.as_ref().filter(|_| servers.is_empty()) {
            let cause = self.roster.failure();
            servers.push(Health {
                backend: name.to_owned(),
                url: format!("dns:{}", locator.domain),
                up: cause.is_none(),
                cause,
                ..Health::default()
            });
        }
        for server in &mut servers {
            server.up &= !is_shut_out;
        }
        servers
    }
}

/// Such an answer is about the search or about the server, and another server's tells which.
fn may_be_the_servers_fault(search: &Search<'_>, found: &Found) -> bool {
    match found.outcome.code {
        code::OPERATIONS_ERROR
        | code::PROTOCOL_ERROR
        | code::TIME_LIMIT_EXCEEDED
        | code::UNWILLING_TO_PERFORM
        | code::LOOP_DETECTED
        | code::OTHER => true,
        // For one entry these are ordinary answers. A replica that is still empty gives them for the base.
        code::NO_SUCH_OBJECT
        | code::REFERRAL
        | code::INSUFFICIENT_ACCESS
        | code::ADMIN_LIMIT_EXCEEDED => {
            matches!(search.scope, Scope::Subtree) && found.entries.is_empty()
        }
        _ => false,
    }
}

fn note_fault(member: &Arc<Member<Server>>, fault: Fault) -> Error {
    if let Some(condition) = fault.condition() {
        member.set(condition);
    }
    if matches!(fault, Fault::Inconclusive(_)) {
        member.demote(&fault);
    }
    Error::Ldap {
        server: member.url().to_owned(),
        fault,
    }
}
