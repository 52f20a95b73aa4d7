//! PAP: a password, or the answer to a challenge (RFC 2865, 2.1).

use super::exchange::{Answer, Exchange, Settled};
use super::response::Response;
use crate::login::{Attempt, Credential, Reason, Refusal};
use crate::radius::attr;

impl Exchange<'_> {
    pub(super) async fn pap(&mut self) -> Result<Answer, Refusal> {
        let (packet, policy) = (self.packet, &self.client.policy);
        let name = packet.first(attr::USER_NAME).unwrap_or_default();
        let hidden = packet.first(attr::USER_PASSWORD).unwrap_or_default();
        let field = (self.request.secret().reveal(hidden, packet.authenticator()))
            .ok_or_else(|| Reason::InvalidPassword.because("User-Password is not whole blocks"))?;
        let trail = &mut self.subject.trail;
        let verdict = match packet.first(attr::STATE) {
            Some(token) => Box::pin(self.login.answer(policy, name, token, &field, trail)).await,
            None => {
                let attempt = Attempt {
                    name,
                    credential: Credential::Password {
                        field: &field,
                        can_prompt: true,
                    },
                    origin: &self.origin,
                };
                Box::pin(self.login.attempt(policy, attempt, trail)).await
            }
        };
        drop(field);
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
