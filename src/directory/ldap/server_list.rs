//! The servers of a directory: those of `urls`, or those that DNS names for its `domain`.

use std::sync::{Arc, Mutex, Once, Weak};
use std::time::Duration;

use arc_swap::ArcSwap;
use futures_util::future::select_ok;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};

use super::server::{Access, Server};
use super::srv_records::Records;
use super::{Endpoint, Locator, Settings};
use crate::net::connect;
use crate::net::failover::{Failover, Host};
use crate::support::lock;

const MAX_SERVERS: usize = 16;
/// Those of other sites serve when a whole site is down.
const MAX_SERVERS_OF_OUR_SITE: usize = 12;
const PINGS_AT_ONCE: usize = 8;
/// DNS is asked again when its records end, but within these.
const SHORTEST_WAIT: Duration = Duration::from_secs(5);
const LONGEST_WAIT: Duration = Duration::from_secs(600);

/// What came of looking for a domain's servers.
pub struct Located {
    pub records: Records,
    /// `None` if no controller says which is ours.
    pub site: Option<String>,
}

/// The list in use, which is replaced when DNS changes.
pub struct ServerList {
    servers: ArcSwap<Failover<Server>>,
    pub locator: Option<Locator>,
    pub access: Arc<Access>,
    /// Those of `servers`.
    endpoints: Mutex<Vec<Endpoint>>,
    following: Once,
    has_looked: watch::Sender<bool>,
    /// The last that a controller has named.
    site: Mutex<Option<String>>,
    /// Why the last look-up failed.
    failure: Mutex<Option<String>>,
}

impl ServerList {
    pub fn new(settings: &Settings) -> Result<Arc<Self>, String> {
        let roster = Self {
            servers: ArcSwap::from_pointee(Failover::new([])),
            locator: settings.locator.clone(),
            access: Arc::new(Access::new(settings)?),
            endpoints: Mutex::default(),
            following: Once::new(),
            has_looked: watch::Sender::new(false),
            site: Mutex::default(),
            failure: Mutex::default(),
        };
        roster.replace(&settings.endpoints);
        Ok(Arc::new(roster))
    }

    fn host(&self, endpoint: &Endpoint) -> Host<Server> {
        let (own, access) = (endpoint.clone(), self.access.clone());
        let server_at = move |address| Server::new(own.clone(), address, access.clone());
        let name = endpoint.address.map(|only| only.to_string());
        let name = name.as_ref().unwrap_or(&endpoint.host);
        Host::new(
            &endpoint.url,
            name,
            endpoint.port,
            self.access.timeout,
            server_at,
        )
    }

    /// As they are now, which may be none.
    pub fn known(&self) -> Arc<Failover<Server>> {
        self.servers.load_full()
    }

    pub fn endpoints(&self) -> Vec<Endpoint> {
        lock(&self.endpoints).clone()
    }

    /// The first call starts the look-ups, and waits for a while for the first to end.
    pub async fn servers(self: &Arc<Self>) -> Arc<Failover<Server>> {
        if let Some(locator) = &self.locator {
            let follow = || Self::follow(Arc::downgrade(self), locator.clone());
            self.following.call_once(|| drop(tokio::spawn(follow())));
            if !*self.has_looked.borrow() {
                let mut has_looked = self.has_looked.subscribe();
                let first_look = Box::pin(has_looked.wait_for(|has_looked| *has_looked));
                if timeout(self.access.timeout * 2, first_look).await.is_err() {
                    self.has_looked.send_replace(true);
                }
            }
        }
        self.known()
    }

    pub fn failure(&self) -> Option<String> {
        lock(&self.failure).clone()
    }

    /// DNS, or every controller outside our site, may be down at the time of a reload.
    pub fn take_over_from(&self, earlier: &Self) {
        if self.locator.is_some() && self.locator == earlier.locator {
            self.replace(&earlier.endpoints());
            lock(&self.site).clone_from(&lock(&earlier.site));
        }
        self.known().take_addresses_from(&earlier.known());
    }

