//! One address of a back end: its health, and the probes that watch it while that is bad.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::time::{Instant, sleep};

use super::task::{Running, SharedTask};
use crate::support::lock;

const PROBE_INTERVAL: Duration = Duration::from_secs(1);
/// A server that keeps failing goes last for longer each time, up to this.
const LONGEST_PROBATION: Duration = Duration::from_secs(60);
/// A server that has lost a login may pass every probe, so only a login can clear it, or this long.
const DEMOTION: Duration = Duration::from_secs(24 * 60 * 60);
/// For so long after an answer, a server is taken to be alive.
const TRUSTED_QUIET_TIME: Duration = Duration::from_secs(1);

/// What is known of a server, best first, with the cause where it is bad.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
pub enum Condition {
    #[default]
    Working,
    /// Its probe is still under way, and another server has answered sooner.
    Lagging,
    /// It answers, but not as it should. It is tried only after the others.
    Failing(String),
    /// It does not answer, and is not tried.
    Down(String),
}

impl Condition {
    fn fault(&self) -> Option<&str> {
        match self {
            Self::Working | Self::Lagging => None,
            Self::Failing(cause) | Self::Down(cause) => Some(cause),
        }
    }
}

/// A server that can be asked whether it works, with no login at stake.
pub trait Probe: Send + Sync + 'static {
    /// It changes nothing for any user, and has a deadline of its own.
    fn probe(&self) -> BoxFuture<'_, Condition>;
}

#[derive(Default)]
struct Record {
    condition: Condition,
    is_watched: bool,
    answered_at: Option<Instant>,
    /// When the server last failed, and for how long that puts it behind the others.
    probation: Option<(Instant, Duration)>,
    /// When it last lost a login, and how.
    demotion: Option<(Instant, String)>,
}

impl Record {
    fn demotion(&self) -> Option<&(Instant, String)> {
        self.demotion
            .as_ref()
            .filter(|(since, _)| since.elapsed() < DEMOTION)
    }

    fn begin_probation(&mut self) {
        let length = match self.probation {
            Some((since, length)) if since.elapsed() < length + LONGEST_PROBATION => length * 2,
            _ => PROBE_INTERVAL,
        };
        self.probation = Some((Instant::now(), length.min(LONGEST_PROBATION)));
    }
}

/// The server at one address of a URL, and its condition.
pub struct Member<S> {
    pub server: S,
    pub address: SocketAddr,
    url: Arc<str>,
    record: Mutex<Record>,
    probing: SharedTask,
}

impl<S: Probe> Member<S> {
    pub(super) fn new(url: Arc<str>, address: SocketAddr, server: S) -> Self {
        Self {
            server,
            address,
            url,
            record: Mutex::default(),
            probing: SharedTask::default(),
        }
    }

    pub fn url(&self) -> &str {
        &self.url
    }

    pub fn is_working(&self) -> bool {
        lock(&self.record).condition.fault().is_none()
    }

    pub fn is_down(&self) -> bool {
        matches!(lock(&self.record).condition, Condition::Down(_))
    }

    pub fn trouble(&self) -> Option<String> {
        let record = lock(&self.record);
        let lost = |(_, cause): &(Instant, String)| {
            format!("it is tried last, because a login failed on it:  {cause}")
        };
        record
            .condition
            .fault()
            .map(String::from)
            .or_else(|| record.demotion().map(lost))
    }

    /// The lowest is tried first.
    pub(super) fn rank(&self, preferred_url: Option<&str>) -> impl Ord + use<S> {
        let record = lock(&self.record);
        let is_on_probation = record
            .probation
            .is_some_and(|(since, length)| since.elapsed() < length);
        (
            record.condition.fault().is_some(),
            record.demotion().map(|(since, _)| *since),
            record.condition != Condition::Working,
            Some(self.url()) != preferred_url,
            is_on_probation,
        )
    }

    pub(super) fn was_just_heard(&self) -> bool {
        let answered_at = lock(&self.record).answered_at;
        answered_at.is_some_and(|then| then.elapsed() < TRUSTED_QUIET_TIME)
    }

    /// One in any other condition is being probed anyway.
    pub(super) fn needs_a_sign_of_life(&self) -> bool {
        !self.was_just_heard() && lock(&self.record).condition == Condition::Working
    }

    pub fn note_answer(&self) {
        lock(&self.record).answered_at = Some(Instant::now());
    }

    /// It has just done for a user what it is there for.
    pub fn vouch(self: &Arc<Self>) {
        lock(&self.record).demotion = None;
        self.note_answer();
        self.set(Condition::Working);
    }

    /// Puts it behind every server that has not lost a login since.
    pub fn demote(&self, cause: impl ToString) {
        lock(&self.record).demotion = Some((Instant::now(), cause.to_string()));
    }

    pub(super) fn note_lag(self: &Arc<Self>) {
        if self.is_working() {
            self.set(Condition::Lagging);
        }
    }

    pub fn set(self: &Arc<Self>, condition: Condition) {
        let mut record = lock(&self.record);
        if record.condition == condition {
            return;
        }
        let (server, address) = (self.url(), self.address);
        match (record.condition.fault(), condition.fault()) {
            (None, Some(cause)) => tracing::warn!(server, %address, cause, "server is down"),
            (Some(_), None) => tracing::info!(server, %address, "server is back"),
            _ => {}
        }
        if record.condition == Condition::Working {
            record.answered_at = None;
            record.begin_probation();
        }
        record.condition = condition;
        if !record.is_watched {
            record.is_watched = true;
            tokio::spawn(Self::watch(Arc::downgrade(self)));
        }
    }

    fn watch(member: Weak<Self>) -> BoxFuture<'static, ()> {
        Box::pin(async move {
            loop {
                sleep(PROBE_INTERVAL).await;
                let Some(member) = member.upgrade() else {
                    return;
                };
                if lock(&member.record).condition != Condition::Working {
                    member.probe().await;
                }
                let mut record = lock(&member.record);
                if record.condition == Condition::Working {
                    record.is_watched = false;
                    return;
                }
            }
        })
    }

    pub(super) fn probe(self: &Arc<Self>) -> Running {
        self.probing.join_or_start(|| {
            let member = self.clone();
            Box::pin(async move {
                let started = Instant::now();
                let condition = member.server.probe().await;
                // A slow one must race the others again.
                if condition == Condition::Working && started.elapsed() < HEAD_START {
                    member.note_answer();
                }
                member.set(condition);
            })
        })
    }
}

/// How long a server has to answer before the next is tried beside it (RFC 8305, 5).
pub const HEAD_START: Duration = Duration::from_millis(200);
