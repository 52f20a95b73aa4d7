//! The EAP conversation inside a tunnel: an identity, then GTC (RFC 3748, 5.6) or MS-CHAPv2.
//!
//! It deals in bodies, because TTLS and PEAP each frame them in their own way.

use std::mem;

use zeroize::Zeroizing;

use super::eap_mschapv2::EapMsChapV2;
use super::failure::{NO_CLAIM_PENDING, WRONG_TYPE};
use super::limits::{MAX_IDENTITY, MAX_PASSWORD, MAX_PROMPT_TEXT, MAX_PROMPTS, at_most};
use super::negotiation::Offers;
use super::packet::kind;
use super::step::{Action, Verdict};
use super::{Claim, Failure, Keys};

const PASSWORD_PROMPT: &str = "Password";

/// GTC ends with no keys.
pub type InnerAction<G> = Action<G, Option<Keys>>;

/// The login inside a tunnel, from the inner identity to the verdict.
pub struct InnerEap {
    offers: Offers,
    identity: Vec<u8>,
    method: Option<u8>,
    prompts: usize,
    state: State,
}

enum State {
    AwaitingIdentity,
    AwaitingPassword,
    AwaitingAnswer,
    AwaitingGtcVerdict,
    AwaitingMsChapV2(EapMsChapV2),
    Over,
}

impl InnerEap {
    pub fn new(methods: Vec<u8>, location: &'static str) -> Self {
        InnerEap {
            offers: Offers::new(methods, location),
            identity: Vec::new(),
            method: None,
            prompts: 0,
            state: State::AwaitingIdentity,
        }
    }

    /// The type of the method that the supplicant took up.
    pub fn method(&self) -> Option<u8> {
        self.method
    }

    pub fn receive<G>(&mut self, kind: u8, data: &[u8]) -> Result<InnerAction<G>, Failure> {
        match (mem::replace(&mut self.state, State::Over), kind) {
            (State::AwaitingIdentity, kind::IDENTITY) => {
                self.identity = at_most(MAX_IDENTITY, data)?.to_vec();
                let method = self.offers.first()?;
                Ok(self.offer(method))
            }
            // A method that has begun cannot be swapped for another (RFC 3748, 2.1).
            (State::AwaitingPassword | State::AwaitingMsChapV2(_), kind::NAK)
                if self.method.is_none() =>
            {
                let method = self.offers.after_nak(data)?;
                Ok(self.offer(method))
            }
            (State::AwaitingPassword, kind::GTC) => {
                self.method = Some(kind);
                let password = secret(data)?;
                self.state = State::AwaitingGtcVerdict;
                Ok(Action::Verify(Claim::Password {
                    user: self.identity.clone(),
                    password,
                    can_prompt: true,
                }))
            }
            (State::AwaitingAnswer, kind::GTC) => {
                let text = secret(data)?;
                self.state = State::AwaitingGtcVerdict;
                Ok(Action::Verify(Claim::Answer { text }))
            }
            (State::AwaitingMsChapV2(mut exchange), kind::MSCHAPV2) => {
                self.method = Some(kind);
                let action = exchange.receive(data, &self.identity)?;
                Ok(self.continue_mschapv2(exchange, action))
            }
            _ => Err(WRONG_TYPE),
        }
    }

    pub fn resolve<G>(&mut self, verdict: Verdict) -> Result<InnerAction<G>, Failure> {
        match (mem::replace(&mut self.state, State::Over), verdict) {
            (State::AwaitingGtcVerdict, Verdict::Admit { .. }) => Ok(Action::Done(None)),
            (State::AwaitingGtcVerdict, Verdict::Prompt(text)) => {
                self.prompts += 1;
                if self.prompts > MAX_PROMPTS {
                    return Err(Failure::TooManyRounds);
                }
                self.state = State::AwaitingAnswer;
                Ok(Action::Send(gtc_request(text)))
            }
            (State::AwaitingMsChapV2(mut exchange), verdict) => {
                let action = exchange.resolve(verdict)?;
                Ok(self.continue_mschapv2(exchange, action))
            }
            _ => Err(NO_CLAIM_PENDING),
        }
    }

    fn offer<G>(&mut self, method: u8) -> InnerAction<G> {
        if method == kind::MSCHAPV2 {
            let (exchange, request) = EapMsChapV2::start();
            self.state = State::AwaitingMsChapV2(exchange);
            return Action::Send(request);
        }
        self.state = State::AwaitingPassword;
        Action::Send(gtc_request(PASSWORD_PROMPT.into()))
    }

    fn continue_mschapv2<G>(&mut self, exchange: EapMsChapV2, action: Action<G>) -> InnerAction<G> {
        self.state = State::AwaitingMsChapV2(exchange);
        match action {
            Action::Send(body) => Action::Send(body),
            Action::Verify(claim) => Action::Verify(claim),
            Action::Done(keys) => Action::Done(Some(keys)),
        }
    }
}

fn secret(data: &[u8]) -> Result<Zeroizing<Vec<u8>>, Failure> {
    Ok(Zeroizing::new(at_most(MAX_PASSWORD, data)?.to_vec()))
}

fn gtc_request(mut text: String) -> Vec<u8> {
    text.truncate(text.floor_char_boundary(MAX_PROMPT_TEXT));
    [&[kind::GTC], text.as_bytes()].concat()
}
