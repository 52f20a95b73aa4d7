//! `[radsec]`

use super::authorities::{self, RevocationKeys};
use super::reader::{Node, Result};
use super::setting::{Number, Required, Table, Time, Usually, settings};
use super::tls::{IdentityKeys, identity, server};
use super::values;
use crate::pki::CommonName;
use crate::server::RadsecSettings;

settings! {
    struct RadsecKeys {
        listen: Usually(r#"["0.0.0.0:2083"]"#),
        ca_file: Required(r#""clients-ca.pem""#),
        max_connections: Number(256, 1..=10_000),
        idle_timeout: Time("5m", "100ms"..="24h"),
    }
    including {
        identity: IdentityKeys,
        revocation: RevocationKeys,
    }
}

pub fn read(node: Node<'_>) -> Result<RadsecSettings> {
    let keys = RadsecKeys::read(node)?;
    let identity = identity(&keys.identity)?;
    let authorities = authorities::read(
        "radsec",
        keys.ca_file.get()?,
        &keys.revocation,
        CommonName::MayNameAHost,
    )?;
    Ok(RadsecSettings {
        listen: keys.listen.read(|node| node.list(values::socket_address))?,
        tls: server(&keys.identity, &identity)?,
        authorities,
        certificate: identity.chain[0].clone(),
        max_connections: keys.max_connections.get()?,
        idle_timeout: keys.idle_timeout.get()?,
    })
}
