//! The certificate and the settings that all tunnels share.

use std::sync::Arc;
use std::time::Duration;

use rustls::crypto::aws_lc_rs;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::NoServerSessionStorage;
use rustls::version::{TLS12, TLS13};
use rustls::{ServerConfig, SupportedProtocolVersion};

use super::packet::kind;

/// An EAP method that runs inside TLS.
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

/// The TLS versions that a tunnel may use, oldest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Debug)]
pub enum TlsVersion {
    V1_2,
    V1_3,
}

/// What the operator has chosen for all tunnels.
#[derive(Clone)]
pub struct Options {
    /// In order of offer. With `None`, both, in the order that suits the client.
    pub methods: Option<Vec<Method>>,
    pub min_tls: TlsVersion,
    /// With `None`, TLS 1.3 only for a supplicant that cannot do 1.2: Windows resumes only on 1.2.
    pub max_tls: Option<TlsVersion>,
    /// How long after a full login its TLS session may be resumed. Zero turns resumption off.
    pub resumption: Duration,
    /// Fail a PEAP supplicant that sends no crypto-binding. A wrong one always fails.
    pub require_crypto_binding: bool,
}

/// The server's end of every tunnel.
pub struct Server {
    pub(super) tls: ServerConfig,
    /// For a ClientHello that `tls` cannot serve.
    pub(super) fallback_tls: Option<ServerConfig>,
    pub(super) options: Options,
}

impl Server {
    pub fn new(
        chain: Vec<CertificateDer<'static>>,
        key: PrivateKeyDer<'static>,
        options: Options,
    ) -> Result<Server, rustls::Error> {
        let config = |versions: &[&'static SupportedProtocolVersion]| {
            let provider = Arc::new(aws_lc_rs::default_provider());
            let mut tls = ServerConfig::builder_with_provider(provider)
                .with_protocol_versions(versions)?
                .with_no_client_auth()
                .with_single_cert(chain.clone(), key.clone_key())?;
            // Left alone, rustls resumes any finished handshake, whatever became of the inner login.
            tls.session_storage = Arc::new(NoServerSessionStorage {});
            tls.send_tls13_tickets = usize::from(!options.resumption.is_zero());
            Ok::<_, rustls::Error>(tls)
        };
        let tls = match (options.min_tls, options.max_tls) {
            (TlsVersion::V1_3, _) => config(&[&TLS13])?,
            (TlsVersion::V1_2, Some(TlsVersion::V1_3)) => config(&[&TLS12, &TLS13])?,
            (TlsVersion::V1_2, Some(TlsVersion::V1_2) | None) => config(&[&TLS12])?,
        };
        let fallback_tls = match (options.min_tls, options.max_tls) {
            (TlsVersion::V1_2, None) => Some(config(&[&TLS13])?),
            _ => None,
        };
        Ok(Server {
            tls,
            fallback_tls,
            options,
        })
    }

    /// Apple with no profile takes the first method offered, and uses MS-CHAPv2 inside it.
    pub(super) fn methods(&self, mschapv2: bool) -> &[Method] {
        match &self.options.methods {
            Some(methods) => methods,
            None if mschapv2 => &[Method::Peap, Method::Ttls],
            None => &[Method::Ttls, Method::Peap],
        }
    }

    pub fn requires_crypto_binding(&self) -> bool {
        self.options.require_crypto_binding
    }
}
