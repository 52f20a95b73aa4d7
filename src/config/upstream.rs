//! `[[upstream]]`

use std::net::Ipv6Addr;

use url::Url;

use super::reader::{Node, Result};
use super::setting::{Optional, Required, Time, Usually, settings};
use super::{reply, values};
use crate::directory::upstream::{Endpoint, Settings};
use crate::radius::dictionary::{AttributeType, Dictionary};
use crate::radius::{Secret, attr, microsoft};

settings! {
    struct UpstreamKeys {
        name: Required(r#""nps""#),
        servers: Required(r#"["192.0.2.5:1812"]"#),
        secret: Required(r#"{ file = "nps.secret" }"#),
        timeout: Time("3s", "100ms"..="60s"),
        send_domain: Optional,
        charset: Usually(r#""utf-8""#),
        pass_attributes: Optional,
        domains: Optional,
        realm: Optional,
    }
}

const USUAL_PORT: u16 = 1812;

pub fn read(keys: &UpstreamKeys<'_>, dictionary: &Dictionary) -> Result<Settings> {
    let secret_node = keys.secret.get()?;
    let secret = Secret::new(values::secret(secret_node)?.as_bytes());
    if secret.is_short() {
        secret_node.warn("this shared secret is under 16 bytes, and it is all that hides users' passwords on their way to the upstream");
    }
    let domain = |node: Node<'_>| match node.text()? {
        name if name.contains(['\\', '@']) => Err(node.must_be("a domain alone, as in \"CORP\"")),
        name => Ok(name.to_owned()),
    };
    let mut pass_attributes = keys
        .pass_attributes
        .list(|node| passable(node, dictionary))?;
    pass_attributes.sort_by_key(|passed| passed.definition.id());
    pass_attributes.dedup_by_key(|passed| passed.definition.id());
    Ok(Settings {
        name: values::name(keys.name.get()?)?,
        endpoints: keys.servers.get()?.list(endpoint)?,
        secret,
        timeout: keys.timeout.get()?,
        send_domain: keys.send_domain.read(domain)?,
        charset: keys.charset.read(values::charset)?,
        pass_attributes,
        domains: keys.domains.list(Node::string)?,
        realm: keys.realm.read(Node::string)?,
    })
}

fn endpoint(node: Node<'_>) -> Result<Endpoint> {
    let text = node.text()?.trim();
    let written = match text.parse::<Ipv6Addr>() {
        Ok(address) => format!("radius://[{address}]"),
        Err(_) => format!("radius://{text}"),
    };
    let is_plain = !text.contains(['/', '@', '?', '#']);
    if let Ok(url) = Url::parse(&written)
        && let Some(host) = url.host_str()
        && is_plain
        && url.port() != Some(0)
    {
        return Ok(Endpoint {
            host: host.to_owned(),
            port: url.port().unwrap_or(USUAL_PORT),
        });
    }
    Err(node.must_be("a host or an address, with or without a port, as in \"192.0.2.5:1812\""))
}

fn passable(node: Node<'_>, dictionary: &Dictionary) -> Result<AttributeType> {
    let name = node.text()?;
    let wanted = reply::settable_type(name, dictionary).map_err(|cause| node.error(cause))?;
    let standard = [attr::USER_NAME, attr::VENDOR_SPECIFIC, attr::EAP_KEY_NAME];
    let of_mschap = [
        microsoft::CHAP_ERROR,
        microsoft::CHAP2_SUCCESS,
        microsoft::CHAP_MPPE_KEYS,
        microsoft::MPPE_SEND_KEY,
        microsoft::MPPE_RECV_KEY,
        microsoft::MPPE_ENCRYPTION_POLICY,
        microsoft::MPPE_ENCRYPTION_TYPES,
    ];
    let is_our_own = match wanted.definition.id() {
        (0, number) => standard.map(u32::from).contains(&number),
        (microsoft::VENDOR, number) => of_mschap.map(u32::from).contains(&number),
        _ => false,
    };
    if is_our_own {
        return Err(node.error(format!(
            "the server writes {name} itself where it is needed; remove it"
        )));
    }
    if !wanted.can_be_passed() {
        return Err(node.must_be("a name with no tag, of a vendor that uses the usual layout"));
    }
    Ok(wanted)
}
