//! The inside of an EAP-TTLS tunnel (RFC 5281, 11): PAP, or EAP with GTC. It sees only plaintext.

use std::mem;

use zeroize::Zeroizing;

use super::avp::{self, Credentials};
use super::failure::{CANNOT_PROMPT, NO_CLAIM_PENDING, OUT_OF_TURN};
use super::inner_eap::{InnerAction, InnerEap};
use super::limits::{MAX_IDENTITY, MAX_PASSWORD, at_most};
use super::packet::{self, Response, code, kind};
use super::step::{Action, KeyMaterial, Verdict};
use super::tls::PROTECTED_SUCCESS;
use super::{Claim, Failure, Keys};

/// How far the exchange inside one TTLS tunnel has got.
pub struct Ttls {
    material: KeyMaterial,
    eap: InnerEap,
    used_pap: bool,
    state: State,
}

enum State {
    AwaitingLogin { asked_again: bool },
    AwaitingPapVerdict,
    AwaitingEapResponse { identifier: u8 },
    AwaitingEapVerdict { identifier: u8 },
    AwaitingResumptionVerdict { tls_1_3: bool },
    AwaitingSuccessAck,
    Over,
}

impl Ttls {
    pub fn new(material: KeyMaterial) -> Self {
        Ttls {
            material,
            eap: InnerEap::new(vec![kind::GTC], " inside TTLS"),
            used_pap: false,
            state: State::AwaitingLogin { asked_again: false },
        }
    }

    pub fn resumed(material: KeyMaterial, tls_1_3: bool) -> Self {
        Ttls {
            state: State::AwaitingResumptionVerdict { tls_1_3 },
            ..Ttls::new(material)
        }
    }

    pub fn protocol(&self) -> &'static str {
        match self.eap.method() {
            Some(_) => "ttls-gtc",
            None if self.used_pap => "ttls-pap",
            None => "ttls",
        }
    }

    pub fn receive<G>(&mut self, message: &[u8]) -> Result<Action<G>, Failure> {
        match (mem::replace(&mut self.state, State::Over), message) {
            // The first silence may only acknowledge a ticket. After a second, the supplicant
            // is waiting for the server to begin EAP.
            (State::AwaitingLogin { asked_again: false }, []) => {
                self.state = State::AwaitingLogin { asked_again: true };
                Ok(Action::Send(Vec::new()))
            }
            (State::AwaitingLogin { asked_again: true }, []) => {
                Ok(self.continue_eap(Action::Send(vec![kind::IDENTITY]), 0))
            }
            (State::AwaitingLogin { .. }, _) => match avp::parse(message)? {
                Credentials::Pap { user, password } => self.receive_pap(user, password),
                Credentials::Eap(packet) => self.receive_eap(&packet, None),
            },
            (State::AwaitingEapResponse { identifier }, _) => match avp::parse(message)? {
                Credentials::Eap(packet) => self.receive_eap(&packet, Some(identifier)),
                Credentials::Pap { .. } => Err(OUT_OF_TURN),
            },
            (State::AwaitingSuccessAck, []) => Ok(self.done()),
            _ => Err(OUT_OF_TURN),
        }
    }

    pub fn resolve<G>(&mut self, verdict: Verdict) -> Result<Action<G>, Failure> {
        match (mem::replace(&mut self.state, State::Over), verdict) {
            (State::AwaitingEapVerdict { identifier }, verdict) => {
                let action = self.eap.resolve(verdict)?;
                Ok(self.continue_eap(action, identifier))
            }
            (_, Verdict::Prompt(_)) => Err(CANNOT_PROMPT),
            // RFC 9427, 4.
            (State::AwaitingResumptionVerdict { tls_1_3: true }, Verdict::Admit { .. }) => {
                self.state = State::AwaitingSuccessAck;
                Ok(Action::Send(vec![PROTECTED_SUCCESS]))
            }
            (
                State::AwaitingPapVerdict | State::AwaitingResumptionVerdict { tls_1_3: false },
                Verdict::Admit { .. },
            ) => Ok(self.done()),
            _ => Err(NO_CLAIM_PENDING),
        }
    }

    fn receive_pap<G>(&mut self, user: &[u8], mut password: &[u8]) -> Result<Action<G>, Failure> {
        self.used_pap = true;
        // Supplicants pad to hide the length (RFC 5281, 11.2.5).
        while let [unpadded @ .., 0] = password {
            password = unpadded;
        }
        let claim = Claim::Password {
            user: at_most(MAX_IDENTITY, user)?.to_vec(),
            password: Zeroizing::new(at_most(MAX_PASSWORD, password)?.to_vec()),
            can_prompt: false,
        };
        self.state = State::AwaitingPapVerdict;
        Ok(Action::Verify(claim))
    }

    fn receive_eap<G>(&mut self, packet: &[u8], asked: Option<u8>) -> Result<Action<G>, Failure> {
        let response = Response::parse(packet)?;
        if asked.is_some_and(|identifier| identifier != response.identifier) {
            return Err(OUT_OF_TURN);
        }
        let action = self.eap.receive(response.kind, response.data)?;
        Ok(self.continue_eap(action, response.identifier))
    }

    fn continue_eap<G>(&mut self, action: InnerAction<G>, identifier: u8) -> Action<G> {
        match action {
            Action::Send(body) => {
                let identifier = identifier.wrapping_add(1);
                self.state = State::AwaitingEapResponse { identifier };
                let request = packet::encode(code::REQUEST, identifier, &body);
                Action::Send(avp::encode(avp::EAP_MESSAGE, &request))
            }
            Action::Verify(claim) => {
                self.state = State::AwaitingEapVerdict { identifier };
                Action::Verify(claim)
            }
            Action::Done(_) => self.done(),
        }
    }

    fn done<G>(&self) -> Action<G> {
        Action::Done(Keys::split(&self.material))
    }
}
