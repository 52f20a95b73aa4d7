//! Another RADIUS server, such as NPS, that checks passwords for us.

mod call;
pub mod names;
mod question;
mod server;
mod settings;
pub mod verdict;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Semaphore, SemaphorePermit};

pub use self::call::Fault;
pub use self::settings::{Endpoint, Settings};
pub use self::verdict::UpstreamAccept;

use self::call::Call;
use self::question::Question;
use self::server::Server;
use super::cache::Cache;
use super::{
    Account, Circumstances, Error, LateAnswer, LoginName, MsChapAccepted, Result, Voucher,
};
use crate::net::connect;
use crate::net::failover::{Condition, Failover, Health, Host, Member, PROBE_NAME};
use crate::person::{LogonDomain, LogonName};
use crate::radius::code;
use crate::support::{mschapv2, permit_within};

/// Each has a socket of its own.
const MAX_CALLS: usize = 256;
const MAX_LATE_CALLS: usize = 256;
/// How long after its deadline a reply is still awaited, to learn whether it was a yes.
const LATE_ANSWER_WAIT: Duration = Duration::from_secs(10);

/// The servers of one `[[upstream]]`.
pub struct Upstream {
    settings: Arc<Settings>,
    servers: Arc<Failover<Server>>,
    calls: Semaphore,
    late_calls: Arc<Semaphore>,
    /// The circumstances in which a server has lately refused a made-up user.
    vetted: Cache<String, ()>,
}

/// What a reload takes over from the upstreams of the configuration before it.
#[derive(Default, Clone)]
pub struct Links(Vec<Arc<Failover<Server>>>);

impl Links {
    pub fn add(&mut self, upstream: &Upstream) {
        self.0.push(upstream.servers.clone());
    }
}

impl Upstream {
    pub fn new(settings: Settings) -> Self {
        let settings = Arc::new(settings);
        let host = |endpoint: &Endpoint| {
            let (url, shared) = (endpoint.to_string(), settings.clone());
            let server_at = move |address| Server::new(address, shared.clone());
            Host::new(
                &url,
                &endpoint.host,
                endpoint.port,
                settings.timeout,
                server_at,
            )
        };
        Self {
            servers: Arc::new(Failover::new(settings.endpoints.iter().map(host))),
            settings,
            calls: Semaphore::new(MAX_CALLS),
            late_calls: Arc::new(Semaphore::new(MAX_LATE_CALLS)),
            vetted: Cache::default(),
        }
    }

    /// One that knows the addresses which an `earlier` configuration had found for its servers.
    pub(super) fn after(earlier: &Links, settings: Settings) -> Self {
        let upstream = Self::new(settings);
        for servers in &earlier.0 {
            upstream.servers.take_addresses_from(servers);
        }
        upstream
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// An upstream cannot be asked whom it knows, so every plain name is taken to be its own.
    pub(super) fn find(&self, name: LoginName<'_>) -> Result<Account> {
        if !name.is_within(&self.settings.domains) {
            return Err(Error::UnknownDomain);
        }
        let user = names::unmistakable(name.user)?;
        Ok(Account {
            name: user.to_owned(),
            logon_name: Some(LogonName {
                user: user.to_owned(),
                principal: None,
                domain: LogonDomain::known_as(&self.settings.domains),
            }),
            store: self.settings.name.clone(),
            realm: self.settings.realm.clone(),
            may_be_locked: true,
            ..Account::default()
        })
    }

    pub(super) async fn check_password(
        &self,
        account: &Account,
        password: &str,
        circumstances: &Circumstances<'_>,
    ) -> Result<Voucher> {
        let user = account.logon_name()?;
        let question = Question::password(&self.settings, user, password, circumstances)?;
        let (reply, address) = self.ask(&question).await?;
        let accept = reply.accept(&self.settings, user)?;
        self.vet_policy(address, user, circumstances).await?;
        Ok(Voucher::Upstream(accept))
    }

    /// A policy for printers may accept any password from some stations. So an Accept counts only
    /// if that server refuses a made-up user in the same circumstances.
    async fn vet_policy(
        &self,
        address: SocketAddr,
        user: &LogonName,
        circumstances: &Circumstances<'_>,
    ) -> Result<()> {
        let settings = &self.settings;
        let name = names::qualified(settings, user, PROBE_NAME);
        let stations = [circumstances.calling_station, circumstances.called_station];
        let key = format!(
            "{:?}",
            (
                address,
                &name,
                circumstances.client,
                stations,
                circumstances.port_type
            )
        );
        let probe = || async {
            let question = Question::made_up(settings, &name, circumstances)?;
            let _permit = self.permit().await?;
            let unanswered = |fault| self.outage(format!("{address}: a probe failed: {fault}"));
            let mut call = Call::send(settings, address, &question)
                .await
                .map_err(unanswered)?;
            let reply = call.await_reply().await.map_err(unanswered)?;
            if reply.code() == code::ACCESS_ACCEPT || !reply.is_signed() {
                return Err(Error::Restricted(format!(
                    "{} also accepts a made-up user from this station, so it is not checking passwords",
                    settings.name
                )));
            }
            Ok(())
        };
        self.vetted.get(key, probe).await
    }

    async fn permit(&self) -> Result<SemaphorePermit<'_>> {
        let permit = permit_within(&self.calls, self.settings.timeout).await;
        permit.ok_or_else(|| self.outage("too many requests await its replies"))
    }

