//! Passes records between servers through Redis, so that each one's history has them all.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde::Deserialize;

use super::database::Database;
use super::error::Result;
use super::gaps::{Gap, GapKind};
use super::queue::Common;
use super::record::{Foreign, Record};
use crate::observe::{Action, Change, Operator};
use crate::state::{Redis, StreamError};
use crate::support::time::Time;
use crate::support::{lock, random_token};

const EXCHANGE_INTERVAL: Duration = Duration::from_millis(250);
/// The `message` of the change by which the other servers learn that they lack records.
pub const NOT_SHARED: &str = "records not shared";
/// Over a shorter spell, Redis keeps what has been missed.
const SHORTEST_GAP: Duration = Duration::from_secs(60);
const BATCH_BYTES: usize = 32 << 10;
/// For each stream: batches that wait while Redis is lost, and batches that wait for the writer.
const MAX_WAITING_BATCHES: usize = 256;

/// A stream's name, and how many batches it keeps for a server that is away.
struct Stream {
    name: &'static str,
    most_batches: usize,
}

/// What strangers cause goes apart, so that a spray cannot push real logins out.
const STREAMS: [Stream; 2] = [
    Stream {
        name: "history",
        most_batches: 2000,
    },
    Stream {
        name: "history_attempts",
        most_batches: 500,
    },
];

#[derive(Deserialize)]
struct Batch {
    records: Vec<Record>,
}

/// A batch as JSON, and how many records it has.
type Outgoing = (String, usize);

/// This server's end of the streams.
pub struct Sharing {
    redis: Arc<Redis>,
    common: Arc<Common>,
    /// Names our database, which has our own batches already.
    origin: Mutex<String>,
    outgoing: [Mutex<VecDeque<Outgoing>>; 2],
    /// The last entry that was read from each stream. `None` until the database has said.
    positions: Mutex<Option<[String; 2]>>,
    /// Held for each exchange.
    contact: tokio::sync::Mutex<Contact>,
}

/// The last exchange that worked.
struct Contact {
    time: Time,
    /// How many records had not been shared by then.
    unshared: u64,
}

impl Sharing {
    pub fn start(redis: Arc<Redis>, common: Arc<Common>) -> Arc<Self> {
        let sharing = Arc::new(Self {
            redis,
            common,
            origin: Mutex::new(random_token()),
            outgoing: Default::default(),
            positions: Mutex::default(),
            contact: tokio::sync::Mutex::new(Contact {
                time: Time::now(),
                unshared: 0,
            }),
        });
        let exchanging = sharing.clone();
        tokio::spawn(async move {
            loop {
                tokio::time::sleep(EXCHANGE_INTERVAL).await;
                exchanging.exchange().await;
            }
        });
        sharing
    }

    /// Goes on from where this database left off.
    pub fn begin(&self, database: &Database) -> Result<()> {
        *lock(&self.origin) = database.note("id")?;
        *lock(&self.positions) = Some([
            database.note(STREAMS[0].name)?,
            database.note(STREAMS[1].name)?,
        ]);
        Ok(())
    }

    /// On the writer's thread, since it makes the JSON.
    pub fn offer(&self, records: &[Record]) {
        for (outgoing, is_from_stranger) in self.outgoing.iter().zip([false, true]) {
            let mut texts = Vec::new();
            let mut bytes = 0;
            for record in records
                .iter()
                .filter(|record| record.is_from_stranger() == is_from_stranger)
            {
                let text = serde_json::to_string(record).unwrap_or_default();
                bytes += text.len();
                texts.push(text);
                if bytes >= BATCH_BYTES {
                    self.queue(outgoing, std::mem::take(&mut texts));
                    bytes = 0;
                }
            }
            self.queue(outgoing, texts);
        }
    }

