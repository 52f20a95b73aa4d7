//! One outer EAP conversation (RFC 3748; RFC 3579, 2), from the identity to Success or Failure.

use std::mem;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::eap_mschapv2::EapMsChapV2;
use super::failure::{NO_CLAIM_PENDING, OUT_OF_TURN, WRONG_TYPE};
use super::fragments::START;
use super::limits::{MAX_IDENTITY, MAX_PACKET, MAX_ROUNDS, at_most};
use super::negotiation::Offers;
use super::packet::{self, Response, code, kind};
use super::step::{Action, Policy, Verdict};
use super::tunnel::Tunnel;
use super::{Failure, Keys, Method, Outcome, Server, Sessions, Step};

/// One supplicant's way through EAP. `G` is the caller's record of who logged in.
pub struct Conversation<G> {
    server: Option<Arc<Server>>,
    sessions: Arc<Sessions<G>>,
    policy: Policy,
    offers: Offers,
    outer_identity: Vec<u8>,
    /// Of the open request, or of the response that answered it.
    identifier: u8,
    rounds: usize,
    state: State,
    method: Option<Running<G>>,
    protocol: &'static str,
    /// Set only by `Outcome::Admit`. Success cannot be built without it.
    admitted: Option<Admitted<G>>,
}

struct Admitted<G> {
    grant: G,
    session_timeout: Option<Duration>,
}

enum State {
    AwaitingStart,
    AwaitingIdentity,
    AwaitingChoice(Offer),
    AwaitingResponse,
    AwaitingOutcome,
    /// A failure has been announced, and whatever the supplicant answers changes nothing.
    AwaitingFailureAck,
    Over,
}

/// A method that the supplicant may still turn down.
enum Offer {
    Tunnel(Method, Arc<Server>),
    MsChapV2(EapMsChapV2),
}

enum Running<G> {
    Tunnel(Box<Tunnel<G>>),
    MsChapV2(EapMsChapV2),
}

