//! `[eap]`

use std::sync::Arc;

use super::authorities::{self, RevocationKeys};
use super::reader::{Node, Result};
use super::setting::{Choice, Flag, Number, Optional, Table, Time, Usually, settings};
use super::tls::{IdentityKeys, identity, unusable_key};
use crate::eap::{self, Method, TlsVersion};
use crate::pki::NameField;
use crate::server::EapSettings;

const VERSIONS: &[(&str, TlsVersion)] = &[("1.2", TlsVersion::V1_2), ("1.3", TlsVersion::V1_3)];

settings! {
    struct EapKeys {
        methods: Optional,
        client_ca_file: Optional,
        require_sid: Flag(true),
        name_from: Usually(r#"["upn", "mail"]"#),
        min_tls: Choice<TlsVersion>("1.2", VERSIONS),
        max_tls: Optional,
        resumption: Time("8h", "0s"..="7d"),
        require_crypto_binding: Flag(false),
        fragment_size: Number(1020, 128..=3000),
        idle_timeout: Time("60s", "100ms"..="5m"),
    }
    including {
        identity: IdentityKeys,
        revocation: RevocationKeys,
    }
}

pub fn read(node: Node<'_>) -> Result<EapSettings> {
    let keys = EapKeys::read(node)?;
    let identity = identity(&keys.identity)?;
    let known = [
        ("tls", Method::Tls),
        ("ttls", Method::Ttls),
        ("peap", Method::Peap),
    ];
    let methods = keys
        .methods
        .read(|node| node.list(|name| name.choice(&known)))?;
    let has_tls = methods
        .iter()
        .flatten()
        .any(|method| *method == Method::Tls);
    let name_from = keys.name_from.read(name_fields)?;
    let options = eap::Options {
        methods,
        client_authorities: authorities::for_supplicants(
            &keys.client_ca_file,
            &keys.revocation,
            has_tls,
            &name_from,
        )?,
        min_tls: keys.min_tls.get()?,
        max_tls: keys.max_tls.read(|node| node.choice(VERSIONS))?,
        resumption: keys.resumption.get()?,
        require_crypto_binding: keys.require_crypto_binding.get()?,
    };
    if options.max_tls.is_some_and(|max| options.min_tls > max) {
        return Err(keys.min_tls.location().must_be("no higher than `max_tls`"));
    }
    let require_sid = keys.require_sid.get()?;
    if !require_sid {
        keys.require_sid.warn(
            "a certificate with no SID is matched by its name alone, so whoever can enrol under another's name passes the first factor as them",
        );
    }
    let server = eap::Server::new(&identity, options)
        .map_err(|error| unusable_key(&keys.identity, error))?;
    Ok(EapSettings {
        server: Arc::new(server),
        certificate: identity.chain[0].clone(),
        require_sid,
        name_from,
        fragment_size: keys.fragment_size.get()?,
        idle_timeout: keys.idle_timeout.get()?,
    })
}

fn name_fields(node: Node<'_>) -> Result<Vec<NameField>> {
    let known = [
        ("upn", NameField::Principal),
        ("mail", NameField::Mail),
        ("cn", NameField::Common),
    ];
    node.list(|name| name.choice(&known))
}
