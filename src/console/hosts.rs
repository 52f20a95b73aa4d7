//! The names that the console answers to. Any other could be a stranger's, pointed here by DNS.

use std::net::IpAddr;

use rustls::pki_types::ServerName;

use super::connections::Connection;

/// `host` is in lower case, with no port or brackets.
pub fn is_ours(host: &str, connection: &Connection) -> bool {
    let settings = &connection.settings;
    let is_certified = || {
        let certificate = webpki::EndEntityCert::try_from(settings.certificate.as_ref()?).ok()?;
        certificate
            .verify_is_valid_for_subject_name(&ServerName::try_from(host).ok()?)
            .ok()
    };
    host.parse() == Ok(connection.local)
        || (is_loopback(host) && connection.local.is_loopback())
        || settings.hosts.iter().any(|name| name == host)
        || is_certified().is_some()
}

pub fn is_loopback(host: &str) -> bool {
    host == "localhost"
        || host
            .parse()
            .is_ok_and(|address: IpAddr| address.is_loopback())
}
