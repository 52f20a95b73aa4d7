//! The server at one address of a directory, and the connections that are kept open to it.

use std::net::SocketAddr;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::future::BoxFuture;

use super::connection::{Connection, Found, IdleConnections};
use super::reply::Outcome;
use super::request::Search;
use super::service_account::ServiceAccount;
use super::shared_searches::Searchers;
use super::{Endpoint, Fault, Settings, bind};
use crate::net::failover::{Condition, PROBE_NAME, Probe};
use crate::support::lock;
use crate::tls::TlsClient;

/// A connection that has been idle for longer is tested before it is given a password.
const TRUSTED_IDLE_TIME: Duration = Duration::from_millis(250);

/// What all the servers of a directory have in common.
pub struct Access {
    pub tls: Option<TlsClient>,
    pub service_account: Option<Arc<ServiceAccount>>,
    pub timeout: Duration,
    /// The DN of a made-up user.
    nobody: String,
}

impl Access {
    pub fn new(settings: &Settings) -> Result<Self, String> {
        let mut tls = None;
        if settings.may_use_tls() {
            tls = Some(TlsClient::new(&settings.trust, settings.identity.as_ref())?);
        }
        let nobody = format!("cn={PROBE_NAME},{}", settings.base_dn);
        Ok(Self {
            tls,
            service_account: settings.service_account.clone().map(ServiceAccount::new),
            timeout: settings.timeout,
            nobody: nobody.trim_end_matches(',').to_owned(),
        })
    }

    pub async fn open(
        &self,
        endpoint: &Endpoint,
        address: SocketAddr,
    ) -> Result<Connection, Fault> {
        Connection::open(endpoint, address, self.tls.as_ref(), self.timeout).await
    }
}

/// One address of an LDAP URL, with its idle connections.
pub struct Server {
    endpoint: Endpoint,
    address: SocketAddr,
    access: Arc<Access>,
    /// It may be a replica that lacks the account, so the next try goes to another server.
    refused_service_account: AtomicBool,
    /// The error that it last gave for every bind. It may answer a ping all the same.
    bind_failure: Mutex<Option<bind::Gist>>,
    pub for_searches: Arc<Searchers>,
    pub for_binds: IdleConnections,
}

impl Server {
    pub fn new(endpoint: Endpoint, address: SocketAddr, access: Arc<Access>) -> Self {
        Self {
            endpoint,
            address,
            access,
            refused_service_account: AtomicBool::new(false),
            bind_failure: Mutex::default(),
            for_searches: Arc::default(),
            for_binds: IdleConnections::default(),
        }
    }

    pub fn refused_service_account(&self) -> bool {
        self.refused_service_account.load(Relaxed)
    }

    async fn open(&self) -> Result<Connection, Fault> {
        Box::pin(self.access.open(&self.endpoint, self.address)).await
    }

    pub async fn search_in_burst(&self, search: &Search<'_>) -> Result<Found, Fault> {
        match self.for_searches.search_with_others(search).await {
            Some(found) => Ok(found),
            None => Box::pin(self.search(search)).await,
        }
    }

    /// A search changes nothing, so one that fails on a kept connection is simply made again.
    pub async fn search(&self, search: &Search<'_>) -> Result<Found, Fault> {
        let kept = self.for_searches.idle.take();
        if let Some(mut connection) = kept {
            match connection.search(search).await {
                Ok(found) => {
                    self.for_searches.idle.keep(connection);
                    return Ok(found);
                }
                Err(Fault::TooLarge) => return Err(Fault::TooLarge),
                Err(_) => {}
            }
            // When one connection has died while idle, so have those that were idle for longer.
            self.for_searches.idle.close_all();
            self.for_binds.close_all();
        }
        Box::pin(self.search_on_new_connection(search)).await
    }

    async fn search_on_new_connection(&self, search: &Search<'_>) -> Result<Found, Fault> {
        let mut connection = self.open_as_service_account().await?;
        let found = connection.search(search).await?;
        self.for_searches.idle.keep(connection);
        Ok(found)
    }

    /// A new connection, which cannot have died while idle.
    pub async fn open_as_service_account(&self) -> Result<Connection, Fault> {
        let Some(account) = &self.access.service_account else {
            return self.open().await;
        };
        account.check_pause()?;
        let bound = account.bind(self.open().await?, &self.access.nobody).await;
        let is_refused = matches!(bound, Err(Fault::ServiceAccountRefused { .. }));
        self.refused_service_account.store(is_refused, Relaxed);
        if let Err(fault) = &bound {
            self.note_failed_bind(fault);
        }
        bound
    }

    /// One that is known to work, since the pages of a search must all come on the same one.
    pub async fn connection_for_pages(&self) -> Result<Connection, Fault> {
        if let Some(mut connection) = self.for_searches.idle.take()
            && connection.ping(self.access.timeout).await.is_ok()
        {
            return Ok(connection);
        }
        self.open_as_service_account().await
    }

    /// A connection that is known to work, since a password is never sent a second time.
    pub async fn connection_for_bind(&self) -> Result<Connection, Fault> {
        match self.kept_for_binds(TRUSTED_IDLE_TIME).await {
            Some(connection) => Ok(connection),
            None => self.open().await,
        }
    }

    async fn kept_for_binds(&self, trusted_idle_time: Duration) -> Option<Connection> {
        let mut connection = self.for_binds.take()?;
        let is_alive = !connection.has_closed()
            && (connection.idle_time() < trusted_idle_time
                || Box::pin(connection.ping(self.access.timeout / 2))
                    .await
                    .is_ok());
        if !is_alive {
            self.for_binds.close_all();
        }
        is_alive.then_some(connection)
    }

    /// As a user.
    pub async fn bind(
        &self,
        connection: &mut Connection,
        dn: &str,
        password: &str,
    ) -> Result<Outcome, Fault> {
        let outcome = bind::attempt(connection, dn, password, &self.access.nobody).await;
        match &outcome {
            Ok(_) => *lock(&self.bind_failure) = None,
            Err(fault) => self.note_failed_bind(fault),
        }
        outcome
    }

    fn note_failed_bind(&self, fault: &Fault) {
        self.for_binds.close_all();
        if let Fault::Busy(outcome) | Fault::OwnError(outcome) = fault {
            *lock(&self.bind_failure) = Some(bind::gist(outcome));
        }
    }

    async fn examine(&self) -> Result<(), Fault> {
        let mut connection = match self.kept_for_binds(Duration::ZERO).await {
            Some(connection) => connection,
            None => {
                let mut connection = self.open().await?;
                connection.ping(self.access.timeout).await?;
                connection
            }
        };
        if let Some(account) = &self.access.service_account {
            account.check_pause_at(self.address)?;
        }
        let bind_failure = *lock(&self.bind_failure);
        if let Some(failure) = bind_failure {
            let outcome = bind::as_nobody(&mut connection, &self.access.nobody).await?;
            if bind::gist(&outcome) == failure {
                return Err(Fault::OwnError(outcome));
            }
        }
        *lock(&self.bind_failure) = None;
        self.for_binds.keep(connection);
        Ok(())
    }
}

impl Probe for Server {
    fn probe(&self) -> BoxFuture<'_, Condition> {
        Box::pin(async move {
            match self.examine().await {
                Ok(()) => Condition::Working,
                Err(fault) => fault
                    .condition()
                    .unwrap_or_else(|| Condition::Failing(fault.to_string())),
            }
        })
    }
}
