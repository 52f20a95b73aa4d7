//! No fixed input can finish a handshake, so here a real TLS client carries the messages.

use std::io::{Read, Write};
use std::sync::Arc;
use std::time::Instant;

use rustls::{ClientConfig, ClientConnection, RootCertStore, version};

use super::{IDENTITY, NAME, SERVER, outcome, script};
use crate::eap::packet::{self, code};
use crate::eap::{Claim, Conversation, Method, Outcome, Policy, Sessions, Step};
use crate::tls::provider;

const IDENTITY_TYPE: u8 = 1;
const NAK: u8 = 3;
/// RFC 5216, 3.1.
const LENGTH_INCLUDED: u8 = 0x80;
const MORE_FRAGMENTS: u8 = 0x40;
const FRAGMENT_BYTES: usize = 1000;
const CONVERSATIONS: usize = 3;

/// The first byte picks the method. Each conversation spends its first message on the handshake,
/// and may resume the one before.
pub fn tunnel(data: &[u8]) {
    let Some((&choice, data)) = data.split_first() else {
        return;
    };
    successes(choice, data);
}

fn successes(choice: u8, data: &[u8]) -> usize {
    let method = [Method::Ttls, Method::Peap, Method::Tls][usize::from(choice % 3)];
    let ([tls_1_3, mschapv2, small], mut messages) = script(data);
    let device = device(tls_1_3);
    let sessions = Arc::new(Sessions::new(1));
    let mut successes = 0;
    for _ in 0..CONVERSATIONS {
        let Some((control, _)) = messages.next() else {
            break;
        };
        let policy = Policy {
            scope: "fuzz".into(),
            mschapv2,
            crypto_binding: true,
            max_packet: if small { 128 } else { 1400 },
        };
        let name = NAME.try_into().expect("a host name");
        let mut supplicant = Supplicant {
            conversation: Conversation::new(Some(SERVER.clone()), sessions.clone(), policy),
            tls: ClientConnection::new(device.clone(), name).expect("a TLS client"),
            kind: method.kind(),
            identifier: 0,
            may_resume: successes > 0,
            is_admitted: false,
        };
        let mut state = supplicant.shake_hands(control);
        while state == State::Open
            && let Some((control, message)) = messages.next()
        {
            state = supplicant.send(message, control);
        }
        successes += usize::from(state == State::Succeeded);
    }
    successes
}

fn device(tls_1_3: bool) -> Arc<ClientConfig> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(IDENTITY.chain.clone());
    let version = if tls_1_3 {
        &version::TLS13
    } else {
        &version::TLS12
    };
    let config = ClientConfig::builder_with_provider(provider())
        .with_protocol_versions(&[version])
        .expect("a supported version")
        .with_root_certificates(roots)
        .with_client_auth_cert(IDENTITY.chain.clone(), IDENTITY.key.clone_key());
    Arc::new(config.expect("a matching key"))
}

#[derive(PartialEq)]
enum State {
    Open,
    Succeeded,
    Failed,
}

struct Supplicant {
    conversation: Conversation<()>,
    tls: ClientConnection,
    kind: u8,
    identifier: u8,
    may_resume: bool,
    is_admitted: bool,
}

impl Supplicant {
    fn respond(&mut self, body: &[u8]) -> Step<()> {
        let packet = packet::encode(code::RESPONSE, self.identifier, body);
        let step = self.conversation.receive(&packet, Instant::now());
        self.note(step)
    }

    fn note(&mut self, step: Step<()>) -> Step<()> {
        if let Step::Send(packet) | Step::Announce { packet, .. } = &step {
            self.identifier = packet[1];
        }
        step
    }

    fn shake_hands(&mut self, control: u8) -> State {
        let offer = self.respond(&[IDENTITY_TYPE, b'a']);
        if !matches!(offer, Step::Send(packet) if packet[4] == self.kind) {
            self.respond(&[NAK, self.kind]);
        }
        let mut state = State::Open;
        while state == State::Open && (self.tls.is_handshaking() || self.tls.wants_write()) {
            state = self.send(&[], control);
        }
        state
    }

    fn send(&mut self, plaintext: &[u8], control: u8) -> State {
        self.tls.writer().write_all(plaintext).expect("room");
        let mut records = Vec::new();
        while self.tls.wants_write() {
            self.tls.write_tls(&mut records).expect("room");
        }
        let mut rest = records.as_slice();
        while rest.len() > FRAGMENT_BYTES {
            let (fragment, after) = rest.split_at(FRAGMENT_BYTES);
            self.respond(&[&[self.kind, MORE_FRAGMENTS], fragment].concat());
            rest = after;
        }
        let step = self.respond(&[&[self.kind, 0], rest].concat());
        self.follow(step, control)
    }

    /// Until the server waits for the next message.
    fn follow(&mut self, mut step: Step<()>, control: u8) -> State {
        loop {
            step = match step {
                Step::Verify(claim) => self.judge(&claim, control),
                Step::Send(packet) | Step::Announce { packet, .. } => {
                    let flags = packet[5];
                    let start = if flags & LENGTH_INCLUDED == 0 { 6 } else { 10 };
                    if self.take_in(&packet[start..]).is_none() {
                        return State::Failed;
                    }
                    if flags & MORE_FRAGMENTS == 0 {
                        return State::Open;
                    }
                    self.respond(&[self.kind, 0])
                }
                Step::Success { .. } => {
                    assert!(self.is_admitted, "success without an Admit");
                    return State::Succeeded;
                }
                Step::Failure(_) | Step::Discard => return State::Failed,
            };
        }
    }

    fn judge(&mut self, claim: &Claim<()>, control: u8) -> Step<()> {
        let is_resumed = matches!(claim, Claim::Resumed(()));
        assert!(
            self.may_resume || !is_resumed,
            "a resumption without a login"
        );
        let outcome = outcome(control);
        self.is_admitted |= matches!(outcome, Outcome::Admit { .. });
        let step = self.conversation.resolve(outcome, Instant::now());
        self.note(step)
    }

    /// `None` after an alert.
    fn take_in(&mut self, mut records: &[u8]) -> Option<()> {
        while !records.is_empty() {
            self.tls
                .read_tls(&mut records)
                .ok()
                .filter(|read| *read > 0)?;
            self.tls.process_new_packets().ok()?;
        }
        let _would_block = self.tls.reader().read_to_end(&mut Vec::new());
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_kept_inputs_log_in_and_resume() {
        let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/fuzz/inputs/tunnel");
        for name in [
            "ttls-1.2", "ttls-1.3", "peap-1.2", "peap-1.3", "tls-1.2", "tls-1.3",
        ] {
            let input = std::fs::read(format!("{folder}/{name}")).unwrap();
            assert_eq!(successes(input[0], &input[1..]), 2, "{name}");
        }
    }
}