    fn queue(&self, outgoing: &Mutex<VecDeque<Outgoing>>, texts: Vec<String>) {
        if texts.is_empty() {
            return;
        }
        let mut outgoing = lock(outgoing);
        if outgoing.len() >= MAX_WAITING_BATCHES {
            self.common.unshared.fetch_add(texts.len() as u64, Relaxed);
            return;
        }
        let batch = format!(
            r#"{{"origin":"{}","records":[{}]}}"#,
            lock(&self.origin),
            texts.join(",")
        );
        outgoing.push_back((batch, texts.len()));
    }

    pub async fn exchange(&self) {
        let mut contact = self.contact.lock().await;
        let mut outcome = Ok(());
        for index in 0..STREAMS.len() {
            outcome = outcome
                .and(self.send(index).await)
                .and(self.receive(index).await);
        }
        let now = Time::now();
        if outcome.is_ok() {
            self.own_up_to_losses(&mut contact);
            contact.time = now;
        } else if now.since(contact.time) > SHORTEST_GAP {
            self.common
                .note_gap(Gap::new(GapKind::CutOff, contact.time, now));
        }
        let trouble = outcome.as_ref().err().map(ToString::to_string);
        let mut reported = lock(&self.common.sharing_trouble);
        if *reported != trouble && matches!(outcome, Err(StreamError::Refused(_))) {
            tracing::warn!(
                cause = trouble,
                "cannot share the history with other servers"
            );
        }
        *reported = trouble;
    }

    /// This server's own history has those records, so only the others get the line.
    fn own_up_to_losses(&self, contact: &mut Contact) {
        let unshared = self.common.unshared.load(Relaxed);
        if unshared == contact.unshared {
            return;
        }
        let detail = format!(
            "another server could not pass on {} records since {}",
            unshared - contact.unshared,
            contact.time
        );
        let action = Action {
            name: NOT_SHARED,
            detail: Some(&detail),
            ..Action::default()
        };
        self.offer(&[Record::of_change(
            &Change::from(&action),
            &Operator::the_server(),
        )]);
        contact.unshared = unshared;
    }

    async fn send(&self, index: usize) -> std::result::Result<(), StreamError> {
        let stream = &STREAMS[index];
        while self.redis.is_connected() {
            let Some((batch, count)) = lock(&self.outgoing[index]).pop_front() else {
                return Ok(());
            };
            // One that failed may still have arrived, so it is not sent again.
            let appended =
                self.redis
                    .append_to_stream(stream.name, batch.as_bytes(), stream.most_batches);
            if let Err(error) = appended.await {
                self.common.unshared.fetch_add(count as u64, Relaxed);
                return Err(error);
            }
        }
        Err(StreamError::Lost)
    }

    async fn receive(&self, index: usize) -> std::result::Result<(), StreamError> {
        let stream = STREAMS[index].name;
        while lock(&self.common.queue).foreign.len() < MAX_WAITING_BATCHES * (STREAMS.len() - index)
        {
            let Some(position) = lock(&self.positions)
                .as_ref()
                .map(|positions| positions[index].clone())
            else {
                break;
            };
            let entries = self.redis.read_stream(stream, &position).await?;
            let Some(last) = entries.last() else { break };
            if let Some(positions) = &mut *lock(&self.positions) {
                positions[index].clone_from(&last.id);
            }
            for entry in entries {
                let records = self.foreign_records(&entry.batch);
                if !records.is_empty() {
                    let id = entry.id;
                    lock(&self.common.queue).foreign.push(Foreign {
                        stream,
                        id,
                        records,
                    });
                }
            }
        }
        Ok(())
    }

    fn foreign_records(&self, json: &[u8]) -> Vec<Record> {
        let origin = lock(&self.origin).clone();
        // Our own batches are most of what is read, and need no parsing.
        if json.starts_with(format!(r#"{{"origin":"{origin}""#).as_bytes()) {
            return Vec::new();
        }
        let batch = serde_json::from_slice::<Batch>(json);
        batch.map(|batch| batch.records).unwrap_or_default()
    }
}
