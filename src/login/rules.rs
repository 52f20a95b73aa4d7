//! Which rule a person falls under.

use foldhash::HashMap;

use super::selector::{Membership, NOT_IN_GROUP, Selector};
use super::{Reason, Refusal};
use crate::directory::GroupKey;

/// How a rule bears on a login.
pub enum Fit<'a> {
    Matches,
    /// The rule denies this group, and the directory does not show whether the person is in it.
    MayMatch(&'a GroupKey),
    /// The rule denies by this value, which the login has not brought.
    Lacks(&'a str),
    Misses(&'static str),
}

/// Whom a client admits, or denies.
pub struct Rule {
    pub name: String,
    pub who: Selector,
    pub deny: bool,
}

impl Rule {
    pub fn fit(&self, person: &Membership<'_>) -> Fit<'_> {
        if !self.deny {
            return self.who.mismatch(person).map_or(Fit::Matches, Fit::Misses);
        }
        if let Some(cause) = self.who.known_mismatch(person) {
            return Fit::Misses(cause);
        }
        let groups = &self.who.groups;
        if !groups.is_empty() && !groups.iter().any(|group| person.is_denied_by(group)) {
            let unreadable = groups
                .iter()
                .find(|group| person.denials.unreadable.contains(group));
            return unreadable.map_or(Fit::Misses(NOT_IN_GROUP), Fit::MayMatch);
        }
        self.who
            .missing_value(person)
            .map_or(Fit::Matches, Fit::Lacks)
    }
}

/// The rule that admits, and its index. `None` where there are no rules.
pub type Matched<'a> = Result<Option<(usize, &'a Rule)>, Refusal>;

/// What the rules make of a person, whatever the request.
pub struct Outlook<'a> {
    /// The rules that come first if the request or the address fits them.
    pub depending: Vec<&'a Rule>,
    pub otherwise: Matched<'a>,
}

impl Outlook<'_> {
    pub fn may_admit(&self) -> bool {
        self.otherwise.is_ok() || self.depending.iter().any(|rule| !rule.deny)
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
        let denies_a_dn = rule.deny
            && rule
                .who
                .groups
                .iter()
                .any(|group| matches!(group, GroupKey::Dn(_)));
        if denies_a_dn || (rule.who.groups.is_empty() && rule.who.users.is_empty()) {
            self.for_anyone.push(index);
        }
        self.list.push(rule);
    }

    pub fn list(&self) -> &[Rule] {
        &self.list
    }

    /// The first rule that matches. With no rules at all, everyone passes.
    pub fn matching(&self, person: &Membership<'_>) -> Matched<'_> {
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
            .filter(|index| !matches!(self.list[**index].fit(person), Fit::Misses(_)))
            .min();
        self.verdict(first.copied(), person)
    }

    /// For an operator who asks about a person, and has no request to show.
    pub fn outlook(&self, person: &Membership<'_>) -> Outlook<'_> {
        let mut depending = Vec::new();
        let mut first = None;
        for (index, rule) in self.list.iter().enumerate() {
            let fit = rule.fit(person);
            let may_match =
                matches!(fit, Fit::Lacks(_)) || rule.who.mismatch_so_far(person).is_none();
            if rule.who.goes_by_situation() && may_match {
                depending.push(rule);
            } else if !matches!(fit, Fit::Misses(_)) {
                first = Some(index);
                break;
            }
        }
        let otherwise = self.verdict(first, person);
        Outlook {
            depending,
            otherwise,
        }
    }

    /// `first` is the index of the first rule that does not miss.
    fn verdict(&self, first: Option<usize>, person: &Membership<'_>) -> Matched<'_> {
        if self.list.is_empty() {
            return Ok(None);
        }
        let index = first.ok_or_else(|| match unread_stores(person) {
            Some(cause) => Reason::NoRule.because(cause),
            None => Reason::NoRule.into(),
        })?;
        let rule = &self.list[index];
        match rule.fit(person) {
            Fit::Lacks(value) => Err(Reason::DeniedValueMissing.because(format!(
                "{} denies by {value}, which this login lacks",
                rule.name
            ))),
            Fit::MayMatch(group) => {
                let cause =
                    unread_stores(person).unwrap_or("its members cannot all be read".into());
                Err(Reason::DeniedGroupUnreadable.because(format!(
                    "{} denies {}, and {cause}; run `esa-radius doctor`",
                    rule.name,
                    group.text()
                )))
            }
            _ if rule.deny => Err(Reason::DeniedByRule.because(&rule.name)),
            _ => Ok(Some((index, rule))),
        }
    }
}

fn unread_stores(person: &Membership<'_>) -> Option<String> {
    let stores = person.denials.unread_stores.join(" and ");
    (!stores.is_empty()).then(|| format!("the groups of {stores} could not be read"))
}
