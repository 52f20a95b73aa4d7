//! A stand-in ESA server for the demo, the tests and the benchmarks.
//!
//! It shares no code with the ESA client, so that one mistake cannot hide in both.

mod access;
mod certificate;
mod connection;
mod domain;
mod edition;
mod endpoints;
mod fault;
mod fields;
mod handle;
mod listener;
mod node;
mod options;
mod otp;
mod push;
mod reply;
mod service;
#[cfg(test)]
mod tests;
mod user;
mod v1;
mod v2;

pub use self::domain::{REALM, Text};
pub use self::edition::{Edition, Generations};
pub use self::fault::Fault;
pub use self::handle::Simulator;
pub use self::node::Call;
pub use self::options::{Credential, Dialect, Options};
pub use self::user::{Enrolment, PushAnswer};
