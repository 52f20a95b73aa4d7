//! A stand-in ESA server for the demo, the tests and the benchmarks.
//!
//! It shares no code with the ESA client, so that one mistake cannot hide in both.

mod access;
mod certificate;
mod connection;
mod domain;
mod edition;
mod fault;
mod fields;
mod handle;
mod listener;
mod node;
mod options;
mod otp;
mod push;
mod reply;
mod route;
mod service;
#[cfg(test)]
mod tests;
mod user;
mod v1;
mod v2;

pub use domain::{REALM, Text};
pub use edition::{Edition, Generations};
pub use fault::Fault;
pub use handle::Simulator;
pub use options::{Credential, Dialect, Options};
pub use push::PushAnswer;
pub use route::Call;
pub use user::Enrolment;
