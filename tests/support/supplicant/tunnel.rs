//! The supplicant's end of a TLS tunnel inside EAP (RFC 5216, 2.1.5).

use std::io::{Read, Write};
use std::path::Path;
use std::sync::Arc;

use rustls::crypto::aws_lc_rs;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::version::{TLS12, TLS13};
use rustls::{ClientConfig, ClientConnection, HandshakeKind, ProtocolVersion, RootCertStore};

use super::access_point::{AccessPoint, Heard};
use super::{Ending, Manner, TTLS};
use crate::support::eapol::SERVER_NAME;

const LENGTH_INCLUDED: u8 = 0x80;
const MORE_FRAGMENTS: u8 = 0x40;

/// With no session to resume.
pub fn config(manner: Manner, folder: &Path) -> Arc<ClientConfig> {
    let mut roots = RootCertStore::empty();
    roots
        .add(CertificateDer::from_pem_file(folder.join("ca.pem")).unwrap())
        .unwrap();
    let mut versions = Vec::new();
    versions.extend(manner.offers_tls_1_2.then_some(&TLS12));
    versions.extend(manner.offers_tls_1_3.then_some(&TLS13));
    let config = ClientConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()))
        .with_protocol_versions(&versions)
        .unwrap()
        .with_root_certificates(roots)
        .with_no_client_auth();
    Arc::new(config)
}

pub struct Tunnel<'a> {
    pub access_point: &'a mut AccessPoint,
    method: u8,
    tls: ClientConnection,
}

impl<'a> Tunnel<'a> {
    pub fn new(method: u8, config: Arc<ClientConfig>, access_point: &'a mut AccessPoint) -> Self {
        Self {
            access_point,
            method,
            tls: ClientConnection::new(config, SERVER_NAME.try_into().unwrap()).unwrap(),
        }
    }

    /// Our last flight may be still to send, and then goes with the next message.
    pub fn handshake(&mut self) -> Result<(), Ending> {
        while self.tls.is_handshaking() {
            if let Heard::End(_) = self.exchange(&[]) {
                return Err(Ending::Refused);
            }
        }
        Ok(())
    }

    /// Sends a message, and decrypts the answer.
    pub fn exchange(&mut self, plaintext: &[u8]) -> Heard {
        self.tls.writer().write_all(plaintext).unwrap();
        let mut body = vec![self.method, 0];
        while self.tls.wants_write() {
            self.tls.write_tls(&mut body).unwrap();
        }
        let mut records = Vec::new();
        loop {
            let fragment = match self.access_point.respond(&body) {
                Heard::Request(fragment) => fragment,
                end => return end,
            };
            let flags = fragment[1];
            let header = if flags & LENGTH_INCLUDED == 0 { 2 } else { 6 };
            records.extend(&fragment[header..]);
            if flags & MORE_FRAGMENTS == 0 {
                break;
            }
            body = vec![self.method, 0];
        }
        let mut rest = records.as_slice();
        while !rest.is_empty() {
            self.tls.read_tls(&mut rest).unwrap();
            self.tls.process_new_packets().unwrap();
        }
        let mut plaintext = Vec::new();
        let _would_block = self.tls.reader().read_to_end(&mut plaintext);
        Heard::Request(plaintext)
    }

    pub fn is_resumed(&self) -> bool {
        self.tls.handshake_kind() == Some(HandshakeKind::Resumed)
    }

    pub fn is_1_3(&self) -> bool {
        self.tls.protocol_version() == Some(ProtocolVersion::TLSv1_3)
    }

    pub fn key_material(&self) -> Vec<u8> {
        let method = [self.method];
        let (label, context) = match self.method {
            _ if self.is_1_3() => ("EXPORTER_EAP_TLS_Key_Material", Some(&method[..])),
            TTLS => ("ttls keying material", None),
            _ => ("client EAP encryption", None),
        };
        self.tls
            .export_keying_material(vec![0; 128], label.as_bytes(), context)
            .unwrap()
    }
}
