//! How to reach one upstream, and what to send it.

use std::time::Duration;

use encoding_rs::Encoding;

use crate::radius::Secret;
use crate::radius::dictionary::AttributeType;

/// One server's host and port.
#[derive(Clone)]
pub struct Endpoint {
    pub host: String,
    pub port: u16,
}

impl std::fmt::Display for Endpoint {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}

/// One `[[upstream]]` section.
#[derive(Clone)]
pub struct Settings {
    pub name: String,
    pub endpoints: Vec<Endpoint>,
    pub secret: Secret,
    /// For one server's reply, resends included.
    pub timeout: Duration,
    /// Goes before each name, with a backslash.
    pub send_domain: Option<String>,
    pub charset: &'static Encoding,
    pub pass_attributes: Vec<AttributeType>,
    /// These two are for an upstream that is a store of its own.
    pub domains: Vec<String>,
    pub realm: Option<String>,
}
