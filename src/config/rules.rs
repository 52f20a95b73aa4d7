//! `[[client.rule]]` and `[[client.exempt]]`

use super::reader::{Node, Result, Section};
use super::{reply, values};
use crate::directory::GroupKey;
use crate::login::{Exemption, Policy, Rule, Selector, Subjects};
use crate::radius::dictionary::Dictionary;
use crate::server::{Authorization, Source};

pub const RULE_KEYS: &[&str] = &[
    "name",
    "group",
    "user",
    "store",
    "computer",
    "deny",
    "reply",
    "vlan",
    "session_timeout",
];

/// A name that can never match would make a rule that denies do nothing.
const NO_PATTERN: &str = "one whole name, with no * or comma; put several in a list";

/// Also gives `policy` its rules and exemptions, and what they need from the directory.
pub fn read(
    client: &Section<'_>,
    dictionary: &Dictionary,
    policy: &mut Policy,
) -> Result<Authorization> {
    let mut authorization = Authorization {
        common: reply::items(client, dictionary)?,
        by_rule: Vec::new(),
        groups: reply::groups(client, dictionary)?
            .filter(|groups| !(groups.from_profile && policy.stores.is_empty())),
    };
    for (node, number) in client.list("rule", Ok)?.into_iter().zip(1..) {
        let section = node.section(RULE_KEYS)?;
        let deny = section.or("deny", false, Node::boolean)?;
        let usual = if deny {
            Subjects::Both
        } else {
            Subjects::People
        };
        policy.rules.push(Rule {
            name: section.or("name", format!("rule-{number}"), values::name)?,
            who: selector(&section, &policy.stores, usual)?,
            deny,
        });
        let items = reply::rule_items(&section, dictionary)?;
        reply::check_size(node, authorization.common.iter().chain(&items))?;
        authorization.by_rule.push(items);
    }
    reply::check_size(client.location_of("reply"), authorization.common.iter())?;
    for (node, number) in client.list("exempt", Ok)?.into_iter().zip(1..) {
        let exemption = exemption(node, number, &policy.stores)?;
        policy.exemptions.push(exemption);
    }
    note_directory_needs(policy, &authorization);
    if policy.stores.is_empty() && (policy.needs_groups || !policy.attributes.is_empty()) {
        return Err(client
            .node
            .error("groups and directory values need a store; add [local] or [[ldap]]"));
    }
    Ok(authorization)
}

/// A login asks the directory only for the groups and attributes that something here uses.
fn note_directory_needs(policy: &mut Policy, authorization: &Authorization) {
    let rules = policy.rules.list().iter();
    let rules = rules.map(|rule| (&rule.who, rule.deny));
    let exemptions = policy.exemptions.iter();
    let exemptions = exemptions.map(|exemption| (&exemption.who, false));
    policy.needs_groups = authorization.groups.is_some();
    for (who, denies) in rules.chain(exemptions) {
        for group in &who.groups {
            policy.needs_groups = true;
            policy.named_groups.add(group, denies);
        }
    }
    let by_rule = authorization.by_rule.iter().flatten();
    for item in by_rule.chain(&authorization.common) {
        if let Source::Directory { attribute, .. } = &item.source
            && !policy.attributes.contains(attribute)
        {
            policy.attributes.push(attribute.clone());
        }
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

fn selector(section: &Section<'_>, stores: &[String], usual: Subjects) -> Result<Selector> {
    let user = |node: Node<'_>| match node.text()? {
        name if name.contains(['*', ',']) => Err(node.must_be(NO_PATTERN)),
        name if name.contains('\\') => {
            Err(node.must_be("the directory's own name, with no domain; narrow it with `store`"))
        }
        name => Ok(name.trim().to_lowercase()),
    };
    let store = |node: Node<'_>| {
        let known: Vec<_> = stores.iter().map(|name| (name.as_str(), name)).collect();
        node.choice(&known).cloned()
    };
    let subjects = match section.optional("computer", Node::boolean)? {
        Some(true) => Subjects::Computers,
        Some(false) => Subjects::People,
        None => usual,
    };
    Ok(Selector {
        subjects,
        users: section.list("user", user)?,
        groups: section.list("group", group)?,
        stores: section.list("store", store)?,
    })
}

fn exemption(node: Node<'_>, number: usize, stores: &[String]) -> Result<Exemption> {
    let section = node.section(&["name", "user", "group", "store", "computer", "network"])?;
    let who = selector(&section, stores, Subjects::People)?;
    if who.subjects == Subjects::Computers {
        section.require("name", "\"domain-computers\"")?;
    } else if !section.has_own("user") && !section.has_own("group") && !section.has_own("network") {
        return Err(
            node.error("this would exempt everyone; give it a `user`, a `group` or a `network`")
        );
    }
    Ok(Exemption {
        name: section.or("name", format!("exempt-{number}"), values::name)?,
        who,
        networks: section.list("network", values::network)?,
    })
}
