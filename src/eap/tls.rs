//! One rustls connection, driven from byte slices.

use std::io::{self, Read, Write};
use std::mem;
use std::ops::Range;
use std::sync::Arc;

use rustls::{
    AlertDescription as Alert, Error, HandshakeKind, ProtocolVersion, ServerConfig,
    ServerConnection,
};
use zeroize::Zeroizing;

use super::limits::MAX_INNER_MESSAGE;
use super::server::Configs;
use super::step::KeyMaterial;
use super::{Failure, Method};

const DISTRUST: &str = "the supplicant probably does not trust the server certificate";

/// RFC 9190, 2.5.
pub const PROTECTED_SUCCESS: u8 = 0;

const RECORD_HEADER_LEN: usize = 5;
/// A hello's type, length and version come before its random value (RFC 5246, 7.4.1.2).
const RANDOM: Range<usize> = 6..38;

/// The server's end of a TLS connection that has no socket.
pub struct Tls {
    connection: ServerConnection,
    /// Takes the place of `connection` if that has nothing in common with the ClientHello.
    fallback: Option<ServerConfig>,
    /// The client's random value and then ours, which rustls keeps to itself.
    randoms: Vec<u8>,
}

impl Tls {
    pub fn new(configs: Configs) -> Result<Self, Failure> {
        Ok(Tls {
            connection: ServerConnection::new(Arc::new(configs.first)).map_err(explain)?,
            fallback: configs.fallback,
            randoms: Vec::new(),
        })
    }

    /// Takes in a message and returns the application data in it, which may be none.
    pub fn receive(&mut self, records: &[u8]) -> Result<Zeroizing<Vec<u8>>, Failure> {
        if self.randoms.is_empty() {
            self.randoms = hello_random(records);
        }
        let fallback = self.fallback.take();
        let first_try = self.read(records);
        if let (Err(Failure::TlsMismatch(_)), Some(config)) = (&first_try, fallback) {
            let second = ServerConnection::new(Arc::new(config)).map_err(explain)?;
            let first = mem::replace(&mut self.connection, second);
            if let Ok(plaintext) = self.read(records) {
                return Ok(plaintext);
            }
            // Its alert has the true cause, where the second's blames the version.
            self.connection = first;
        }
        first_try
    }

    fn read(&mut self, mut records: &[u8]) -> Result<Zeroizing<Vec<u8>>, Failure> {
        if records.is_empty() && self.is_handshaking() {
            let cause = format!("the handshake was abandoned: {DISTRUST}");
            return Err(Failure::Tls(cause));
        }
        let mut available = 0;
        while !records.is_empty() {
            let count = self.connection.read_tls(&mut records).map_err(broken)?;
            let state = self.connection.process_new_packets().map_err(explain)?;
            if count == 0 || state.peer_has_closed() {
                let cause = format!("the tunnel was closed early: {DISTRUST}");
                return Err(Failure::Tls(cause));
            }
            available = state.plaintext_bytes_to_read();
            if available > MAX_INNER_MESSAGE {
                return Err(Failure::TooLarge);
            }
        }
        // Sized up front, because a growing buffer leaves copies of the password behind.
        let mut plaintext = Zeroizing::new(vec![0; available]);
        let mut reader = self.connection.reader();
        reader.read_exact(&mut plaintext).map_err(broken)?;
        Ok(plaintext)
    }

    /// Returns the records that are waiting to go out, followed by `plaintext`, encrypted.
    pub fn send(&mut self, plaintext: &[u8]) -> Result<Vec<u8>, Failure> {
        let mut writer = self.connection.writer();
        writer.write_all(plaintext).map_err(broken)?;
        let mut records = Vec::new();
        while self.has_output() {
            self.connection.write_tls(&mut records).map_err(broken)?;
        }
        if self.randoms.len() == RANDOM.len() {
            self.randoms.extend(hello_random(&records));
        }
        Ok(records)
    }

    pub fn has_output(&self) -> bool {
        self.connection.wants_write()
    }

    pub fn is_handshaking(&self) -> bool {
        self.connection.is_handshaking()
    }

    pub fn is_resumed(&self) -> bool {
        self.connection.handshake_kind() == Some(HandshakeKind::Resumed)
    }

    pub fn is_1_3(&self) -> bool {
        self.connection.protocol_version() == Some(ProtocolVersion::TLSv1_3)
    }

    /// The length is an input to the TLS 1.3 exporter, so all 128 bytes are always asked for.
    pub fn key_material(&self, method: Method) -> Result<KeyMaterial, Failure> {
        let kind = [method.kind()];
        let (label, context): (&[u8], Option<&[u8]>) = match method {
            // RFC 9190, 2.3; RFC 9427, 2.1.
            _ if self.is_1_3() => (b"EXPORTER_EAP_TLS_Key_Material", Some(&kind)),
            // RFC 5281, 8; RFC 5216, 2.3. No context is not an empty context (RFC 5705, 4).
            Method::Ttls => (b"ttls keying material", None),
            Method::Tls | Method::Peap => (b"client EAP encryption", None),
        };
        self.connection
            .export_keying_material(Zeroizing::new([0; 128]), label, context)
            .map_err(explain)
    }

    /// The name of this conversation's keys (RFC 5216, 2.3; RFC 9190, 2.3).
    pub fn session_id(&self, method: Method) -> Result<Vec<u8>, Failure> {
        let kind = [method.kind()];
        if !self.is_1_3() {
            return Ok([&kind[..], &self.randoms].concat());
        }
        let method_id = self
            .connection
            .export_keying_material([0; 64], b"EXPORTER_EAP_TLS_Method-Id", Some(&kind))
            .map_err(explain)?;
        Ok([&kind[..], &method_id].concat())
    }
}

/// The random value of the hello that these records begin with.
fn hello_random(mut records: &[u8]) -> Vec<u8> {
    let mut hello = Vec::new();
    while hello.len() < RANDOM.end
        && let Some(([.., high, low], rest)) = records.split_first_chunk::<RECORD_HEADER_LEN>()
        && let Some((fragment, rest)) =
            rest.split_at_checked(u16::from_be_bytes([*high, *low]).into())
    {
        hello.extend(fragment.iter().take(RANDOM.end));
        records = rest;
    }
    hello.get(RANDOM).unwrap_or_default().to_vec()
}

fn broken(error: io::Error) -> Failure {
    Failure::Tls(error.to_string())
}

fn explain(error: Error) -> Failure {
    let cause = match &error {
        Error::AlertReceived(
            Alert::UnknownCA
            | Alert::BadCertificate
            | Alert::CertificateUnknown
            | Alert::UnsupportedCertificate
            | Alert::CertificateRevoked
            | Alert::DecryptError
            | Alert::AccessDenied
            | Alert::InternalError,
        ) => DISTRUST,
        Error::AlertReceived(Alert::CertificateExpired) => {
            "the server certificate has expired, or the supplicant's clock is wrong"
        }
        Error::NoCertificatesPresented => {
            "the supplicant has no certificate from an authority in `client_ca_file`"
        }
        Error::PeerIncompatible(_)
        | Error::AlertReceived(Alert::ProtocolVersion | Alert::InsufficientSecurity) => {
            return Failure::TlsMismatch(error.to_string());
        }
        _ => return Failure::Tls(error.to_string()),
    };
    Failure::Tls(format!("{error}: {cause}"))
}
