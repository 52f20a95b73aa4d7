//! Which rule a person falls under.

use std::cell::OnceCell;

use foldhash::{HashMap, HashSet};

use super::{Reason, Refusal};
use crate::directory::{Account, Denials, Group, GroupKey};

/// An account in the form that selectors compare.
pub struct Membership<'a> {
    name: String,
    store: &'a str,
    is_computer: bool,
    groups: &'a [Group],
    group_names: HashSet<GroupKey>,
    /// Most sites name no group by its DN, so these are worked out only when one is asked for.
    group_dns: OnceCell<HashSet<GroupKey>>,
    denials: &'a Denials,
}

impl<'a> Membership<'a> {
    pub fn of(account: &'a Account) -> Self {
        let groups = account.groups.as_deref().unwrap_or_default();
        Self {
            name: account.name.to_lowercase(),
            store: &account.store,
            is_computer: account.is_computer,
            groups,
            group_names: groups.iter().map(Group::key_by_name).collect(),
            group_dns: OnceCell::new(),
            denials: &account.denials,
        }
    }

    fn group_dns(&self) -> &HashSet<GroupKey> {
        let keys = || self.groups.iter().filter_map(Group::key_by_dn).collect();
        self.group_dns.get_or_init(keys)
    }

    fn is_in(&self, group: &GroupKey) -> bool {
        match group {
            GroupKey::Name(_) => self.group_names.contains(group),
            GroupKey::Dn(_) => self.group_dns().contains(group),
        }
    }
}

/// How a rule bears on a person.
pub enum Fit<'a> {
    Matches,
    /// The rule denies this group, and the directory does not show whether the person is in it.
    MayMatch(&'a GroupKey),
    Misses(&'static str),
}

/// Which kind of account a selector is about.
#[derive(Default, Clone, Copy, PartialEq, Eq)]
pub enum Subjects {
    #[default]
    People,
    Computers,
    Both,
}

/// Each list that is not empty must have a match.
#[derive(Default)]
pub struct Selector {
    /// In lower case.
    pub users: Vec<String>,
    pub groups: Vec<GroupKey>,
    pub stores: Vec<String>,
    pub subjects: Subjects,
}

impl Selector {
    /// Why the person does not match, or `None` if they do.
    pub fn mismatch(&self, person: &Membership<'_>) -> Option<&'static str> {
        let is_in_a_group =
            self.groups.is_empty() || self.groups.iter().any(|group| person.is_in(group));
        match self.mismatch_apart_from_groups(person) {
            None if !is_in_a_group => Some("the user is not in its group"),
            mismatch => mismatch,
        }
    }

    fn mismatch_apart_from_groups(&self, person: &Membership<'_>) -> Option<&'static str> {
        if self.subjects == Subjects::People && person.is_computer {
            Some("it is for people")
        } else if self.subjects == Subjects::Computers && !person.is_computer {
            Some("it is for computers")
        } else if !self.stores.is_empty() && !self.stores.iter().any(|store| store == person.store)
        {
            Some("the user is from another store")
        } else if !self.users.is_empty() && !self.users.contains(&person.name) {
            Some("it is for other users")
        } else {
            None
        }
    }
}

/// Whom a client admits, or denies.
pub struct Rule {
    pub name: String,
    pub who: Selector,
    pub deny: bool,
}

impl Rule {
    pub fn fit(&self, person: &Membership<'_>) -> Fit<'_> {
        let Some(cause) = self.who.mismatch(person) else {
            return Fit::Matches;
        };
        if !self.deny || self.who.mismatch_apart_from_groups(person).is_some() {
            return Fit::Misses(cause);
        }
        let among = |keys: &[GroupKey]| self.who.groups.iter().find(|group| keys.contains(group));
        if among(&person.denials.member_of).is_some() {
            return Fit::Matches;
        }
        among(&person.denials.unreadable).map_or(Fit::Misses(cause), Fit::MayMatch)
    }
}

/// Indexed by group and user, so that a login's cost does not grow with the number of rules.
#[derive(Default)]
pub struct Rules {
    list: Vec<Rule>,
    by_group: HashMap<GroupKey, Vec<usize>>,
    by_user: HashMap<String, Vec<usize>>,
    for_anyone: Vec<usize>,
    has_group_dn: bool,
}

impl Rules {
    pub fn push(&mut self, rule: Rule) {
        let index = self.list.len();
        for group in &rule.who.groups {
            self.by_group.entry(group.clone()).or_default().push(index);
            self.has_group_dn |= matches!(group, GroupKey::Dn(_));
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
    pub fn admit(&self, account: &Account) -> Result<Option<(usize, &Rule)>, Refusal> {
        if self.list.is_empty() {
            return Ok(None);
        }
        let person = Membership::of(account);
        let dns = self.has_group_dn.then(|| person.group_dns());
        let groups = person
            .group_names
            .iter()
            .chain(dns.into_iter().flatten())
            .chain(&person.denials.member_of)
            .chain(&person.denials.unreadable);
        let first = groups
            .filter_map(|group| self.by_group.get(group))
            .chain(self.by_user.get(&person.name))
            .chain([&self.for_anyone])
            .flatten()
            .filter(|index| !matches!(self.list[**index].fit(&person), Fit::Misses(_)))
            .min();
        let index = *first.ok_or(Reason::NoRule)?;
        let rule = &self.list[index];
        match rule.fit(&person) {
            Fit::MayMatch(group) => Err(Reason::DeniedGroupUnreadable.because(format!(
                "{} denies {}, which the user's store does not show; run `esa-radius doctor`",
                rule.name,
                group.text()
            ))),
            _ if rule.deny => Err(Reason::DeniedByRule.because(&rule.name)),
            _ => Ok(Some((index, rule))),
        }
    }
}

impl std::fmt::Display for Selector {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let groups = self.groups.iter().map(|group| group.text().to_owned());
        let conditions = [
            ("group", &groups.collect()),
            ("user", &self.users),
            ("store", &self.stores),
        ];
        let stated = conditions.iter().filter(|(_, list)| !list.is_empty());
        let mut shown: Vec<_> = stated
            .map(|(kind, list)| format!("{kind} {}", list.join(" or ")))
            .collect();
        if self.subjects == Subjects::Computers {
            shown.insert(0, "computers".into());
        }
        if shown.is_empty() {
            return f.write_str("anyone");
        }
        f.write_str(&shown.join(", "))
    }
}
