//! How a login ends. An [`Admission`] cannot be built without a proof of each factor, and each
//! proof can be made only in the file that does the check.

use std::sync::Arc;
use std::time::Duration;

use super::break_glass::BreakGlassUsed;
use super::code::CodeAccepted;
use super::first_factor::Verified;
use super::password_change::PasswordChanged;
use super::push::{PendingPush, PushApproved};
use super::resume::Resumption;
use super::waiver::Waiver;
use super::{Origin, Reason, Refusal};
use crate::directory::Account;
use crate::support::mschapv2;

/// What the device is to be told.
pub enum Verdict {
    Accept(Admission),
    Challenge(Challenge),
    /// Pass it to [`super::Login::await_push`].
    Wait(Box<PendingPush>),
    Refuse(Refusal),
}

/// A prompt, and the State that its answer must bring.
pub struct Challenge {
    pub token: String,
    pub prompt: String,
    pub reason: Reason,
}

/// Each kind of proof that can follow the first factor.
pub(super) enum SecondFactor {
    Code(CodeAccepted),
    Push(PushApproved),
    BreakGlass(BreakGlassUsed),
    BeforeChange(PasswordChanged),
    Waived(Waiver),
    Resumed(Resumption),
}

/// Someone who has passed the first factor and the rules.
pub(super) struct Candidate {
    pub person: Verified,
    pub origin: Origin,
    pub rule: Option<usize>,
    pub login_id: Option<u32>,
}

impl Candidate {
    pub fn account(&self) -> &Account {
        self.person.account()
    }

    pub fn admit(self, second: SecondFactor) -> Verdict {
        if let Some(lapsed) = self.person.lapsed()
            && let Some(refusal) = lapsed.lapse.refusal()
        {
            let cause = "it can be changed here only after a code or a push";
            return Verdict::Refuse(Refusal::from(refusal).reason.because(cause));
        }
        Verdict::Accept(Admission {
            candidate: Box::new(self),
            second,
        })
    }
}

/// Someone with a proof of each factor.
pub struct Admission {
    candidate: Box<Candidate>,
    second: SecondFactor,
}

impl Admission {
    pub fn account(&self) -> &Account {
        self.candidate.account()
    }

    pub(super) fn person(&self) -> &Verified {
        &self.candidate.person
    }

    pub(super) fn origin(&self) -> &Origin {
        &self.candidate.origin
    }

    /// Whether a second factor was given in this very login.
    pub(super) fn has_both_factors(&self) -> bool {
        matches!(
            self.second,
            SecondFactor::Code(_)
                | SecondFactor::Push(_)
                | SecondFactor::BreakGlass(_)
                | SecondFactor::BeforeChange(_)
        )
    }

    /// The index of the rule that matched, if the client has rules.
    pub fn rule(&self) -> Option<usize> {
        self.candidate.rule
    }

    pub fn mschap_success(&self) -> Option<&mschapv2::Success> {
        self.candidate.person.mschap_success()
    }

    pub fn reason(&self) -> Reason {
        match &self.second {
            SecondFactor::Code(_) => Reason::CodeAccepted,
            SecondFactor::Push(_) => Reason::PushApproved,
            SecondFactor::BreakGlass(_) => Reason::BreakGlass,
            SecondFactor::BeforeChange(_) => Reason::PasswordChanged,
            SecondFactor::Waived(waiver) => waiver.reason(),
            SecondFactor::Resumed(_) => Reason::Resumed,
        }
    }
}

/// What a login learnt on its way, for the audit line.
#[derive(Default, Clone)]
pub struct Audit {
    pub account: Option<Arc<Account>>,
    /// The end user's address in the request that began the login, if that was an earlier one.
    pub station: Option<String>,
    /// Where the first factor was tried from, if the guard can tell.
    pub place: Option<crate::guard::Place>,
    /// The end user's own, once the rules have admitted them.
    pub address: Option<std::net::IpAddr>,
    /// The same in each request of one login.
    pub login_id: Option<u32>,
    /// What the supplicant showed, trusted or not.
    pub certificate: Option<crate::tls::Certificate>,
    pub first_factor: Option<&'static str>,
    pub second_factor: Option<&'static str>,
    pub rule: Option<String>,
    pub exemption: Option<String>,
    /// Why a prompt is put again.
    pub detail: Option<String>,
    pub directory_time: Duration,
    pub esa_time: Duration,
    /// The attributes of an Accept as text, with any secret hidden. Only the history needs them.
    pub reply: Vec<String>,
}
