//! Sending a push and waiting for its answer.
//!
//! Retries from the same client, device and end user join the pending push. The newest of them
//! waits for it, since that is the one the device is listening for, and one ticket admits one login.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::sync::Semaphore;
use tokio::time::{Instant, sleep, timeout_at};

use super::verdict::{Candidate, SecondFactor};
use super::{Origin, Reason, Refusal, Result, Run, Verdict, esa_user, person_key, timed, to_json};
use crate::directory::Account;
use crate::esa::{self, Push, PushStatus};
use crate::state::{Key, Table};
use crate::support::random_token;

const POLL_INTERVAL: Duration = Duration::from_secs(1);
/// With more pushes waiting than this, each is polled less often.
const POLLS_PER_SECOND: f64 = 500.0;
const POLLS_AT_ONCE: usize = 32;
const FAILED_POLLS_TO_GIVE_UP: u32 = 3;
/// Lets the last poll of a push still find its ticket.
const TICKET_GRACE: Duration = Duration::from_secs(60);

pub struct PushApproved(());

pub struct Waiting {
    count: Arc<AtomicUsize>,
    polls: Semaphore,
}

impl Default for Waiting {
    fn default() -> Self {
        Self {
            count: Arc::default(),
            polls: Semaphore::new(POLLS_AT_ONCE),
        }
    }
}

struct Seat(Arc<AtomicUsize>);

impl Drop for Seat {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

impl Waiting {
    pub fn len(&self) -> usize {
        self.count.load(Relaxed)
    }

    fn seat(&self, cap: usize) -> Result<Seat> {
        let seat = Seat(self.count.clone());
        match self.count.fetch_add(1, Relaxed) < cap {
            true => Ok(seat),
            false => Err(Reason::Busy.because("too many pushes are waiting")),
        }
    }

    /// Jittered, so that pushes that began together are not polled together.
    fn pause(&self) -> Duration {
        let stretch = (self.len() as f64 / POLLS_PER_SECOND).max(1.0);
        POLL_INTERVAL.mul_f64(stretch * rand::random_range(0.75..1.25))
    }
}

/// Its JSON is part of the format of the entries in Redis.
#[derive(Serialize, Deserialize)]
struct Record {
    push: Push,
    ticket: String,
}

/// A push that is on a phone, and this request's claim to its answer.
pub struct Sent {
    record: Record,
    pending: Key,
    waiter: String,
    _seat: Seat,
}

pub struct PendingPush {
    candidate: Candidate,
    sent: Sent,
}

impl Sent {
    pub(super) fn awaited_by(self, candidate: Candidate) -> Verdict {
        let sent = self;
        Verdict::Wait(Box::new(PendingPush { candidate, sent }))
    }

    fn waiter_key(&self) -> Key {
        Key::new(Table::PushWaiters, &[&self.record.ticket])
    }
}

impl Run<'_> {
    /// `prompt_as` is the name to prompt under if ESA is down, where a prompt is possible.
    pub(super) async fn push(
        &mut self,
        candidate: Candidate,
        origin: &Origin,
        prompt_as: Option<&str>,
    ) -> Result<Verdict> {
        let sent = Box::pin(self.send_push(candidate.account(), origin, None)).await;
        match (sent, prompt_as) {
            (Ok(Some(sent)), _) => Ok(sent.awaited_by(candidate)),
            (Ok(None), _) => self.without_methods(candidate, false).await,
            (Err(refusal), Some(name)) => {
                self.offer_break_glass(candidate, origin, name, refusal)
                    .await
            }
            (Err(refusal), None) => Err(refusal),
        }
    }

    pub(super) async fn push_or_text(
        &mut self,
        candidate: Candidate,
        origin: &Origin,
    ) -> Result<Verdict> {
        match Box::pin(self.send_push(candidate.account(), origin, None)).await? {
            Some(sent) => Ok(sent.awaited_by(candidate)),
            None => self.text_and_reject(candidate).await,
        }
    }

    /// `None` if ESA has no push for this user.
    pub(super) async fn send_push(
        &mut self,
        account: &Account,
        origin: &Origin,
        server: Option<&str>,
    ) -> Result<Option<Sent>> {
        let shared = &self.login.shared;
        let seat = shared.pushes.seat(self.limits.pushes_waiting)?;
        let (name, device) = (account.name.to_lowercase(), origin.device.to_string());
        let login = [
            &account.store,
            &name,
            &self.policy.client,
            &device,
            &origin.station,
        ];
        let pending = Key::new(Table::PendingPushes, &login.map(String::as_str));
        let _turn = shared.turns.take(pending).await?;
        let record = match self.join_or_claim(pending).await? {
            Some(record) => record,
            None => match self.new_push(account, pending, server).await {
                Ok(Some(record)) => record,
                nothing_sent => {
                    self.state.remove(pending).await;
                    return nothing_sent.map(|_| None);
                }
            },
        };
        let sent = Sent {
            record,
            pending,
            waiter: random_token(),
            _seat: seat,
        };
        let life = self.limits.push_timeout + TICKET_GRACE;
        (self
            .state
            .put(sent.waiter_key(), sent.waiter.as_bytes(), life))
        .await?;
        Ok(Some(sent))
    }

