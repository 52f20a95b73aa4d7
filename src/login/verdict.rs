//! How one request of a login ends.

use super::admission::Admission;
use super::candidate::Candidate;
use super::{Challenge, Refusal};
use crate::esa::Push;
use crate::guard::PushWait;

/// What the device is to be told.
pub enum Verdict {
    Accept(Admission),
    Challenge(Challenge),
    /// Pass it to `Login::await_push`.
    Wait(Box<PendingPush>),
    Refuse(Refusal),
}

/// A login that lacks only the approval of its push.
pub struct PendingPush {
    pub(super) candidate: Candidate,
    pub(super) wait: PushWait<Push>,
}

impl PendingPush {
    pub(super) fn verdict(candidate: Candidate, wait: PushWait<Push>) -> Verdict {
        Verdict::Wait(Box::new(Self { candidate, wait }))
    }
}
