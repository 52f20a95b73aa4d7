//! Which rule a person falls under.

use std::collections::{HashMap, HashSet};

use super::{Reason, Refusal};
use crate::directory::{Account, Group, normalize_dn};

/// A group as an operator names it. A name never matches a DN, whatever characters it has.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum GroupKey {
    Name(String),
    Dn(String),
}

impl GroupKey {
    pub fn parse(written: &str) -> Self {
        match written.contains('=') {
            true => Self::Dn(normalize_dn(written)),
            false => Self::Name(written.to_lowercase()),
        }
    }

    /// Every key that names this group.
    pub fn of(group: &Group) -> impl Iterator<Item = Self> {
        let dn = group.dn.as_deref().map(normalize_dn).map(Self::Dn);
        dn.into_iter()
            .chain([Self::Name(group.name.to_lowercase())])
    }
}

/// An account in the form that selectors compare.
pub struct Membership<'a> {
    name: String,
    store: &'a str,
    groups: HashSet<GroupKey>,
}

impl<'a> Membership<'a> {
    pub fn of(account: &'a Account) -> Self {
        let keys = account.groups.iter().flatten().flat_map(GroupKey::of);
        Self {
            name: account.name.to_lowercase(),
            store: &account.store,
            groups: keys.collect(),
        }
    }
}

/// Each list that is not empty must have a match.
#[derive(Default)]
pub struct Selector {
    /// In lower case.
    pub users: Vec<String>,
    pub groups: Vec<GroupKey>,
    pub stores: Vec<String>,
}

impl Selector {
    /// Why the person does not match, or `None` if they do.
    pub fn mismatch(&self, person: &Membership<'_>) -> Option<&'static str> {
        fn lacks<T>(list: &[T], matches: impl Fn(&T) -> bool) -> bool {
            !list.is_empty() && !list.iter().any(matches)
        }
        if lacks(&self.stores, |store| store == person.store) {
            Some("the user is from another store")
        } else if lacks(&self.users, |user| *user == person.name) {
            Some("it is for other users")
        } else if lacks(&self.groups, |group| person.groups.contains(group)) {
            Some("the user is not in its group")
        } else {
            None
        }
    }
}

pub struct Rule {
    pub name: String,
    pub who: Selector,
    pub deny: bool,
}

/// Indexed by group and user, so that a login's cost does not grow with the number of rules.
#[derive(Default)]
pub struct Rules {
    list: Vec<Rule>,
    by_group: HashMap<GroupKey, Vec<usize>>,
    by_user: HashMap<String, Vec<usize>>,
    for_anyone: Vec<usize>,
}

impl Rules {
    pub fn push(&mut self, rule: Rule) {
        let index = self.list.len();
        for group in &rule.who.groups {
            self.by_group.entry(group.clone()).or_default().push(index);
        }
        for user in &rule.who.users {
            self.by_user.entry(user.clone()).or_default().push(index);
        }
        if rule.who.groups.is_empty() && rule.who.users.is_empty() {
            self.for_anyone.push(index);
        }
        self.list.push(rule);
    }

    pub fn list(&self) -> &[Rule] {
        &self.list
    }

    /// The first rule that matches. With no rules at all, everyone passes.
    pub(super) fn admit(&self, account: &Account) -> Result<Option<(usize, &Rule)>, Refusal> {
        if self.list.is_empty() {
            return Ok(None);
        }
        let person = Membership::of(account);
        let first = (person.groups.iter())
            .filter_map(|group| self.by_group.get(group))
            .chain(self.by_user.get(&person.name))
            .chain([&self.for_anyone])
            .flatten()
            .filter_map(|index| Some((*index, self.list.get(*index)?)))
            .filter(|(_, rule)| rule.who.mismatch(&person).is_none())
            .min_by_key(|(index, _)| *index);
        match first {
            Some((_, rule)) if rule.deny => Err(Reason::DeniedByRule.because(&rule.name)),
            Some(found) => Ok(Some(found)),
            None => Err(Reason::NoRule.into()),
        }
    }
}

impl std::fmt::Display for Selector {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let groups = self
            .groups
            .iter()
            .map(|(GroupKey::Name(text) | GroupKey::Dn(text))| text.clone());
        let conditions = [
            ("group", &groups.collect()),
            ("user", &self.users),
            ("store", &self.stores),
        ];
        let shown: Vec<_> = (conditions.iter().filter(|(_, list)| !list.is_empty()))
            .map(|(kind, list)| format!("{kind} {}", list.join(" or ")))
            .collect();
        f.write_str(&if shown.is_empty() {
            "anyone".into()
        } else {
            shown.join(", ")
        })
    }
}
