//! The order of a login: the first factor, the rules, any exemption, a second factor, and any
//! change of password.

use super::break_glass::BreakGlass;
use super::challenge::{self, Dialogue};
use super::code::{CodeCheck, Entered, Offered};
use super::first_factor::{FirstFactor, Verified};
use super::password_change::{self, PasswordChange, Progress};
use super::pending::Pending;
use super::push::{PendingPush, Pusher};
use super::text::Texter;
use super::verdict::{Candidate, SecondFactor};
use super::waiver::Waivers;
use super::{
    Attempt, Audit, ChallengeAnswer, Credential, Factor, Grant, Login, Membership, Mode, Origin,
    Policy, Reason, Refusal, Result, Verdict, person_of, splitter,
};
use crate::directory::Account;
use crate::esa::Texting;
use crate::guard::{Challenged, Guard};
use crate::pki::TrustedChain;

/// Decides one request. Each check is made by a type of its own, which gets only what it needs.
pub struct Decider<'a> {
    login: &'a Login,
    policy: &'a Policy,
    guard: &'a Guard<'a>,
    audit: &'a mut Audit,
}

impl<'a> Decider<'a> {
    pub fn new(
        login: &'a Login,
        policy: &'a Policy,
        guard: &'a Guard<'a>,
        audit: &'a mut Audit,
    ) -> Self {
        Self {
            login,
            policy,
            guard,
            audit,
        }
    }

    pub async fn attempt(mut self, attempt: Attempt<'_>) -> Result<Verdict> {
        let is_certificate = matches!(attempt.credential, Credential::Certificate(_));
        let name = if is_certificate {
            splitter::Text::default()
        } else {
            splitter::name(attempt.name, self.policy.charset)?
        };
        self.audit.place = attempt.origin.place();
        self.audit.login_id = Some(rand::random());
        let (person, typed) = self
            .first_factor()
            .verify(&name, &attempt.credential, attempt.origin)
            .await?;
        let candidate = self.apply_rules(person, attempt.origin.clone())?;
        attempt.reply.check(candidate.account(), candidate.rule)?;
        if let Some(waiver) = self.waivers().exemption(&candidate) {
            return Ok(candidate.admit(waiver));
        }

        // Before anything is counted.
        check_is_a_user_of_esa(candidate.account())?;
        if is_certificate {
            return Box::pin(self.push(candidate, None)).await;
        }

        let can_prompt = attempt.credential.can_prompt();
        let is_mschap = matches!(attempt.credential, Credential::MsChap(_));
        let has_push = self.login.esa.supports_push();
        match (Offered::read(typed.as_deref(), has_push), self.policy.mode) {
            (Some(Offered::Code(code)), _) => {
                let proof = self
                    .codes()
                    .check(candidate.account(), &code, Entered::Inline)
                    .await?;
                self.admit(candidate, proof).await
            }
            (Some(Offered::Text), _) => Box::pin(self.text_and_reject(candidate)).await,
            (Some(Offered::Push), _) | (None, Mode::Push | Mode::PushOnly) => {
                Box::pin(self.push(candidate, can_prompt.then_some(&name))).await
            }
            (None, mode) if self.policy.second_factors.is_some() => {
                let prompt_as = (mode == Mode::Challenge && can_prompt).then_some(name.as_str());
                Box::pin(self.first_that_fits(candidate, prompt_as)).await
            }
            (None, Mode::Challenge) if can_prompt => self.challenge(candidate, &name).await,
            (None, _) if is_mschap && has_push => Box::pin(self.push_or_text(candidate)).await,
            (None, _) => Box::pin(self.text_and_reject(candidate)).await,
        }
    }

    /// All of a login by certificate that comes before the push.
    pub async fn examine(mut self, chain: &TrustedChain, origin: &Origin) -> Result<()> {
        let credential = Credential::Certificate(chain);
        let (person, _) = self.first_factor().verify("", &credential, origin).await?;
        let candidate = self.apply_rules(person, origin.clone())?;
        if self.waivers().exemption(&candidate).is_none() {
            check_is_a_user_of_esa(candidate.account())?;
        }
        Ok(())
    }

    pub async fn answer(mut self, answer: ChallengeAnswer<'_>) -> Result<Verdict> {
        let name = splitter::name(answer.name, self.policy.charset)?;
        match Pending::take(self.guard, self.challenged(&name), answer.token).await? {
            Pending::Code(record) => self.answer_code(&name, record, answer).await,
            Pending::NewPassword(record) => {
                Box::pin(self.answer_password(&name, record, answer)).await
            }
        }
    }

