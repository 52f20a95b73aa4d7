//! A TLS handshake, and then for TTLS and PEAP an inner method under its protection.
//! For EAP-TLS the handshake is the whole login (RFC 5216; RFC 9190).

use std::mem;
use std::sync::Arc;
use std::time::Instant;

use zeroize::Zeroizing;

use super::failure::{CANNOT_PROMPT, NO_CLAIM_PENDING, OUT_OF_TURN};
use super::fragments::{Fragments, Received};
use super::peap::{Binding, Peap};
use super::resumption::Resumption;
use super::sessions::Terms;
use super::step::{Action, Verdict};
use super::tls::{PROTECTED_SUCCESS, Tls};
use super::ttls::Ttls;
use super::{Claim, Failure, Keys, Method, Policy, Server, Sessions};
use crate::pki::ClientVerifier;

/// Joins fragments, TLS and the inner method for one conversation.
pub struct Tunnel<G> {
    method: Method,
    mschapv2: bool,
    binding: Binding,
    fragments: Fragments,
    tls: Tls,
    /// For EAP-TLS.
    verifier: Option<Arc<ClientVerifier>>,
    resumption: Arc<Resumption<G>>,
    /// What came with the Finished of a resumed handshake, in case a full login is needed after all.
    early_login: Zeroizing<Vec<u8>>,
    state: State,
    protocol: &'static str,
}

