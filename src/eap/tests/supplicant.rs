//! A scripted supplicant. It frames its packets and derives its keys apart from the server's code.

use std::io::{Read, Write};
use std::sync::Arc;
use std::time::{Duration, Instant};

use hmac::{Hmac, KeyInit, Mac};
use rustls::crypto::aws_lc_rs;
use rustls::{ClientConfig, ClientConnection, HandshakeKind, ProtocolVersion, RootCertStore};
use sha1::Sha1;

use crate::eap::{
    Claim, Conversation, Failure, Keys, Method, Options, Outcome, Policy, Server, Sessions, Step,
    TlsVersion,
};
use crate::support::mschapv2;
use crate::tls::Identity;

pub type Grant = &'static str;

pub const HOUR: Duration = Duration::from_secs(3600);
pub const HASH_HASH: [u8; 16] = [5; 16];
pub const RESULT_SUCCESS: &[u8] = &[0x80, 3, 0, 2, 0, 1];
pub const VERSIONS: [TlsVersion; 2] = [TlsVersion::V1_2, TlsVersion::V1_3];
const NAME: &str = "radius.example";

/// A server, and one device that keeps its TLS sessions between conversations.
pub struct Network {
    pub method: Method,
    pub options: Options,
    pub sessions: Arc<Sessions<Grant>>,
    pub scope: &'static str,
    pub mschapv2: bool,
    pub max_packet: usize,
    pub now: Instant,
    pub device: Arc<ClientConfig>,
    identity: rcgen::CertifiedKey<rcgen::KeyPair>,
}

/// Both tunnels, each on both TLS versions.
pub fn networks() -> impl Iterator<Item = Network> {
    [Method::Ttls, Method::Peap]
        .into_iter()
        .flat_map(|method| VERSIONS.map(|version| Network::new(method, version)))
}

impl Network {
    pub fn new(method: Method, version: TlsVersion) -> Network {
        // The spare names bring the certificate past 4 KB.
        let spare = (0..200).map(|index| format!("spare{index}.{NAME}"));
        let names: Vec<_> = spare.chain([NAME.to_owned()]).collect();
        let identity = rcgen::generate_simple_self_signed(names).unwrap();
        Network {
            method,
            options: Options {
                client_authorities: None,
                methods: Some(vec![method]),
                min_tls: version,
                max_tls: Some(version),
                resumption: 8 * HOUR,
                require_crypto_binding: true,
            },
            sessions: Arc::new(Sessions::new(2)),
            scope: "wifi",
            mschapv2: false,
            max_packet: 1400,
            now: Instant::now(),
            device: device_trusting(&identity.cert),
            identity,
        }
    }

    pub fn new_device(&self) -> Arc<ClientConfig> {
        device_trusting(&self.identity.cert)
    }

    /// Each gets a new `Server`, as after a reload.
    pub fn conversation(&self) -> Conversation<Grant> {
        let chain = vec![self.identity.cert.der().clone()];
        let key = self.identity.signing_key.serialize_der().try_into();
        let server = Server::new(
            &Identity {
                chain,
                key: Arc::new(key.unwrap()),
            },
            self.options.clone(),
        )
        .unwrap();
        let policy = Policy {
            scope: self.scope.into(),
            mschapv2: self.mschapv2,
            crypto_binding: true,
            max_packet: self.max_packet,
        };
        Conversation::new(Some(Arc::new(server)), self.sessions.clone(), policy)
    }

    /// Sends the outer identity and takes the first offer.
    pub fn connect(&self) -> Supplicant {
        let mut supplicant = Supplicant {
            conversation: self.conversation(),
            tls: ClientConnection::new(self.device.clone(), NAME.try_into().unwrap()).unwrap(),
            kind: self.method.kind(),
            identifier: 250,
            now: self.now,
            max_packet: self.max_packet,
            inner_keys: vec![0; 32],
            bound_keys: None,
        };
        let start = supplicant.respond(b"\x01anonymous").sent();
        assert_eq!(start[4..], [supplicant.kind, 0x20]);
        supplicant
    }

    /// Logs in, by resumption if the server allows it, and says whether it did.
    pub fn log_in(&self) -> bool {
        let mut supplicant = self.connect();
        let resumed = matches!(supplicant.reach_claim(), Claim::Resumed("alice"));
        let step = supplicant.resolve(admit());
        supplicant.finish(step);
        assert_eq!(resumed, supplicant.is_resumed());
        resumed
    }
}

fn device_trusting(certificate: &rcgen::Certificate) -> Arc<ClientConfig> {
    let mut roots = RootCertStore::empty();
    roots.add(certificate.der().clone()).unwrap();
    let config = ClientConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()))
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_root_certificates(roots)
        .with_no_client_auth();
    Arc::new(config)
}

pub struct Supplicant {
    pub conversation: Conversation<Grant>,
    pub tls: ClientConnection,
    pub kind: u8,
    pub identifier: u8,
    pub now: Instant,
    pub inner_keys: Vec<u8>,
    max_packet: usize,
    bound_keys: Option<Vec<u8>>,
}