    async fn new_push(
        &mut self,
        account: &Account,
        pending: Key,
        server: Option<&str>,
    ) -> Result<Option<Record>> {
        let (state, limits) = (self.state, self.limits);
        let unapproved = person_key(Table::PushesSent, account);
        if !state
            .count(unapproved, limits.pushes, limits.window)
            .await?
        {
            return Err(Reason::PushLimit.into());
        }
        let push = self.login.esa.push(esa_user(account, server));
        let push = match timed(&mut self.audit.esa_time, push).await {
            Ok(Some(push)) => push,
            Err(error) if error.is_about_the_user() => return Err(error.into()),
            nothing => {
                self.take_back(
                    unapproved,
                    nothing.as_ref().is_err_and(esa::Error::is_uncertain),
                )
                .await;
                return Ok(nothing.map(|_| None)?);
            }
        };
        let tickets = person_key(Table::PushTickets, account);
        let ticket = (state.issue(tickets, &[], limits.push_timeout + TICKET_GRACE)).await?;
        let record = Record { push, ticket };
        state
            .put(pending, &to_json(&record), limits.push_timeout)
            .await?;
        Ok(Some(record))
    }

    pub(super) async fn await_push(&mut self, waiting: PendingPush) -> Result<Verdict> {
        let PendingPush { candidate, sent } = waiting;
        let (state, account) = (self.state, candidate.account());
        let outcome = self.poll_until_answered(account, &sent).await;
        self.yield_to_retry(&sent).await?;
        if self.is_pending(&sent).await {
            state.remove(sent.pending).await;
        }
        let tickets = person_key(Table::PushTickets, account);
        let ticket = state.redeem(tickets, &sent.record.ticket).await;
        outcome?;
        ticket.ok_or(Reason::PushSpent)?;
        state.uncount(person_key(Table::PushesSent, account)).await;
        self.audit.second_factor = Some("push");
        Ok(candidate.admit(SecondFactor::Push(PushApproved(()))))
    }

    /// `Ok` only for an approval.
    async fn poll_until_answered(&self, account: &Account, sent: &Sent) -> Result<()> {
        let waiting = &self.login.shared.pushes;
        let deadline = Instant::now() + self.limits.push_timeout;
        let mut failed_polls = 0;
        loop {
            sleep(waiting.pause().min(deadline - Instant::now())).await;
            self.yield_to_retry(sent).await?;
            let permit = timeout_at(deadline, waiting.polls.acquire())
                .await
                .map_err(|_| Reason::PushTimeout)?;
            let poll = self
                .login
                .esa
                .poll(esa_user(account, None), &sent.record.push);
            let status = poll.await;
            drop(permit);
            match status {
                Ok(PushStatus::Approved) => return Ok(()),
                Ok(PushStatus::Declined) => return Err(Reason::PushDeclined.into()),
                Ok(PushStatus::TimedOut) => return Err(Reason::PushTimeout.into()),
                Ok(PushStatus::Waiting) => failed_polls = 0,
                // The client holds the next polls back for as long as ESA has asked.
                Err(esa::Error::TooManyRequests { .. }) => {}
                Err(error) => {
                    failed_polls += 1;
                    let refusal = Refusal::from(error);
                    let may_pass = refusal.reason.class() == super::Class::Outage
                        || refusal.reason == Reason::EsaUserRefused;
                    if !may_pass || failed_polls == FAILED_POLLS_TO_GIVE_UP {
                        return Err(refusal);
                    }
                }
            }
            if Instant::now() >= deadline || !self.is_pending(sent).await {
                return Err(Reason::PushTimeout.into());
            }
        }
    }

    async fn is_pending(&self, sent: &Sent) -> bool {
        self.state.get(sent.pending).await == Some(to_json(&sent.record))
    }

    /// Fails once a newer request has joined, whether that still waits or has finished.
    async fn yield_to_retry(&self, sent: &Sent) -> Result<()> {
        match self.state.get(sent.waiter_key()).await {
            Some(newest) if newest != sent.waiter.as_bytes() => Err(Reason::PushSuperseded.into()),
            _ => Ok(()),
        }
    }
}
