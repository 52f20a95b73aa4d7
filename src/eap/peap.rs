//! The inside of a PEAPv0 tunnel: a login, then the protected result. It sees only plaintext.
//!
//! Inner packets travel without their EAP header, except those that hold TLVs (MS-PEAP, 3.1.5.6).

use std::mem;

use super::crypto_binding::CryptoBinding;
use super::failure::{CANNOT_PROMPT, NO_CLAIM_PENDING, OUT_OF_TURN, WRONG_TYPE};
use super::inner_eap::{InnerAction, InnerEap};
use super::keys::KeyMaterial;
use super::packet::{self, Response, code, kind};
use super::reader::Reader;
use super::step::{Action, Verdict};
use super::{Failure, Keys};

const TLV_MANDATORY: u16 = 0x8000;
const TLV_TYPE: u16 = 0x3fff;
const RESULT: u16 = 3;
const CRYPTO_BINDING: u16 = 12;
const STATUS_SUCCESS: &[u8] = &[0, 1];

/// A whole Result TLV that says "success".
const RESULT_SUCCESS: &[u8] = &[0x80, 3, 0, 2, 0, 1];

pub struct Peap {
    material: KeyMaterial,
    require_crypto_binding: bool,
    eap: InnerEap,
    state: State,
}

enum State {
    AwaitingInnerLogin,
    AwaitingResumptionVerdict,
    AwaitingResult(CryptoBinding),
    Over,
}

impl Peap {
    /// Also returns the first request.
    pub fn start(
        material: KeyMaterial,
        mschapv2: bool,
        require_crypto_binding: bool,
    ) -> (Self, Vec<u8>) {
        let methods = match mschapv2 {
            true => vec![kind::MSCHAPV2, kind::GTC],
            false => vec![kind::GTC],
        };
        let peap = Peap {
            material,
            require_crypto_binding,
            eap: InnerEap::new(methods, " inside PEAP"),
            state: State::AwaitingInnerLogin,
        };
        (peap, vec![kind::IDENTITY])
    }

    pub fn resumed(material: KeyMaterial, require_crypto_binding: bool) -> Self {
        let (peap, _) = Peap::start(material, false, require_crypto_binding);
        Peap {
            state: State::AwaitingResumptionVerdict,
            ..peap
        }
    }

    pub fn protocol(&self) -> &'static str {
        match self.eap.method() {
            Some(kind::MSCHAPV2) => "peap-mschapv2",
            Some(_) => "peap-gtc",
            None => "peap",
        }
    }

    pub fn receive<G>(&mut self, message: &[u8], next_id: u8) -> Result<Action<G>, Failure> {
        match (mem::replace(&mut self.state, State::Over), message) {
            (State::AwaitingInnerLogin, [kind, data @ ..]) => {
                let action = self.eap.receive(*kind, data)?;
                Ok(self.continue_login(action, next_id))
            }
            (State::AwaitingResult(binding), _) => {
                self.check_result(&binding, message).map(Action::Done)
            }
            _ => Err(OUT_OF_TURN),
        }
    }

    pub fn resolve<G>(&mut self, verdict: Verdict, next_id: u8) -> Result<Action<G>, Failure> {
        match (mem::replace(&mut self.state, State::Over), verdict) {
            (State::AwaitingInnerLogin, verdict) => {
                let action = self.eap.resolve(verdict)?;
                Ok(self.continue_login(action, next_id))
            }
            (State::AwaitingResumptionVerdict, Verdict::Admit { .. }) => {
                let binding = CryptoBinding::after_resumption(&self.material);
                Ok(self.announce_success(binding, next_id))
            }
            (State::AwaitingResumptionVerdict, Verdict::Prompt(_)) => Err(CANNOT_PROMPT),
            _ => Err(NO_CLAIM_PENDING),
        }
    }

    fn continue_login<G>(&mut self, action: InnerAction<G>, next_id: u8) -> Action<G> {
        self.state = State::AwaitingInnerLogin;
        match action {
            Action::Send(body) => Action::Send(body),
            Action::Verify(claim) => Action::Verify(claim),
            Action::Done(keys) => {
                let binding = CryptoBinding::after_login(&self.material, keys.as_ref());
                self.announce_success(binding, next_id)
            }
        }
    }

    fn announce_success<G>(&mut self, binding: CryptoBinding, next_id: u8) -> Action<G> {
        let body = [&[kind::TLV], RESULT_SUCCESS, &binding.request_tlv()].concat();
        self.state = State::AwaitingResult(binding);
        Action::Send(packet::encode(code::REQUEST, next_id, &body))
    }

    fn check_result(&self, binding: &CryptoBinding, message: &[u8]) -> Result<Keys, Failure> {
        let response = Response::parse(message)?;
        if response.kind != kind::TLV {
            return Err(WRONG_TYPE);
        }
        let mut reader = Reader::new(response.data, "a PEAP TLV is truncated");
        let (mut statuses, mut bindings) = (Vec::new(), Vec::new());
        while !reader.is_empty() {
            let (tag, length) = (reader.u16()?, reader.u16()?);
            let value = reader.take(length.into())?;
            match tag & TLV_TYPE {
                RESULT => statuses.push(value),
                CRYPTO_BINDING => {
                    bindings.push([&tag.to_be_bytes(), &length.to_be_bytes(), value].concat());
                }
                _ if tag & TLV_MANDATORY != 0 => {
                    return Err(Failure::Malformed("a mandatory PEAP TLV is unknown"));
                }
                _ => {}
            }
        }
        if statuses != [STATUS_SUCCESS] {
            return Err(Failure::Malformed(
                "the supplicant did not confirm PEAP's result",
            ));
        }
        match bindings.as_slice() {
            [tlv] => binding.verify(tlv),
            [] if !self.require_crypto_binding => Ok(Keys::split(&self.material)),
            _ => Err(Failure::CryptoBinding),
        }
    }
}
