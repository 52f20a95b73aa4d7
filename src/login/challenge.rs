//! Asking for the code, and taking the answer.

use serde::{Deserialize, Serialize};

use super::code::{Entered, Offered};
use super::first_factor::Verified;
use super::verdict::Candidate;
use super::{
    Challenge, ChallengeAnswer, Origin, Reason, Refusal, Result, Run, Verdict, person_key,
    splitter, to_json,
};
use crate::directory::Account;
use crate::esa::{Started, Texting};
use crate::state::{Key, Table};

/// What a State stands for. Its JSON is part of the format of the entries in Redis.
#[derive(Serialize, Deserialize)]
struct Record {
    person: Verified,
    /// From the first request, since devices leave attributes out of the second.
    origin: Origin,
    /// `None` when ESA was down, and the break-glass code is asked for.
    started: Option<Started>,
    tries_left: u32,
}

impl Run<'_> {
    /// Ties a State to its client and user: under any other, it does not exist.
    fn scope(&self, name: &str) -> Key {
        Key::new(
            Table::Challenges,
            &[&self.policy.client, &name.to_lowercase()],
        )
    }

    pub(super) async fn challenge(
        &mut self,
        candidate: Candidate,
        origin: &Origin,
        name: &str,
    ) -> Result<Verdict> {
        if !self.state.has_room(Table::Challenges) {
            return Err(Reason::Busy.because("the challenges table is full"));
        }
        // Counted first, so that no text goes out for a prompt that cannot follow.
        let open = self.count_challenge(candidate.account()).await?;
        let started = self.start(candidate.account(), Texting::IfNeeded, None);
        let started = match started.await {
            Ok(started) if started.methods.has_code() => {
                let record = self.first_record(candidate, origin, Some(started));
                return self.issue(name, &record, "", Reason::CodeRequested).await;
            }
            no_prompt => no_prompt,
        };
        self.state.uncount(open).await;
        match started {
            Ok(started) if started.methods.can_push => {
                Box::pin(self.push(candidate, origin, None)).await
            }
            Ok(started) => self.without_methods(candidate, started.unenrolled).await,
            Err(refusal) => {
                self.offer_break_glass(candidate, origin, name, refusal)
                    .await
            }
        }
    }

    /// Turns an ESA outage into a prompt, for a user who has a break-glass secret.
    pub(super) async fn offer_break_glass(
        &mut self,
        candidate: Candidate,
        origin: &Origin,
        name: &str,
        refusal: Refusal,
    ) -> Result<Verdict> {
        let account = candidate.account();
        if !self.calls_for_break_glass(account, &refusal).await {
            return Err(refusal);
        }
        let record = self.first_record(candidate, origin, None);
        self.ask(name, &record, "", Reason::BreakGlassRequested)
            .await
    }

    fn first_record(
        &self,
        candidate: Candidate,
        origin: &Origin,
        started: Option<Started>,
    ) -> Record {
        Record {
            person: candidate.person,
            origin: origin.clone(),
            started,
            tries_left: self.limits.code_tries,
        }
    }

    /// One stolen password must not be enough to fill the table for everyone.
    async fn count_challenge(&self, account: &Account) -> Result<Key> {
        let limits = self.limits;
        let open = person_key(Table::ChallengesPerUser, account);
        let count = self
            .state
            .count(open, limits.challenges_per_user, limits.challenge_timeout);
        if !count.await? {
            return Err(Reason::ChallengeLimit.into());
        }
        Ok(open)
    }

    async fn ask(
        &self,
        name: &str,
        record: &Record,
        lead: &str,
        reason: Reason,
    ) -> Result<Verdict> {
        self.count_challenge(record.person.account()).await?;
        self.issue(name, record, lead, reason).await
    }

    async fn issue(
        &self,
        name: &str,
        record: &Record,
        lead: &str,
        reason: Reason,
    ) -> Result<Verdict> {
        let (state, life) = (self.state, self.limits.challenge_timeout);
        let methods = record.started.as_ref().map(|started| started.methods);
        Ok(Verdict::Challenge(Challenge {
            token: state
                .issue(self.scope(name), &to_json(record), life)
                .await?,
            prompt: self.policy.prompts.compose(lead, methods),
            reason,
        }))
    }

    pub(super) async fn answer(&mut self, answer: ChallengeAnswer<'_>) -> Result<Verdict> {
        let name = splitter::name(answer.name, self.policy.charset)?;
        let token = str::from_utf8(answer.token).map_err(|_| Reason::UnknownState)?;
        let stored = self.state.redeem(self.scope(&name), token).await;
        let record = stored.and_then(|json| serde_json::from_slice(&json).ok());
        let mut record: Record = record.ok_or(Reason::UnknownState)?;
        self.audit.station = Some(record.origin.station.clone());
        let open = person_key(Table::ChallengesPerUser, record.person.account());
        self.state.uncount(open).await;
        record.person = self.take_up(&name, record.person).await?;
        let candidate = self.apply_rules(record.person.clone())?;
        answer.reply.check(candidate.account(), candidate.rule)?;

        let answer = splitter::decode(answer.text, self.policy.charset);
        let server = record
            .started
            .as_ref()
            .map(|started| started.server.clone());
        let offered = Offered::read(Some(&answer), self.login.esa.supports_push());
        let refusal = match (offered, server.as_deref()) {
            (Some(Offered::Code(code)), server) => {
                let entered = server.map_or(Entered::AtBreakGlassPrompt, Entered::AtPrompt);
                match self.check_code(candidate.account(), &code, entered).await {
                    Ok(proof) => return Ok(candidate.admit(proof)),
                    Err(refusal) => refusal,
                }
            }
            (Some(Offered::Push), server @ Some(_)) => {
                match Box::pin(self.send_push(candidate.account(), &record.origin, server)).await {
                    Ok(Some(sent)) => return Ok(sent.awaited_by(candidate)),
                    Ok(None) => Reason::NoSecondFactor.into(),
                    Err(refusal) => refusal,
                }
            }
            (Some(Offered::Text), Some(_)) => {
                match Box::pin(self.text_on_request(&mut record)).await {
                    Ok(()) => return self.ask(&name, &record, "", Reason::CodeRequested).await,
                    Err(refusal) => refusal,
                }
            }
            _ => Reason::NoSecondFactor.into(),
        };
        self.ask_again(&name, record, refusal).await
    }

    /// Works once for each challenge, so that the word cannot keep one open for ever.
    async fn text_on_request(&mut self, record: &mut Record) -> Result<()> {
        let earlier = record
            .started
            .as_mut()
            .filter(|started| !started.methods.texted);
        // Only v2 can be asked for a text; v1 has already sent whatever it can.
        let earlier = earlier.filter(|_| self.login.esa.supports_push());
        let earlier = earlier.ok_or(Reason::NoSecondFactor)?;
        let account = record.person.account();
        let started = (self.start(account, Texting::Requested, Some(&earlier.server))).await?;
        if !started.methods.texted {
            return Err(Reason::NoSecondFactor.into());
        }
        *earlier = started;
        Ok(())
    }

    async fn ask_again(
        &mut self,
        name: &str,
        mut record: Record,
        refusal: Refusal,
    ) -> Result<Verdict> {
        let prompts = &self.policy.prompts;
        let esa_just_failed = record.started.is_some()
            && (refusal.reason == Reason::WrongBreakGlassCode
                || self
                    .calls_for_break_glass(record.person.account(), &refusal)
                    .await);
        if esa_just_failed {
            record.started = None;
            return self
                .ask(name, &record, "", Reason::BreakGlassRequested)
                .await;
        }
        record.tries_left = record.tries_left.saturating_sub(1);
        let lead = match refusal.reason {
            _ if record.tries_left == 0 => return Err(refusal),
            Reason::WrongCode | Reason::WrongBreakGlassCode | Reason::CodeReused => &prompts.retry,
            Reason::NoSecondFactor | Reason::TextLimit | Reason::PushLimit => &prompts.unavailable,
            _ => return Err(refusal),
        };
        self.ask(name, &record, lead, refusal.reason).await
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_challenge_of_format_version_1_opens() {
        let stored = r#"{"person":{"account":{"name":"alice","store":"corp","realm":"r",
            "groups":[{"name":"staff","dn":"cn=staff"}],"attributes":{"mail":["a@example.com"]},
            "password_stamp":"1"},"checked":"password"},
            "origin":{"device":"192.0.2.1","station":"x","address":null},
            "started":{"methods":{"app":true,"token":false,"texted":false,"can_text":false,
            "can_push":true},"unenrolled":false,"server":"https://esa"},"tries_left":3}"#;
        let record: Record = serde_json::from_str(stored).unwrap();
        let compact: String = stored.split_whitespace().collect();
        assert_eq!(String::from_utf8(to_json(&record)).unwrap(), compact);
    }
}
