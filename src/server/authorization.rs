//! The attributes that an Accept carries: from the client, from the rule, and from the user's groups.

use std::collections::HashSet;

use crate::directory::{Account, Group, GroupKey};
use crate::login::Rule;
use crate::radius::dictionary::{Attribute, AttributeType};

#[derive(Clone)]
pub enum Source {
    Fixed(Attribute),
    /// Each value of a directory attribute, named in lower case.
    Directory {
        attribute: String,
        required: bool,
    },
}

#[derive(Clone)]
pub struct Item {
    pub attribute_type: AttributeType,
    pub source: Source,
}

pub struct GroupReply {
    pub attribute_type: AttributeType,
    /// Lower-case patterns in which `*` stands for anything. With none, every group is sent.
    pub filter: Vec<String>,
    /// For devices that take one role: the first group that the filter, or else the rule, names.
    pub only_first: bool,
    pub as_dn: bool,
    pub prefix: String,
    pub suffix: String,
    /// Joins all groups into one attribute. Without it each has its own.
    pub separator: Option<String>,
    /// The device reads several attributes of joined groups, so a long list may go on in another.
    pub may_split: bool,
    /// A profile's choice gives way to a rule that sets the same attribute.
    pub from_profile: bool,
}

#[derive(Default)]
pub struct Authorization {
    pub common: Vec<Item>,
    /// In the order of the client's rules.
    pub by_rule: Vec<Vec<Item>>,
    pub groups: Option<GroupReply>,
}

impl Authorization {
    /// A value that cannot be sent whole is an error, since a part of it may mean something else.
    pub fn attributes(
        &self,
        account: &Account,
        rule: Option<usize>,
        rules: &[Rule],
    ) -> Result<Vec<Attribute>, String> {
        let of_rule = rule.and_then(|index| self.by_rule.get(index));
        let of_rule = of_rule.map_or(&[][..], Vec::as_slice);
        let sets = |items: &[Item], attribute_type: &AttributeType| {
            items
                .iter()
                .any(|item| item.attribute_type.is_same_as(attribute_type))
        };
        let common = self
            .common
            .iter()
            .filter(|item| !sets(of_rule, &item.attribute_type));
        let mut attributes = Vec::new();
        for item in common.chain(of_rule) {
            item.append_to(&mut attributes, account)?;
        }
        if let Some(groups) = &self.groups
            && !(groups.from_profile
                && (sets(of_rule, &groups.attribute_type)
                    || sets(&self.common, &groups.attribute_type)))
        {
            let rule = rule.and_then(|index| rules.get(index));
            attributes.extend(groups.attributes(account, rule)?);
        }
        Ok(attributes)
    }
}

impl Item {
    fn append_to(&self, attributes: &mut Vec<Attribute>, account: &Account) -> Result<(), String> {
        match &self.source {
            Source::Fixed(attribute) => attributes.push(attribute.clone()),
            Source::Directory {
                attribute,
                required,
            } => {
                let values = account
                    .attributes
                    .get(attribute)
                    .map_or(&[][..], Vec::as_slice);
                if values.is_empty() && *required {
                    return Err(format!(
                        "the user has no {attribute}, which the reply requires"
                    ));
                }
                for value in values {
                    let encoded = self.attribute_type.encode(value);
                    attributes.push(encoded.map_err(|cause| format!("from {attribute}: {cause}"))?);
                }
            }
        }
        Ok(())
    }
}

impl GroupReply {
    fn select<'a>(&self, groups: &'a [Group], rule: Option<&Rule>) -> Vec<&'a Group> {
        let passes = |group: &Group, pattern: &String| {
            let dn = group.dn.as_deref().filter(|_| pattern.contains('='));
            matches_pattern(pattern, &dn.unwrap_or(&group.name).to_lowercase())
        };
        let named = |key: &GroupKey| groups.iter().find(|g| GroupKey::of(g).any(|k| k == *key));
        match (self.only_first, self.filter.is_empty()) {
            (false, true) => groups.iter().collect(),
            (false, false) => (groups.iter())
                .filter(|group| self.filter.iter().any(|pattern| passes(group, pattern)))
                .collect(),
            (true, true) => Vec::from_iter(rule.and_then(|r| r.who.groups.iter().find_map(named))),
            (true, false) => Vec::from_iter(
                (self.filter.iter()).find_map(|pattern| groups.iter().find(|g| passes(g, pattern))),
            ),
        }
    }

    fn attributes(&self, account: &Account, rule: Option<&Rule>) -> Result<Vec<Attribute>, String> {
        let selected = self.select(account.groups.as_deref().unwrap_or_default(), rule);
        let mut names: Vec<&str> = selected
            .into_iter()
            .map(|group| {
                group
                    .dn
                    .as_deref()
                    .filter(|_| self.as_dn)
                    .unwrap_or(&group.name)
            })
            .collect();
        // Two entries may have one name.
        let mut sent = HashSet::new();
        names.retain(|name| sent.insert(name.to_lowercase()));
        let values: Vec<String> = match &self.separator {
            Some(_) if names.is_empty() => Vec::new(),
            Some(separator) => {
                // The device would read `guests;admins` as two groups.
                if let Some(name) = names.iter().find(|name| name.contains(separator)) {
                    return Err(format!(
                        "the group \"{name}\" contains group_separator; leave it out with group_filter"
                    ));
                }
                self.join(&names, separator)
            }
            None => names.into_iter().map(String::from).collect(),
        };
        let encoded: Result<_, String> = values.iter().map(|value| self.encode(value)).collect();
        encoded.map_err(|cause| format!("the groups do not fit: {cause}; narrow group_filter"))
    }

    /// One list, or as few as fit their attributes where the device reads several.
    fn join(&self, names: &[&str], separator: &str) -> Vec<String> {
        let mut lists: Vec<String> = Vec::new();
        for name in names {
            let longer = lists.last().map(|list| format!("{list}{separator}{name}"));
            match longer.filter(|longer| !self.may_split || self.encode(longer).is_ok()) {
                Some(longer) => {
                    lists.pop();
                    lists.push(longer);
                }
                None => lists.push((*name).to_owned()),
            }
        }
        lists
    }

    fn encode(&self, value: &str) -> Result<Attribute, String> {
        self.attribute_type
            .encode(&format!("{}{value}{}", self.prefix, self.suffix))
    }
}

fn matches_pattern(pattern: &str, text: &str) -> bool {
    let Some((start, rest)) = pattern.split_once('*') else {
        return pattern == text;
    };
    let (middle, end) = rest.rsplit_once('*').unwrap_or(("", rest));
    let between = text
        .strip_prefix(start)
        .and_then(|text| text.strip_suffix(end));
    between
        .and_then(|text| {
            (middle.split('*')).try_fold(text, |text, part| Some(text.split_once(part)?.1))
        })
        .is_some()
}

#[cfg(test)]
mod tests {
    use super::matches_pattern;

    #[test]
    fn a_star_stands_for_anything() {
        for (pattern, text, expected) in [
            ("vpn-*", "vpn-staff", true),
            ("vpn-*", "x-vpn-staff", false),
            ("*", "", true),
            ("a*a", "a", false),
            ("a*b*c", "axxbyyc", true),
            ("a*b*c", "axxc", false),
            ("staff", "staff2", false),
        ] {
            assert_eq!(matches_pattern(pattern, text), expected, "{pattern} {text}");
        }
    }
}
