//! The server side of EAP, as state machines free of I/O: bytes in, bytes out, time an argument.
//!
//! A [`Conversation`] turns a supplicant's packets into a [`Claim`]. The caller judges the claim
//! and answers with an [`Outcome`]; no login policy lives here.

mod avp;
mod conversation;
mod crypto_binding;
pub mod eap_mschapv2;
mod failure;
mod fragments;
mod inner_eap;
mod limits;
mod negotiation;
pub mod packet;
pub mod peap;
pub mod reader;
mod resumption;
mod server;
mod sessions;
pub mod step;
#[cfg(test)]
mod tests;
mod tls;
pub mod ttls;
mod tunnel;

pub use self::conversation::Conversation;
pub use self::failure::Failure;
pub use self::packet::{failure_for, is_opening};
pub use self::server::{Method, Options, Server, TlsVersion};
pub use self::sessions::Sessions;
pub use self::step::{Claim, Keys, Outcome, Policy, Step};