    /// A server that stays keeps its connections and its condition.
    fn replace(&self, endpoints: &[Endpoint]) {
        let hosts = endpoints.iter().map(|each| self.host(each));
        self.servers
            .store(Arc::new(self.known().succeeded_by(hosts)));
        *lock(&self.endpoints) = endpoints.to_vec();
    }

    async fn follow(roster: Weak<Self>, locator: Locator) {
        let mut due = Instant::now();
        while let Some(roster) = roster.upgrade() {
            if Instant::now() >= due || roster.has_none_up().await {
                let located = roster.locate(&locator).await;
                due = Instant::now();
                if let Ok(located) = &located {
                    due += located.records.lifetime.min(LONGEST_WAIT);
                    lock(&roster.site).clone_from(&located.site);
                }
                roster.take_up(&locator.domain, located);
            }
            drop(roster);
            sleep(SHORTEST_WAIT).await;
        }
    }

    async fn has_none_up(&self) -> bool {
        let servers = self.known();
        servers.look_up().await;
        servers.are_all_down()
    }

    /// The last good list stays when DNS fails. Only a change is logged.
    fn take_up(&self, domain: &str, located: Result<Located, String>) {
        let mut failure = lock(&self.failure);
        match &located {
            Ok(Located { records, site })
                if records.endpoints != self.endpoints() || !*self.has_looked.borrow() =>
            {
                self.replace(&records.endpoints);
                let urls: Vec<_> = records.endpoints.iter().map(|each| &*each.url).collect();
                tracing::info!(
                    domain,
                    site,
                    servers = urls.join(" "),
                    "found the directory's servers"
                );
            }
            Err(cause) if failure.is_none() => {
                tracing::warn!(domain, cause, "cannot find the directory's servers");
            }
            _ => {}
        }
        *failure = located.err();
        self.has_looked.send_replace(true);
    }

    /// Those of our own site come first.
    pub async fn locate(&self, locator: &Locator) -> Result<Located, String> {
        let mut records = locator.all(self.access.timeout).await?;
        let mut site = lock(&self.site).clone();
        let was_located = site.is_some();
        if locator.is_active_directory {
            // A login need not wait for as long as it may take to find one that answers.
            if self.endpoints().is_empty() {
                self.replace(&records.endpoints[..records.endpoints.len().min(MAX_SERVERS)]);
            }
            if let Some((position, named)) = self.ping(locator, &records.endpoints).await {
                site = Some(named).filter(|named| !named.is_empty());
                // Most of a large domain may be behind firewalls.
                records
                    .endpoints
                    .rotate_left(position - position % PINGS_AT_ONCE);
            }
        }
        if let Some(site) = &site {
            let mut near = match locator.in_site(site, self.access.timeout).await {
                Err(cause) if was_located => return Err(cause),
                near => near.unwrap_or_default(),
            };
            near.endpoints.truncate(MAX_SERVERS_OF_OUR_SITE);
            records
                .endpoints
                .retain(|each| !near.endpoints.contains(each));
            records.endpoints.splice(..0, near.endpoints);
        }
        records.endpoints.truncate(MAX_SERVERS);
        Ok(Located { records, site })
    }

    /// The first controller to answer, and the site that it names.
    async fn ping(&self, locator: &Locator, endpoints: &[Endpoint]) -> Option<(usize, String)> {
        let numbered: Vec<_> = endpoints.iter().enumerate().collect();
        for batch in numbered.chunks(PINGS_AT_ONCE) {
            let pings = batch.iter().map(|&(position, endpoint)| {
                Box::pin(async move {
                    let open = |address| self.access.open(endpoint, address);
                    let opened =
                        connect::try_each(&endpoint.host, endpoint.port, self.access.timeout, open);
                    let connection = opened.await.map_err(drop)?;
                    let site = locator.ask_for_site(connection).await.ok_or(())?;
                    Ok::<_, ()>((position, site))
                })
            });
            if let Ok((answer, _)) = select_ok(pings).await {
                return Some(answer);
            }
        }
        None
    }
}