    pub(super) async fn check_mschap(
        &self,
        account: &Account,
        given: &mschapv2::Response,
        circumstances: &Circumstances<'_>,
    ) -> Result<MsChapAccepted> {
        let user = account.logon_name()?;
        let question = Question::mschap(&self.settings, user, given, circumstances)?;
        // Only a server that has checked the response can make the proof that its Accept must have.
        let (reply, _) = self.ask(&question).await?;
        Ok(MsChapAccepted {
            upstream: Some(reply.accept(&self.settings, user)?),
            success: reply.mschap_success(&self.settings)?,
        })
    }

    /// Goes on to another server only while no server can have seen the password.
    async fn ask(&self, question: &Question) -> Result<(verdict::Reply, SocketAddr)> {
        let _permit = self.permit().await?;

        let mut failure = None;
        for member in &self.servers.candidates(None).await {
            let mut call = match member.server.call(question).await {
                Ok(call) => call,
                Err(fault) => {
                    failure = Some(self.note_down(member, &fault));
                    continue;
                }
            };
            match member.server.await_reply(&mut call).await {
                Ok(reply) => {
                    member.vouch();
                    return Ok((reply, call.address));
                }
                Err(fault) if fault.left_it_unasked() => {
                    failure = Some(self.note_down(member, &fault));
                }
                Err(fault) => return Err(self.unanswered(member, call, &fault)),
            }
        }
        Err(failure.unwrap_or_else(|| self.outage(self.servers.cause_of_outage())))
    }

    fn outage(&self, cause: impl std::fmt::Display) -> Error {
        Error::Unavailable(format!("{}: {cause}", self.settings.name))
    }

    fn note_down(&self, member: &Arc<Member<Server>>, fault: &Fault) -> Error {
        member.set(Condition::Down(fault.to_string()));
        self.outage(format!("{}: {fault}", member.url()))
    }

    /// NPS discards some requests while it answers others, so the server is not given up.
    fn unanswered(&self, member: &Arc<Member<Server>>, call: Call, fault: &Fault) -> Error {
        member.set(Condition::Failing(fault.to_string()));
        member.demote(fault);
        let late = match (fault, self.late_calls.clone().try_acquire_owned()) {
            (Fault::Silent, Ok(permit)) => LateAnswer::new(async move {
                let reply = call.listen(LATE_ANSWER_WAIT).await;
                drop(permit);
                reply.is_ok_and(|reply| reply.is_signed() && reply.code() == code::ACCESS_ACCEPT)
            }),
            (&Fault::Unsigned { is_accept }, _) => LateAnswer::new(async move { is_accept }),
            // It may have counted the password, unless it says the same of a made-up user.
            (Fault::OwnError(_), Ok(permit)) => {
                let member = member.clone();
                LateAnswer::new(async move {
                    let examined = member.server.examine().await;
                    drop(permit);
                    matches!(examined, Err(Fault::OwnError(_)))
                })
            }
            _ => LateAnswer::never(),
        };
        Error::Unanswered {
            cause: format!("{}: {}: {fault}", self.settings.name, member.url()),
            late,
        }
    }

    /// Tries a made-up user at each address, as `doctor` does. Gives each server's name too.
    pub async fn examine(&self) -> Vec<(String, Result<(), Fault>)> {
        let mut findings = Vec::new();
        for endpoint in &self.settings.endpoints {
            let url = endpoint.to_string();
            match connect::look_up(&endpoint.host, endpoint.port, self.settings.timeout).await {
                Err(error) => findings.push((url, Err(error.into()))),
                Ok(addresses) => {
                    for (name, address) in connect::named(&url, addresses) {
                        let server = Server::new(address, self.settings.clone());
                        findings.push((name, server.examine().await));
                    }
                }
            }
        }
        findings
    }

    pub fn health(&self) -> Vec<Health> {
        self.servers.health(&self.settings.name, None)
    }

    /// Each probe is a failed login in NPS's log, so one that was heard lately is left alone.
    pub async fn check_servers(&self) {
        self.servers.look_up().await;
        let servers = self.servers.members();
        if servers
            .iter()
            .any(|member| member.server.is_due_for_a_check())
        {
            self.servers.check().await;
        }
    }
}
