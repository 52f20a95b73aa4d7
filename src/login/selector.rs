//! Whom and what a rule or an exemption is about.

use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::net::IpAddr;

use foldhash::HashSet;
use ipnet::IpNet;

use crate::directory::{Account, Denials, Group, GroupKey, is_under, local, normalize_dn};
use crate::support::text::matches_pattern;

pub(super) const NOT_IN_GROUP: &str = "the user is not in its group";

/// The values of a request's attributes, by their names in the dictionary.
pub type RequestValues = BTreeMap<String, Vec<String>>;

/// What a login's first request says, beside who is logging in.
#[derive(Clone, Copy)]
pub struct Situation<'a> {
    /// The end user's own.
    pub address: Option<IpAddr>,
    pub request: &'a RequestValues,
}

impl Situation<'_> {
    pub const UNKNOWN: Situation<'static> = Situation {
        address: None,
        request: &RequestValues::new(),
    };
}

/// An account and its situation, in the form that selectors compare.
pub struct Membership<'a> {
    account: &'a Account,
    situation: Situation<'a>,
    pub(super) name: String,
    pub(super) group_names: HashSet<GroupKey>,
    /// Most sites name no DN, so these two are worked out only when one is asked for.
    group_dns: OnceCell<HashSet<GroupKey>>,
    dn: OnceCell<String>,
    pub(super) denials: &'a Denials,
}

impl<'a> Membership<'a> {
    pub fn of(account: &'a Account, situation: Situation<'a>) -> Self {
        let groups = account.groups.iter().flatten();
        Self {
            account,
            situation,
            name: account.name.to_lowercase(),
            group_names: groups.map(Group::key_by_name).collect(),
            group_dns: OnceCell::new(),
            dn: OnceCell::new(),
            denials: &account.denials,
        }
    }

    pub(super) fn group_dns(&self) -> &HashSet<GroupKey> {
        let groups = self.account.groups.iter().flatten();
        self.group_dns
            .get_or_init(|| groups.filter_map(Group::key_by_dn).collect())
    }

    fn is_in(&self, group: &GroupKey) -> bool {
        match group {
            GroupKey::Name(_) => self.group_names.contains(group),
            GroupKey::Dn(_) => self.group_dns().contains(group),
        }
    }

    /// A container such as `CN=Users` cannot be told from a group by its DN, so it denies too.
    pub(super) fn is_denied_by(&self, group: &GroupKey) -> bool {
        self.is_in(group)
            || self.denials.member_of.contains(group)
            || matches!(group, GroupKey::Dn(dn) if self.is_below(dn))
    }

    fn is_below(&self, base: &str) -> bool {
        is_under(self.dn.get_or_init(|| normalize_dn(&self.account.dn)), base)
    }

    /// A local user is in no unit. An upstream's may be in any.
    fn has_known_unit(&self) -> bool {
        !self.account.dn.is_empty() || self.account.store == local::STORE_NAME
    }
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
    /// Normalized.
    pub units: Vec<String>,
    /// Patterns, of which each attribute must match one.
    pub request: RequestValues,
    pub networks: Vec<IpNet>,
    pub subjects: Subjects,
}

impl Selector {
    pub fn is_for_anyone(&self) -> bool {
        self.users.is_empty()
            && self.groups.is_empty()
            && self.stores.is_empty()
            && self.units.is_empty()
            && !self.goes_by_situation()
    }

    pub fn goes_by_situation(&self) -> bool {
        !self.request.is_empty() || !self.networks.is_empty()
    }

    /// Why the login does not match, or `None` if it does.
    pub fn mismatch(&self, person: &Membership<'_>) -> Option<&'static str> {
        let lacks_a_value = || {
            self.missing_value(person)
                .map(|_| "the login did not supply a value that it matches on")
        };
        self.mismatch_so_far(person).or_else(lacks_a_value)
    }

    /// The same, where a value that is missing might yet match.
    pub fn mismatch_so_far(&self, person: &Membership<'_>) -> Option<&'static str> {
        let is_in_a_group =
            self.groups.is_empty() || self.groups.iter().any(|group| person.is_in(group));
        self.known_mismatch(person)
            .or((!is_in_a_group).then_some(NOT_IN_GROUP))
    }

    /// Apart from groups, and from the values that are missing.
    pub(super) fn known_mismatch(&self, person: &Membership<'_>) -> Option<&'static str> {
        let account = person.account;
        let Situation { address, request } = person.situation;
        let is_inside = |address| {
            self.networks
                .iter()
                .any(|network| network.contains(&address))
        };
        let differs = |(attribute, patterns): (&String, &Vec<String>)| {
            let is_wanted =
                |value: &String| patterns.iter().any(|each| matches_pattern(each, value));
            request
                .get(attribute)
                .is_some_and(|values| !values.iter().any(is_wanted))
        };
        if self.subjects == Subjects::People && account.is_computer {
            Some("it is for people")
        } else if self.subjects == Subjects::Computers && !account.is_computer {
            Some("it is for computers")
        } else if !self.stores.is_empty() && !self.stores.contains(&account.store) {
            Some("the user is from another store")
        } else if !self.users.is_empty() && !self.users.contains(&person.name) {
            Some("it is for other users")
        } else if !self.units.is_empty()
            && person.has_known_unit()
            && !self.units.iter().any(|unit| person.is_below(unit))
        {
            Some("the user is not in its ou")
        } else if !self.networks.is_empty() && address.is_some_and(|address| !is_inside(address)) {
            Some("the user is not in its network")
        } else if self.request.iter().any(differs) {
            Some("the request has another value")
        } else {
            None
        }
    }

    pub(super) fn missing_value(&self, person: &Membership<'_>) -> Option<&str> {
        if !self.units.is_empty() && !person.has_known_unit() {
            return Some("the user's ou");
        }
        if !self.networks.is_empty() && person.situation.address.is_none() {
            return Some("the end user's address");
        }
        let mut attributes = self.request.keys().map(String::as_str);
        attributes.find(|attribute| !person.situation.request.contains_key(*attribute))
    }
}

impl std::fmt::Display for Selector {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let groups = self.groups.iter().map(|group| group.text().to_owned());
        let networks = self.networks.iter().map(IpNet::to_string);
        let conditions = [
            ("group", &groups.collect()),
            ("user", &self.users),
            ("store", &self.stores),
            ("ou", &self.units),
            ("network", &networks.collect()),
        ];
        let request = self
            .request
            .iter()
            .map(|(name, values)| (name.as_str(), values));
        let stated = conditions
            .into_iter()
            .chain(request)
            .filter(|(_, list)| !list.is_empty());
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
