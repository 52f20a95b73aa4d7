//! The two ways in without a second factor. Both must be asked for, and both are named in the log.

use super::verdict::{Candidate, SecondFactor};
use super::{Membership, Origin, Reason, Result, Run, Verdict, esa_user, timed};
use crate::directory::Account;

pub struct Waiver(Reason);

impl Waiver {
    pub fn reason(&self) -> Reason {
        self.0
    }
}

impl Run<'_> {
    pub(super) fn exemption(&mut self, account: &Account, origin: &Origin) -> Option<SecondFactor> {
        let exemptions = &self.policy.exemptions;
        let person = (!exemptions.is_empty()).then(|| Membership::of(account))?;
        let found = exemptions
            .iter()
            .find(|e| e.covers(&person, origin.address))?;
        self.audit.exemption = Some(found.name.clone());
        Some(SecondFactor::Waived(Waiver(Reason::Exempt)))
    }

    /// For a user to whom ESA offered nothing. `said_unenrolled` is whether it gave that as the cause.
    pub(super) async fn without_methods(
        &mut self,
        candidate: Candidate,
        said_unenrolled: bool,
    ) -> Result<Verdict> {
        let unenrolled = said_unenrolled
            || (self.policy.allow_unenrolled && {
                let ask = self
                    .login
                    .esa
                    .is_unenrolled(esa_user(candidate.account(), None));
                timed(&mut self.audit.esa_time, ask).await?
            });
        match (unenrolled, self.policy.allow_unenrolled) {
            (true, true) => {
                self.audit.exemption = Some("unenrolled".into());
                Ok(candidate.admit(SecondFactor::Waived(Waiver(Reason::UnenrolledAllowed))))
            }
            (true, false) => Err(Reason::Unenrolled.into()),
            (false, _) => Err(Reason::NoSecondFactor.into()),
        }
    }
}
