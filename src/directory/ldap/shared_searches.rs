//! One server's idle connections for searches, and sending a burst's searches on one of them together.

use std::mem;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::oneshot;
use tokio::time::Instant;

use super::Fault;
use super::connection::{Found, IdleConnections};
use super::request::{EncodedSearch, Search};
use crate::support::lock;

const MOST_TOGETHER: usize = 16;
/// Samba works on one search of a connection at a time, so a slow one holds the others up.
const BATCH_DEADLINE: Duration = Duration::from_millis(100);
const PAUSE_AFTER_SLOW_BATCH: Duration = Duration::from_secs(60);

/// Each is bound as the service account. Users bind on other connections, so these stay that way.
pub struct Searchers {
    pub idle: IdleConnections,
    /// Each search that is not yet sent, and all who have asked for it.
    waiting: Mutex<Vec<(EncodedSearch, Vec<oneshot::Sender<Found>>)>>,
    batch_deadline: Duration,
    last_slow_batch: Mutex<Option<Instant>>,
}

impl Default for Searchers {
    fn default() -> Self {
        Self {
            idle: IdleConnections::default(),
            waiting: Mutex::default(),
            batch_deadline: BATCH_DEADLINE,
            last_slow_batch: Mutex::default(),
        }
    }
}

impl Searchers {
    /// Goes out with the others that are asked for before this thread is next idle. The same
    /// search is sent once for all of them, and so its answer is never older than anyone's question.
    /// `None` after any trouble: a search changes nothing, so the caller can make it again alone.
    pub async fn search_with_others(self: &Arc<Self>, search: &Search<'_>) -> Option<Found> {
        if lock(&self.last_slow_batch).is_some_and(|then| then.elapsed() < PAUSE_AFTER_SLOW_BATCH) {
            return None;
        }
        let search = EncodedSearch::of(search).ok()?;
        let (sender, found) = oneshot::channel();
        {
            let mut waiting = lock(&self.waiting);
            if waiting.is_empty() {
                tokio::spawn(self.clone().send_waiting());
            }
            if let Some((_, askers)) = waiting.iter_mut().find(|(other, _)| *other == search) {
                askers.push(sender);
            } else if waiting.len() < MOST_TOGETHER {
                waiting.push((search, vec![sender]));
            } else {
                return None;
            }
        }
        found.await.ok()
    }

    async fn send_waiting(self: Arc<Self>) {
        let waiting = mem::take(&mut *lock(&self.waiting));
        let Some(mut connection) = self.idle.take() else {
            return;
        };
        let (searches, mut askers): (Vec<_>, Vec<_>) = waiting.into_iter().unzip();
        let hand_on = |place: usize, found: Found| {
            let askers = mem::take(&mut askers[place]);
            let copies = std::iter::repeat_n(found, askers.len());
            for (asker, found) in askers.into_iter().zip(copies) {
                let _ = asker.send(found);
            }
        };
        match connection
            .search_together(&searches, self.batch_deadline, hand_on)
            .await
        {
            Ok(()) => self.idle.keep(connection),
            Err(Fault::Timeout) => *lock(&self.last_slow_batch) = Some(Instant::now()),
            Err(_) => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::TcpListener;

    use super::*;
    use crate::directory::ldap::connection::Connection;
    use crate::directory::ldap::{Endpoint, Security};

    const DIFFERENT: [&str; 3] = ["ou=1", "ou=2", "ou=3"];

    fn entry(id: u8, dn: u8) -> Vec<u8> {
        vec![0x30, 10, 2, 1, id, 0x64, 5, 4, 1, dn, 0x30, 0]
    }

    fn done(id: u8) -> Vec<u8> {
        vec![0x30, 12, 2, 1, id, 0x65, 7, 0x0a, 1, 0, 4, 0, 4, 0]
    }

    async fn connected(searchers: &Searchers) -> TcpListener {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let endpoint = Endpoint {
            url: String::new(),
            host: "127.0.0.1".into(),
            port: address.port(),
            address: None,
            security: Security::Plaintext,
        };
        let connection = Connection::open(&endpoint, address, None, Duration::from_secs(60)).await;
        searchers.idle.keep(connection.unwrap());
        listener
    }

    /// The DNs that each of three searches gets, from a server that sends `replies` and hangs up.
    async fn answered_with(bases: [&str; 3], replies: &[Vec<u8>]) -> [Option<String>; 3] {
        let searchers = Arc::new(Searchers {
            batch_deadline: Duration::from_secs(60),
            ..Searchers::default()
        });
        let listener = connected(&searchers).await;
        let serve = async {
            let (mut stream, _) = listener.accept().await.unwrap();
            assert!(stream.read(&mut [0; 4096]).await.unwrap() > 0);
            stream.write_all(&replies.concat()).await.unwrap();
        };
        let ask = async |place: usize| {
            let found = searchers
                .search_with_others(&Search::existence(bases[place]))
                .await?;
            Some(found.entries.into_iter().map(|entry| entry.dn).collect())
        };
        let (first, second, third, ()) = tokio::join!(biased; ask(0), ask(1), ask(2), serve);
        [first, second, third]
    }

    #[tokio::test]
    async fn each_search_gets_its_own_entries_in_whatever_order_they_come() {
        let mixed = [
            entry(3, b'c'),
            entry(1, b'a'),
            done(2),
            entry(3, b'd'),
            done(3),
            done(1),
        ];
        assert_eq!(
            answered_with(DIFFERENT, &mixed).await,
            ["a", "", "cd"].map(|dns| Some(dns.into()))
        );
    }

    #[tokio::test]
    async fn the_same_search_is_sent_once_and_each_asker_gets_its_entries() {
        let replies = [entry(1, b'a'), entry(2, b'b'), done(2), done(1)];
        assert_eq!(
            answered_with(["ou=1", "ou=2", "ou=1"], &replies).await,
            ["a", "b", "a"].map(|dns| Some(dns.into()))
        );
    }

    #[tokio::test]
    async fn a_search_that_is_cut_short_or_follows_a_stray_reply_gets_nothing() {
        let cut = [entry(1, b'a'), entry(2, b'b'), done(2)];
        assert_eq!(
            answered_with(DIFFERENT, &cut).await,
            [None, Some("b".into()), None]
        );
        let stray = [done(1), entry(1, b'a'), done(2), done(3)];
        assert_eq!(
            answered_with(DIFFERENT, &stray).await,
            [Some("".into()), None, None]
        );
    }

    #[tokio::test]
    async fn a_slow_batch_is_soon_given_up_and_none_follows_for_a_minute() {
        let searchers = Arc::<Searchers>::default();
        let _silent = [connected(&searchers).await, connected(&searchers).await];
        tokio::time::pause();
        let wait_for_batch = async || {
            let started = Instant::now();
            assert!(
                searchers
                    .search_with_others(&Search::existence(""))
                    .await
                    .is_none()
            );
            started.elapsed().as_millis() / 10
        };
        assert_eq!(wait_for_batch().await, 10);
        assert_eq!(wait_for_batch().await, 0);
        tokio::time::advance(PAUSE_AFTER_SLOW_BATCH).await;
        assert_eq!(wait_for_batch().await, 10);
    }

    #[tokio::test]
    async fn a_connection_is_not_used_after_ten_minutes() {
        let searchers = Searchers::default();
        let _listeners = [connected(&searchers).await, connected(&searchers).await];
        tokio::time::pause();
        tokio::time::advance(Duration::from_secs(9 * 60)).await;
        assert!(searchers.idle.take().is_some());
        tokio::time::advance(Duration::from_secs(60)).await;
        assert!(searchers.idle.take().is_none());
    }
}
