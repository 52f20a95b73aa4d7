//! The two ways in without a second factor. Both must be asked for, and both are named in the log.

use super::candidate::Candidate;
use super::case::{Case, person_of, timed};
use super::reason::Result;
use super::{Membership, Reason, half_enrolled};
use crate::directory::Account;
use crate::guard::Had;

/// The `exemption` in the audit line of a login that `unenrolled = "allow"` let in.
pub const UNENROLLED: &str = "unenrolled";

/// Proof that the client asks this person for no second factor, and why.
pub struct Waiver(Reason);

impl Waiver {
    pub fn reason(&self) -> Reason {
        self.0
    }
}

pub fn exemption(case: &mut Case<'_>, candidate: &Candidate) -> Option<Waiver> {
    if case.policy.exemptions.is_empty() {
        return None;
    }
    let person = Membership::of(candidate.account(), candidate.origin.situation());
    let mut exemptions = case.policy.exemptions.iter();
    let found = exemptions.find(|exemption| exemption.covers(&person, candidate.origin.address))?;
    case.audit.exemption = Some(found.name.clone());
    Some(Waiver(Reason::Exempt))
}

/// For a user to whom ESA offered nothing. `said_unenrolled` is whether it gave that as the cause.
pub async fn unenrolled(
    case: &mut Case<'_>,
    account: &Account,
    said_unenrolled: bool,
) -> Result<Waiver> {
    let mut is_unenrolled = said_unenrolled
        || half_enrolled::without_the_app(case, account).await == Some(Had::Nothing);
    if !is_unenrolled {
        let ask = case.esa.is_unenrolled(case.esa_user(account, None)?);
        is_unenrolled = match timed(&mut case.audit.esa_time, ask).await {
            // The answer would only have named the refusal.
            Err(_) if !case.policy.allow_unenrolled => false,
            answer => answer?,
        };
    }
    if !is_unenrolled {
        return Err(Reason::NoSecondFactor.into());
    }
    // They were refused as unknown before, and ESA has no call that deletes a user.
    if case
        .guard
        .latest_orders(&person_of(account))
        .await
        .is_unproved()
    {
        return Err(Reason::Unenrolled
            .because("ESA knows them only from an enrolment that they have not finished"));
    }
    if !allows_unenrolled(case) {
        return Err(Reason::Unenrolled.into());
    }
    Ok(Waiver(Reason::UnenrolledAllowed))
}

/// If it does, the audit line says so.
pub fn allows_unenrolled(case: &mut Case<'_>) -> bool {
    if case.policy.allow_unenrolled {
        case.audit.exemption = Some(UNENROLLED.into());
    }
    case.policy.allow_unenrolled
}
