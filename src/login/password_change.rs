//! Changing a lapsed password at the prompt. It comes after the second factor, and never without.

use subtle::ConstantTimeEq;

use super::candidate::Candidate;
use super::case::{Case, person_of, timed};
use super::pending::{AwaitingPassword, Confirmed, Pending};
use super::splitter::{self, Text};
use super::{Challenge, Policy, Reason, Refusal, Result};
use crate::directory::{Flaw, NotChanged};

/// How many new passwords a user may offer in one login.
const TRIES: u32 = 3;

/// Proof that ESA has confirmed a person, and that the directory has then changed their password.
pub struct PasswordChanged(());

/// What comes of one answer.
pub enum NewPassword {
    Asked(Challenge),
    Changed(PasswordChanged, Text),
}

pub fn is_due(policy: &Policy, candidate: &Candidate) -> bool {
    policy.password_change && candidate.person.lapsed().is_some()
}

pub async fn begin(
    case: &Case<'_>,
    candidate: Candidate,
    confirmed: Confirmed,
) -> Result<Challenge> {
    let login = AwaitingPassword {
        person: candidate.person,
        origin: candidate.origin,
        login_id: case.audit.login_id,
        confirmed,
        new_password: None,
        tries_left: TRIES,
    };
    let prompts = &case.policy.prompts;
    let prompt = prompts.for_new_password(&prompts.expired);
    ask(case, login, prompt, Reason::NewPasswordRequested).await
}

/// The password is asked for twice, and then the directory makes the change.
pub async fn take_answer(
    case: &mut Case<'_>,
    mut login: AwaitingPassword,
    typed: &[u8],
) -> Result<NewPassword> {
    let prompts = &case.policy.prompts;
    let lapsed = login.person.lapsed().ok_or(Reason::AccountChanged)?;
    let old = lapsed.password.clone();
    let new = match (login.new_password.take(), read(case.policy, typed, &old)) {
        (None, Ok(first)) => {
            login.new_password = Some(first);
            let asked = ask(
                case,
                login,
                prompts.for_repeat(),
                Reason::NewPasswordRequested,
            );
            return asked.await.map(NewPassword::Asked);
        }
        (None, Err(flaw)) => return refuse(case, login, flaw).await,
        (Some(first), Ok(second)) if first.as_bytes().ct_eq(second.as_bytes()).into() => first,
        (Some(_), _) => {
            let refusal = Reason::NewPasswordRefused.because("the two entries differ");
            return ask_again(case, login, &prompts.mismatch, refusal).await;
        }
    };
    let change = case
        .directory
        .change_password(login.person.account(), &old, &new);
    match timed(&mut case.audit.directory_time, change).await {
        Ok(()) => Ok(NewPassword::Changed(PasswordChanged(()), new)),
        Err(NotChanged::Refused(flaw)) => refuse(case, login, flaw).await,
        Err(NotChanged::Failed(error)) => Err(Reason::PasswordChangeFailed.because(error)),
        Err(NotChanged::Unknown(cause)) => Err(Reason::PasswordChangeUnknown.because(cause)),
    }
}

/// A new password must be one that the next login can read back.
fn read(policy: &Policy, typed: &[u8], old: &str) -> std::result::Result<Text, Flaw> {
    match splitter::new_password(typed, policy.charset) {
        None if typed.is_empty() => Err(Flaw::TooShort),
        None => Err(Flaw::Unstated),
        Some(password) if policy.splitter.is_second_factor(&password) => Err(Flaw::LikeACode),
        Some(password) if *password == old => Err(Flaw::UsedBefore),
        Some(password) => Ok(password),
    }
}

async fn refuse(case: &mut Case<'_>, login: AwaitingPassword, flaw: Flaw) -> Result<NewPassword> {
    let lead = case.policy.prompts.about(flaw);
    ask_again(case, login, lead, Reason::NewPasswordRefused.because(flaw)).await
}

async fn ask_again(
    case: &mut Case<'_>,
    mut login: AwaitingPassword,
    lead: &str,
    refusal: Refusal,
) -> Result<NewPassword> {
    login.tries_left = login.tries_left.saturating_sub(1);
    if login.tries_left == 0 {
        return Err(refusal);
    }
    case.audit.detail = refusal.detail;
    let prompt = case.policy.prompts.for_new_password(lead);
    ask(case, login, prompt, refusal.reason)
        .await
        .map(NewPassword::Asked)
}

async fn ask(
    case: &Case<'_>,
    login: AwaitingPassword,
    prompt: String,
    reason: Reason,
) -> Result<Challenge> {
    let lapsed = login.person.lapsed().ok_or(Reason::AccountChanged)?;
    let name = lapsed.typed_name.clone();
    let permit = case
        .guard
        .challenge_permit(&person_of(login.person.account()))
        .await?;
    let pending = Pending::NewPassword(login);
    Ok(Challenge {
        token: pending.keep(permit, case.challenged(&name)).await?,
        prompt,
        reason,
    })
}
