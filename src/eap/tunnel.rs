//! What TTLS and PEAP share: a TLS handshake, then an inner method under its protection.

use std::mem;
use std::sync::Arc;
use std::time::Instant;

use super::failure::{NO_CLAIM_PENDING, OUT_OF_TURN};
use super::fragments::{Fragments, Received};
use super::peap::Peap;
use super::resumption::Resumption;
use super::sessions::Terms;
use super::step::{Action, Verdict};
use super::tls::Tls;
use super::ttls::Ttls;
use super::{Claim, Failure, Keys, Method, Policy, Server, Sessions};

pub struct Tunnel<G> {
    method: Method,
    mschapv2: bool,
    require_crypto_binding: bool,
    fragments: Fragments,
    tls: Tls,
    resumption: Arc<Resumption<G>>,
    state: State,
    protocol: &'static str,
}

enum State {
    AwaitingHandshake,
    /// PEAP over TLS 1.2 goes on only once our Finished is acknowledged (RFC 5216, 2.1.1).
    AwaitingFinishedAck,
    AwaitingTtls(Ttls),
    AwaitingPeap(Peap),
    /// The inner method is done, but TLS still had records to deliver.
    AwaitingLastAck(Keys),
    Over,
}

impl<G: Clone + Send + Sync + 'static> Tunnel<G> {
    pub fn new(
        method: Method,
        server: &Server,
        sessions: Arc<Sessions<G>>,
        policy: &Policy,
        now: Instant,
    ) -> Result<Self, Failure> {
        let terms = Terms {
            scope: policy.scope.clone(),
            method,
            lifetime: server.options.resumption,
        };
        let resumption = Arc::new(Resumption::new(sessions, terms, now));
        Ok(Tunnel {
            method,
            mschapv2: policy.mschapv2,
            require_crypto_binding: server.options.require_crypto_binding,
            fragments: Fragments::new(method.kind(), policy.max_packet),
            tls: Tls::new(server, resumption.clone())?,
            resumption,
            state: State::AwaitingHandshake,
            protocol: match method {
                Method::Ttls => "ttls",
                Method::Peap => "peap",
            },
        })
    }

    pub fn kind(&self) -> u8 {
        self.method.kind()
    }

    pub fn protocol(&self) -> &'static str {
        match &self.state {
            State::AwaitingTtls(ttls) => ttls.protocol(),
            State::AwaitingPeap(peap) => peap.protocol(),
            _ => self.protocol,
        }
    }

    pub fn resumption(&self) -> &Resumption<G> {
        &self.resumption
    }

    /// `next_id` is the identifier that the next outer request will carry.
    pub fn receive(
        &mut self,
        data: &[u8],
        next_id: u8,
        now: Instant,
    ) -> Result<Action<G>, Failure> {
        let records = match self.fragments.receive(data)? {
            Received::Message(records) => records,
            Received::Reply(body) => return Ok(Action::Send(body)),
        };
        self.resumption.set_time(now);
        let plaintext = self.tls.receive(&records)?;
        let action = match &mut self.state {
            State::AwaitingHandshake if self.tls.is_handshaking() => Action::Send(Vec::new()),
            State::AwaitingHandshake => self.after_handshake(&plaintext, now)?,
            State::AwaitingFinishedAck if plaintext.is_empty() => self.start_peap()?,
            State::AwaitingTtls(ttls) => ttls.receive(&plaintext)?,
            State::AwaitingPeap(peap) => peap.receive(&plaintext, next_id)?,
            _ => {
                return match mem::replace(&mut self.state, State::Over) {
                    State::AwaitingLastAck(keys) if plaintext.is_empty() => Ok(Action::Done(keys)),
                    _ => Err(OUT_OF_TURN),
                };
            }
        };
        self.protect(action)
    }

    pub fn resolve(&mut self, verdict: Verdict, next_id: u8) -> Result<Action<G>, Failure> {
        let action = match &mut self.state {
            State::AwaitingTtls(ttls) => ttls.resolve(verdict)?,
            State::AwaitingPeap(peap) => peap.resolve(verdict, next_id)?,
            _ => return Err(NO_CLAIM_PENDING),
        };
        self.protect(action)
    }

    /// `plaintext` is whatever came with the supplicant's Finished.
    fn after_handshake(&mut self, plaintext: &[u8], now: Instant) -> Result<Action<G>, Failure> {
        if self.tls.is_resumed()
            && let Some(grant) = self.resumption.confirm(now)
        {
            if plaintext.is_empty() {
                return self.resume(grant);
            }
            // An inner login that the supplicant begins must not be skipped (RFC 9427, 4).
            self.resumption.revoke();
        }
        match self.method {
            Method::Ttls => self.start_ttls(plaintext),
            Method::Peap if !plaintext.is_empty() => Err(OUT_OF_TURN),
            Method::Peap if self.tls.has_output() && !self.tls.is_1_3() => {
                self.state = State::AwaitingFinishedAck;
                Ok(Action::Send(Vec::new()))
            }
            Method::Peap => self.start_peap(),
        }
    }

    fn resume(&mut self, grant: G) -> Result<Action<G>, Failure> {
        let material = self.tls.key_material(self.method)?;
        self.state = match self.method {
            Method::Ttls => State::AwaitingTtls(Ttls::resumed(material, self.tls.is_1_3())),
            Method::Peap => {
                State::AwaitingPeap(Peap::resumed(material, self.require_crypto_binding))
            }
        };
        Ok(Action::Verify(Claim::Resumed(grant)))
    }

    fn start_ttls(&mut self, plaintext: &[u8]) -> Result<Action<G>, Failure> {
        let mut ttls = Ttls::new(self.tls.key_material(self.method)?);
        let action = match plaintext {
            [] => Action::Send(Vec::new()),
            avps => ttls.receive(avps)?,
        };
        self.state = State::AwaitingTtls(ttls);
        Ok(action)
    }

    fn start_peap(&mut self) -> Result<Action<G>, Failure> {
        let material = self.tls.key_material(self.method)?;
        let (peap, request) = Peap::start(material, self.mschapv2, self.require_crypto_binding);
        self.state = State::AwaitingPeap(peap);
        Ok(Action::Send(request))
    }

    /// Turns the inner method's action into the tunnel's.
    fn protect(&mut self, action: Action<G>) -> Result<Action<G>, Failure> {
        let plaintext = match action {
            Action::Send(plaintext) => plaintext,
            // A password that came with the Finished leaves our ticket or Finished unsent.
            Action::Done(keys) if self.tls.has_output() => {
                self.protocol = self.protocol();
                self.state = State::AwaitingLastAck(keys);
                Vec::new()
            }
            action => return Ok(action),
        };
        let records = self.tls.send(&plaintext)?;
        Ok(Action::Send(self.fragments.send(records)))
    }
}
