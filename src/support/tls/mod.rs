//! TLS towards the back ends, clients' certificates, and certificates in general.

mod authorities;
mod certificate;
mod client;
mod client_verifier;
mod fault;
pub mod files;
mod holder;
mod revocation;
pub mod signature;
mod verifier;

use std::sync::Arc;

use rustls::crypto::{CryptoProvider, aws_lc_rs};

pub use self::authorities::{Authorities, Distrust, TrustedChain};
pub use self::certificate::{
    Certificate, expiry, is_for_host, names, parse_fingerprint, show_fingerprint,
};
pub use self::client::{Identity, TlsClient};
pub use self::client_verifier::ClientVerifier;
pub use self::fault::TlsFault;
pub use self::holder::{Holder, HolderName};
pub use self::revocation::RevocationList;
pub use self::verifier::Trust;

pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(aws_lc_rs::default_provider())
}
