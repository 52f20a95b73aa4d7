//! `[[client.rule]]`, `[[client.exempt]]` and what a client's replies carry.

use std::time::Duration;

use toml::de::DeValue;

use super::reader::{Node, Result, Section};
use super::{stores, values};
use crate::directory::GroupKey;
use crate::login::{Exemption, Policy, Rule, Selector};
use crate::radius::attr;
use crate::radius::dictionary::{AttributeType, Dictionary};
use crate::server::{Authorization, GroupReply, Item, Source};

/// The server writes these itself.
const RESERVED: [u8; 6] = [
    attr::USER_PASSWORD,
    attr::CHAP_PASSWORD,
    attr::STATE,
    attr::PROXY_STATE,
    attr::EAP_MESSAGE,
    attr::MESSAGE_AUTHENTICATOR,
];

/// Also gives `policy` its rules and exemptions, and what they need from the directory.
pub fn read(
    client: &Section<'_>,
    dictionary: &Dictionary,
    policy: &mut Policy,
) -> Result<Authorization> {
    let mut authorization = Authorization {
        common: client.or("reply", Vec::new(), |node| reply(node, dictionary))?,
        by_rule: Vec::new(),
        groups: group_reply(client, dictionary)?
            .filter(|g| !(g.from_profile && policy.stores.is_empty())),
    };
    for (node, number) in client.list("rule", Ok)?.into_iter().zip(1..) {
        let section = node.section(&[
            "name",
            "group",
            "user",
            "store",
            "deny",
            "reply",
            "vlan",
            "session_timeout",
        ])?;
        policy.rules.push(Rule {
            name: section.or("name", format!("rule-{number}"), values::name)?,
            who: selector(&section, &policy.stores)?,
            deny: section.or("deny", false, Node::boolean)?,
        });
        let items = rule_reply(&section, dictionary)?;
        check_size(node, authorization.common.iter().chain(&items))?;
        authorization.by_rule.push(items);
    }
    check_size(client.location_of("reply"), authorization.common.iter())?;
    for (node, number) in client.list("exempt", Ok)?.into_iter().zip(1..) {
        policy
            .exemptions
            .push(exemption(node, number, &policy.stores)?);
    }
    let rules = policy
        .rules
        .list()
        .iter()
        .map(|rule| (&rule.who, rule.deny));
    let exemptions = policy
        .exemptions
        .iter()
        .map(|exemption| (&exemption.who, false));
    policy.needs_groups = authorization.groups.is_some();
    for (who, denies) in rules.chain(exemptions) {
        for group in &who.groups {
            policy.needs_groups = true;
            policy.named_groups.add(group, denies);
        }
    }
    for item in authorization
        .by_rule
        .iter()
        .flatten()
        .chain(&authorization.common)
    {
        if let Source::Directory { attribute, .. } = &item.source
            && !policy.attributes.contains(attribute)
        {
            policy.attributes.push(attribute.clone());
        }
    }
    if policy.stores.is_empty() && (policy.needs_groups || !policy.attributes.is_empty()) {
        return Err(client
            .node
            .error("groups and directory values need a store; add [local] or [[ldap]]"));
    }
    Ok(authorization)
}

fn selector(section: &Section<'_>, stores: &[String]) -> Result<Selector> {
    // A name that can never match would make a rule that denies do nothing.
    const NO_PATTERN: &str = "one whole name, with no * or comma; put several in a list";
    let user = |node: Node<'_>| match node.text()? {
        name if name.contains(['*', ',']) => Err(node.must_be(NO_PATTERN)),
        name if name.contains('\\') => {
            Err(node.must_be("the directory's own name, with no domain; narrow it with `store`"))
        }
        name => Ok(name.trim().to_lowercase()),
    };
    let group = |node: Node<'_>| match GroupKey::parse(node.text()?.trim()) {
        GroupKey::Name(name) if name.contains('\\') => {
            Err(node.must_be("a name with no domain, or a DN"))
        }
        GroupKey::Name(name) if name.contains(['*', ',']) => Err(node.must_be(NO_PATTERN)),
        key => Ok(key),
    };
    let store = |node: Node<'_>| {
        let known: Vec<_> = stores.iter().map(|name| (name.as_str(), name)).collect();
        node.choice(&known).cloned()
    };
    Ok(Selector {
        users: section.list("user", user)?,
        groups: section.list("group", group)?,
        stores: section.list("store", store)?,
    })
}

