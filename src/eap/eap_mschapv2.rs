//! EAP-MSCHAPv2 (draft-kamath-pppext-eap-mschapv2-00), on its own or inside PEAP.

use std::mem;

use super::failure::{CANNOT_PROMPT, NO_CLAIM_PENDING, OUT_OF_TURN};
use super::packet::kind;
use super::reader::Reader;
use super::step::{Action, Verdict};
use super::{Claim, Failure, Keys};
use crate::support::mschapv2::{Response, without_domain};

const CHALLENGE: u8 = 1;
const RESPONSE: u8 = 2;
const SUCCESS: u8 = 3;

const HEADER_LEN: usize = 4;
const CHALLENGE_LEN: u8 = 16;
const RESPONSE_LEN: u8 = 49;
const SERVER_NAME: &[u8] = b"esa-radius";

/// The server's side of one challenge, response and proof.
pub struct EapMsChapV2 {
    state: State,
}

enum State {
    AwaitingResponse { authenticator: [u8; 16] },
    AwaitingVerdict { identifier: u8 },
    AwaitingSuccessAck(Keys),
    Over,
}

impl EapMsChapV2 {
    /// Also returns the body of the first request.
    pub fn start() -> (Self, Vec<u8>) {
        let authenticator: [u8; 16] = rand::random();
        let data = [&[CHALLENGE_LEN], authenticator.as_slice(), SERVER_NAME].concat();
        let state = State::AwaitingResponse { authenticator };
        let body = request(CHALLENGE, rand::random(), &data);
        (EapMsChapV2 { state }, body)
    }

    pub fn receive<G>(&mut self, data: &[u8], identity: &[u8]) -> Result<Action<G>, Failure> {
        let mut reader = Reader::new(data, "an MS-CHAPv2 message is truncated");
        match (mem::replace(&mut self.state, State::Over), reader.u8()?) {
            (State::AwaitingResponse { authenticator }, RESPONSE) => {
                let identifier = reader.u8()?;
                let claim = Claim::MsChapV2 {
                    user: identity.to_vec(),
                    response: read_response(reader, authenticator, identity)?,
                };
                self.state = State::AwaitingVerdict { identifier };
                Ok(Action::Verify(claim))
            }
            (State::AwaitingSuccessAck(keys), SUCCESS) => Ok(Action::Done(keys)),
            (State::AwaitingSuccessAck(_), _) => Err(Failure::Malformed(
                "the supplicant did not accept the server's MS-CHAPv2 proof",
            )),
            _ => Err(OUT_OF_TURN),
        }
    }

    pub fn resolve<G>(&mut self, verdict: Verdict) -> Result<Action<G>, Failure> {
        let State::AwaitingVerdict { identifier } = mem::replace(&mut self.state, State::Over)
        else {
            return Err(NO_CLAIM_PENDING);
        };
        let Verdict::Admit { mschap } = verdict else {
            return Err(CANNOT_PROMPT);
        };
        let success = mschap.ok_or(Failure::Malformed(
            "MS-CHAPv2 was admitted without the server's proof",
        ))?;
        self.state = State::AwaitingSuccessAck(Keys::from(&success));
        let message = success.message + " M=OK";
        let body = request(SUCCESS, identifier, message.as_bytes());
        Ok(Action::Send(body))
    }
}

fn read_response(
    mut reader: Reader<'_>,
    authenticator_challenge: [u8; 16],
    identity: &[u8],
) -> Result<Response, Failure> {
    let _repeated_length = reader.u16()?;
    if reader.u8()? != RESPONSE_LEN {
        return Err(Failure::Malformed(
            "an MS-CHAPv2 response has the wrong size",
        ));
    }
    let peer_challenge = reader.array()?;
    let _reserved = reader.take(8)?;
    let nt_response = reader.array()?;
    let _flags = reader.u8()?;
    let name = reader.rest();
    if !names_agree(name, identity) {
        return Err(Failure::Malformed(
            "the MS-CHAPv2 name is not the EAP identity",
        ));
    }
    Ok(Response {
        authenticator_challenge,
        peer_challenge,
        name: without_domain(name).to_vec(),
        nt_response,
    })
}

/// One of the two may leave out the domain, but they may not name different ones.
fn names_agree(name: &[u8], identity: &[u8]) -> bool {
    name.eq_ignore_ascii_case(identity)
        || name.eq_ignore_ascii_case(without_domain(identity))
        || without_domain(name).eq_ignore_ascii_case(identity)
}

fn request(opcode: u8, identifier: u8, data: &[u8]) -> Vec<u8> {
    let [high, low] = ((HEADER_LEN + data.len()) as u16).to_be_bytes();
    [&[kind::MSCHAPV2, opcode, identifier, high, low], data].concat()
}
