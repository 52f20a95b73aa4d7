//! What a client's replies carry: `reply`, a rule's shorthands for it, and the `group_` keys.

use std::time::Duration;

use toml::de::DeValue;

use super::reader::{Node, Result, Section};
use super::stores;
use crate::radius::attr;
use crate::radius::dictionary::{AttributeType, Dictionary};
use crate::server::{GroupReply, Item, Source};

/// The keys of a client that say more about its `group_attribute`.
pub const GROUP_DETAILS: &[&str] = &[
    "group_filter",
    "group_select",
    "group_format",
    "group_prefix",
    "group_suffix",
    "group_separator",
    "group_overflow",
];

/// The server writes these itself.
const RESERVED: [u8; 6] = [
    attr::USER_PASSWORD,
    attr::CHAP_PASSWORD,
    attr::STATE,
    attr::PROXY_STATE,
    attr::EAP_MESSAGE,
    attr::MESSAGE_AUTHENTICATOR,
];

pub fn settable_type(
    name: &str,
    dictionary: &Dictionary,
) -> std::result::Result<AttributeType, String> {
    let attribute_type = dictionary.attribute_type(name)?;
    let id = attribute_type.definition.id();
    if RESERVED.iter().any(|kind| id == (0, (*kind).into())) {
        return Err(format!("{name} is the server's own, and cannot be set"));
    }
    Ok(attribute_type)
}

/// The `reply` table of a client or of a rule.
pub fn items(section: &Section<'_>, dictionary: &Dictionary) -> Result<Vec<Item>> {
    let mut items = Vec::new();
    for entry in section.or("reply", Vec::new(), Node::entries)? {
        let attribute_type =
            settable_type(entry.key, dictionary).map_err(|cause| entry.key_error(cause))?;
        items.extend(entry.list(|value| item(value, attribute_type.clone()))?);
    }
    Ok(items)
}

fn item(node: Node<'_>, attribute_type: AttributeType) -> Result<Item> {
    let text = match (node.value(), node.integer()) {
        (DeValue::Table(_), _) => {
            let section = node.section(&["from", "required"])?;
            let attribute =
                stores::attribute_name(section.require("from", "\"radiusFramedIPAddress\"")?)?;
            let source = Source::Directory {
                attribute: attribute.to_lowercase(),
                required: section.or("required", false, Node::boolean)?,
            };
            return Ok(Item {
                attribute_type,
                source,
            });
        }
        (DeValue::String(text), _) => {
            // A Reply-Message may have several lines.
            if text.contains(|c: char| c.is_control() && c != '\n') {
                node.warn(node.about_control_character());
            }
            text.to_string()
        }
        (_, Some(number)) => number.to_string(),
        _ => return Err(node.must_be("text, a whole number or { from = \"ldapAttribute\" }")),
    };
    fixed_item(node, attribute_type, &text)
}

fn fixed_item(at: Node<'_>, attribute_type: AttributeType, text: &str) -> Result<Item> {
    let attribute = attribute_type
        .parse(text)
        .map_err(|cause| at.error(cause))?;
    Ok(Item {
        attribute_type,
        source: Source::Fixed(attribute),
    })
}

/// A rule's `reply`, and the attributes that its `vlan` and `session_timeout` stand for.
pub fn rule_items(rule: &Section<'_>, dictionary: &Dictionary) -> Result<Vec<Item>> {
    let mut items = items(rule, dictionary)?;
    let mut shorthand = |node: Node<'_>, name: &str, value: &str| {
        let attribute_type = Dictionary::built_in()
            .attribute_type(name)
            .map_err(|cause| node.error(cause))?;
        if items
            .iter()
            .any(|item| item.attribute_type.is_same_as(&attribute_type))
        {
            return Err(node.key_error(format!(
                "`{}` sets {name}; take that out of `reply`",
                node.key
            )));
        }
        items.push(fixed_item(node, attribute_type, value)?);
        Ok(())
    };
    if let Some(node) = rule.get("vlan") {
        let vlan = if node.value().is_str() {
            node.string()?
        } else {
            node.number(1..=4094)?.to_string()
        };
        // RFC 3580, 3.31.
        shorthand(node, "Tunnel-Type", "VLAN")?;
        shorthand(node, "Tunnel-Medium-Type", "IEEE-802")?;
        shorthand(node, "Tunnel-Private-Group-Id", &vlan)?;
    }
    if let Some(node) = rule.get("session_timeout") {
        let time = node.duration(Duration::from_secs(1)..=Duration::from_secs(u32::MAX.into()))?;
        shorthand(node, "Session-Timeout", &time.as_secs().to_string())?;
    }
    Ok(items)
}

/// What is fixed can be known not to fit now, before it costs anyone a login.
pub fn check_size<'a>(at: Node<'_>, items: impl Iterator<Item = &'a Item>) -> Result<()> {
    let fixed = items.filter_map(|item| match &item.source {
        Source::Fixed(attribute) => Some(attribute),
        _ => None,
    });
    crate::radius::check_fit(fixed, true).map_err(|error| at.error(format!("{error}; remove some")))
}

pub fn groups(client: &Section<'_>, dictionary: &Dictionary) -> Result<Option<GroupReply>> {
    let Some(node) = client.get("group_attribute") else {
        return match GROUP_DETAILS.iter().find_map(|key| client.get(key)) {
            Some(node) => Err(node.key_error(format!("`{}` needs `group_attribute`", node.key))),
            None => Ok(None),
        };
    };
    if node.text_or_empty()?.is_empty() {
        return Ok(None);
    }
    let text = |key| client.or(key, "", Node::text_or_empty).map(String::from);
    Ok(Some(GroupReply {
        attribute_type: settable_type(node.text()?, dictionary)
            .map_err(|cause| node.error(cause))?,
        filter: client.list("group_filter", |node| Ok(node.text()?.to_lowercase()))?,
        only_first: client.or("group_select", false, |node| {
            node.choice(&[("all", false), ("first", true)])
        })?,
        as_dn: client.or("group_format", false, |node| {
            node.choice(&[("name", false), ("dn", true)])
        })?,
        prefix: text("group_prefix")?,
        suffix: text("group_suffix")?,
        separator: Some(text("group_separator")?).filter(|separator| !separator.is_empty()),
        may_split: client.or("group_overflow", false, |node| {
            node.choice(&[("reject", false), ("split", true)])
        })?,
        from_profile: !client.has_own("group_attribute"),
    }))
}