fn exemption(node: Node<'_>, number: usize, stores: &[String]) -> Result<Exemption> {
    let section = node.section(&["name", "user", "group", "store", "network"])?;
    if !["user", "group", "network"]
        .iter()
        .any(|key| section.has_own(key))
    {
        return Err(
            node.error("this would exempt everyone; give it a `user`, a `group` or a `network`")
        );
    }
    Ok(Exemption {
        name: section.or("name", format!("exempt-{number}"), values::name)?,
        who: selector(&section, stores)?,
        networks: section.list("network", values::network)?,
    })
}

fn attribute_type(
    name: &str,
    dictionary: &Dictionary,
) -> std::result::Result<AttributeType, String> {
    let attribute_type = dictionary.attribute_type(name)?;
    match RESERVED
        .iter()
        .any(|kind| attribute_type.definition.id() == (0, (*kind).into()))
    {
        true => Err(format!("{name} is the server's own, and cannot be set")),
        false => Ok(attribute_type),
    }
}

fn reply(table: Node<'_>, dictionary: &Dictionary) -> Result<Vec<Item>> {
    let mut items = Vec::new();
    for entry in table.entries()? {
        let attribute_type =
            attribute_type(entry.key, dictionary).map_err(|cause| entry.key_error(cause))?;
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
    let source = Source::Fixed(
        attribute_type
            .parse(&text)
            .map_err(|cause| node.error(cause))?,
    );
    Ok(Item {
        attribute_type,
        source,
    })
}

fn rule_reply(rule: &Section<'_>, dictionary: &Dictionary) -> Result<Vec<Item>> {
    let mut items = rule.or("reply", Vec::new(), |node| reply(node, dictionary))?;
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
        let source = Source::Fixed(
            attribute_type
                .parse(value)
                .map_err(|cause| node.error(cause))?,
        );
        items.push(Item {
            attribute_type,
            source,
        });
        Ok(())
    };
    if let Some(node) = rule.get("vlan") {
        let vlan = match node.value().is_str() {
            true => node.string()?,
            false => node.number(1..=4094)?.to_string(),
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
fn check_size<'a>(at: Node<'_>, items: impl Iterator<Item = &'a Item>) -> Result<()> {
    let secret = crate::radius::Secret::new(b"sizes do not depend on it");
    let mut packet = crate::radius::Builder::new(0, 0, [0; 16], &secret, true);
    for item in items {
        if let Source::Fixed(attribute) = &item.source {
            packet
                .push_attribute(attribute)
                .map_err(|error| at.error(format!("{error}; remove some")))?;
        }
    }
    Ok(())
}

fn group_reply(client: &Section<'_>, dictionary: &Dictionary) -> Result<Option<GroupReply>> {
    let details = [
        "group_filter",
        "group_select",
        "group_format",
        "group_prefix",
        "group_suffix",
        "group_separator",
        "group_overflow",
    ];
    let Some(node) = client.get("group_attribute") else {
        return match details.iter().find_map(|key| client.get(key)) {
            Some(node) => Err(node.key_error(format!("`{}` needs `group_attribute`", node.key))),
            None => Ok(None),
        };
    };
    if node.text_or_empty()?.is_empty() {
        return Ok(None);
    }
    let text = |key| client.or(key, "", Node::text_or_empty).map(String::from);
    Ok(Some(GroupReply {
        attribute_type: attribute_type(node.text()?, dictionary)
            .map_err(|cause| node.error(cause))?,
        filter: client.list("group_filter", |node| Ok(node.text()?.to_lowercase()))?,
        only_first: client.or("group_select", false, |n| {
            n.choice(&[("all", false), ("first", true)])
        })?,
        as_dn: client.or("group_format", false, |n| {
            n.choice(&[("name", false), ("dn", true)])
        })?,
        prefix: text("group_prefix")?,
        suffix: text("group_suffix")?,
        separator: Some(text("group_separator")?).filter(|separator| !separator.is_empty()),
        may_split: client.or("group_overflow", false, |n| {
            n.choice(&[("reject", false), ("split", true)])
        })?,
        from_profile: !client.has_own("group_attribute"),
    }))
}
