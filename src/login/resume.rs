//! Letting someone back in on the strength of an earlier login, as Wi-Fi roaming needs.

use std::time::{Duration, Instant};

use super::first_factor::Verified;
use super::verdict::SecondFactor;
use super::{Admission, Origin, Policy, Reason, Result, Run, Verdict, splitter};

pub struct Resumption(());

/// The record of a finished login. Only an [`Admission`] makes one.
#[derive(Clone)]
pub struct Grant {
    /// As typed, so that the same look-up can be made again.
    name: String,
    person: Verified,
    reason: Reason,
    earned: Instant,
}

impl Grant {
    pub fn new(policy: &Policy, typed_name: &[u8], admission: &Admission) -> Self {
        let typed = splitter::decode(typed_name, policy.charset);
        let name = match admission.password_hash_hash() {
            Some(_) => splitter::split_name(&typed).0,
            None => &typed,
        };
        Self {
            name: name.trim().to_owned(),
            person: admission.person().to_keep(),
            reason: admission.reason(),
            earned: Instant::now(),
        }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// The time since the login with both factors.
    pub fn age(&self) -> Duration {
        self.earned.elapsed()
    }
}

impl Run<'_> {
    pub(super) async fn resume(&mut self, grant: &Grant, origin: &Origin) -> Result<Verdict> {
        let lane = self.enter_lane().await?;
        let person = self.look_up_again(&grant.name, &grant.person).await;
        drop(lane);
        self.audit.first_factor = Some("resumed");
        let person = person?;
        let candidate = self.apply_rules(person)?;
        // A login that had no second factor can be resumed only while it would still need none.
        let still_holds = match grant.reason {
            Reason::CodeAccepted | Reason::PushApproved | Reason::BreakGlass => true,
            Reason::Exempt => self.exemption(candidate.account(), origin).is_some(),
            Reason::UnenrolledAllowed => {
                self.audit.exemption = Some("unenrolled".into());
                self.policy.allow_unenrolled
            }
            _ => false,
        };
        if !still_holds {
            return Err(Reason::AccountChanged.into());
        }
        Ok(candidate.admit(SecondFactor::Resumed(Resumption(()))))
    }
}
