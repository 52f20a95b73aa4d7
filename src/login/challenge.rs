//! Asking for the code, and taking the answer.

use serde::{Deserialize, Serialize};

use super::code::{Entered, Offered};
use super::first_factor::Verified;
use super::verdict::Candidate;
use super::{
    Challenge, Origin, Reason, Refusal, Result, Run, Verdict, person_key, splitter, to_json,
};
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
        let started = match self
            .start(candidate.account(), Texting::IfNeeded, None)
            .await
        {
            Ok(started) => started,
            Err(refusal) => {
                return self
                    .offer_break_glass(candidate, origin, name, refusal)
                    .await;
            }
        };
        match started.methods {
            methods if methods.has_code() => {
                self.ask_first(candidate, origin, name, Some(started)).await
            }
            methods if methods.can_push => Box::pin(self.push(candidate, origin, None)).await,
            _ => self.without_methods(candidate, started.unenrolled).await,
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
        match self
            .calls_for_break_glass(candidate.account(), &refusal)
            .await
        {
            true => self.ask_first(candidate, origin, name, None).await,
            false => Err(refusal),
        }
    }

    async fn ask_first(
        &mut self,
        candidate: Candidate,
        origin: &Origin,
        name: &str,
        started: Option<Started>,
    ) -> Result<Verdict> {
        let reason = match started {
            Some(_) => Reason::CodeRequested,
            None => Reason::BreakGlassRequested,
        };
        let record = Record {
            person: candidate.person,
            origin: origin.clone(),
            started,
            tries_left: self.limits.code_tries,
        };
        self.ask(name, &record, "", reason).await
    }

    async fn ask(
        &self,
        name: &str,
        record: &Record,
        lead: &str,
        reason: Reason,
    ) -> Result<Verdict> {
        let (state, life) = (self.state, self.limits.challenge_timeout);
        // One stolen password must not be enough to fill the table for everyone.
        let open = person_key(Table::ChallengesPerUser, record.person.account());
        if !state
            .count(open, self.limits.challenges_per_user, life)
            .await?
        {
            return Err(Reason::ChallengeLimit.into());
        }
        let methods = record.started.as_ref().map(|started| started.methods);
        Ok(Verdict::Challenge(Challenge {
            token: state
                .issue(self.scope(name), &to_json(record), life)
                .await?,
            prompt: self.policy.prompts.compose(lead, methods),
            reason,
        }))
    }

    pub(super) async fn answer(
        &mut self,
        name: &[u8],
        token: &[u8],
        answer: &[u8],
    ) -> Result<Verdict> {
        let name = splitter::name(name, self.policy.charset)?;
        let token = str::from_utf8(token).map_err(|_| Reason::UnknownState)?;
        let stored = self.state.redeem(self.scope(&name), token).await;
        let record = stored.and_then(|json| serde_json::from_slice(&json).ok());
        let mut record: Record = record.ok_or(Reason::UnknownState)?;
        self.trail.station = Some(record.origin.station.clone());
        let open = person_key(Table::ChallengesPerUser, record.person.account());
        self.state.uncount(open).await;
        record.person = self.take_up(&name, record.person).await?;
        let candidate = self.apply_rules(record.person.clone())?;

        let answer = splitter::decode(answer, self.policy.charset);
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
