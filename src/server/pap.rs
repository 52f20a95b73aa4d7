//! Plain requests: a password, the answer to a challenge (RFC 2865, 2.1), or a name alone.

use super::exchange::{Exchange, Settled};
use super::reply_check::ReplyExtras;
use super::response::{Answer, Response};
use crate::login::splitter::before_nul;
use crate::login::{Credential, Reason, Refusal};
use crate::radius::{attr, microsoft};

pub async fn answer(exchange: &mut Exchange<'_>) -> Result<Answer, Refusal> {
    let packet = &exchange.request.packet;
    let hidden = packet.first(attr::USER_PASSWORD).unwrap_or_default();
    let revealed = exchange
        .request
        .secret()
        .reveal(hidden, packet.authenticator());
    let revealed = revealed
        .ok_or_else(|| Reason::InvalidPassword.because("User-Password has an invalid length"))?;
    let field = before_nul(&revealed);
    let name = packet.first(attr::USER_NAME).unwrap_or_default();
    let verdict = match packet.first(attr::STATE) {
        Some(token) => {
            exchange
                .answer_prompt(name, token, field, ReplyExtras::Prompt)
                .await
        }
        None => {
            let credential = Credential::Password {
                field,
                can_prompt: true,
            };
            exchange
                .attempt(name, credential, ReplyExtras::Prompt)
                .await
        }
    };
    // A push may take minutes.
    drop(revealed);
    exchange.settle(verdict).await.map(plain_answer)
}

/// The device has checked the password, and sends only the name.
pub async fn answer_name_alone(exchange: &mut Exchange<'_>) -> Result<Answer, Refusal> {
    exchange.trail.subject.protocol = "none";
    let packet = &exchange.request.packet;
    let standard = [attr::USER_PASSWORD, attr::CHAP_PASSWORD, attr::EAP_MESSAGE];
    let mschap = [microsoft::CHAP_RESPONSE, microsoft::CHAP2_RESPONSE];
    if standard.iter().any(|kind| packet.first(*kind).is_some())
        || mschap.iter().any(|kind| packet.microsoft(*kind).is_some())
    {
        return Err(Reason::UnsupportedProtocol.because(
            "the request has a password, which push-only mode would not check; use mode = \"push\"",
        ));
    }
    let name = packet.first(attr::USER_NAME).unwrap_or_default();
    let verdict = exchange
        .attempt(name, Credential::Nothing, ReplyExtras::Prompt)
        .await;
    exchange.settle(verdict).await.map(plain_answer)
}

fn plain_answer(settled: Settled) -> Answer {
    let (response, reason) = match settled {
        Settled::Admitted(admission, attributes) => {
            (Response::accept(&admission, attributes), admission.reason())
        }
        Settled::Challenged(challenge) => {
            let response = Response::challenge()
                .with(attr::REPLY_MESSAGE, challenge.prompt)
                .with(attr::STATE, challenge.token);
            (response, challenge.reason)
        }
    };
    let reason = Some(reason);
    Answer { response, reason }
}
