//! Puts what a supplicant claims before the login.

use std::time::Duration;

use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use super::conversations::{Admitted, OpenConversation, Prompted};
use crate::eap::{Claim, Outcome};
use crate::login::splitter::{before_nul, code_in_name};
use crate::login::{Admission, Credential, Grant, Reason, Refusal, Verdict};
use crate::observe;
use crate::pki::Holder;
use crate::radius::attr;
use crate::radius::dictionary::Attribute;
use crate::server::exchange::{Exchange, Settled};
use crate::server::reply_check::ReplyExtras;
use crate::server::response::Response;

type Judgement = Result<Outcome<Grant>, Refusal>;

/// Salted with the conversation's State.
fn digest(state: &str, password: &[u8]) -> [u8; 32] {
    Sha256::new_with_prefix(state)
        .chain_update(password)
        .finalize()
        .into()
}

/// Zero, which devices read as no limit, counts as none.
fn session_timeout(attribute: &Attribute) -> Option<u32> {
    attribute
        .number_if(attr::SESSION_TIMEOUT)
        .filter(|seconds| *seconds > 0)
}

/// Judges the claims of one conversation.
pub struct Judge<'a, 'r> {
    pub exchange: &'a mut Exchange<'r>,
    pub conversation: &'a mut OpenConversation,
    pub state: &'a str,
}

impl Judge<'_, '_> {
    pub(super) async fn judge(&mut self, claim: Claim<Grant>) -> Judgement {
        self.conversation.admitted = None;
        self.exchange.trail.subject.audit = Default::default();
        match claim {
            Claim::Password {
                user,
                password,
                can_prompt,
            } => {
                let password = before_nul(&password);
                let (name, credential) = match code_in_name(&user) {
                    Some((name, code)) => (name, Credential::CodeInName { password, code }),
                    None => {
                        let field = password;
                        (&user[..], Credential::Password { field, can_prompt })
                    }
                };
                self.attempt(name, credential).await
            }
            Claim::MsChapV2 { user, response } => {
                self.attempt(&user, Credential::MsChap(&response)).await
            }
            Claim::Certificate(chain) => {
                let holder = Holder::of(chain.leaf());
                let name = holder.first_name().as_bytes();
                self.attempt(name, Credential::Certificate(&chain)).await
            }
            Claim::Answer { text } => self.answer_prompt(before_nul(&text)).await,
            Claim::Resumed(grant) => match self.resume(grant).await {
                Err(outdated)
                    if outdated.reason == Reason::AccountChanged
                        && self.conversation.eap.can_log_in_again() =>
                {
                    self.record_challenge(outdated.reason, outdated.detail.as_deref());
                    Ok(Outcome::LogInAgain)
                }
                judgement => judgement,
            },
        }
    }

    async fn attempt(&mut self, name: &[u8], credential: Credential<'_>) -> Judgement {
        let password_digest = match credential.password_field() {
            Some(field) => digest(self.state, field),
            None => [0; 32],
        };
        self.exchange.trail.subject.login = self.exchange.client().loggable_name(name);
        let attempt = self.exchange.attempt(name, credential, ReplyExtras::Keys);
        let verdict = attempt.await;
        self.outcome(name, password_digest, verdict).await
    }

    async fn answer_prompt(&mut self, text: &[u8]) -> Judgement {
        let prompted = self
            .conversation
            .prompted
            .take()
            .ok_or(Reason::UnknownState)?;
        if digest(self.state, text)
            .ct_eq(&prompted.password_digest)
            .into()
        {
            return Err(Reason::EapPromptIgnored.into());
        }
        let (name, token) = (&prompted.user, prompted.token.as_bytes());
        let answer = self
            .exchange
            .answer_prompt(name, token, text, ReplyExtras::Keys);
        let verdict = answer.await;
        self.outcome(name, prompted.password_digest, verdict).await
    }

    /// A Session-Timeout counts from the full login, so that roaming cannot renew it.
    async fn resume(&mut self, grant: Grant) -> Judgement {
        self.exchange.trail.subject.login = grant.name().to_owned();
        let Settled::Admitted(admission, mut attributes) = self.exchange.resume(&grant).await?
        else {
            return Err(Reason::EapProtocol.into());
        };
        let used = u32::try_from(grant.age().as_secs()).unwrap_or(u32::MAX);
        for attribute in &mut attributes {
            match session_timeout(attribute) {
                Some(seconds) if seconds <= used => {
                    return Err(Reason::AccountChanged.because("the Session-Timeout is spent"));
                }
                Some(seconds) => attribute.set_number(seconds - used),
                None => {}
            }
        }
        Ok(self.hold_accept(grant, &admission, attributes))
    }

    async fn outcome(
        &mut self,
        name: &[u8],
        password_digest: [u8; 32],
        verdict: Verdict,
    ) -> Judgement {
        match self.exchange.settle(verdict).await? {
            Settled::Admitted(admission, attributes) => {
                let grant = Grant::new(&self.exchange.client().policy, name, &admission);
                Ok(self.hold_accept(grant, &admission, attributes))
            }
            Settled::Challenged(challenge) => {
                self.record_challenge(challenge.reason, None);
                self.conversation.prompted = Some(Prompted {
                    user: name.to_vec(),
                    token: challenge.token,
                    password_digest,
                });
                Ok(Outcome::Prompt(challenge.prompt))
            }
        }
    }

    /// The conversation goes on, and its next audit line starts afresh.
    fn record_challenge(&mut self, reason: Reason, detail: Option<&str>) {
        let trail = &mut self.exchange.trail;
        trail.record(observe::Outcome::Challenge, reason, detail);
        trail.subject.audit = Default::default();
    }

    fn hold_accept(
        &mut self,
        grant: Grant,
        admission: &Admission,
        attributes: Vec<Attribute>,
    ) -> Outcome<Grant> {
        let seconds = attributes.iter().filter_map(session_timeout).min();
        self.conversation.admitted = Some(Admitted {
            user: self
                .exchange
                .client()
                .name_in_accept(grant.name(), admission.account()),
            accept: Response::accept(admission, attributes),
            reason: admission.reason(),
        });
        Outcome::Admit {
            grant,
            mschap: admission.mschap_success().cloned(),
            session_timeout: seconds.map(|seconds| Duration::from_secs(seconds.into())),
        }
    }
}
