//! EAP over RADIUS (RFC 3579): carries a conversation across requests.

mod claims;
mod conversations;

use std::sync::Arc;
use std::time::Instant;

use sha2::{Digest, Sha256};

pub use self::conversations::Conversations;

use self::conversations::{Shared, Talk};
use super::exchange::{Answer, Exchange};
use super::gate::Work;
use super::response::Response;
use crate::eap::{self, Conversation, Failure, Step};
use crate::login::{Class, Reason, Refusal};
use crate::observe::Outcome;
use crate::radius::attr;
use crate::support::random_token;

/// The 802.1X header, which Framed-MTU includes (RFC 3579, 2.4).
const EAPOL_HEADER: usize = 4;
/// Without `[eap]` there is only plain EAP-MSCHAPv2, whose packets are small and come quickly.
const WITHOUT_TUNNELS: (usize, std::time::Duration) = (1020, std::time::Duration::from_secs(60));

impl Exchange<'_> {
    pub(super) async fn eap(&mut self) -> Result<Answer, Refusal> {
        self.subject.protocol = "eap";
        let (state, shared) = match self.packet.first(attr::STATE) {
            Some(state) => self.find_talk(state)?,
            None => self.open_talk()?,
        };
        // A retry under a new identifier waits here for the answer to the first copy.
        let mut talk = shared.lock().await;
        let payload = self.eap_payload();
        let digest: [u8; 32] = Sha256::digest(&payload).into();
        if let Some((_, answered)) = talk.latest.as_ref().filter(|(latest, _)| *latest == digest) {
            let reason = None;
            return answered.clone().map(|response| Answer { response, reason });
        }
        (self.subject, self.origin) = (talk.subject.clone(), talk.origin.clone());
        let answer = match talk.is_over_at(Instant::now()) {
            true => Err(Reason::UnknownState.into()),
            false => self.advance(&mut talk, &state, &payload).await,
        };
        let response = answer.as_ref().map(|answer| answer.response.clone());
        let key = (self.client.name.clone(), state);
        match response.as_ref().map(|response| response.outcome) {
            Err(refusal) if refusal.reason == Reason::EapStale && talk.latest.is_some() => {
                return answer;
            }
            Ok(Outcome::Challenge) => {
                talk.subject = self.subject.clone();
                talk.expires = Instant::now() + self.patience(&talk);
                self.server.conversations.open.insert(key, shared.clone());
            }
            _ => {
                talk.expires = Instant::now();
                self.server.conversations.open.remove(&key);
            }
        }
        talk.latest = Some((digest, response.map_err(Refusal::clone)));
        answer
    }

    fn find_talk(&self, state: &[u8]) -> Result<(String, Shared), Reason> {
        let key = (
            self.client.name.clone(),
            String::from_utf8_lossy(state).into_owned(),
        );
        let shared = self.server.conversations.open.get(&key);
        let shared = shared.ok_or(Reason::UnknownState)?.clone();
        Ok((key.1, shared))
    }

    fn open_talk(&self) -> Result<(String, Shared), Refusal> {
        let settings = &self.request.arrival.generation.settings;
        if settings.eap.is_none() && !self.client.mschapv2 {
            return Err(Reason::UnsupportedProtocol.because("EAP is off; add an [eap] section"));
        }
        let capacity = settings.max_eap_conversations;
        let place = (self.server.gates).enter(Work::EapConversation, &self.client.shares, capacity);
        let place = place
            .ok_or_else(|| Reason::Overloaded.because("too many EAP conversations are open"))?;
        let largest = settings
            .eap
            .as_ref()
            .map_or(WITHOUT_TUNNELS.0, |eap| eap.fragment_size);
        let mtu = (self.packet.first(attr::FRAMED_MTU))
            .and_then(|mtu| mtu.try_into().ok())
            .map(|mtu| (u32::from_be_bytes(mtu) as usize).saturating_sub(EAPOL_HEADER));
        let policy = eap::Policy {
            scope: self.client.name.clone(),
            mschapv2: self.client.mschapv2,
            max_packet: mtu.map_or(largest, |mtu| mtu.min(largest)),
        };
        let tunnels = settings.eap.as_ref().map(|eap| eap.server.clone());
        let now = Instant::now();
        let talk = Talk {
            conversation: Conversation::new(
                tunnels,
                self.server.conversations.sessions.clone(),
                policy,
            ),
            subject: self.subject.clone(),
            origin: self.origin.clone(),
            source: self.request.arrival.source,
            prompted: None,
            admitted: None,
            latest: None,
            started: now,
            expires: now + WITHOUT_TUNNELS.1,
            _place: place,
        };
        Ok((random_token(), Arc::new(talk.into())))
    }

    /// How long the supplicant has for its next packet.
    fn patience(&self, talk: &Talk) -> std::time::Duration {
        match (
            &talk.prompted,
            &self.request.arrival.generation.settings.eap,
        ) {
            (Some(_), _) => self.login.limits.challenge_timeout,
            (None, Some(eap)) => eap.idle_timeout,
            (None, None) => WITHOUT_TUNNELS.1,
        }
    }

    fn refusal_for(&self, failure: &Failure) -> Refusal {
        match failure {
            Failure::MsChapV2Off(_) if !self.client.mschapv2 => Reason::EapMethodOff.because(
                format!("{failure}; `mschapv2 = true` allows it, except inside TTLS"),
            ),
            Failure::MethodOff(_) | Failure::MsChapV2Off(_) => {
                Reason::EapMethodOff.because(failure)
            }
            Failure::Tls(_) => Reason::EapTls.because(failure),
            _ => Reason::EapProtocol.because(failure),
        }
    }

    async fn advance(
        &mut self,
        talk: &mut Talk,
        state: &str,
        payload: &[u8],
    ) -> Result<Answer, Refusal> {
        let mut step = talk.conversation.receive(payload, Instant::now());
        self.subject.protocol = talk.conversation.protocol();
        self.subject.outer_identity = Some(
            self.client
                .loggable_name(talk.conversation.outer_identity()),
        );
        loop {
            step = match step {
                Step::Verify(claim) => match self.judge(talk, state, claim).await {
                    Ok(outcome) => talk.conversation.resolve(outcome, Instant::now()),
                    Err(refusal) => {
                        // Refusing also forgets a resumed session, which an outage is no cause for.
                        if !matches!(refusal.reason.class(), Class::Outage | Class::Dropped) {
                            talk.conversation
                                .resolve(eap::Outcome::Refuse, Instant::now());
                        }
                        return Err(refusal);
                    }
                },
                Step::Send(packet) => {
                    let response = Response::challenge().with(attr::EAP_MESSAGE, packet);
                    let response = response.with(attr::STATE, state);
                    return Ok(Answer {
                        response,
                        reason: None,
                    });
                }
                Step::Success { packet, keys } => {
                    let admitted = talk.admitted.take().ok_or(Reason::EapProtocol)?;
                    let mut response = Response::accept(admitted.attributes)
                        .with(attr::EAP_MESSAGE, packet)
                        .with(attr::USER_NAME, admitted.user);
                    response.keys = Some(Arc::new(keys));
                    let reason = Some(admitted.reason);
                    return Ok(Answer { response, reason });
                }
                Step::Failure(failure) => return Err(self.refusal_for(&failure)),
                Step::Discard => return Err(Reason::EapStale.into()),
            }
        }
    }
}
