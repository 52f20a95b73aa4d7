//! Changing a lapsed password at the prompt. It comes after the second factor, and never without.

use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;

use super::first_factor::Verified;
use super::pending::Pending;
use super::splitter::{self, Text};
use super::verdict::{Candidate, SecondFactor};
use super::{Audit, Challenge, Origin, Policy, Reason, Refusal, Result, Verdict, person_of, timed};
use crate::directory::{Directory, Flaw, NotChanged};
use crate::guard::{Challenged, Guard};

/// How many new passwords a user may offer in one login.
const TRIES: u32 = 3;

/// Proof that ESA has confirmed a person, and that the directory has then changed their password.
pub struct PasswordChanged(());

/// The second factors that allow a change.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Confirmed {
    Code,
    Push,
}

/// A login that waits for a new password. It is only ever stored sealed.
#[derive(Serialize, Deserialize)]
pub struct Record {
    pub person: Verified,
    pub origin: Origin,
    pub login_id: Option<u32>,
    confirmed: Confirmed,
    /// Once it has been typed for the first time.
    new_password: Option<Text>,
    tries_left: u32,
}

impl Record {
    /// `None` for any second factor that ESA has not given just now.
    pub(super) fn begin(candidate: &Candidate, second: &SecondFactor) -> Option<Self> {
        let confirmed = match second {
            SecondFactor::Code(_) => Confirmed::Code,
            SecondFactor::Push(_) => Confirmed::Push,
            _ => return None,
        };
        Some(Self {
            person: candidate.person.clone(),
            origin: candidate.origin.clone(),
            login_id: candidate.login_id,
            confirmed,
            new_password: None,
            tries_left: TRIES,
        })
    }

    pub fn second_factor(&self) -> &'static str {
        match self.confirmed {
            Confirmed::Code => "code",
            Confirmed::Push => "push",
        }
    }
}

/// What comes of one answer.
pub enum Progress {
    Asked(Verdict),
    Changed(PasswordChanged, Text),
}

/// Asks for a new password twice, and has the directory make the change.
pub struct PasswordChange<'a> {
    pub directory: &'a dyn Directory,
    pub policy: &'a Policy,
    pub guard: &'a Guard<'a>,
    pub audit: &'a mut Audit,
    pub record: Record,
}

impl PasswordChange<'_> {
    pub async fn begin(self) -> Result<Verdict> {
        let prompts = &self.policy.prompts;
        let prompt = prompts.for_new_password(&prompts.expired);
        self.ask(prompt, Reason::NewPasswordRequested).await
    }

    pub async fn answer(mut self, typed: &[u8]) -> Result<Progress> {
        let prompts = &self.policy.prompts;
        let lapsed = self.record.person.lapsed().ok_or(Reason::AccountChanged)?;
        let old = lapsed.password.clone();
        let new = match (self.record.new_password.take(), self.read(typed, &old)) {
            (None, Ok(first)) => {
                self.record.new_password = Some(first);
                let asked = self.ask(prompts.for_repeat(), Reason::NewPasswordRequested);
                return Ok(Progress::Asked(asked.await?));
            }
            (None, Err(flaw)) => return self.refuse(flaw).await,
            (Some(first), Ok(second)) if first.as_bytes().ct_eq(second.as_bytes()).into() => first,
            (Some(_), _) => {
                let refusal = Reason::NewPasswordRefused.because("the two entries differ");
                return self.ask_again(&prompts.mismatch, refusal).await;
            }
        };
        let account = self.record.person.account();
        let change = self.directory.change_password(account, &old, &new);
        match timed(&mut self.audit.directory_time, change).await {
            Ok(()) => Ok(Progress::Changed(PasswordChanged(()), new)),
            Err(NotChanged::Refused(flaw)) => self.refuse(flaw).await,
            Err(NotChanged::Failed(error)) => Err(Reason::PasswordChangeFailed.because(error)),
            Err(NotChanged::Unknown(cause)) => Err(Reason::PasswordChangeUnknown.because(cause)),
        }
    }

    /// A new password must be one that the next login can read back.
    fn read(&self, typed: &[u8], old: &str) -> std::result::Result<Text, Flaw> {
        match splitter::new_password(typed, self.policy.charset) {
            None if typed.is_empty() => Err(Flaw::TooShort),
            None => Err(Flaw::Unstated),
            Some(password) if self.policy.splitter.is_second_factor(&password) => {
                Err(Flaw::LikeACode)
            }
            Some(password) if *password == old => Err(Flaw::UsedBefore),
            Some(password) => Ok(password),
        }
    }

    async fn refuse(self, flaw: Flaw) -> Result<Progress> {
        let lead = self.policy.prompts.about(flaw);
        self.ask_again(lead, Reason::NewPasswordRefused.because(flaw))
            .await
    }

    async fn ask_again(mut self, lead: &str, refusal: Refusal) -> Result<Progress> {
        self.record.tries_left = self.record.tries_left.saturating_sub(1);
        if self.record.tries_left == 0 {
            return Err(refusal);
        }
        self.audit.detail = refusal.detail;
        let prompt = self.policy.prompts.for_new_password(lead);
        Ok(Progress::Asked(self.ask(prompt, refusal.reason).await?))
    }

    async fn ask(self, prompt: String, reason: Reason) -> Result<Verdict> {
        let person = &self.record.person;
        let name = person
            .lapsed()
            .ok_or(Reason::AccountChanged)?
            .typed_name
            .clone();
        let permit = self
            .guard
            .challenge_permit(&person_of(person.account()))
            .await?;
        let challenged = Challenged {
            client: &self.policy.client,
            name: &name,
        };
        Ok(Verdict::Challenge(Challenge {
            token: Pending::NewPassword(self.record)
                .keep(permit, challenged)
                .await?,
            prompt,
            reason,
        }))
    }
}
