//! What waits for each receiver: tried again after a failure, and gathered into digests in a flood.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::message::{Event, Message, Sender};
use super::receiver::{NotSent, Receiver};
use crate::support::lock;

const MAX_WAITING: usize = 1024;
const GIVEN_UP_AFTER: Duration = Duration::from_secs(24 * 60 * 60);
const FIRST_RETRY: Duration = Duration::from_secs(2);
const LONGEST_RETRY: Duration = Duration::from_secs(5 * 60);
/// Of one kind, these go at once. The rest go as digests, at gaps that double.
const SENT_SINGLY: u32 = 3;
const FIRST_GAP: Duration = Duration::from_secs(15);
const LONGEST_GAP: Duration = Duration::from_secs(30 * 60);
const FLOOD_IS_OVER_AFTER: Duration = Duration::from_secs(60 * 60);

/// How one receiver is faring.
#[derive(Serialize, Deserialize)]
pub struct OutboxStatus {
    pub name: String,
    pub sent: usize,
    pub waiting: usize,
    pub lost: usize,
    /// Why the latest try failed, if it did.
    pub trouble: Option<String>,
}

struct Waiting {
    message: Message,
    since: Instant,
}

/// The messages of one kind that have been sent without a long pause.
struct Run {
    count: u32,
    latest: Instant,
}

#[derive(Default)]
struct Outbox {
    /// The oldest first.
    waiting: Vec<Waiting>,
    /// How many are on their way, as one.
    in_flight: usize,
    runs: HashMap<Option<Event>, Run>,
    failures: u32,
    next_try: Option<Instant>,
    sent: usize,
    lost: usize,
    trouble: Option<String>,
}

fn doubled(first: Duration, times: u32, longest: Duration) -> Duration {
    first
        .saturating_mul(2_u32.saturating_pow(times))
        .min(longest)
}

impl Outbox {
    fn add(&mut self, message: Message) {
        self.waiting.push(Waiting {
            message,
            since: Instant::now(),
        });
        self.keep_within_cap();
    }

    /// A flood of one kind pushes out only its own.
    fn keep_within_cap(&mut self) {
        while self.waiting.len() > MAX_WAITING {
            let mut counts = HashMap::<_, usize>::new();
            for waiting in &self.waiting {
                *counts.entry(waiting.message.event).or_default() += 1;
            }
            let most = counts.values().max().copied();
            let is_of_the_flood = |waiting: &Waiting| Some(counts[&waiting.message.event]) == most;
            let oldest = self.waiting.iter().position(is_of_the_flood).unwrap_or(0);
            self.waiting.remove(oldest);
            self.lost += 1;
        }
    }

    /// Until which more of this kind are held back. `None` while they go one by one.
    fn end_of_gap(&self, event: Option<Event>) -> Option<Instant> {
        // An outage's messages are few by their own rules, and none may wait or hide another.
        let run = self
            .runs
            .get(&event)
            .filter(|_| event != Some(Event::Outage))?;
        let digests = run.count.checked_sub(SENT_SINGLY)?;
        Some(run.latest + doubled(FIRST_GAP, digests, LONGEST_GAP))
    }

    /// Those that are to go now, as one message.
    fn take_next(&mut self) -> Vec<Waiting> {
        let now = Instant::now();
        self.runs
            .retain(|_, run| now < run.latest + FLOOD_IS_OVER_AFTER);
        self.lost += self
            .waiting
            .extract_if(.., |waiting| now > waiting.since + GIVEN_UP_AFTER)
            .count();
        if self.in_flight > 0 || self.next_try.is_some_and(|time| now < time) {
            return Vec::new();
        }
        let is_due = |waiting: &Waiting| {
            self.end_of_gap(waiting.message.event)
                .is_none_or(|end| now >= end)
        };
        let Some(first) = self.waiting.iter().position(is_due) else {
            return Vec::new();
        };
        let event = self.waiting[first].message.event;
        let batch = match self.end_of_gap(event) {
            Some(_) => self
                .waiting
                .extract_if(.., |waiting| waiting.message.event == event)
                .collect(),
            None => vec![self.waiting.remove(first)],
        };
        self.in_flight = batch.len();
        batch
    }

    fn settle(&mut self, batch: Vec<Waiting>, outcome: Result<(), NotSent>) {
        let now = Instant::now();
        self.in_flight = 0;
        let Err(failure) = outcome else {
            let event = batch.first().and_then(|waiting| waiting.message.event);
            let count = self.runs.get(&event).map_or(0, |run| run.count) + 1;
            self.runs.insert(event, Run { count, latest: now });
            self.sent += batch.len();
            (self.failures, self.trouble) = (0, None);
            return;
        };
        let pause = doubled(FIRST_RETRY, self.failures, LONGEST_RETRY);
        self.next_try =
            Some(now + pause.max(failure.retry_after.unwrap_or_default().min(LONGEST_GAP)));
        self.failures += 1;
        self.trouble = Some(failure.cause);
        if failure.is_final {
            self.lost += batch.len();
        } else {
            self.waiting.splice(0..0, batch);
            self.keep_within_cap();
        }
    }
}

