//! What texts and pushes share: a phone is disturbed once however often a device retries, and only
//! so often in a window.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::count::{Counted, Settlement};
use super::denial::Result;
use super::{Denial, Guard, HeldTurn};
use crate::state::{Key, Operation, Reply};

/// How long another server's unfinished call to ESA is waited for.
const CLAIM_LIFETIME: Duration = Duration::from_secs(15);
const CLAIM_POLL: Duration = Duration::from_millis(50);

/// Why a call that might have reached a phone has left nothing to wait for.
#[derive(Clone, Copy)]
pub enum NotSent {
    Surely,
    /// The call got no answer.
    Perhaps,
    /// ESA gave an error about the person, which counts against them.
    UserRefused,
}

/// One person's texts, or their pushes.
pub struct Channel {
    /// The record of what is on its way. It is empty while a server is calling ESA.
    pub pending: Key,
    pub sent: Key,
    pub uncertain: Key,
    /// The calls that ESA has answered with an error about the person.
    pub refused: Key,
    pub limit: u32,
    pub at_limit: Denial,
}

/// Whether to call ESA, or to share what another request has sent.
pub enum Start<'a> {
    Pending {
        record: Vec<u8>,
        _turn: HeldTurn<'a>,
    },
    Permitted(SendPermit<'a>),
}

/// Leave to make one call to ESA. If it is dropped, the call counts as one that got no answer.
pub struct SendPermit<'a> {
    counted: Counted<'a>,
    uncertain: Key,
    refused: Key,
    claim: Claim<'a>,
    _turn: HeldTurn<'a>,
}

/// When it is dropped, the claim gives way to the record, or else is freed.
struct Claim<'a> {
    guard: &'a Guard<'a>,
    key: Key,
    record: Option<(Vec<u8>, Duration)>,
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        let key = self.key;
        self.guard.write(match self.record.take() {
            Some((value, life)) => Operation::Put { key, value, life },
            None => Operation::Remove(key),
        });
    }
}

impl Guard<'_> {
    /// `companion` is another question, asked in the same wait. `companion_reply` gets its answer.
    pub(super) async fn start_sending(
        &self,
        channel: Channel,
        mut companion: Operation,
        companion_reply: &mut Reply,
    ) -> Result<Start<'_>> {
        let turn = self.take_turn(channel.pending).await?;
        let deadline = Instant::now() + CLAIM_LIFETIME + CLAIM_POLL * 2;
        while Instant::now() < deadline {
            let claim = Operation::Claim {
                key: channel.pending,
                life: CLAIM_LIFETIME,
            };
            let count = self.count(channel.sent, channel.limit);
            let once = std::mem::replace(&mut companion, Operation::Nothing);
            let [uncertain, refused] = [channel.uncertain, channel.refused].map(Operation::Get);
            let questions = [claim, count, uncertain, refused, once];
            let [claimed, count, uncertain, refused, reply] = self.ask(questions).await;
            if reply != Reply::Empty {
                *companion_reply = reply;
            }
            let is_within_limit = matches!(count, Reply::Counted(sent) if sent.saturating_add(uncertain.number()) <= channel.limit);
            let counted = Counted::read(self, channel.sent, count);
            match claimed.unless_full()? {
                Reply::Claimed => {
                    let claim = Claim {
                        guard: self,
                        key: channel.pending,
                        record: None,
                    };
                    if refused.number() >= self.limits.code_failures {
                        return Err(Denial::RefusedByEsa);
                    }
                    let mut counted = counted?
                        .filter(|_| is_within_limit)
                        .ok_or(channel.at_limit)?;
                    counted.settlement = Settlement::Uncertain(channel.uncertain);
                    return Ok(Start::Permitted(SendPermit {
                        counted,
                        uncertain: channel.uncertain,
                        refused: channel.refused,
                        claim,
                        _turn: turn,
                    }));
                }
                Reply::Value(record) if !record.is_empty() => {
                    return Ok(Start::Pending {
                        record,
                        _turn: turn,
                    });
                }
                _ => drop(counted),
            }
            self.flush().await;
            sleep(CLAIM_POLL).await;
        }
        Err(Denial::Busy(
            "another server is still starting this user's login".into(),
        ))
    }
}

impl SendPermit<'_> {
    /// For `life`, retries get `record` in place of a permit.
    pub(super) fn sent(mut self, record: Vec<u8>, life: Duration) {
        self.counted.settlement = Settlement::Stands;
        self.claim.record = Some((record, life));
    }

    /// The JSON of `started` is part of the format of the entries in Redis.
    pub fn texted(self, started: &impl serde::Serialize) {
        let life = self.claim.guard.limits.challenge_timeout;
        self.sent(to_json(started), life);
    }

    pub fn not_sent(mut self, cause: NotSent) {
        self.counted.settlement = match cause {
            NotSent::Surely => Settlement::Refunded,
            NotSent::Perhaps => Settlement::Uncertain(self.uncertain),
            NotSent::UserRefused => Settlement::Moved(self.refused),
        };
    }
}

pub fn to_json(record: &impl serde::Serialize) -> Vec<u8> {
    serde_json::to_vec(record).unwrap_or_default()
}

pub fn from_json<T: serde::de::DeserializeOwned>(record: &[u8]) -> Result<T> {
    serde_json::from_slice(record)
        .map_err(|_| Denial::Busy("what is pending for this user cannot be read".into()))
}
