//! Which of a back end's servers to try. Each address of each URL has a health of its own.

mod host;
mod member;
mod task;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::future::join_all;
use futures_util::stream::FuturesUnordered;
use tokio::time::{Instant, timeout, timeout_at};

pub use self::host::Host;
pub use self::member::{Condition, Member, Probe};

use self::member::HEAD_START;
use super::connect::ConnectError;
use crate::tls::Certificate;

/// The made-up user of every probe. It is fixed, so that a back end's log can be filtered by it.
pub const PROBE_NAME: &str = "esa-radius-probe";

/// One that answers within this of a later one keeps its place.
const PHOTO_FINISH: Duration = Duration::from_millis(150);
/// How long a login waits for a probe when every server is down.
const LAST_CHANCE: Duration = Duration::from_millis(300);

/// The servers of one back end.
pub struct Failover<S> {
    hosts: Vec<Arc<Host<S>>>,
}

/// One URL's health, for the metrics.
#[derive(Default)]
pub struct Health {
    pub backend: String,
    pub url: String,
    /// At one of its addresses at least.
    pub up: bool,
    /// What is wrong, at any of them.
    pub cause: Option<String>,
    /// Each, and whether it is up.
    pub addresses: Vec<(SocketAddr, bool)>,
    /// The one that any server of this back end showed last.
    pub certificate: Option<Certificate>,
}

impl<S: Probe> Failover<S> {
    pub fn new(hosts: impl IntoIterator<Item = Host<S>>) -> Self {
        let hosts = hosts.into_iter().map(Arc::new).collect();
        Self { hosts }
    }

    fn host(&self, url: &str) -> Option<&Arc<Host<S>>> {
        self.hosts.iter().find(|host| host.url() == url)
    }

    /// A list of these hosts, in which those that this one has keep their connections and health.
    pub fn succeeded_by(&self, hosts: impl IntoIterator<Item = Host<S>>) -> Self {
        let mut next = Self::new(hosts);
        for host in &mut next.hosts {
            if let Some(same) = self.host(host.url()) {
                *host = same.clone();
            }
        }
        next
    }

    /// DNS may be down at the time of a reload.
    pub fn take_addresses_from(&self, earlier: &Self) {
        for host in &self.hosts {
            if let Some(same) = earlier.host(host.url()) {
                host.take_addresses_from(same);
            }
        }
    }

    /// At the addresses that are known now, which for a name are none before its first use.
    pub fn members(&self) -> Vec<Arc<Member<S>>> {
        let mut members = Vec::new();
        for host in &self.hosts {
            host.add_members_to(&mut members);
        }
        members
    }

    pub async fn look_up(&self) {
        let look_ups: Vec<_> = self.hosts.iter().filter_map(Host::look_up_if_due).collect();
        if !look_ups.is_empty() {
            Box::pin(join_all(look_ups)).await;
        }
    }

    /// The servers worth trying, best first.
    ///
    /// A password or a code goes to one server only. So where another could stand in, one that
    /// has been quiet must first show that it is alive. With all of them down a quick probe comes
    /// first too, so that logins work the moment an outage ends and are refused promptly until then.
    pub async fn candidates(&self, preferred_url: Option<&str>) -> Vec<Arc<Member<S>>> {
        self.look_up().await;
        let mut candidates = self.ranked(preferred_url);
        match &candidates[..] {
            [] => {
                let _ = timeout(LAST_CHANCE, Box::pin(self.probe_until_one_is_up())).await;
                return self.ranked(preferred_url);
            }
            [first, _, ..] if first.needs_a_sign_of_life() => {}
            _ => return candidates,
        }
        // With no winner, the caller's own tries will name the causes.
        if let Some(winner) = Box::pin(race(&candidates)).await {
            for loser in &candidates[..winner] {
                loser.note_lag();
            }
            candidates.rotate_left(winner);
        }
        candidates
    }

    fn ranked(&self, preferred_url: Option<&str>) -> Vec<Arc<Member<S>>> {
        let mut members = self.members();
        members.retain(|member| !member.is_down());
        members.sort_by_cached_key(|member| member.rank(preferred_url));
        members
    }

    async fn probe_until_one_is_up(&self) {
        let mut probes: FuturesUnordered<_> = self.members().iter().map(Member::probe).collect();
        while probes.next().await.is_some() && self.are_all_down() {}
    }

    pub fn are_all_down(&self) -> bool {
        self.members().iter().all(|member| member.is_down())
    }

    /// A URL and its error, if no URL has an address.
    pub fn failed_look_up(&self) -> Option<(&str, ConnectError)> {
        let first = self.hosts.first().filter(|_| self.members().is_empty())?;
        Some((first.url(), first.failure()?))
    }

    /// Why there was no candidate.
    pub fn cause_of_outage(&self) -> String {
        for host in &self.hosts {
            if let Some(cause) = host.trouble() {
                return format!("every server is down; {}: {cause}", host.url());
            }
        }
        "every server is down".into()
    }

