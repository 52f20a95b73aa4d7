//! The inside of a PEAPv0 tunnel: a login, then the protected result. It sees only plaintext.
//!
//! Inner packets travel without their EAP header, except those that hold TLVs (MS-PEAP, 3.1.5.6).

use std::mem;

use super::crypto_binding::CryptoBinding;
use super::failure::{CANNOT_PROMPT, NO_CLAIM_PENDING, OUT_OF_TURN, WRONG_TYPE};
use super::inner_eap::{InnerAction, InnerEap};
use super::packet::{self, Response, code, kind};
use super::reader::Reader;
use super::step::{Action, KeyMaterial, Verdict};
use super::{Failure, Keys};

const TLV_MANDATORY: u16 = 0x8000;
const TLV_TYPE: u16 = 0x3fff;
const RESULT: u16 = 3;
const CRYPTO_BINDING: u16 = 12;
const STATUS_SUCCESS: &[u8] = &[0, 1];
const STATUS_FAILURE: &[u8] = &[0, 2];

/// A Result TLV, up to its status.
const RESULT_HEADER: &[u8] = &[0x80, 3, 0, 2];

/// What becomes of the crypto-binding TLV. A wrong one always fails.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Binding {
    /// For a supplicant that cannot read a result with anything beside it.
    LeftOut,
    Offered,
    Required,
}

/// How far the exchange inside one PEAP tunnel has got.
pub struct Peap {
    material: KeyMaterial,
    binding: Binding,
    eap: InnerEap,
    state: State,
    /// Once the supplicant has answered a result, it reads nothing more from the tunnel.
    has_ended: bool,
    /// The inner login has been skipped, on the strength of a resumed session.
    is_fast_reconnect: bool,
}

enum State {
    AwaitingInnerLogin,
    AwaitingResumptionVerdict,
    AwaitingResult(CryptoBinding),
    Over,
}

/// The TLVs of a supplicant's answer to our result.
#[derive(Default)]
struct ResultAnswer<'a> {
    statuses: Vec<&'a [u8]>,
    /// Whole, with their headers.
    bindings: Vec<Vec<u8>>,
}

impl Peap {
    /// Also returns the first request.
    pub fn start(material: KeyMaterial, mschapv2: bool, binding: Binding) -> (Self, Vec<u8>) {
        let methods = if mschapv2 {
            vec![kind::MSCHAPV2, kind::GTC]
        } else {
            vec![kind::GTC]
        };
        let peap = Peap {
            material,
            binding,
            eap: InnerEap::new(methods, " inside PEAP"),
            state: State::AwaitingInnerLogin,
            has_ended: false,
            is_fast_reconnect: false,
        };
        (peap, vec![kind::IDENTITY])
    }

    pub fn resumed(material: KeyMaterial, mschapv2: bool, binding: Binding) -> Self {
        let (peap, _) = Peap::start(material, mschapv2, binding);
        Peap {
            state: State::AwaitingResumptionVerdict,
            is_fast_reconnect: true,
            ..peap
        }
    }

    pub fn is_fast_reconnect(&self) -> bool {
        self.is_fast_reconnect
    }

    /// The request that tells the supplicant of a failure (MS-PEAP, 3.3.7.4), if it still listens.
    pub fn announce_failure(&mut self, next_id: u8) -> Option<Vec<u8>> {
        self.state = State::Over;
        if self.has_ended {
            return None;
        }
        let body = [&[kind::TLV], RESULT_HEADER, STATUS_FAILURE].concat();
        Some(packet::encode(code::REQUEST, next_id, &body))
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
            (State::AwaitingResult(binding), _) => self.receive_result(&binding, message),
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
        let mut body = [&[kind::TLV], RESULT_HEADER, STATUS_SUCCESS].concat();
        if self.binding != Binding::LeftOut {
            body.extend(binding.request_tlv());
        }
        self.state = State::AwaitingResult(binding);
        Action::Send(packet::encode(code::REQUEST, next_id, &body))
    }

    fn receive_result<G>(
        &mut self,
        binding: &CryptoBinding,
        message: &[u8],
    ) -> Result<Action<G>, Failure> {
        self.has_ended = true;
        let answer = ResultAnswer::parse(message)?;
        // The supplicant has turned fast reconnect down (MS-PEAP, 3.3.5.4.7).
        if self.is_fast_reconnect && answer.statuses == [STATUS_FAILURE] {
            self.has_ended = false;
            self.is_fast_reconnect = false;
            self.state = State::AwaitingInnerLogin;
            return Ok(Action::Send(vec![kind::IDENTITY]));
        }
        if answer.statuses != [STATUS_SUCCESS] {
            return Err(Failure::Malformed(
                "the supplicant did not confirm PEAP's result",
            ));
        }
        let keys = match (answer.bindings.as_slice(), self.binding) {
            ([tlv], Binding::Offered | Binding::Required) => binding.verify(tlv)?,
            ([], Binding::Offered | Binding::LeftOut) => Keys::split(&self.material),
            _ => return Err(Failure::CryptoBinding),
        };
        Ok(Action::Done(keys))
    }
}

impl<'a> ResultAnswer<'a> {
    fn parse(message: &'a [u8]) -> Result<Self, Failure> {
        let response = Response::parse(message)?;
        if response.kind != kind::TLV {
            return Err(WRONG_TYPE);
        }
        let mut reader = Reader::new(response.data, "a PEAP TLV is truncated");
        let mut answer = Self::default();
        while !reader.is_empty() {
            let tag = reader.u16()?;
            let length = reader.u16()?;
            let value = reader.take(length.into())?;
            match tag & TLV_TYPE {
                RESULT => answer.statuses.push(value),
                CRYPTO_BINDING => {
                    let whole = [&tag.to_be_bytes(), &length.to_be_bytes(), value].concat();
                    answer.bindings.push(whole);
                }
                _ if tag & TLV_MANDATORY != 0 => {
                    return Err(Failure::Malformed("a mandatory PEAP TLV is unknown"));
                }
                _ => {}
            }
        }
        Ok(answer)
    }
}
