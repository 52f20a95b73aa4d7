//! Our side of a TLS connection to a back end.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use rustls::client::ResolvesClientCert;
use rustls::pki_types::{PrivateKeyDer, ServerName};
use rustls::sign::CertifiedKey;
use rustls::{ClientConfig, SignatureScheme};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use super::signature::public_key;
use super::verifier::Verifier;
use super::{Certificate, TlsFault, Trust, provider};

/// A certificate of our own, with its chain and its key.
#[derive(Clone, PartialEq)]
pub struct Identity {
    pub chain: Vec<Certificate>,
    pub key: Arc<PrivateKeyDer<'static>>,
}

impl Identity {
    /// Fails unless the key is that of the first certificate.
    pub fn certified_key(&self) -> Result<CertifiedKey, rustls::Error> {
        // rustls's own comparison fails for a certificate with a critical extension that it does not know.
        let key = provider()
            .key_provider
            .load_private_key(self.key.clone_key())?;
        let own = self
            .chain
            .first()
            .ok_or(rustls::Error::NoCertificatesPresented)?;
        if key.public_key() != Some(public_key(own)?) {
            return Err(rustls::InconsistentKeys::KeyMismatch.into());
        }
        Ok(CertifiedKey::new(self.chain.clone(), key))
    }
}

/// Shows our certificate when a server asks, and counts how often one has.
#[derive(Debug)]
struct ClientCertificate {
    key: Option<Arc<CertifiedKey>>,
    times_asked_for: AtomicUsize,
}

impl ResolvesClientCert for ClientCertificate {
    fn resolve(&self, _: &[&[u8]], _: &[SignatureScheme]) -> Option<Arc<CertifiedKey>> {
        self.times_asked_for.fetch_add(1, Relaxed);
        self.key.clone()
    }

    fn has_certs(&self) -> bool {
        self.key.is_some()
    }
}

/// A finished handshake.
pub struct Secured<S> {
    pub stream: TlsStream<S>,
    /// The likely cause if the connection breaks at once. In TLS 1.3 a server judges our
    /// certificate after our handshake has ended, and some hang up with no alert.
    pub early_fault: Option<TlsFault>,
}

/// Makes the TLS connections to the servers of one back end.
pub struct TlsClient {
    connector: TlsConnector,
    verifier: Arc<Verifier>,
    own: Arc<ClientCertificate>,
}

impl TlsClient {
    pub fn new(trust: &Trust, identity: Option<&Identity>) -> Result<Self, String> {
        let verifier = Arc::new(Verifier::new(trust)?);
        let key = identity.map(Identity::certified_key).transpose();
        let own = Arc::new(ClientCertificate {
            key: key.map_err(|error| error.to_string())?.map(Arc::new),
            times_asked_for: AtomicUsize::new(0),
        });
        let config = ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .map_err(|error| error.to_string())?
            .dangerous()
            .with_custom_certificate_verifier(verifier.clone())
            .with_client_cert_resolver(own.clone());
        Ok(Self {
            connector: Arc::new(config).into(),
            verifier,
            own,
        })
    }

    /// For a library that makes its own connections.
    pub fn config(&self) -> ClientConfig {
        ClientConfig::clone(self.connector.config())
    }

    /// Whether a connection that `other` has made is one that this could have made.
    pub fn is_like(&self, other: &Self) -> bool {
        let [ours, theirs] =
            [self, other].map(|client| client.own.key.as_ref().map(|key| &key.cert));
        ours == theirs && self.verifier.trusts_the_same_as(&other.verifier)
    }

    pub async fn handshake<S: AsyncRead + AsyncWrite + Unpin>(
        &self,
        host: &str,
        stream: S,
        deadline: Duration,
    ) -> Result<Secured<S>, TlsFault> {
        let name = ServerName::try_from(host.to_owned())
            .map_err(|error| TlsFault::Other(error.to_string()))?;
        let asked_before = self.own.times_asked_for.load(Relaxed);
        let outcome = tokio::time::timeout(deadline, self.connector.connect(name, stream))
            .await
            .map_err(|_| TlsFault::Silent)?;
        let was_asked = self.own.times_asked_for.load(Relaxed) != asked_before;
        let early_fault = was_asked.then_some(match self.own.key {
            Some(_) => TlsFault::ClientCertificateRefused,
            None => TlsFault::ClientCertificateWanted,
        });
        match outcome.map_err(|error| TlsFault::of_handshake(&error)) {
            Ok(stream) => Ok(Secured {
                stream,
                early_fault,
            }),
            Err(fault) if fault.is_distrust() => Err(fault),
            Err(fault) => Err(early_fault.unwrap_or(fault)),
        }
    }

    /// The server's certificate in the latest full handshake, trusted or not.
    pub fn last_seen(&self) -> Option<Certificate> {
        self.verifier.last_seen()
    }
}