    async fn answer_code(
        &mut self,
        name: &str,
        record: challenge::Record,
        answer: ChallengeAnswer<'_>,
    ) -> Result<Verdict> {
        let mut dialogue = Dialogue::take_up(self.guard, self.challenged(name), record);
        self.audit.login_id = dialogue.login_id();
        self.audit.station = Some(dialogue.origin().station.clone());
        let person = self.first_factor().take_up(name, dialogue.person()).await?;
        dialogue.set_person(person.clone());
        let candidate = self.apply_rules(person, dialogue.origin().clone())?;
        answer.reply.check(candidate.account(), candidate.rule)?;

        let typed = splitter::decode(answer.text, self.policy.charset);
        let offered = Offered::read(Some(&typed), self.login.esa.supports_push());
        let refusal = match (offered, dialogue.esa_server()) {
            (Some(Offered::Code(code)), server) => {
                let entered = server.map_or(Entered::AtBreakGlassPrompt, Entered::AtPrompt);
                match self
                    .codes()
                    .check(candidate.account(), &code, entered)
                    .await
                {
                    Ok(proof) => return self.admit(candidate, proof).await,
                    Err(refusal) => refusal,
                }
            }
            (Some(Offered::Push), server @ Some(_)) => {
                match Box::pin(self.pusher().send(&candidate, server)).await {
                    Ok(Some(wait)) => return Ok(PendingPush::verdict(candidate, wait)),
                    Ok(None) => Reason::NoSecondFactor.into(),
                    Err(refusal) => refusal,
                }
            }
            (Some(Offered::Text), Some(_)) => {
                match Box::pin(self.text_on_request(&mut dialogue)).await {
                    Ok(()) => return dialogue.ask(&self.policy.prompts).await,
                    Err(refusal) => refusal,
                }
            }
            _ => Reason::NoSecondFactor.into(),
        };
        Box::pin(self.ask_again(dialogue, refusal)).await
    }

    pub async fn await_push(mut self, pending: PendingPush) -> Result<Verdict> {
        let timeout = self.login.limits.push_timeout;
        let (candidate, proof) = self.pusher().await_answer(pending, timeout).await?;
        self.admit(candidate, proof).await
    }

    /// For one whom ESA has confirmed. A lapsed password is changed first.
    async fn admit(&mut self, candidate: Candidate, second: SecondFactor) -> Result<Verdict> {
        if candidate.person.lapsed().is_some()
            && self.policy.password_change
            && let Some(record) = password_change::Record::begin(&candidate, &second)
        {
            return Box::pin(self.password_change(record).begin()).await;
        }
        Ok(candidate.admit(second))
    }

    async fn answer_password(
        &mut self,
        name: &str,
        mut record: password_change::Record,
        answer: ChallengeAnswer<'_>,
    ) -> Result<Verdict> {
        self.audit.login_id = record.login_id;
        self.audit.station = Some(record.origin.station.clone());
        self.audit.second_factor = Some(record.second_factor());
        record.person = self
            .first_factor()
            .look_up_again(name, &record.person)
            .await?;
        if !self.policy.password_change {
            return Err(Reason::AccountChanged.into());
        }
        let before = self.apply_rules(record.person.clone(), record.origin.clone())?;
        answer.reply.check(before.account(), before.rule)?;
        let (proof, password) = match self.password_change(record).answer(answer.text).await? {
            Progress::Asked(verdict) => return Ok(verdict),
            Progress::Changed(proof, password) => (proof, password),
        };
        match self.log_in_anew(name, &password, before).await {
            Ok(candidate) => Ok(candidate.admit(SecondFactor::BeforeChange(proof))),
            Err(refusal) => {
                let cause = refusal
                    .detail
                    .as_deref()
                    .unwrap_or(refusal.reason.meaning());
                Err(Reason::PasswordChangedOnly.because(cause))
            }
        }
    }

    /// A lapsed password hides whatever else a store or its upstream has against the account.
    async fn log_in_anew(
        &mut self,
        name: &str,
        password: &str,
        before: Candidate,
    ) -> Result<Candidate> {
        let credential = Credential::Password {
            field: password.as_bytes(),
            can_prompt: true,
        };
        let (person, _) = self
            .first_factor()
            .verify(name, &credential, &before.origin)
            .await?;
        if !person.account().is_same_as(before.account()) || person.lapsed().is_some() {
            return Err(Reason::AccountChanged.into());
        }
        self.apply_rules(person, before.origin)
    }

    pub async fn resume(mut self, grant: &Grant, origin: &Origin) -> Result<Verdict> {
        let person = self
            .first_factor()
            .resume(grant.name(), grant.person())
            .await?;
        let candidate = self.apply_rules(person, origin.clone())?;
        let proof = grant.renew(&candidate, &mut self.waivers())?;
        Ok(candidate.admit(SecondFactor::Resumed(proof)))
    }