/// By their receivers' names, so that they outlast a reload.
#[derive(Default, Clone)]
pub struct Outboxes(Arc<Mutex<HashMap<String, Outbox>>>);

impl Outboxes {
    /// It never waits.
    pub fn post(&self, receivers: &[Arc<Receiver>], message: &Message) {
        for receiver in receivers.iter().filter(|receiver| receiver.wants(message)) {
            lock(&self.0)
                .entry(receiver.name.clone())
                .or_default()
                .add(message.clone());
        }
    }

    /// Starts at most one send for each. Slack takes one message a second.
    pub fn dispatch(&self, receivers: &[Arc<Receiver>], sender: &Sender) {
        let mut outboxes = lock(&self.0);
        outboxes.retain(|name, _| receivers.iter().any(|receiver| receiver.name == *name));
        for receiver in receivers {
            let outbox = outboxes.entry(receiver.name.clone()).or_default();
            // After a reload, the name may be another receiver's.
            outbox.lost += outbox
                .waiting
                .extract_if(.., |waiting| !receiver.wants(&waiting.message))
                .count();
            let batch = outbox.take_next();
            let messages: Vec<_> = batch
                .iter()
                .map(|waiting| waiting.message.clone())
                .collect();
            let Some(message) = Message::digest(&messages) else {
                continue;
            };
            let (all, receiver, sender) = (self.clone(), receiver.clone(), sender.clone());
            tokio::spawn(async move {
                let outcome = receiver.send(&message, &sender).await;
                all.settle(&receiver.name, batch, outcome);
            });
        }
    }

    fn settle(&self, name: &str, batch: Vec<Waiting>, outcome: Result<(), NotSent>) {
        let mut outboxes = lock(&self.0);
        let Some(outbox) = outboxes.get_mut(name) else {
            return;
        };
        if let Err(failure) = &outcome
            && outbox.trouble.as_ref() != Some(&failure.cause)
        {
            tracing::warn!(
                receiver = name,
                cause = failure.cause,
                "a notification was not taken"
            );
        }
        outbox.settle(batch, outcome);
    }

    pub fn status(&self, receivers: &[Arc<Receiver>]) -> Vec<OutboxStatus> {
        let mut outboxes = lock(&self.0);
        let status = |receiver: &Arc<Receiver>| {
            let outbox = outboxes.entry(receiver.name.clone()).or_default();
            OutboxStatus {
                name: receiver.name.clone(),
                sent: outbox.sent,
                waiting: outbox.waiting.len() + outbox.in_flight,
                lost: outbox.lost,
                trouble: outbox.trouble.clone(),
            }
        };
        receivers.iter().map(status).collect()
    }
}

#[cfg(test)]
mod tests {
    use tokio::time::advance;

    use super::*;

    fn message(event: Event) -> Message {
        Message::new(event, "title", ["", "", ""])
    }

    #[tokio::test(start_paused = true)]
    async fn a_flood_that_lasts_all_night_is_a_few_digests_and_holds_no_other_kind_back() {
        let mut outbox = Outbox::default();
        let mut sends = 0;
        for second in 0..8 * 3600 {
            if second % 5 == 0 {
                outbox.add(message(Event::Spray));
            }
            let batch = outbox.take_next();
            if !batch.is_empty() {
                sends += 1;
                outbox.settle(batch, Ok(()));
            }
            advance(Duration::from_secs(1)).await;
        }
        assert_eq!(sends, 24);
        assert_eq!((outbox.sent + outbox.waiting.len(), outbox.lost), (5760, 0));
        outbox.add(message(Event::BreakGlass));
        assert_eq!(outbox.take_next()[0].message.event, Some(Event::BreakGlass));
    }

    #[tokio::test(start_paused = true)]
    async fn a_dead_receiver_loses_the_flood_first_and_the_rest_after_a_day() {
        let mut outbox = Outbox::default();
        outbox.add(message(Event::Outage));
        for _ in 0..MAX_WAITING + 9 {
            outbox.add(message(Event::Spray));
        }
        assert_eq!(outbox.lost, 10);
        let batch = outbox.take_next();
        assert_eq!(batch[0].message.event, Some(Event::Outage));
        let retry_after = Some(Duration::from_secs(60));
        outbox.settle(
            batch,
            Err(NotSent {
                retry_after,
                ..String::new().into()
            }),
        );
        advance(Duration::from_secs(59)).await;
        assert!(outbox.take_next().is_empty());
        advance(GIVEN_UP_AFTER).await;
        assert!(outbox.take_next().is_empty());
        assert_eq!(outbox.lost, MAX_WAITING + 10);
    }
}
