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
                let field = before_nul(&password);
                let (name, credential) = match code_in_name(&user) {
                    Some((name, code)) => (
                        name,
                        Credential::CodeInName {
                            password: field,
                            code,
                        },
                    ),
                    None => (&user[..], Credential::Password { field, can_prompt }),
                };
                let claimant = Claimant {
                    name,
                    password_digest: digest(self.state, field),
                };
                self.attempt(claimant, credential).await
            }
            Claim::MsChapV2 { user, response } => {
                let claimant = Claimant {
                    name: &user,
                    password_digest: [0; 32],
                };
                self.attempt(claimant, Credential::MsChap(&response)).await
            }
            Claim::Certificate(chain) => {
                let holder = Holder::of(chain.leaf());
                let name = holder.first_name().as_bytes();
                let claimant = Claimant {
                    name,
                    password_digest: [0; 32],
                };
                self.attempt(claimant, Credential::Certificate(&chain))
                    .await
            }
            Claim::Answer { text } => self.answer_prompt(before_nul(&text)).await,
            Claim::Resumed(grant) => match self.resume(grant).await {
                Err(outdated)
                    if outdated.reason == Reason::AccountChanged
                        && self.conversation.eap.can_log_in_again() =>
                {
                    self.exchange.trail.record(
                        observe::Outcome::Challenge,
                        outdated.reason,
                        outdated.detail.as_deref(),
                    );
                    self.exchange.trail.subject.audit = Default::default();
                    Ok(Outcome::LogInAgain)
                }
                judgement => judgement,
            },
        }
    }

    async fn attempt(&mut self, claimant: Claimant<'_>, credential: Credential<'_>) -> Judgement {
        let name = claimant.name;
        self.exchange.trail.subject.login = self.exchange.client().loggable_name(name);
        let verdict = self
            .exchange
            .attempt(name, credential, ReplyExtras::keys_for(name))
            .await;
        self.outcome(&claimant, verdict).await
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
            .answer_prompt(name, token, text, ReplyExtras::keys_for(name));
        let verdict = answer.await;
        let claimant = Claimant {
            name: &prompted.user,
            password_digest: prompted.password_digest,
        };
        self.outcome(&claimant, verdict).await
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

    async fn outcome(&mut self, claimant: &Claimant<'_>, verdict: Verdict) -> Judgement {
        match self.exchange.settle(verdict).await? {
            Settled::Admitted(admission, attributes) => {
                let grant = Grant::new(&self.exchange.client().policy, claimant.name, &admission);
                Ok(self.hold_accept(grant, &admission, attributes))
            }
            Settled::Challenged(challenge) => {
                self.exchange
                    .trail
                    .record(observe::Outcome::Challenge, challenge.reason, None);
                self.exchange.trail.subject.audit = Default::default();
                self.conversation.prompted = Some(Prompted {
                    user: claimant.name.to_vec(),
                    token: challenge.token,
                    password_digest: claimant.password_digest,
                });
                Ok(Outcome::Prompt(challenge.prompt))
            }
        }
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