enum State {
    AwaitingHandshake,
    /// PEAP over TLS 1.2 goes on only once our Finished is acknowledged (RFC 5216, 2.1.1).
    AwaitingFinishedAck,
    /// Our Finished is held back, since a supplicant that has had it ignores an EAP-Failure.
    AwaitingCertificateVerdict,
    AwaitingTtls(Ttls),
    AwaitingPeap(Peap),
    /// The login is done, but TLS still had records to deliver.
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
        let binding = if !policy.crypto_binding {
            Binding::LeftOut
        } else if server.options.require_crypto_binding {
            Binding::Required
        } else {
            Binding::Offered
        };
        let verifier = match (method, server.client_authorities()) {
            (Method::Tls, Some(authorities)) => Some(ClientVerifier::new(authorities.clone())),
            (Method::Tls, None) => return Err(Failure::MethodOff("EAP-TLS".into())),
            (Method::Ttls | Method::Peap, _) => None,
        };
        Ok(Tunnel {
            method,
            mschapv2: policy.mschapv2,
            binding,
            fragments: Fragments::new(method.kind(), policy.max_packet),
            tls: Tls::new(server.configs(verifier.clone(), resumption.clone()))?,
            verifier,
            resumption,
            early_login: Zeroizing::default(),
            state: State::AwaitingHandshake,
            protocol: match method {
                Method::Tls => "eap-tls",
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

    pub fn session_id(&self) -> Result<Vec<u8>, Failure> {
        self.tls.session_id(self.method)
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
        let received = self.tls.receive(&records);
        let plaintext = received.map_err(|failure| self.distrust().unwrap_or(failure))?;
        let action = match &mut self.state {
            State::AwaitingHandshake if self.tls.is_handshaking() => Action::Send(Vec::new()),
            State::AwaitingHandshake => self.after_handshake(&plaintext, now)?,
            State::AwaitingFinishedAck if plaintext.is_empty() => self.start_peap()?,
            State::AwaitingTtls(ttls) => ttls.receive(&plaintext)?,
            State::AwaitingPeap(peap) => {
                let action = peap.receive(&plaintext, next_id)?;
                // A full login may be anyone's, and must not inherit the resumed session.
                if !peap.is_fast_reconnect() {
                    self.resumption.revoke();
                }
                action
            }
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
            State::AwaitingCertificateVerdict => self.admit_certificate(&verdict)?,
            State::AwaitingTtls(ttls) => ttls.resolve(verdict)?,
            State::AwaitingPeap(peap) => peap.resolve(verdict, next_id)?,
            _ => return Err(NO_CLAIM_PENDING),
        };
        self.protect(action)
    }

    /// Once TTLS has resumed, a supplicant that sent no login will not begin one.
    pub fn can_log_in_again(&self) -> bool {
        self.method == Method::Peap || !self.early_login.is_empty()
    }

    /// Gives up a resumed session, and begins the inner login.
    pub fn log_in_again(&mut self) -> Result<Action<G>, Failure> {
        self.resumption.revoke();
        let early_login = mem::take(&mut self.early_login);
        let action = match self.method {
            Method::Tls => return Err(NO_CLAIM_PENDING),
            Method::Ttls => self.start_ttls(&early_login)?,
            Method::Peap => self.start_peap()?,
        };
        self.protect(action)
    }

    /// The body of a request that tells the supplicant of a failure: a TLS alert (RFC 5216, 2.1.3)
    /// or PEAP's result. Many ignore an EAP-Failure that follows neither.
    pub fn announce_failure(&mut self, cause: &Failure, next_id: u8) -> Option<Vec<u8>> {
        self.protocol = self.protocol();
        let plaintext = match (cause, mem::replace(&mut self.state, State::Over)) {
            (Failure::Tls(_) | Failure::TlsMismatch(_) | Failure::Certificate { .. }, _) => {
                Vec::new()
            }
            (_, State::AwaitingPeap(mut peap)) => peap.announce_failure(next_id)?,
            _ => return None,
        };
        let records = self.tls.send(&plaintext).ok()?;
        if records.is_empty() {
            return None;
        }
        Some(self.fragments.send(records))
    }

    /// The next fragment of an announcement, if `data` acknowledges the one before.
    pub fn continue_announcement(&mut self, data: &[u8]) -> Option<Vec<u8>> {
        if !self.fragments.is_sending() {
            return None;
        }
        match self.fragments.receive(data) {
            Ok(Received::Reply(body)) => Some(body),
            _ => None,
        }
    }

    /// `plaintext` is whatever came with the supplicant's Finished.
    fn after_handshake(&mut self, plaintext: &[u8], now: Instant) -> Result<Action<G>, Failure> {
        if self.tls.is_resumed()
            && let Some(grant) = self.resumption.confirm(now)
        {
            // iwd sends its saved password, and so a spent code, even when it resumes (RFC 5281, 7.5).
            let may_skip = self.method == Method::Ttls && !self.tls.is_1_3();
            if plaintext.is_empty() || may_skip {
                self.early_login = Zeroizing::new(plaintext.to_vec());
                return self.resume(grant);
            }
            // On TLS 1.3, an inner login that the supplicant begins must not be skipped (RFC 9427, 4).
            self.resumption.revoke();
        }
        match self.method {
            Method::Ttls => self.start_ttls(plaintext),
            Method::Tls | Method::Peap if !plaintext.is_empty() => Err(OUT_OF_TURN),
            Method::Tls => self.claim_certificate(),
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
            Method::Tls => State::AwaitingCertificateVerdict,
            Method::Ttls => State::AwaitingTtls(Ttls::resumed(material, self.tls.is_1_3())),
            Method::Peap => {
                State::AwaitingPeap(Peap::resumed(material, self.mschapv2, self.binding))
            }
        };
        Ok(Action::Verify(Claim::Resumed(grant)))
    }

    /// A resumed handshake shows no certificate, and so earns nothing here.
    fn claim_certificate(&mut self) -> Result<Action<G>, Failure> {
        let shown = self
            .verifier
            .as_ref()
            .and_then(|verifier| verifier.take_shown());
        let chain = shown.and_then(|shown| shown.verdict.ok());
        let chain = chain.ok_or(Failure::Malformed(
            "the session ended while it was being resumed",
        ))?;
        self.state = State::AwaitingCertificateVerdict;
        Ok(Action::Verify(Claim::Certificate(chain)))
    }

    fn admit_certificate(&mut self, verdict: &Verdict) -> Result<Action<G>, Failure> {
        self.state = State::Over;
        let Verdict::Admit { .. } = verdict else {
            return Err(CANNOT_PROMPT);
        };
        let keys = Keys::split(&self.tls.key_material(self.method)?);
        if self.tls.is_1_3() {
            self.state = State::AwaitingLastAck(keys);
            return Ok(Action::Send(vec![PROTECTED_SUCCESS]));
        }
        Ok(Action::Done(keys))
    }

    /// What was wrong with the supplicant's certificate, if that has ended the handshake.
    fn distrust(&self) -> Option<Failure> {
        let shown = self.verifier.as_ref()?.take_shown()?;
        Some(Failure::Certificate {
            distrust: shown.verdict.err()?,
            leaf: shown.leaf,
        })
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
        let (peap, request) = Peap::start(material, self.mschapv2, self.binding);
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
