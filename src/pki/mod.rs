//! Judging the certificates that clients show: supplicants in EAP-TLS, and devices over RadSec.

mod authorities;
mod client_verifier;
mod distrust;
mod holder;
mod mappings;
mod names;
#[cfg(test)]
mod nist_suite;
mod path;
mod policies;
pub mod revocation;

pub use self::authorities::{Authorities, TrustedChain};
pub use self::client_verifier::{ClientVerifier, Shown};
pub use self::distrust::{Distrust, Fault};
pub use self::holder::{Holder, HolderName, NameField};
pub use self::names::{particulars, subject_of};
pub use self::path::CommonName;
