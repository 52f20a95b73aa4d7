//! Puts what a supplicant claims before the login.

use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use super::conversations::{Admitted, Prompted, Talk};
use crate::directory::MsChapResponse;
use crate::eap::{Claim, Outcome};
use crate::login::{Attempt, Credential, Grant, Reason, Refusal, Verdict};
use crate::observe;
use crate::server::exchange::{Exchange, Settled};

/// Salted with the conversation's State.
fn digest(state: &str, password: &[u8]) -> [u8; 32] {
    Sha256::new_with_prefix(state)
        .chain_update(password)
        .finalize()
        .into()
}

impl Exchange<'_> {
    pub(super) async fn judge(
        &mut self,
        talk: &mut Talk,
        state: &str,
        claim: Claim<Grant>,
    ) -> Result<Outcome<Grant>, Refusal> {
        let policy = &self.client.policy;
        talk.admitted = None;
        let (mut password_digest, mut resumed) = ([0; 32], None);
        let (user, verdict) = match claim {
            Claim::Password {
                user,
                password,
                can_prompt,
            } => {
                password_digest = digest(state, &password);
                let field = &password;
                let verdict = self
                    .attempt(&user, Credential::Password { field, can_prompt })
                    .await;
                (user, verdict)
            }
            Claim::MsChapV2 {
                user,
                challenge,
                response,
            } => {
                let given = MsChapResponse {
                    challenge,
                    response,
                };
                let verdict = self.attempt(&user, Credential::MsChap(given)).await;
                (user, verdict)
            }
            Claim::Answer { text } => {
                let prompted = talk.prompted.take().ok_or(Reason::UnknownState)?;
                password_digest = prompted.password_digest;
                if digest(state, &text).ct_eq(&password_digest).into() {
                    return Err(Reason::EapPromptIgnored.into());
                }
                let (token, trail) = (prompted.token.as_bytes(), &mut self.subject.trail);
                let verdict = self
                    .login
                    .answer(policy, &prompted.user, token, &text, trail)
                    .await;
                (prompted.user, verdict)
            }
            Claim::Resumed(grant) => {
                self.subject.login = grant.name().to_owned();
                let trail = &mut self.subject.trail;
                let verdict = self.login.resume(policy, &grant, &self.origin, trail).await;
                resumed = Some(grant);
                (Vec::new(), verdict)
            }
        };
        match self.settle(verdict).await? {
            Settled::Admitted(admission, attributes) => {
                talk.admitted = Some(Admitted {
                    user: admission.account().name.clone(),
                    attributes,
                    reason: admission.reason(),
                });
                Ok(Outcome::Admit {
                    grant: resumed.unwrap_or_else(|| Grant::new(policy, &user, &admission)),
                    password_hash_hash: admission.password_hash_hash().map(|hash| **hash),
                })
            }
            Settled::Challenged(challenge) => {
                self.record(observe::Outcome::Challenge, challenge.reason, None);
                self.subject.trail = Default::default();
                talk.prompted = Some(Prompted {
                    user,
                    token: challenge.token,
                    password_digest,
                });
                Ok(Outcome::Prompt(challenge.prompt))
            }
        }
    }

    async fn attempt(&mut self, name: &[u8], credential: Credential<'_>) -> Verdict {
        self.subject.login = self.client.loggable_name(name);
        let attempt = Attempt {
            name,
            credential,
            origin: &self.origin,
        };
        (self
            .login
            .attempt(&self.client.policy, attempt, &mut self.subject.trail))
        .await
    }
}
