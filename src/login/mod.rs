//! The one place that decides who gets in. It knows no packets. Begin with `decision.rs`.

mod admission;
mod audit;
mod break_glass;
mod bypass;
mod candidate;
mod case;
mod challenge;
mod code;
mod decision;
mod first_factor;
mod half_enrolled;
mod invited;
mod password;
mod password_change;
mod pending;
mod policy;
mod prompt;
mod push;
mod reading_order;
mod reason;
mod remember;
mod request;
mod rules;
mod second_factor;
mod selector;
pub mod splitter;
mod start_call;
mod verdict;
mod waiver;

use std::sync::Arc;

use zeroize::Zeroizing;

pub use self::admission::{Admission, Grant};
pub use self::audit::Audit;
pub use self::bypass::new_code as new_bypass_code;
pub use self::case::person_of;
pub use self::half_enrolled::{has_used_the_new_app, without_the_new_app};
pub use self::policy::{CertificatePolicy, Exemption, Factor, Mode, Policy};
pub use self::prompt::{Challenge, Prompts};
pub use self::reason::{Class, Reason, Refusal};
pub use self::request::{Attempt, ChallengeAnswer, Credential, Nas, Origin, ReplyCheck};
pub use self::rules::{Fit, Outlook, Rule};
pub use self::selector::{Membership, RequestValues, Selector, Situation, Subjects};
pub use self::verdict::{PendingPush, Verdict};
pub use self::waiver::UNENROLLED;
pub use crate::guard::Limits;

use self::case::Case;
use self::reason::Result;
use crate::directory::{Account, Directory};
use crate::esa::Esa;
use crate::guard::{Guard, Records};
use crate::pki::TrustedChain;

/// The back ends that decide a login, as one reading of the configuration names them.
pub struct Login {
    pub directory: Arc<dyn Directory>,
    pub esa: Arc<dyn Esa>,
    pub records: Arc<Records>,
    pub limits: Limits,
    /// With EAP-TLS on.
    pub certificates: Option<CertificatePolicy>,
    /// Keys the guard's digests where `[state]` has no `secret`.
    pub esa_password: Zeroizing<String>,
}

impl Login {
    pub async fn attempt(&self, nas: Nas<'_>, attempt: Attempt<'_>, audit: &mut Audit) -> Verdict {
        let guard = self.guard();
        let decided = decision::attempt(&mut self.case(nas, &guard, audit), attempt).await;
        conclude(&guard, decided).await
    }

    /// Whether a login with this certificate would get as far as its push or an exemption. It admits
    /// nobody and sends nothing, so the key need not have been shown.
    pub async fn examine(
        &self,
        nas: Nas<'_>,
        chain: &TrustedChain,
        origin: &Origin,
        audit: &mut Audit,
    ) -> Result<()> {
        decision::examine(&mut self.case(nas, &self.guard(), audit), chain, origin).await
    }

    pub async fn answer(
        &self,
        nas: Nas<'_>,
        answer: ChallengeAnswer<'_>,
        audit: &mut Audit,
    ) -> Verdict {
        let guard = self.guard();
        let decided = decision::answer(&mut self.case(nas, &guard, audit), answer).await;
        conclude(&guard, decided).await
    }

    /// Never returns another [`Verdict::Wait`].
    pub async fn await_push(&self, nas: Nas<'_>, push: PendingPush, audit: &mut Audit) -> Verdict {
        let guard = self.guard();
        let decided = decision::await_push(&mut self.case(nas, &guard, audit), push).await;
        conclude(&guard, decided).await
    }

    pub async fn resume(
        &self,
        nas: Nas<'_>,
        grant: &Grant,
        origin: &Origin,
        audit: &mut Audit,
    ) -> Verdict {
        let guard = self.guard();
        let decided = decision::resume(&mut self.case(nas, &guard, audit), grant, origin).await;
        conclude(&guard, decided).await
    }

    /// At the enrolment page.
    pub async fn check_password(
        &self,
        nas: Nas<'_>,
        name: &str,
        password: &str,
        origin: &Origin,
        audit: &mut Audit,
    ) -> Result<Account> {
        let guard = self.guard();
        let checked =
            invited::check_password(&mut self.case(nas, &guard, audit), name, password, origin)
                .await;
        guard.flush().await;
        checked
    }

    /// Likewise.
    pub async fn check_first_code(
        &self,
        nas: Nas<'_>,
        account: &Account,
        code: &str,
        audit: &mut Audit,
    ) -> Result<()> {
        let guard = self.guard();
        let checked =
            invited::check_first_code(&mut self.case(nas, &guard, audit), account, code).await;
        guard.flush().await;
        checked
    }

    pub fn guard(&self) -> Guard<'_> {
        Guard::new(&self.records, &self.limits, &self.esa_password)
    }

    fn case<'a>(&'a self, nas: Nas<'a>, guard: &'a Guard<'a>, audit: &'a mut Audit) -> Case<'a> {
        Case {
            directory: &*self.directory,
            esa: &*self.esa,
            certificates: self.certificates.as_ref(),
            limits: &self.limits,
            policy: nas.policy,
            device: nas.name,
            directory_share: nas.directory_share,
            guard,
            audit,
        }
    }
}

async fn conclude(guard: &Guard<'_>, decided: Result<Verdict>) -> Verdict {
    if let Ok(Verdict::Accept(admission)) = &decided
        && let Some(place) = admission.origin().place()
    {
        guard.forgive_name(&admission.account().name, &place);
        if admission.has_both_factors() {
            guard.make_familiar(&person_of(admission.account()), &place);
        }
    }
    guard.flush().await;
    decided.unwrap_or_else(Verdict::Refuse)
}
