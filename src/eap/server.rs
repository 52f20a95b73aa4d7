//! The certificate and the settings that all tunnels share.

use std::sync::Arc;
use std::time::Duration;

use rustls::server::danger::ClientCertVerifier;
use rustls::server::{NoClientAuth, StoresServerSessions};
use rustls::sign::SingleCertAndKey;
use rustls::version::{TLS12, TLS13};
use rustls::{ConfigBuilder, ServerConfig, SupportedProtocolVersion, WantsVerifier};

use super::packet::kind;
use crate::pki::{Authorities, ClientVerifier};
use crate::tls::{self, Identity};

/// An EAP method that is built on TLS.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Method {
    Tls,
    Ttls,
    Peap,
}

impl Method {
    pub fn kind(self) -> u8 {
        match self {
            Method::Tls => kind::TLS,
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
    /// In order of offer. With `None`, TTLS and PEAP, in the order that suits the client.
    pub methods: Option<Vec<Method>>,
    pub min_tls: TlsVersion,
    /// With `None`, TLS 1.3 only for a supplicant that cannot do 1.2: Windows resumes only on 1.2.
    pub max_tls: Option<TlsVersion>,
    /// How long after a full login its TLS session may be resumed. Zero turns resumption off.
    pub resumption: Duration,
    /// Fail a PEAP supplicant that sends no crypto-binding. A wrong one always fails.
    pub require_crypto_binding: bool,
    /// Who may vouch for a supplicant. EAP-TLS fails without it.
    pub client_authorities: Option<Arc<Authorities>>,
}

/// The TLS settings for one handshake.
pub struct Configs {
    pub first: ServerConfig,
    /// For a ClientHello that `first` cannot serve.
    pub fallback: Option<ServerConfig>,
}

type Template = ConfigBuilder<ServerConfig, WantsVerifier>;

/// The server's end of every tunnel.
pub struct Server {
    key: Arc<SingleCertAndKey>,
    first: Template,
    fallback: Option<Template>,
    pub(super) options: Options,
}

impl Server {
    pub fn new(identity: &Identity, options: Options) -> Result<Server, rustls::Error> {
        let template = |versions: &[&'static SupportedProtocolVersion]| {
            ServerConfig::builder_with_provider(tls::provider()).with_protocol_versions(versions)
        };
        let first = match (options.min_tls, options.max_tls) {
            (TlsVersion::V1_3, _) => template(&[&TLS13])?,
            (TlsVersion::V1_2, Some(TlsVersion::V1_3)) => template(&[&TLS12, &TLS13])?,
            (TlsVersion::V1_2, Some(TlsVersion::V1_2) | None) => template(&[&TLS12])?,
        };
        let fallback = match (options.min_tls, options.max_tls) {
            (TlsVersion::V1_2, None) => Some(template(&[&TLS13])?),
            _ => None,
        };
        Ok(Server {
            key: Arc::new(identity.certified_key()?.into()),
            first,
            fallback,
            options,
        })
    }

    /// With a `verifier`, the supplicant must show a certificate.
    pub(super) fn configs(
        &self,
        verifier: Option<Arc<ClientVerifier>>,
        store: Arc<dyn StoresServerSessions>,
    ) -> Configs {
        let config = |template: &Template, may_be_1_3: bool| {
            let verifier: Arc<dyn ClientCertVerifier> = match &verifier {
                Some(verifier) if may_be_1_3 => verifier.clone(),
                Some(verifier) => verifier.without_pss(),
                None => Arc::new(NoClientAuth),
            };
            let mut config = template
                .clone()
                .with_client_cert_verifier(verifier)
                .with_cert_resolver(self.key.clone());
            // Left alone, rustls resumes any finished handshake, whatever became of the login.
            config.session_storage = store.clone();
            config.send_tls13_tickets = usize::from(!self.options.resumption.is_zero());
            config
        };
        let highest = self.options.max_tls.unwrap_or(self.options.min_tls);
        Configs {
            first: config(&self.first, highest == TlsVersion::V1_3),
            fallback: self
                .fallback
                .as_ref()
                .map(|template| config(template, true)),
        }
    }

    pub fn client_authorities(&self) -> Option<&Arc<Authorities>> {
        self.options.client_authorities.as_ref()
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
