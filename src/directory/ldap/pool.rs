//! Pooled connections to a directory's servers, with deadlines and failover.

use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::sync::Semaphore;
use tokio::time::{Instant, timeout, timeout_at};
use tokio_rustls::TlsConnector;
use zeroize::Zeroizing;

use super::connection::Connection;
use super::reply::{Entry, Outcome};
use super::request::{Scope, Search};
use super::settings::{Endpoint, Security, Settings};
use crate::directory::{Error, Result};
use crate::support::failover::{Failover, Probe};
use crate::support::lock;
use crate::support::text::printable;
use crate::support::tls::Verifier;

/// The result codes `busy` and `unavailable`, which are about the server and not the request.
const SERVER_TROUBLE: [u32; 2] = [51, 52];

pub enum Operation<'a> {
    Search(Search<'a>),
    Bind { dn: &'a str, password: &'a str },
}

pub struct Server {
    endpoint: Endpoint,
    tls: Option<TlsConnector>,
    timeout: Duration,
    /// Bound as the service account. Users bind on other connections, so these stay that way.
    for_searches: Mutex<Vec<Connection>>,
    for_binds: Mutex<Vec<Connection>>,
}

impl Probe for Server {
    fn url(&self) -> &str {
        &self.endpoint.url
    }

    fn is_alive(&self) -> BoxFuture<'_, bool> {
        let probe = async {
            let mut connection = Connection::open(&self.endpoint, self.tls.as_ref()).await?;
            connection.search(&Search::existence("")).await
        };
        Box::pin(async {
            let reply = timeout(self.timeout, probe).await;
            matches!(reply, Ok(Ok((_, outcome))) if !SERVER_TROUBLE.contains(&outcome.code))
        })
    }
}

impl<'a> Search<'a> {
    /// Reads one entry and none of its attributes (RFC 4511, 4.5.1.8).
    pub fn existence(base: &'a str) -> Self {
        Self {
            base,
            scope: Scope::Base,
            filter: "(objectClass=*)",
            attributes: &["1.1"],
            max_entries: 1,
        }
    }
}

pub struct Pool {
    pub servers: Failover<Server>,
    service_account: Option<(String, Zeroizing<String>)>,
    in_use: Semaphore,
    timeout: Duration,
    pub verifier: Option<Arc<Verifier>>,
}

impl Pool {
    pub fn new(settings: &Settings) -> std::result::Result<Self, String> {
        let uses_tls = (settings.endpoints.iter()).any(|e| e.security != Security::Plaintext);
        let verifier = uses_tls
            .then(|| Verifier::new(&settings.trust))
            .transpose()?;
        let tls = (verifier.as_ref()).map(|v| TlsConnector::from(Arc::new(v.client_config())));
        let servers = settings.endpoints.iter().map(|endpoint| Server {
            endpoint: endpoint.clone(),
            tls: tls.clone(),
            timeout: settings.timeout,
            for_searches: Mutex::default(),
            for_binds: Mutex::default(),
        });
        Ok(Self {
            servers: Failover::new(servers),
            service_account: settings.service_account.clone(),
            in_use: Semaphore::new(settings.max_connections),
            timeout: settings.timeout,
            verifier,
        })
    }

    pub async fn run(&self, operation: Operation<'_>) -> Result<(Vec<Entry>, Outcome)> {
        // Long enough to outlast those ahead while they find out that a server is dead.
        let _permit = (timeout(self.timeout * 3, self.in_use.acquire()).await)
            .map_err(|_| Error::Unavailable("all LDAP connections stayed busy".into()))?;
        let mut failure = None;
        for member in self.servers.candidates(None).await {
            match self.run_on(&member.server, &operation).await {
                Ok(reply) => return Ok(reply),
                Err(error) => {
                    // A probe does not bind, so it could not tell when the service account is mended.
                    if error.kind() != io::ErrorKind::PermissionDenied {
                        member.mark_down(&error.to_string());
                    }
                    let cause = format!("{}: {error}", member.server.url());
                    // A slow no from each server in turn would use up the account's tries.
                    if error.kind() == io::ErrorKind::TimedOut
                        && matches!(operation, Operation::Bind { .. })
                    {
                        return Err(Error::Unanswered(cause));
                    }
                    failure = Some(cause);
                }
            }
        }
        let cause = failure.unwrap_or_else(|| "every LDAP server is down".into());
        Err(Error::Unavailable(cause))
    }

    async fn run_on(
        &self,
        server: &Server,
        operation: &Operation<'_>,
    ) -> io::Result<(Vec<Entry>, Outcome)> {
        let idle = match operation {
            Operation::Search(_) => &server.for_searches,
            Operation::Bind { .. } => &server.for_binds,
        };
        let pooled = lock(idle).pop();
        if let Some(mut connection) = pooled {
            if let Ok(Ok(reply)) = timeout(self.timeout, perform(&mut connection, operation)).await
            {
                lock(idle).push(connection);
                return Ok(reply);
            }
            // It closed or went silent while idle, and the others have been idle for longer.
            lock(&server.for_searches).clear();
            lock(&server.for_binds).clear();
        }
        let deadline = Instant::now() + self.timeout;
        let connection = timeout_at(deadline, Box::pin(self.connect(server, operation))).await;
        let mut connection =
            connection.map_err(|_| io::Error::other("no connection in time"))??;
        let reply = timeout_at(deadline, perform(&mut connection, operation)).await;
        let reply =
            reply.map_err(|_| io::Error::new(io::ErrorKind::TimedOut, "no answer in time"))??;
        lock(idle).push(connection);
        Ok(reply)
    }

    async fn connect(&self, server: &Server, operation: &Operation<'_>) -> io::Result<Connection> {
        let mut connection = Connection::open(&server.endpoint, server.tls.as_ref()).await?;
        if let (Operation::Search(_), Some((dn, password))) = (operation, &self.service_account) {
            let outcome = connection.bind(dn, password).await?;
            if outcome.code != 0 {
                let cause = format!("bind_dn and bind_password were refused: {outcome}");
                return Err(io::Error::new(io::ErrorKind::PermissionDenied, cause));
            }
        }
        Ok(connection)
    }
}

async fn perform(
    connection: &mut Connection,
    operation: &Operation<'_>,
) -> io::Result<(Vec<Entry>, Outcome)> {
    let (entries, outcome) = match operation {
        Operation::Search(search) => connection.search(search).await?,
        Operation::Bind { dn, password } => (Vec::new(), connection.bind(dn, password).await?),
    };
    match SERVER_TROUBLE.contains(&outcome.code) {
        true => Err(io::Error::other(outcome.to_string())),
        false => Ok((entries, outcome)),
    }
}

impl std::fmt::Display for Outcome {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let meaning = match self.code {
            4 => " (size limit exceeded)",
            8 | 13 => " (the server insists on TLS)",
            10 => " (referral; is base_dn on this server?)",
            32 => " (no such object; check base_dn)",
            34 => " (not a valid DN)",
            49 => " (invalid credentials)",
            50 => " (insufficient access)",
            _ => "",
        };
        let diagnostic = printable(self.diagnostic.trim_end_matches(['\0', '\n']));
        write!(
            f,
            "{}",
            format!("LDAP result {}{meaning} {diagnostic}", self.code).trim_end()
        )
    }
}
