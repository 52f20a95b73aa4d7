//! The conditions of a rule or an exemption.

use super::reader::{Node, Result};
use super::setting::{Optional, settings};
use crate::directory::{GroupKey, is_under, ldap, normalize_dn};
use crate::login::{RequestValues, Selector, Subjects};
use crate::radius::dictionary::{Definition, Dictionary};
use crate::radius::{attr, microsoft};
use crate::support::time::Time;

/// A name that can never match would make a rule that denies do nothing.
const NO_PATTERN: &str = "one whole name, with no * or comma; put several in a list";

settings! {
    struct ConditionKeys {
        user: Optional,
        group: Optional,
        store: Optional,
        ou: Optional,
        request: Optional,
        network: Optional,
        computer: Optional,
    }
}

pub fn group(node: Node<'_>) -> Result<GroupKey> {
    match GroupKey::parse(node.text()?.trim()) {
        GroupKey::Name(name) if name.contains('\\') => {
            Err(node.must_be("a name with no domain, or a DN"))
        }
        GroupKey::Name(name) if name.contains(['*', ',']) => Err(node.must_be(NO_PATTERN)),
        key => Ok(key),
    }
}

/// A rule that denies it would deny nobody. Any other only matches nobody, as it always has.
pub fn refuse_unit_as_group(keys: &ConditionKeys<'_>, denies: bool) -> Result<()> {
    const CAUSE: &str = "this is the DN of an organizational unit or a domain, and not of a group; write it as `ou`";
    for node in keys.group.list(Ok)? {
        let GroupKey::Dn(dn) = group(node)? else {
            continue;
        };
        if ["ou=", "dc=", "o="]
            .iter()
            .any(|start| dn.starts_with(start))
        {
            if denies {
                return Err(node.error(CAUSE));
            }
            node.warn(CAUSE);
        }
    }
    Ok(())
}

/// A rule that denies any other would deny nobody.
pub fn refuse_unit_without_users(
    keys: &ConditionKeys<'_>,
    stores: &[ldap::Settings],
) -> Result<()> {
    let bases: Vec<_> = stores
        .iter()
        .map(|store| normalize_dn(&store.base_dn))
        .collect();
    for node in keys.ou.list(Ok)? {
        let dn = unit(node)?;
        if !bases.is_empty()
            && !bases
                .iter()
                .any(|base| is_under(&dn, base) || is_under(base, &dn))
        {
            return Err(node.must_be("a whole DN, within or above some store's `base_dn`"));
        }
    }
    Ok(())
}

fn unit(node: Node<'_>) -> Result<String> {
    let text = node.text()?;
    if !text.contains('=') || text.contains('*') {
        return Err(node.must_be("a whole DN, as in \"OU=Temps,DC=corp,DC=example\""));
    }
    Ok(normalize_dn(text))
}

/// Adds each attribute to `judged`.
pub fn request(
    keys: &ConditionKeys<'_>,
    dictionary: &Dictionary,
    judged: &mut Vec<(u32, u32)>,
) -> Result<RequestValues> {
    let Some(table) = keys.request.node else {
        return Ok(RequestValues::new());
    };
    let mut request = RequestValues::new();
    for entry in table.entries()? {
        let kind = dictionary
            .attribute_type(entry.key)
            .map_err(|cause| entry.key_error(cause))?;
        if let Some(cause) = why_it_cannot_be_judged(&kind.definition) {
            return Err(entry.key_error(cause));
        }
        let values = entry.list(|node| {
            let written = match node.integer() {
                Some(number) => number.to_string(),
                None => node.text()?.to_owned(),
            };
            if kind.definition.is_octets() && written.contains('*') {
                return Err(node.must_be(
                    "a whole value: this attribute holds bytes, in which * cannot match",
                ));
            }
            let attribute = kind.parse(&written).map_err(|cause| node.error(cause))?;
            dictionary
                .comparable_of(&attribute)
                .ok_or_else(|| node.must_be("a value that is not empty"))
        })?;
        for (name, value) in values {
            request.entry(name.to_owned()).or_default().push(value);
        }
        if !judged.contains(&kind.definition.id()) {
            judged.push(kind.definition.id());
        }
    }
    if request.is_empty() {
        return Err(table.must_be("a table with an attribute, as in { NAS-Identifier = \"vpn1\" }"));
    }
    Ok(request)
}

fn why_it_cannot_be_judged(definition: &Definition) -> Option<&'static str> {
    let standard = [
        attr::CHAP_PASSWORD,
        attr::STATE,
        attr::EAP_MESSAGE,
        attr::MESSAGE_AUTHENTICATOR,
    ];
    let of_mschap = [
        microsoft::CHAP_RESPONSE,
        microsoft::CHAP_CHALLENGE,
        microsoft::CHAP2_RESPONSE,
    ];
    let is_credential = match definition.id() {
        (0, number) => standard.map(u32::from).contains(&number),
        (vendor, number) => vendor == microsoft::VENDOR && of_mschap.contains(&number),
    };
    if definition.id() == (0, attr::USER_NAME.into()) {
        Some("a name has many spellings, and in EAP the user chooses this one freely; use `user`")
    } else if is_credential || definition.is_encrypted() {
        Some("this attribute carries the user's credentials, so a rule cannot match on it")
    } else if !definition.has_usual_layout() {
        Some(
            "this vendor's attributes have a layout of their own, and cannot be read from a request",
        )
    } else {
        None
    }
}

/// A date lasts to its end. It and a time with no offset are in this host's zone.
pub fn until(node: Node<'_>) -> Result<Time> {
    let written = match node.value().as_datetime() {
        Some(moment) => moment.to_string(),
        None => node.value().as_str().unwrap_or_default().to_owned(),
    };
    let end = Time::end_of(written.trim());
    end.ok_or_else(|| node.must_be("a date or a time, as in 2027-01-31 or 2027-01-31T18:00:00"))
}

pub fn selector(keys: &ConditionKeys<'_>, stores: &[String], usual: Subjects) -> Result<Selector> {
    let user = |node: Node<'_>| match node.text()? {
        name if name.contains(['*', ',']) => Err(node.must_be(NO_PATTERN)),
        name if name.contains('\\') => {
            Err(node.must_be("the directory's own name, with no domain; narrow it with `store`"))
        }
        name => Ok(name.trim().to_lowercase()),
    };
    let subjects = match keys.computer.read(Node::boolean)? {
        Some(true) => Subjects::Computers,
        Some(false) => Subjects::People,
        None => usual,
    };
    Ok(Selector {
        subjects,
        users: keys.user.list(user)?,
        groups: keys.group.list(group)?,
        stores: keys.store.list(|node| node.one_of(stores))?,
        units: keys.ou.list(unit)?,
        ..Selector::default()
    })
}