impl Supplicant {
    /// Sends one outer packet.
    pub fn respond(&mut self, body: &[u8]) -> Step<Grant> {
        let packet = response(self.identifier, body);
        let step = self.conversation.receive(&packet, self.now);
        self.note(step)
    }

    /// Sends `plaintext` through the tunnel. A `Step::Send` that comes back is decrypted.
    pub fn tunnel(&mut self, plaintext: &[u8]) -> Step<Grant> {
        self.tls.writer().write_all(plaintext).unwrap();
        let mut records = Vec::new();
        while self.tls.wants_write() {
            self.tls.write_tls(&mut records).unwrap();
        }
        let mut rest = records.as_slice();
        while rest.len() > self.max_packet {
            let header = if rest.len() == records.len() {
                [&[self.kind, 0xc0][..], &(rest.len() as u32).to_be_bytes()].concat()
            } else {
                vec![self.kind, 0x40]
            };
            let fragment = rest.split_off(..self.max_packet).unwrap();
            let ack = self.respond(&[&header, fragment].concat()).sent();
            assert_eq!(ack[4..], [self.kind, 0]);
        }
        let step = self.respond(&[&[self.kind, 0], rest].concat());
        self.decrypt(step)
    }

    pub fn resolve_outer(&mut self, outcome: Outcome<Grant>) -> Step<Grant> {
        let step = self.conversation.resolve(outcome, self.now);
        self.note(step)
    }

    pub fn resolve(&mut self, outcome: Outcome<Grant>) -> Step<Grant> {
        let step = self.resolve_outer(outcome);
        self.decrypt(step)
    }

    /// Returns PEAP's identity request, an empty message for TTLS, or a resumption's claim.
    pub fn handshake(&mut self) -> Step<Grant> {
        loop {
            match self.tunnel(&[]) {
                Step::Send(_) if self.tls.is_handshaking() || self.tls.wants_write() => {}
                Step::Send(plaintext) if plaintext.is_empty() && self.kind == 25 => {}
                step => return step,
            }
        }
    }

    /// Goes as far as the first claim: by resumption, TTLS with PAP, or PEAP with GTC.
    pub fn reach_claim(&mut self) -> Claim<Grant> {
        match self.handshake() {
            Step::Verify(claim) => claim,
            _ if self.kind == 21 => self.tunnel(&pap(b"alice", b"secret")).claim(),
            step => {
                assert_eq!(step.sent(), [1]);
                assert_eq!(self.tunnel(b"\x01alice").sent()[0], 6);
                self.tunnel(b"\x06secret").claim()
            }
        }
    }

    /// Goes on from an admitted login to Success, and compares the keys.
    pub fn finish(&mut self, step: Step<Grant>) {
        let step = match step {
            Step::Send(request) if self.kind == 25 => {
                let binding = self.answer_binding(&request);
                self.send_tlvs(&[RESULT_SUCCESS, &binding])
            }
            Step::Send(_) => self.tunnel(&[]),
            step => step,
        };
        let (packet, keys) = step.success();
        assert_eq!(packet, [3, self.identifier, 0, 4]);
        let expected = self.bound_keys.take().unwrap_or_else(|| self.material());
        assert_eq!(*keys.recv, expected[..32]);
        assert_eq!(*keys.send, expected[32..64]);
    }

    pub fn send_tlvs(&mut self, tlvs: &[&[u8]]) -> Step<Grant> {
        let body = [&[33], tlvs.concat().as_slice()].concat();
        self.tunnel(&response(self.identifier, &body))
    }

    /// Checks the server's crypto-binding and returns the supplicant's.
    pub fn answer_binding(&mut self, request: &[u8]) -> Vec<u8> {
        assert!(matches!(request, [1, _, 0, 71, 33, ..]));
        assert_eq!(request[5..11], *RESULT_SUCCESS);
        let mut keys = self.material();
        if !self.is_resumed() {
            let seed = [b"Inner Methods Compound Keys", &self.inner_keys[..]].concat();
            keys = prf_plus(&keys[..40], &seed);
        }
        let sign = |fields: &[u8]| {
            let mac = hmac_sha1(&keys[40..60], &[fields, &[0; 20], &[25]].concat());
            [fields, &mac].concat()
        };
        assert_eq!(request[11..], sign(&request[11..51]));
        self.bound_keys = Some(prf_plus(&keys[..40], b"Session Key Generating Function\0"));
        sign(&[&[0, 12, 0, 56, 0, 0, 0, 1][..], &[0xaa; 32]].concat())
    }

    pub fn is_resumed(&self) -> bool {
        self.tls.handshake_kind() == Some(HandshakeKind::Resumed)
    }

    fn material(&self) -> Vec<u8> {
        let kind = [self.kind];
        let (label, context) = match (self.tls.protocol_version().unwrap(), self.kind) {
            (ProtocolVersion::TLSv1_3, _) => ("EXPORTER_EAP_TLS_Key_Material", Some(&kind[..])),
            (_, 21) => ("ttls keying material", None),
            _ => ("client EAP encryption", None),
        };
        self.tls
            .export_keying_material(vec![0; 128], label.as_bytes(), context)
            .unwrap()
    }

