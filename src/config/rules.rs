//! `[[client.rule]]` and `[[client.exempt]]`

use super::conditions::{
    ConditionKeys, refuse_unit_as_group, refuse_unit_without_users, request, selector, until,
};
use super::reader::{Node, Result};
use super::reply::{self, GroupKeys, RuleReplyKeys};
use super::setting::{Flag, Optional, Table, settings};
use super::values;
use crate::directory::ldap;
use crate::login::{Exemption, Policy, Rule, Selector, Subjects};
use crate::radius::dictionary::Dictionary;
use crate::server::{Authorization, Source};
use crate::support::time::Time;

settings! {
    /// The keys of a client that say who gets in, and with what.
    struct AccessKeys {
        reply: Optional,
        group_attribute: Optional,
        rule: Optional,
        exempt: Optional,
    }
    including {
        groups: GroupKeys,
    }
}

settings! {
    struct RuleKeys {
        name: Optional,
        deny: Flag(false),
    }
    including {
        who: ConditionKeys,
        reply: RuleReplyKeys,
    }
}

settings! {
    struct ExemptionKeys {
        name: Optional,
        until: Optional,
    }
    including {
        who: ConditionKeys,
    }
}

/// Also gives `policy` its rules and exemptions, and what they need from the directory.
pub fn read(
    table: Node<'_>,
    client: &AccessKeys<'_>,
    dictionary: &Dictionary,
    directories: &[ldap::Settings],
    policy: &mut Policy,
) -> Result<Authorization> {
    let mut authorization = Authorization {
        common: reply::items(&client.reply, dictionary)?,
        by_rule: Vec::new(),
        judged: Vec::new(),
        groups: reply::groups(&client.group_attribute, &client.groups, dictionary)?
            .filter(|groups| !(groups.from_profile && policy.stores.is_empty())),
    };
    for (node, number) in client.rule.list(Ok)?.into_iter().zip(1..) {
        let keys = RuleKeys::read(node)?;
        let deny = keys.deny.get()?;
        refuse_unit_as_group(&keys.who, deny)?;
        let usual = if deny {
            refuse_unit_without_users(&keys.who, directories)?;
            Subjects::Both
        } else {
            Subjects::People
        };
        let who = Selector {
            request: request(&keys.who, dictionary, &mut authorization.judged)?,
            networks: keys.who.network.list(values::network)?,
            ..selector(&keys.who, &policy.stores, usual)?
        };
        policy.rules.push(Rule {
            name: keys
                .name
                .read(values::name)?
                .unwrap_or_else(|| format!("rule-{number}")),
            who,
            deny,
        });
        let items = reply::rule_items(&keys.reply, dictionary)?;
        reply::check_size(node, authorization.common.iter().chain(&items))?;
        authorization.by_rule.push(items);
    }
    reply::check_size(client.reply.location(), authorization.common.iter())?;
    for (node, number) in client.exempt.list(Ok)?.into_iter().zip(1..) {
        let keys = ExemptionKeys::read(node)?;
        refuse_unit_as_group(&keys.who, false)?;
        let mut exemption = exemption(node, &keys, number, &policy.stores)?;
        exemption.who.request = request(&keys.who, dictionary, &mut authorization.judged)?;
        policy.exemptions.push(exemption);
    }
    note_directory_needs(policy, &authorization);
    let rules = policy.rules.list().iter().map(|rule| &rule.who);
    let mut selectors = rules.chain(policy.exemptions.iter().map(|exemption| &exemption.who));
    let has_units = selectors.any(|who| !who.units.is_empty());
    if policy.stores.is_empty()
        && (policy.needs_groups || has_units || !policy.attributes.is_empty())
    {
        return Err(
            table.error("groups and directory values need a store; add [local] or [[ldap]]")
        );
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

fn exemption(
    table: Node<'_>,
    keys: &ExemptionKeys<'_>,
    number: usize,
    stores: &[String],
) -> Result<Exemption> {
    let who = selector(&keys.who, stores, Subjects::People)?;
    let ConditionKeys {
        user,
        group,
        ou,
        request,
        network,
        ..
    } = &keys.who;
    if who.subjects == Subjects::Computers {
        keys.name.require("\"domain-computers\"")?;
    } else if ![user, group, ou, request, network]
        .iter()
        .any(|key| key.is_own())
    {
        return Err(table.error(
            "this would exempt everyone; give it a `user`, a `group`, an `ou`, a `request` or a `network`",
        ));
    }
    let until = keys.until.read(until)?;
    if until.is_some_and(|end| end <= Time::now()) {
        keys.until.warn("this exemption has ended; remove it");
    }
    Ok(Exemption {
        name: keys
            .name
            .read(values::name)?
            .unwrap_or_else(|| format!("exempt-{number}")),
        who,
        networks: keys.who.network.list(values::network)?,
        until,
    })
}
