//! Puts what a supplicant claims before the login.

use std::time::Duration;

use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use super::conversations::{Admitted, OpenConversation, Prompted};

use crate::eap::{Claim, Outcome};
use crate::login::splitter::{before_nul, code_in_name};
use crate::login::{
    Admission, Attempt, ChallengeAnswer, Credential, Grant, Reason, Refusal, Verdict,
};
use crate::observe;
use crate::pki::Holder;
use crate::radius::attr;
use crate::radius::dictionary::Attribute;
use crate::server::exchange::{Exchange, Settled};
use crate::server::rehearsal::{Extras, Rehearsal};

type Judgement = Result<Outcome<Grant>, Refusal>;

/// Who has begun a login in this conversation.
struct Claimant<'a> {
    name: &'a [u8],
    password_digest: [u8; 32],
}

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

impl<'a> Exchange<'a> {
    pub(super) async fn judge(
        &mut self,
        conversation: &mut OpenConversation,
        state: &str,
        claim: Claim<Grant>,
    ) -> Judgement {
        conversation.admitted = None;
        self.subject.audit = Default::default();
        match claim {
            Claim::Password {
                user,
                password,
                can_prompt,
            } => {
                let field = before_nul(&password);
                let (name, credential) = match code_in_name(&user) {
                    Some((name, code)) => (
                        name,
                        Credential::PasswordAndCode {
                            password: field,
                            code,
                        },
                    ),
                    None => (&user[..], Credential::Password { field, can_prompt }),
                };
                let verdict = self.attempt(name, credential).await;
                let claimant = Claimant {
                    name,
                    password_digest: digest(state, field),
                };
                self.outcome(conversation, claimant, verdict).await
            }
            Claim::MsChapV2 { user, response } => {
                let verdict = self.attempt(&user, Credential::MsChap(&response)).await;
                let claimant = Claimant {
                    name: &user,
                    password_digest: [0; 32],
                };
                self.outcome(conversation, claimant, verdict).await
            }
            Claim::Certificate(chain) => {
                let holder = Holder::of(chain.leaf());
                let name = holder.first_name().as_bytes();
                let verdict = self.attempt(name, Credential::Certificate(&chain)).await;
                let claimant = Claimant {
                    name,
                    password_digest: [0; 32],
                };
                self.outcome(conversation, claimant, verdict).await
            }
            Claim::Answer { text } => {
                self.answer_prompt(conversation, state, before_nul(&text))
                    .await
            }
            Claim::Resumed(grant) => match self.resume(conversation, grant).await {
                Err(outdated)
                    if outdated.reason == Reason::AccountChanged
                        && conversation.eap.can_log_in_again() =>
                {
                    self.record(
                        observe::Outcome::Challenge,
                        outdated.reason,
                        outdated.detail.as_deref(),
                    );
                    self.subject.audit = Default::default();
                    Ok(Outcome::LogInAgain)
                }
                judgement => judgement,
            },
        }
    }

    async fn attempt(&mut self, name: &[u8], credential: Credential<'_>) -> Verdict {
        self.subject.login = self.client.loggable_name(name);
        let attempt = Attempt {
            name,
            credential,
            origin: &self.origin,
            reply: &self.rehearsal(name),
        };
        let audit = &mut self.subject.audit;
        self.login
            .attempt(&self.client.policy, attempt, audit)
            .await
    }

    async fn answer_prompt(
        &mut self,
        conversation: &mut OpenConversation,
        state: &str,
        text: &[u8],
    ) -> Judgement {
        let prompted = conversation.prompted.take().ok_or(Reason::UnknownState)?;
        if digest(state, text).ct_eq(&prompted.password_digest).into() {
            return Err(Reason::EapPromptIgnored.into());
        }
        let answer = ChallengeAnswer {
            name: &prompted.user,
            token: prompted.token.as_bytes(),
            text,
            reply: &self.rehearsal(&prompted.user),
        };
        let audit = &mut self.subject.audit;
        let verdict = self.login.answer(&self.client.policy, answer, audit).await;
        let claimant = Claimant {
            name: &prompted.user,
            password_digest: prompted.password_digest,
        };
        self.outcome(conversation, claimant, verdict).await
    }

    /// A Session-Timeout counts from the full login, so that roaming cannot renew it.
    async fn resume(&mut self, conversation: &mut OpenConversation, grant: Grant) -> Judgement {
        self.subject.login = grant.name().to_owned();
        let audit = &mut self.subject.audit;
        let verdict = self
            .login
            .resume(&self.client.policy, &grant, &self.origin, audit)
            .await;
        let Settled::Admitted(admission, mut attributes) = self.settle(verdict).await? else {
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
        Ok(self.admit(conversation, grant, &admission, attributes))
    }

    async fn outcome(
        &mut self,
        conversation: &mut OpenConversation,
        claimant: Claimant<'_>,
        verdict: Verdict,
    ) -> Judgement {
        match self.settle(verdict).await? {
            Settled::Admitted(admission, attributes) => {
                let grant = Grant::new(&self.client.policy, claimant.name, &admission);
                Ok(self.admit(conversation, grant, &admission, attributes))
            }
            Settled::Challenged(challenge) => {
                self.record(observe::Outcome::Challenge, challenge.reason, None);
                self.subject.audit = Default::default();
                conversation.prompted = Some(Prompted {
                    user: claimant.name.to_vec(),
                    token: challenge.token,
                    password_digest: claimant.password_digest,
                });
                Ok(Outcome::Prompt(challenge.prompt))
            }
        }
    }

    fn admit(
        &self,
        conversation: &mut OpenConversation,
        grant: Grant,
        admission: &Admission,
        attributes: Vec<Attribute>,
    ) -> Outcome<Grant> {
        let seconds = attributes.iter().filter_map(session_timeout).min();
        conversation.admitted = Some(Admitted {
            user: self
                .client
                .name_in_accept(grant.name(), admission.account()),
            attributes,
            reason: admission.reason(),
        });
        Outcome::Admit {
            grant,
            mschap: admission.mschap_success().cloned(),
            session_timeout: seconds.map(|seconds| Duration::from_secs(seconds.into())),
        }
    }

    fn rehearsal(&self, name: &[u8]) -> Rehearsal<'a> {
        Rehearsal {
            request: self.request,
            extras: Extras::Keys {
                typed_name_bytes: name.len(),
            },
        }
    }
}
