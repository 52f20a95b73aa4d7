//! The certificate and the settings that all tunnels share.

use std::sync::Arc;
use std::time::Duration;

use rustls::ServerConfig;
use rustls::crypto::aws_lc_rs;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::NoServerSessionStorage;
use rustls::version::{TLS12, TLS13};

use super::packet::kind;

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Method {
    Ttls,
    Peap,
}

impl Method {
    pub(super) fn kind(self) -> u8 {
        match self {
            Method::Ttls => kind::TTLS,
            Method::Peap => kind::PEAP,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Debug)]
pub enum TlsVersion {
    V1_2,
    V1_3,
}

#[derive(Clone)]
pub struct Options {
    /// In order of offer.
    pub methods: Vec<Method>,
    pub min_tls: TlsVersion,
    pub max_tls: TlsVersion,
    /// How long after a full login its TLS session may be resumed. Zero turns resumption off.
    pub resumption: Duration,
    /// Fail a PEAP supplicant that sends no crypto-binding. A wrong one always fails.
    pub require_crypto_binding: bool,
}

pub struct Server {
    pub(super) tls: ServerConfig,
    pub(super) options: Options,
}

impl Server {
    pub fn new(
        chain: Vec<CertificateDer<'static>>,
        key: PrivateKeyDer<'static>,
        options: Options,
    ) -> Result<Server, rustls::Error> {
        let versions: Vec<_> = [(TlsVersion::V1_2, &TLS12), (TlsVersion::V1_3, &TLS13)]
            .into_iter()
            .filter(|(version, _)| (options.min_tls..=options.max_tls).contains(version))
            .map(|(_, supported)| supported)
            .collect();
        let mut tls = ServerConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()))
            .with_protocol_versions(&versions)?
            .with_no_client_auth()
            .with_single_cert(chain, key)?;
        // Left alone, rustls resumes any finished handshake, whatever became of the inner login.
        tls.session_storage = Arc::new(NoServerSessionStorage {});
        tls.send_tls13_tickets = usize::from(!options.resumption.is_zero());
        Ok(Server { tls, options })
    }
}