    /// Finds a dead server before a login has to.
    pub async fn check(&self) {
        self.look_up().await;
        let members = self.members();
        let working = members.iter().filter(|member| member.is_working());
        join_all(working.map(Member::probe)).await;
    }

    pub fn health(&self, backend: &str, certificate: Option<Certificate>) -> Vec<Health> {
        let health = |host: &Arc<Host<S>>| {
            let members = host.members();
            let addresses: Vec<_> = members
                .iter()
                .map(|member| (member.address, member.is_working()))
                .collect();
            let cause = host.trouble();
            Health {
                backend: backend.to_owned(),
                url: host.url().to_owned(),
                up: cause.is_none() || addresses.iter().any(|(_, is_up)| *is_up),
                cause,
                addresses,
                certificate: certificate.clone(),
            }
        };
        self.hosts.iter().map(health).collect()
    }
}

/// The place of the first to show that it works. Each has a head start on the next.
async fn race<S: Probe>(members: &[Arc<Member<S>>]) -> Option<usize> {
    let mut probes = FuturesUnordered::new();
    let mut winner = None;
    for (place, member) in members.iter().enumerate() {
        probes.push(async move {
            if !member.was_just_heard() {
                member.probe().await;
            }
            member.is_working().then_some(place)
        });
        if let Ok(Some(found @ Some(_))) = timeout(HEAD_START, probes.next()).await {
            winner = found;
            break;
        }
    }
    while winner.is_none() {
        winner = probes.next().await?;
    }
    // A stall on this host holds every answer up, and they then come in any order.
    let deadline = Instant::now() + PHOTO_FINISH;
    while winner != Some(0)
        && let Ok(Some(other)) = timeout_at(deadline, probes.next()).await
    {
        winner = winner.min(other.or(winner));
    }
    winner
}

#[cfg(test)]
mod tests {
    use futures_util::future::BoxFuture;
    use tokio::time::{advance, sleep};

    use super::*;

    /// It answers a probe after as many milliseconds as its port says, and at port 9999 never.
    struct Delayed(u16);
    const SILENT: u16 = 9999;

    impl Probe for Delayed {
        fn probe(&self) -> BoxFuture<'_, Condition> {
            Box::pin(async {
                sleep(Duration::from_millis(self.0.into())).await;
                match self.0 {
                    SILENT => Condition::Down("silent".into()),
                    _ => Condition::Working,
                }
            })
        }
    }

    fn servers(delays: &[u16]) -> Failover<Delayed> {
        let host = |(place, delay): (usize, &u16)| {
            let url = place.to_string();
            Host::new(&url, "127.0.0.1", *delay, Duration::ZERO, |address| {
                Delayed(address.port())
            })
        };
        Failover::new(delays.iter().enumerate().map(host))
    }

    /// The place of the first candidate, and the milliseconds that choosing it took.
    async fn choice(servers: &Failover<Delayed>) -> (String, u128) {
        let started = Instant::now();
        let first = servers.candidates(None).await.remove(0);
        first.note_answer();
        (first.url().to_owned(), started.elapsed().as_millis())
    }

    #[tokio::test(start_paused = true)]
    async fn each_silent_server_costs_one_login_a_fifth_of_a_second() {
        let servers = servers(&[SILENT, SILENT, 10]);
        assert_eq!(choice(&servers).await, ("2".into(), 560));
        assert_eq!(choice(&servers).await, ("2".into(), 0));
    }

    #[tokio::test(start_paused = true)]
    async fn a_distant_server_leads_as_long_as_none_is_much_nearer() {
        assert_eq!(choice(&servers(&[300, 150])).await, ("0".into(), 300));
        assert_eq!(choice(&servers(&[300, 10])).await, ("0".into(), 300));
        assert_eq!(choice(&servers(&[900, SILENT])).await, ("0".into(), 900));
        assert_eq!(choice(&servers(&[SILENT])).await, ("0".into(), 0));
    }

    #[tokio::test(start_paused = true)]
    async fn one_that_has_lost_a_login_goes_last_until_the_other_has_too_or_for_a_day() {
        let servers = servers(&[10, 10]);
        let [first, second] = &servers.members()[..] else {
            panic!("there are two")
        };
        first.demote("no answer");
        advance(Duration::from_secs(23 * 60 * 60)).await;
        assert_eq!(choice(&servers).await.0, "1");
        second.demote("no answer");
        assert_eq!(choice(&servers).await.0, "0");
        advance(Duration::from_secs(1)).await;
        first.demote("no answer");
        assert_eq!(choice(&servers).await.0, "1");
        advance(Duration::from_secs(24 * 60 * 60)).await;
        assert_eq!(choice(&servers).await.0, "0");
    }

    #[tokio::test(start_paused = true)]
    async fn a_slow_server_gets_no_login_however_often_it_passes_its_probe() {
        let servers = servers(&[2000, 10]);
        for _ in 0..1000 {
            assert_eq!(choice(&servers).await.0, "1");
            advance(Duration::from_millis(300)).await;
        }
    }
}
