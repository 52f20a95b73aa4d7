//! Asking for the code, across as many requests as it takes.

use super::candidate::Candidate;
use super::case::{Case, person_of};
use super::pending::{AwaitingCode, Pending};
use super::{Challenge, Reason, Refusal, Result};
use crate::esa::Started;
use crate::guard::ChallengePermit;

/// The prompts of one login. Asking consumes it, and the answer's State brings it back.
pub struct Dialogue<'a> {
    /// As typed.
    pub name: &'a str,
    pub login: AwaitingCode,
}

impl<'a> Dialogue<'a> {
    /// With no `started`, it asks for the break-glass code.
    pub fn begin(
        case: &Case<'_>,
        name: &'a str,
        candidate: &Candidate,
        started: Option<Started>,
    ) -> Self {
        let login = AwaitingCode {
            person: candidate.person.clone(),
            origin: candidate.origin.clone(),
            started,
            tries_left: case.limits.code_tries,
            login_id: case.audit.login_id,
        };
        Self { name, login }
    }

    /// The one that began this login. `None` at the break-glass prompt.
    pub fn esa_server(&self) -> Option<&str> {
        Some(&self.login.started.as_ref()?.server)
    }

    pub fn has_texted(&self) -> bool {
        let started = self.login.started.as_ref();
        started.is_some_and(|started| started.methods.texted)
    }

    pub async fn ask(self, case: &Case<'_>) -> Result<Challenge> {
        let permit = self.permit(case).await?;
        self.ask_with(case, permit).await
    }

    pub async fn ask_with(self, case: &Case<'_>, permit: ChallengePermit<'_>) -> Result<Challenge> {
        let reason = match self.login.started {
            Some(_) => Reason::CodeRequested,
            None => Reason::BreakGlassRequested,
        };
        self.open(case, permit, "", reason).await
    }

    /// Asks again after an answer that failed, if the user has tries left and could do better.
    pub async fn retry(mut self, case: &Case<'_>, refusal: Refusal) -> Result<Challenge> {
        let prompts = &case.policy.prompts;
        self.login.tries_left = self.login.tries_left.saturating_sub(1);
        let lead = match refusal.reason {
            _ if self.login.tries_left == 0 => return Err(refusal),
            Reason::WrongCode | Reason::WrongBreakGlassCode | Reason::CodeReused => &prompts.retry,
            Reason::NoSecondFactor
            | Reason::SecondFactorNotAllowed
            | Reason::TextLimit
            | Reason::PushLimit => &prompts.unavailable,
            _ => return Err(refusal),
        };
        let permit = self.permit(case).await?;
        self.open(case, permit, lead, refusal.reason).await
    }

    async fn permit<'c>(&self, case: &Case<'c>) -> Result<ChallengePermit<'c>> {
        let person = person_of(self.login.person.account());
        Ok(case.guard.challenge_permit(&person).await?)
    }

    async fn open(
        self,
        case: &Case<'_>,
        permit: ChallengePermit<'_>,
        lead: &str,
        reason: Reason,
    ) -> Result<Challenge> {
        let methods = self.login.started.as_ref().map(|started| started.methods);
        let pending = Pending::Code(self.login);
        Ok(Challenge {
            token: pending.keep(permit, case.challenged(self.name)).await?,
            prompt: case.policy.prompts.compose(lead, methods),
            reason,
        })
    }
}