    fn note(&mut self, step: Step<Grant>) -> Step<Grant> {
        if let Step::Send(packet) | Step::Announce { packet, .. } = &step {
            assert!(packet.len() <= self.max_packet.max(128));
            assert_eq!(packet[..2], [1, self.identifier.wrapping_add(1)]);
            assert_eq!(packet[2..4], (packet.len() as u16).to_be_bytes());
            self.identifier = packet[1];
        }
        step
    }

    fn decrypt(&mut self, step: Step<Grant>) -> Step<Grant> {
        let Step::Send(mut packet) = step else {
            return step;
        };
        let mut records = Vec::new();
        if packet[5] & 0x40 != 0 {
            assert_eq!(packet[5], 0xc0);
            let total: Vec<_> = packet.drain(6..10).collect();
            while packet[5] & 0x40 != 0 {
                records.extend(&packet[6..]);
                packet = self.respond(&[self.kind, 0]).sent();
            }
            assert_eq!(
                total,
                ((records.len() + packet.len() - 6) as u32).to_be_bytes()
            );
        }
        records.extend(&packet[6..]);
        let mut rest = records.as_slice();
        // After an error the client has an alert to send, which the test wants delivered.
        while !rest.is_empty() {
            self.tls.read_tls(&mut rest).unwrap();
            if self.tls.process_new_packets().is_err() {
                break;
            }
        }
        let mut plaintext = Vec::new();
        let _would_block = self.tls.reader().read_to_end(&mut plaintext);
        Step::Send(plaintext)
    }
}

impl Step<Grant> {
    #[track_caller]
    pub(super) fn sent(self) -> Vec<u8> {
        match self {
            Step::Send(bytes) => bytes,
            other => other.unexpected(),
        }
    }

    #[track_caller]
    pub(super) fn claim(self) -> Claim<Grant> {
        match self {
            Step::Verify(claim) => claim,
            other => other.unexpected(),
        }
    }

    #[track_caller]
    pub(super) fn success(self) -> (Vec<u8>, Keys) {
        match self {
            Step::Success { packet, keys, .. } => (packet, keys),
            other => other.unexpected(),
        }
    }

    /// Asserts a failure whose `Debug` form holds `expected`.
    #[track_caller]
    pub(super) fn fails(self, expected: &str) -> Failure {
        match self {
            Step::Failure(cause) | Step::Announce { cause, .. }
                if format!("{cause:?}").contains(expected) =>
            {
                cause
            }
            other => other.unexpected(),
        }
    }

    #[track_caller]
    fn unexpected(self) -> ! {
        match self {
            Step::Send(bytes) => panic!("unexpected request {bytes:?}"),
            Step::Verify(_) => panic!("unexpected claim"),
            Step::Success { .. } => panic!("unexpected success"),
            Step::Failure(cause) | Step::Announce { cause, .. } => {
                panic!("unexpected failure: {cause:?}")
            }
            Step::Discard => panic!("unexpected discard"),
        }
    }
}

pub fn admit() -> Outcome<Grant> {
    Outcome::Admit {
        grant: "alice",
        mschap: Some(success()),
        session_timeout: None,
    }
}

pub fn response(identifier: u8, body: &[u8]) -> Vec<u8> {
    [
        &[2, identifier],
        &(body.len() as u16 + 4).to_be_bytes(),
        body,
    ]
    .concat()
}

pub fn avp(code: u8, value: &[u8]) -> Vec<u8> {
    let [high, low] = (value.len() as u16 + 8).to_be_bytes();
    let padding = &[0; 3][..value.len().wrapping_neg() % 4];
    [&[0, 0, 0, code, 0x40, 0, high, low], value, padding].concat()
}

pub fn pap(user: &[u8], password: &[u8]) -> Vec<u8> {
    [avp(1, user), avp(2, password)].concat()
}

/// The body of an EAP-MSCHAPv2 response, with a peer challenge of ones and an NT-Response of twos.
pub fn mschapv2_response(identifier: u8, name: &[u8]) -> Vec<u8> {
    let header = [26, 2, identifier, 0, 54 + name.len() as u8, 49];
    [&header[..], &[1; 16], &[0; 8], &[2; 24], &[0], name].concat()
}

fn prf_plus(key: &[u8], seed: &[u8]) -> Vec<u8> {
    let mut output = Vec::new();
    for counter in 1..=4 {
        let previous = &output[output.len().saturating_sub(20)..];
        output.extend(hmac_sha1(key, &[previous, seed, &[counter, 0, 0]].concat()));
    }
    output
}

fn hmac_sha1(key: &[u8], data: &[u8]) -> Vec<u8> {
    let mac = Hmac::<Sha1>::new_from_slice(key).unwrap();
    mac.chain_update(data).finalize().into_bytes().to_vec()
}

pub fn success() -> mschapv2::Success {
    mschapv2::Response::default().success(&HASH_HASH)
}