impl<G: Clone + Send + Sync + 'static> Conversation<G> {
    /// With no `server` there is no certificate, which leaves only plain EAP-MSCHAPv2.
    pub fn new(server: Option<Arc<Server>>, sessions: Arc<Sessions<G>>, policy: Policy) -> Self {
        let mut kinds = Vec::new();
        if let Some(server) = &server {
            let tunnels = server.methods(policy.mschapv2);
            kinds.extend(tunnels.iter().map(|method| method.kind()));
        }
        if policy.mschapv2 {
            kinds.push(kind::MSCHAPV2);
        }
        Conversation {
            server,
            sessions,
            policy,
            offers: Offers::new(kinds, ""),
            outer_identity: Vec::new(),
            identifier: rand::random(),
            rounds: 0,
            state: State::AwaitingStart,
            method: None,
            protocol: "eap",
            admitted: None,
        }
    }

    /// The first packet is a Response/Identity, or empty for EAP-Start (RFC 3579, 2.1).
    pub fn receive(&mut self, packet: &[u8], now: Instant) -> Step<G> {
        match (&self.state, packet) {
            (State::AwaitingStart, []) => {
                self.state = State::AwaitingIdentity;
                return Step::Send(self.request(&[kind::IDENTITY]));
            }
            (State::AwaitingStart | State::Over, [_, identifier, ..]) => {
                self.identifier = *identifier;
            }
            (State::AwaitingOutcome, _) => return Step::Discard,
            // RFC 3748, 4.1.
            (_, [_, identifier, ..]) if *identifier != self.identifier => return Step::Discard,
            _ => {}
        }
        if matches!(self.state, State::AwaitingFailureAck) {
            return self.end_announcement(packet);
        }
        let action = self.advance(packet, now);
        self.perform(action, now)
    }

    /// Answers [`Step::Verify`].
    pub fn resolve(&mut self, outcome: Outcome<G>, now: Instant) -> Step<G> {
        if matches!(outcome, Outcome::Unavailable) {
            return self.announce(Failure::Refused);
        }
        let action = self.apply(outcome);
        self.perform(action, now)
    }

    /// Whether the supplicant will follow [`Outcome::LogInAgain`].
    pub fn can_log_in_again(&self) -> bool {
        matches!(&self.method, Some(Running::Tunnel(tunnel)) if tunnel.can_log_in_again())
    }

    /// What the supplicant calls itself outside the tunnel. Nothing vouches for it.
    pub fn outer_identity(&self) -> &[u8] {
        &self.outer_identity
    }

    /// The methods in use, as far as they are known: "eap", then "peap", then "peap-gtc".
    pub fn protocol(&self) -> &'static str {
        self.protocol
    }

    fn advance(&mut self, packet: &[u8], now: Instant) -> Result<Action<G>, Failure> {
        self.rounds += 1;
        if self.rounds > MAX_ROUNDS {
            return Err(Failure::TooManyRounds);
        }
        let response = Response::parse(at_most(MAX_PACKET, packet)?)?;
        let state = mem::replace(&mut self.state, State::AwaitingResponse);
        match (state, response.kind) {
            (State::AwaitingStart | State::AwaitingIdentity, kind::IDENTITY) => {
                self.outer_identity = at_most(MAX_IDENTITY, response.data)?.to_vec();
                let kind = self.offers.first()?;
                self.offer(kind)
            }
            (State::AwaitingChoice(_), kind::NAK) => {
                let kind = self.offers.after_nak(response.data)?;
                self.offer(kind)
            }
            (State::AwaitingChoice(offer), kind) => {
                self.method = Some(self.begin(offer, kind, now)?);
                self.run_method(&response, now)
            }
            (State::AwaitingResponse, _) => self.run_method(&response, now),
            _ => Err(OUT_OF_TURN),
        }
    }

    fn offer(&mut self, kind: u8) -> Result<Action<G>, Failure> {
        let tunnel = |method, server: &Arc<Server>| {
            (Offer::Tunnel(method, server.clone()), vec![kind, START])
        };
        let (offer, body) = match (kind, &self.server) {
            (kind::TLS, Some(server)) => tunnel(Method::Tls, server),
            (kind::TTLS, Some(server)) => tunnel(Method::Ttls, server),
            (kind::PEAP, Some(server)) => tunnel(Method::Peap, server),
            (kind::MSCHAPV2, _) => {
                let (exchange, body) = EapMsChapV2::start();
                (Offer::MsChapV2(exchange), body)
            }
            _ => return Err(WRONG_TYPE),
        };
        self.state = State::AwaitingChoice(offer);
        Ok(Action::Send(body))
    }

    fn begin(&self, offer: Offer, kind: u8, now: Instant) -> Result<Running<G>, Failure> {
        match offer {
            Offer::Tunnel(method, server) if kind == method.kind() => {
                let sessions = self.sessions.clone();
                let tunnel = Tunnel::new(method, &server, sessions, &self.policy, now)?;
                Ok(Running::Tunnel(Box::new(tunnel)))
            }
            Offer::MsChapV2(exchange) if kind == kind::MSCHAPV2 => Ok(Running::MsChapV2(exchange)),
            _ => Err(WRONG_TYPE),
        }
    }

    fn run_method(&mut self, response: &Response<'_>, now: Instant) -> Result<Action<G>, Failure> {
        let next_id = self.next_identifier();
        match &mut self.method {
            Some(Running::Tunnel(tunnel)) if response.kind == tunnel.kind() => {
                let action = tunnel.receive(response.data, next_id, now);
                self.protocol = tunnel.protocol();
                action
            }
            Some(Running::MsChapV2(exchange)) if response.kind == kind::MSCHAPV2 => {
                self.protocol = "eap-mschapv2";
                exchange.receive(response.data, &self.outer_identity)
            }
            _ => Err(WRONG_TYPE),
        }
    }

    fn apply(&mut self, outcome: Outcome<G>) -> Result<Action<G>, Failure> {
        let next_id = self.next_identifier();
        let state = mem::replace(&mut self.state, State::AwaitingResponse);
        let (State::AwaitingOutcome, Some(method)) = (state, &mut self.method) else {
            return Err(NO_CLAIM_PENDING);
        };
        let verdict = match outcome {
            Outcome::Admit {
                grant,
                mschap,
                session_timeout,
            } => {
                self.admitted = Some(Admitted {
                    grant,
                    session_timeout,
                });
                Verdict::Admit { mschap }
            }
            Outcome::Prompt(text) => Verdict::Prompt(text),
            Outcome::LogInAgain => {
                return match method {
                    Running::Tunnel(tunnel) => tunnel.log_in_again(),
                    Running::MsChapV2(_) => Err(NO_CLAIM_PENDING),
                };
            }
            Outcome::Refuse | Outcome::Unavailable => return Err(Failure::Refused),
        };
        match method {
            Running::Tunnel(tunnel) => tunnel.resolve(verdict, next_id),
            Running::MsChapV2(exchange) => exchange.resolve(verdict),
        }
    }

    fn perform(&mut self, action: Result<Action<G>, Failure>, now: Instant) -> Step<G> {
        match action {
            Ok(Action::Send(body)) => Step::Send(self.request(&body)),
            Ok(Action::Verify(claim)) => {
                // An earlier Admit must never answer a later claim.
                self.admitted = None;
                self.state = State::AwaitingOutcome;
                Step::Verify(claim)
            }
            Ok(Action::Done(keys)) => match self.admitted.take() {
                Some(admitted) => self.succeed(admitted, keys, now),
                None => self.fail(Failure::Malformed(
                    "the EAP method ended without a successful login",
                )),
            },
            Err(cause) => self.fail(cause),
        }
    }

    fn request(&mut self, body: &[u8]) -> Vec<u8> {
        self.identifier = self.next_identifier();
        packet::encode(code::REQUEST, self.identifier, body)
    }

    fn succeed(&mut self, admitted: Admitted<G>, keys: Keys, now: Instant) -> Step<G> {
        self.state = State::Over;
        let mut session_id = None;
        if let Some(Running::Tunnel(tunnel)) = self.method.take() {
            tunnel
                .resumption()
                .commit(admitted.grant, admitted.session_timeout, now);
            session_id = tunnel.session_id().ok();
        }
        Step::Success {
            packet: packet::encode(code::SUCCESS, self.identifier, &[]),
            keys,
            session_id,
        }
    }

    fn fail(&mut self, cause: Failure) -> Step<G> {
        // Otherwise the supplicant would retry the same session, and fail the same way.
        if let Some(Running::Tunnel(tunnel)) = &self.method {
            tunnel.resumption().revoke();
        }
        self.announce(cause)
    }

    fn announce(&mut self, cause: Failure) -> Step<G> {
        self.admitted = None;
        let next_id = self.next_identifier();
        if let Some(Running::Tunnel(tunnel)) = &mut self.method
            && let Some(body) = tunnel.announce_failure(&cause, next_id)
        {
            self.state = State::AwaitingFailureAck;
            let packet = self.request(&body);
            return Step::Announce { packet, cause };
        }
        self.end(cause)
    }

    fn end_announcement(&mut self, packet: &[u8]) -> Step<G> {
        if let Some(Running::Tunnel(tunnel)) = &mut self.method
            && let Ok(response) = Response::parse(packet)
            && let Some(body) = tunnel.continue_announcement(response.data)
        {
            return Step::Send(self.request(&body));
        }
        self.end(Failure::Refused)
    }

    fn end(&mut self, cause: Failure) -> Step<G> {
        self.state = State::Over;
        self.method = None;
        Step::Failure(cause)
    }

    fn next_identifier(&self) -> u8 {
        self.identifier.wrapping_add(1)
    }
}