    fn apply_rules(&mut self, person: Verified, origin: Origin) -> Result<Candidate> {
        let membership = Membership::of(person.account(), origin.situation());
        let matched = self.policy.rules.admit(&membership)?;
        self.audit.address = origin.situation().address;
        self.audit.rule = matched.map(|(_, rule)| rule.name.clone());
        Ok(Candidate {
            person,
            origin,
            rule: matched.map(|(index, _)| index),
            login_id: self.audit.login_id,
        })
    }

    async fn challenge(&mut self, candidate: Candidate, name: &str) -> Result<Verdict> {
        let account = candidate.account();
        let (permit, text) = self
            .guard
            .challenge_and_text_permits(&person_of(account))
            .await?;
        let started = match self
            .texter()
            .start_with(text, account, Texting::IfNeeded, None)
            .await
        {
            Ok(started) => started,
            Err(refusal) => {
                drop(permit);
                return Box::pin(self.offer_break_glass(candidate, name, refusal)).await;
            }
        };
        if started.methods.has_code() {
            let tries = self.login.limits.code_tries;
            let dialogue = Dialogue::begin(
                self.guard,
                self.challenged(name),
                candidate,
                Some(started),
                tries,
            );
            return dialogue.ask_with(permit, &self.policy.prompts).await;
        }
        drop(permit);
        if started.methods.can_push {
            return Box::pin(self.push(candidate, None)).await;
        }
        Box::pin(self.without_methods(candidate, started.unenrolled)).await
    }

    /// Tries the client's `second_factors` in order, for a bare password. `prompt_as` is as in [`Self::push`].
    async fn first_that_fits(
        &mut self,
        candidate: Candidate,
        prompt_as: Option<&str>,
    ) -> Result<Verdict> {
        let account = candidate.account();
        let mut at_limit = None;
        let mut lacks_only_a_prompt = false;
        let mut said_unenrolled = false;
        for factor in self.policy.second_factors.iter().flatten() {
            // No text goes out for a prompt that cannot follow.
            let mut permit = None;
            if prompt_as.is_some() && *factor != Factor::Push {
                permit = Some(self.guard.challenge_permit(&person_of(account)).await?);
            }
            let started = match factor {
                Factor::Code => self.texter().start(account, Texting::Never, None).await,
                Factor::Sms => self.texter().request(account, None).await,
                Factor::Push => match self.pusher().send(&candidate, None).await {
                    Ok(Some(wait)) => return Ok(PendingPush::verdict(candidate, wait)),
                    Ok(None) => continue,
                    Err(refusal) => Err(refusal),
                },
            };
            let started = match (started, prompt_as) {
                (Ok(started), _) => started,
                (Err(refusal), _)
                    if matches!(refusal.reason, Reason::PushLimit | Reason::TextLimit) =>
                {
                    at_limit = Some(refusal);
                    continue;
                }
                (Err(refusal), Some(name)) => {
                    drop(permit);
                    return self.offer_break_glass(candidate, name, refusal).await;
                }
                (Err(refusal), None) => return Err(refusal),
            };
            let methods = started.methods;
            let fits = methods.texted || (*factor == Factor::Code && methods.has_code());
            match prompt_as.zip(permit) {
                Some((name, permit)) if fits => {
                    let (challenged, tries) = (self.challenged(name), self.login.limits.code_tries);
                    let dialogue =
                        Dialogue::begin(self.guard, challenged, candidate, Some(started), tries);
                    return dialogue.ask_with(permit, &self.policy.prompts).await;
                }
                None if methods.texted => return Err(Reason::TextSent.into()),
                _ => lacks_only_a_prompt |= fits,
            }
            said_unenrolled |= started.unenrolled;
        }
        match at_limit {
            Some(refusal) => Err(refusal),
            None if lacks_only_a_prompt => Err(Reason::CodeMissing.into()),
            None => self.without_methods(candidate, said_unenrolled).await,
        }
    }

    /// Turns an ESA outage into a prompt, for a user who has a break-glass secret.
    async fn offer_break_glass(
        &self,
        candidate: Candidate,
        name: &str,
        refusal: Refusal,
    ) -> Result<Verdict> {
        if !self
            .break_glass()
            .is_called_for(candidate.account(), &refusal)
            .await
        {
            return Err(refusal);
        }
        let tries = self.login.limits.code_tries;
        let dialogue = Dialogue::begin(self.guard, self.challenged(name), candidate, None, tries);
        dialogue.ask(&self.policy.prompts).await
    }

