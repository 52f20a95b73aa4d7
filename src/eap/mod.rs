//! The server side of EAP, as state machines free of I/O: bytes in, bytes out, time an argument.
//!
//! A [`Conversation`] turns a supplicant's packets into a [`Claim`]. The caller judges the claim
//! and answers with an [`Outcome`]; no login policy lives here.

mod avp;
mod conversation;
mod crypto_binding;
mod eap_mschapv2;
mod failure;
mod fragments;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod inner_eap;
mod keys;
mod limits;
mod negotiation;
mod packet;
mod peap;
mod reader;
mod resumption;
mod server;
mod sessions;
mod step;
#[cfg(test)]
mod tests;
mod tls;
mod ttls;
mod tunnel;

pub use conversation::{Conversation, Policy};
pub use failure::Failure;
pub use keys::Keys;
pub use packet::{failure_for, is_opening};
pub use server::{Method, Options, Server, TlsVersion};
pub use sessions::Sessions;
pub use step::{Claim, Outcome, Step};
