//! One URL of a back end, and a server for each address that its host name has.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::FutureExt;
use tokio::time::{Instant, timeout};

use super::member::{HEAD_START, Member, Probe};
use super::task::{Running, SharedTask};
use crate::net::connect::{self, ConnectError};
use crate::support::lock;

/// A domain's own name has an address for each of its controllers.
const MAX_ADDRESSES: usize = 16;
const LOOK_UP_INTERVAL: Duration = Duration::from_secs(30);
/// While no address works.
const SHORTEST_INTERVAL: Duration = Duration::from_secs(1);

struct Addresses<S> {
    members: Vec<Arc<Member<S>>>,
    /// When the last look-up began.
    asked_at: Option<Instant>,
    failure: Option<ConnectError>,
}

/// The addresses are looked up when it is used. The last good ones stay when DNS fails.
pub struct Host<S> {
    url: Arc<str>,
    /// `None` where the URL has an address in its place.
    name: Option<String>,
    port: u16,
    deadline: Duration,
    server_at: Box<dyn Fn(SocketAddr) -> S + Send + Sync>,
    addresses: Mutex<Addresses<S>>,
    looking_up: SharedTask,
}

impl<S: Probe> Host<S> {
    /// `deadline` is for a look-up.
    pub fn new(
        url: &str,
        name: &str,
        port: u16,
        deadline: Duration,
        server_at: impl Fn(SocketAddr) -> S + Send + Sync + 'static,
    ) -> Self {
        let literal = connect::literal(name, port);
        let host = Self {
            url: url.into(),
            name: literal.is_none().then(|| name.to_owned()),
            port,
            deadline,
            server_at: Box::new(server_at),
            addresses: Mutex::new(Addresses {
                members: Vec::new(),
                asked_at: None,
                failure: None,
            }),
            looking_up: SharedTask::default(),
        };
        host.take_up(literal.as_slice());
        host
    }

    pub fn url(&self) -> &str {
        &self.url
    }

    pub fn members(&self) -> Vec<Arc<Member<S>>> {
        lock(&self.addresses).members.clone()
    }

    pub(super) fn add_members_to(&self, all: &mut Vec<Arc<Member<S>>>) {
        all.extend_from_slice(&lock(&self.addresses).members);
    }

    pub(super) fn failure(&self) -> Option<ConnectError> {
        lock(&self.addresses).failure.clone()
    }

    /// What is wrong, with the address if there are several.
    pub(super) fn trouble(&self) -> Option<String> {
        match &self.members()[..] {
            [] => self.failure().map(|failure| failure.to_string()),
            [only] => only.trouble(),
            several => {
                let named = |member: &Arc<Member<S>>| {
                    Some(format!("at {}: {}", member.address.ip(), member.trouble()?))
                };
                let faults: Vec<_> = several.iter().filter_map(named).collect();
                (!faults.is_empty()).then(|| faults.join("; "))
            }
        }
    }

    pub(super) fn take_addresses_from(&self, earlier: &Self) {
        if self.name.is_some() && (&self.name, self.port) == (&earlier.name, earlier.port) {
            let members = earlier.members();
            let addresses: Vec<_> = members.iter().map(|member| member.address).collect();
            self.take_up(&addresses);
        }
    }

    /// What a caller should wait for. Only the first look-up is awaited for long.
    pub(super) fn look_up_if_due(self: &Arc<Self>) -> Option<Running> {
        let name = self.name.as_ref()?;
        let mut known = lock(&self.addresses);
        let is_working = || known.members.iter().any(|member| member.is_working());
        let patience = match known.asked_at.map(|then| then.elapsed()) {
            None if known.members.is_empty() => self.deadline * 2,
            Some(age) if age < SHORTEST_INTERVAL => return self.looking_up.running(),
            Some(age) if age < LOOK_UP_INTERVAL && is_working() => return None,
            _ => HEAD_START,
        };
        known.asked_at = Some(Instant::now());
        Some(self.looking_up.join_or_start(|| {
            let look_up = tokio::spawn(self.clone().look_up(name.clone()));
            async move { drop(timeout(patience, look_up).await) }.boxed()
        }))
    }

    async fn look_up(self: Arc<Self>, name: String) {
        let found = connect::look_up(&name, self.port, self.deadline).await;
        if let Ok(addresses) = &found {
            self.take_up(addresses);
        }
        lock(&self.addresses).failure = found.err();
    }

    /// An address that stays keeps its place, its connections and its health, however DNS turns its list.
    fn take_up(&self, addresses: &[SocketAddr]) {
        let members = &mut lock(&self.addresses).members;
        members.retain(|member| addresses.contains(&member.address));
        let is_known = |address: &SocketAddr| members.iter().any(|known| known.address == *address);
        let mut new = addresses.to_vec();
        new.retain(|address| !is_known(address));
        for address in new {
            if members.len() == MAX_ADDRESSES {
                let Some(dead) = members.iter().position(|member| member.is_down()) else {
                    return;
                };
                members.remove(dead);
            }
            let server = (self.server_at)(address);
            members.push(Arc::new(Member::new(self.url.clone(), address, server)));
        }
    }
}
