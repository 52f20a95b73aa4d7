//! Recognises retransmissions, so that one never repeats a bind, a text or a code check (RFC 5080, 2.2.2).

use std::hash::{BuildHasher, RandomState};
use std::net::SocketAddr;
use std::sync::Mutex;
use std::time::Duration;

use foldhash::{HashMap, HashSet};
use tokio::time::Instant;

use crate::radius::Packet;
use crate::support::lock;

/// Replies are kept in two generations: each lives for one to two of these.
const GENERATION: Duration = Duration::from_secs(30);
/// A flood ends a generation early.
const MAX_PER_GENERATION: usize = 50_000;
const MAX_BYTES_PER_GENERATION: usize = 16 << 20;

/// A keyed hash of the sender, the listener or RadSec connection, the code and the identifier.
type RequestId = u64;

/// Empty for silence.
type Reply = Box<[u8]>;

/// Identifies a request, and is equal for its retransmissions.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Ticket {
    id: RequestId,
    /// Of the whole packet, since a device with a poor random source repeats authenticators.
    digest: u64,
}

/// Whether a request has come before, and what became of it.
pub enum Seen {
    Never,
    InFlight,
    Answered(Reply),
}

#[derive(Default)]
struct Tables {
    in_flight: HashSet<Ticket>,
    /// A device reuses an identifier only once it has done with it, so one reply for each is enough.
    newer: HashMap<RequestId, (u64, Reply)>,
    older: HashMap<RequestId, (u64, Reply)>,
    newer_bytes: usize,
    newer_since: Option<Instant>,
}

impl Tables {
    fn age(&mut self) {
        self.older = std::mem::take(&mut self.newer);
        self.newer_bytes = 0;
        self.newer_since = Some(Instant::now());
    }
}

/// The requests in flight, and the replies lately sent.
#[derive(Default)]
pub struct ReplyCache {
    tables: Mutex<Tables>,
    hasher: RandomState,
}

impl ReplyCache {
    pub fn ticket(&self, source: SocketAddr, channel: u32, packet: &Packet) -> Ticket {
        let id = self
            .hasher
            .hash_one((source, channel, packet.code(), packet.identifier()));
        let digest = self.hasher.hash_one(packet.parts());
        Ticket { id, digest }
    }

    /// After [`Seen::Never`] the request is in flight until [`Self::finish`].
    pub fn begin(&self, ticket: Ticket) -> Seen {
        let mut tables = lock(&self.tables);
        let stored = [&tables.newer, &tables.older].map(|replies| replies.get(&ticket.id));
        let same = stored
            .into_iter()
            .flatten()
            .find(|(digest, _)| *digest == ticket.digest);
        if let Some((_, reply)) = same {
            return Seen::Answered(reply.clone());
        }
        if tables.in_flight.insert(ticket) {
            Seen::Never
        } else {
            Seen::InFlight
        }
    }

    /// With no `reply` the request is forgotten, and a retransmission starts afresh.
    pub fn finish(&self, ticket: Ticket, reply: Option<&[u8]>) {
        let mut tables = lock(&self.tables);
        tables.in_flight.remove(&ticket);
        let Some(reply) = reply.map(Reply::from) else {
            return;
        };
        if tables.newer.len() >= MAX_PER_GENERATION
            || tables.newer_bytes >= MAX_BYTES_PER_GENERATION
        {
            tables.age();
        }
        tables.newer_bytes += reply.len();
        if let Some((_, replaced)) = tables.newer.insert(ticket.id, (ticket.digest, reply)) {
            tables.newer_bytes -= replaced.len();
        }
    }

    pub fn sweep(&self) {
        let mut tables = lock(&self.tables);
        if tables
            .newer_since
            .is_none_or(|since| since.elapsed() >= GENERATION)
        {
            tables.age();
        }
    }

    pub fn in_flight(&self) -> usize {
        lock(&self.tables).in_flight.len()
    }

    pub fn len(&self) -> usize {
        let tables = lock(&self.tables);
        tables.newer.len() + tables.older.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::radius::{Builder, Secret};

    fn request_of(user: &str) -> Packet {
        let secret = Secret::new(b"secret");
        let mut request = Builder::new(1, 1, [0; 16], &secret, false);
        request.push(1, user.as_bytes()).unwrap();
        Packet::parse(&request.finish_request()).unwrap()
    }

    fn ticket(cache: &ReplyCache, channel: u32, user: &str) -> Ticket {
        cache.ticket(([127, 0, 0, 1], 1).into(), channel, &request_of(user))
    }

    #[tokio::test(start_paused = true)]
    async fn a_reply_is_kept_for_its_own_request_and_for_a_while() {
        let cache = ReplyCache::default();
        let alice = ticket(&cache, 0, "alice");
        assert!(matches!(cache.begin(alice), Seen::Never));
        assert!(matches!(cache.begin(alice), Seen::InFlight));
        let secret = Secret::new(b"secret");
        let request = request_of("alice");
        let mut accept = Builder::reply_to(&request, 2, &secret, true).unwrap();
        accept.push(18, b"accept").unwrap();
        let accept = accept.finish_reply();
        cache.finish(alice, Some(&accept));
        let same_authenticator = ticket(&cache, 0, "mallory");
        assert!(matches!(cache.begin(same_authenticator), Seen::Never));
        cache.sweep();
        let Seen::Answered(kept) = cache.begin(alice) else {
            panic!("the reply is gone")
        };
        assert_eq!(*kept, *accept);
        tokio::time::advance(GENERATION).await;
        cache.sweep();
        assert!(matches!(cache.begin(alice), Seen::Never));
    }

    #[tokio::test]
    async fn the_cache_is_capped() {
        let cache = ReplyCache::default();
        let mut ticket = ticket(&cache, 0, "alice");
        for id in 0..3 * MAX_PER_GENERATION as u64 {
            ticket.id = id;
            cache.finish(ticket, Some(b"reject"));
        }
        assert_eq!(cache.len(), 2 * MAX_PER_GENERATION);
    }
}
