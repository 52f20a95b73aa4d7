//! Plain requests: a password, the answer to a challenge (RFC 2865, 2.1), or a name alone.

use super::exchange::{Answer, Exchange, Settled};
use super::rehearsal::{Extras, Rehearsal};
use super::response::Response;
use crate::login::splitter::before_nul;
use crate::login::{Attempt, ChallengeAnswer, Credential, Reason, Refusal, Verdict};
use crate::radius::{attr, microsoft};

impl Exchange<'_> {
    pub(super) async fn pap(&mut self) -> Result<Answer, Refusal> {
        let packet = self.packet;
        let hidden = packet.first(attr::USER_PASSWORD).unwrap_or_default();
        let revealed = self.request.secret().reveal(hidden, packet.authenticator());
        let revealed = revealed
            .ok_or_else(|| Reason::InvalidPassword.because("User-Password is not whole blocks"))?;
        let field = before_nul(&revealed);
        let verdict = match packet.first(attr::STATE) {
            Some(token) => self.answer_challenge(token, field).await,
            None => {
                let can_prompt = true;
                self.begin_login(Credential::Password { field, can_prompt })
                    .await
            }
        };
        drop(revealed);
        self.plain_answer(verdict).await
    }

    /// The device has checked the password, and sends only the name.
    pub(super) async fn push_only(&mut self) -> Result<Answer, Refusal> {
        self.subject.protocol = "none";
        let packet = self.packet;
        let standard = [attr::USER_PASSWORD, attr::CHAP_PASSWORD, attr::EAP_MESSAGE];
        let mschap = [microsoft::CHAP_RESPONSE, microsoft::CHAP2_RESPONSE];
        if standard.iter().any(|kind| packet.first(*kind).is_some())
            || mschap
                .iter()
                .any(|kind| packet.find(microsoft::VENDOR, *kind).is_some())
        {
            return Err(Reason::UnsupportedProtocol.because(
                "the request has a password, which push-only mode would not check; use mode = \"push\"",
            ));
        }
        let verdict = self.begin_login(Credential::Nothing).await;
        self.plain_answer(verdict).await
    }

    async fn begin_login(&mut self, credential: Credential<'_>) -> Verdict {
        let attempt = Attempt {
            name: self.packet.first(attr::USER_NAME).unwrap_or_default(),
            credential,
            origin: &self.origin,
            reply: &Rehearsal {
                request: self.request,
                extras: Extras::Prompt,
            },
        };
        let audit = &mut self.subject.audit;
        Box::pin(self.login.attempt(&self.client.policy, attempt, audit)).await
    }

    async fn answer_challenge(&mut self, token: &[u8], text: &[u8]) -> Verdict {
        let answer = ChallengeAnswer {
            name: self.packet.first(attr::USER_NAME).unwrap_or_default(),
            token,
            text,
            reply: &Rehearsal {
                request: self.request,
                extras: Extras::Prompt,
            },
        };
        let audit = &mut self.subject.audit;
        Box::pin(self.login.answer(&self.client.policy, answer, audit)).await
    }

    async fn plain_answer(&mut self, verdict: Verdict) -> Result<Answer, Refusal> {
        let (response, reason) = match self.settle(verdict).await? {
            Settled::Admitted(admission, attributes) => {
                (Response::accept(attributes), admission.reason())
            }
            Settled::Challenged(challenge) => {
                let response = Response::challenge()
                    .with(attr::REPLY_MESSAGE, challenge.prompt)
                    .with(attr::STATE, challenge.token);
                (response, challenge.reason)
            }
        };
        let reason = Some(reason);
        Ok(Answer { response, reason })
    }
}