    async fn ask_again(&self, mut dialogue: Dialogue<'_>, refusal: Refusal) -> Result<Verdict> {
        let account = dialogue.person().account();
        let esa_just_failed = dialogue.esa_server().is_some()
            && (refusal.reason == Reason::WrongBreakGlassCode
                || self.break_glass().is_called_for(account, &refusal).await);
        if esa_just_failed {
            dialogue.set_started(None);
            return dialogue.ask(&self.policy.prompts).await;
        }
        dialogue.retry(refusal, &self.policy.prompts).await
    }

    /// Works once for each challenge, so that the word cannot keep one open for ever.
    async fn text_on_request(&mut self, dialogue: &mut Dialogue<'_>) -> Result<()> {
        // Only v2 can be asked for a text; v1 has already sent whatever it can.
        if dialogue.has_texted() || !self.login.esa.supports_push() {
            return Err(Reason::NoSecondFactor.into());
        }
        let account = dialogue.person().account();
        let started = self
            .texter()
            .request(account, dialogue.esa_server())
            .await?;
        if !started.methods.texted {
            return Err(Reason::NoSecondFactor.into());
        }
        dialogue.set_started(Some(started));
        Ok(())
    }

    /// `prompt_as` is the name to prompt under if ESA is down, where a prompt is possible.
    async fn push(&mut self, candidate: Candidate, prompt_as: Option<&str>) -> Result<Verdict> {
        let sent = self.pusher().send(&candidate, None).await;
        match (sent, prompt_as) {
            (Ok(Some(wait)), _) => Ok(PendingPush::verdict(candidate, wait)),
            (Ok(None), _) => self.without_methods(candidate, false).await,
            (Err(refusal), Some(name)) => self.offer_break_glass(candidate, name, refusal).await,
            (Err(refusal), None) => Err(refusal),
        }
    }

    async fn push_or_text(&mut self, candidate: Candidate) -> Result<Verdict> {
        let sent = self.pusher().send(&candidate, None).await?;
        match sent {
            Some(wait) => Ok(PendingPush::verdict(candidate, wait)),
            None => self.text_and_reject(candidate).await,
        }
    }

    /// For a user who gave no code and cannot be prompted for one.
    async fn text_and_reject(&mut self, candidate: Candidate) -> Result<Verdict> {
        let started = self.texter().request(candidate.account(), None).await?;
        if started.methods.texted {
            return Err(Reason::TextSent.into());
        }
        if started.methods.has_code() {
            return Err(Reason::CodeMissing.into());
        }
        self.without_methods(candidate, started.unenrolled).await
    }

    async fn without_methods(
        &mut self,
        candidate: Candidate,
        said_unenrolled: bool,
    ) -> Result<Verdict> {
        let waiver = self
            .waivers()
            .unenrolled(candidate.account(), said_unenrolled)
            .await?;
        Ok(candidate.admit(waiver))
    }

    fn challenged<'b>(&self, name: &'b str) -> Challenged<'b>
    where
        'a: 'b,
    {
        Challenged {
            client: &self.policy.client,
            name,
        }
    }

    fn first_factor(&mut self) -> FirstFactor<'_> {
        FirstFactor {
            directory: &*self.login.directory,
            policy: self.policy,
            certificates: self.login.certificates.as_ref(),
            guard: self.guard,
            audit: self.audit,
            checks_made: 0,
        }
    }

    fn password_change(&mut self, record: password_change::Record) -> PasswordChange<'_> {
        PasswordChange {
            directory: &*self.login.directory,
            policy: self.policy,
            guard: self.guard,
            audit: self.audit,
            record,
        }
    }

    fn waivers(&mut self) -> Waivers<'_> {
        Waivers {
            esa: &*self.login.esa,
            policy: self.policy,
            audit: self.audit,
        }
    }

    fn codes(&mut self) -> CodeCheck<'_> {
        CodeCheck {
            esa: &*self.login.esa,
            policy: self.policy,
            break_glass: self.break_glass(),
            guard: self.guard,
            audit: self.audit,
        }
    }

    fn texter(&mut self) -> Texter<'_> {
        Texter {
            esa: &*self.login.esa,
            policy: self.policy,
            guard: self.guard,
            audit: self.audit,
        }
    }

    fn pusher(&mut self) -> Pusher<'_> {
        Pusher {
            esa: &*self.login.esa,
            policy: self.policy,
            guard: self.guard,
            audit: self.audit,
        }
    }

    fn break_glass(&self) -> BreakGlass<'a> {
        BreakGlass {
            directory: &*self.login.directory,
            esa: &*self.login.esa,
            guard: self.guard,
        }
    }
}

fn check_is_a_user_of_esa(account: &Account) -> Result<()> {
    // ESA knows no computers, and a person there may bear this one's name.
    if account.is_computer {
        return Err(Reason::ComputerNotExempt.into());
    }
    account.esa_user()?;
    Ok(())
}
