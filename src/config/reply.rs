//! What a client's replies carry: `reply`, a rule's shorthands for it, and the `group_` keys.

use toml::de::DeValue;

use super::reader::{Node, Result};
use super::setting::{Choice, Flag, Optional, Required, Setting, Table, settings};
use super::values;
use crate::radius::attr;
use crate::radius::dictionary::{AttributeType, Dictionary};
use crate::server::{GroupReply, Item, Source};

settings! {
    /// The keys of a client that say more about its `group_attribute`.
    struct GroupKeys {
        group_filter: Optional,
        group_select: Choice<bool>("all", &[("all", false), ("first", true)]),
        group_format: Choice<bool>("name", &[("name", false), ("dn", true)]),
        group_prefix: Optional,
        group_suffix: Optional,
        group_separator: Optional,
        group_overflow: Choice<bool>("reject", &[("reject", false), ("split", true)]),
    }
}

settings! {
    struct RuleReplyKeys {
        reply: Optional,
        vlan: Optional,
        session_timeout: Optional,
    }
}

settings! {
    struct DirectoryValueKeys {
        from: Required(r#""radiusFramedIPAddress""#),
        required: Flag(false),
    }
}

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
        return Err(format!(
            "{name} is set by the server itself, and cannot be configured"
        ));
    }
    Ok(attribute_type)
}

/// The `reply` table of a client or of a rule.
pub fn items(reply: &Setting<'_, Optional>, dictionary: &Dictionary) -> Result<Vec<Item>> {
    let mut items = Vec::new();
    for entry in reply.read(Node::entries)?.unwrap_or_default() {
        let attribute_type =
            settable_type(entry.key, dictionary).map_err(|cause| entry.key_error(cause))?;
        items.extend(entry.list(|value| item(value, attribute_type.clone()))?);
    }
    Ok(items)
}

fn item(node: Node<'_>, attribute_type: AttributeType) -> Result<Item> {
    let text = match (node.value(), node.integer()) {
        (DeValue::Table(_), _) => {
            let keys = DirectoryValueKeys::read(node)?;
            let attribute = values::attribute_name(keys.from.get()?)?;
            let source = Source::Directory {
                attribute: attribute.to_lowercase(),
                required: keys.required.get()?,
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
pub fn rule_items(keys: &RuleReplyKeys<'_>, dictionary: &Dictionary) -> Result<Vec<Item>> {
    let mut items = items(&keys.reply, dictionary)?;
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
    if let Some(node) = keys.vlan.node {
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
    if let Some(node) = keys.session_timeout.node {
        let time = node.duration("1s"..="4294967295s")?;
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

pub fn groups(
    attribute: &Setting<'_, Optional>,
    keys: &GroupKeys<'_>,
    dictionary: &Dictionary,
) -> Result<Option<GroupReply>> {
    let Some(node) = attribute.node else {
        return Ok(None);
    };
    if node.text_or_empty()?.is_empty() {
        return Ok(None);
    }
    let text = |setting: &Setting<'_, Optional>| {
        let text = setting.read(Node::text_or_empty)?;
        Ok(text.unwrap_or_default().to_owned())
    };
    Ok(Some(GroupReply {
        attribute_type: settable_type(node.text()?, dictionary)
            .map_err(|cause| node.error(cause))?,
        filter: keys
            .group_filter
            .list(|node| Ok(node.text()?.to_lowercase()))?,
        only_first: keys.group_select.get()?,
        as_dn: keys.group_format.get()?,
        prefix: text(&keys.group_prefix)?,
        suffix: text(&keys.group_suffix)?,
        separator: Some(text(&keys.group_separator)?).filter(|separator| !separator.is_empty()),
        may_split: keys.group_overflow.get()?,
        from_profile: !attribute.is_own(),
    }))
}
