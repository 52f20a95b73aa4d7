//! The names that the console answers to. Any other could be a stranger's, pointed here by DNS.

use std::net::IpAddr;

use super::connections::Connection;
use crate::tls;

/// `host` is in lower case, with no port or brackets.
pub fn is_ours(host: &str, connection: &Connection) -> bool {
    let settings = &connection.settings;
    let is_certified = || {
        let certificate = settings.certificate.as_ref();
        certificate.is_some_and(|certificate| tls::is_for_host(certificate, host))
    };
    host.parse() == Ok(connection.local)
        || (is_loopback(host) && connection.local.is_loopback())
        || settings.hosts.iter().any(|name| name == host)
        || is_certified()
}

pub fn is_loopback(host: &str) -> bool {
    host == "localhost"
        || host
            .parse()
            .is_ok_and(|address: IpAddr| address.is_loopback())
}
