//! esa-radius is an application. This library serves its own binary, tests, benchmark and fuzz targets.

mod cli;
mod config;
mod console;
mod devices;
mod directory;
mod doctor;
mod eap;
mod enrolment;
mod esa;
mod guard;
#[cfg(any(test, fuzzing))]
mod harness;
mod helpdesk;
mod history;
mod login;
mod mail;
mod net;
mod notify;
mod observe;
mod person;
mod pki;
mod radius;
mod report;
mod server;
pub mod simulator;
mod state;
mod support;
mod tls;
mod web;

pub use cli::run;
#[cfg(fuzzing)]
pub use harness::fuzz;
