//! Following a person's groups into the other Active Directory stores.
//!
//! `tokenGroups` lacks the domain-local groups of other domains. Those hold a user or a group of
//! their own forest by its DN, and one of another forest as a foreign security principal.

use foldhash::HashSet;
use futures_util::future::join_all;

use super::group_type::WindowsGroup;
use super::search::{Bases, MAX_GROUPS, MAX_NESTING, too_many};
use crate::directory::ldap::Ldap;
use crate::directory::ldap::domains::head_of;
use crate::directory::ldap::request::Filter;
use crate::directory::ldap::sid::Sid;
use crate::directory::{Error, Result, normalize_dn};

pub const GROUP_ATTRIBUTES: &[&str] = &["objectSid", "sAMAccountName", "groupType"];

/// The person or one of their groups, by what a group might hold it.
pub struct Principal {
    pub dn: Option<String>,
    pub sid: Option<Sid>,
    /// The DN of the only domain whose groups can.
    pub local_to: Option<String>,
}

impl From<&WindowsGroup> for Principal {
    fn from(group: &WindowsGroup) -> Self {
        let is_local = group.group_type.is_domain_local();
        Self {
            dn: group.group.dn.clone(),
            sid: group.sid.clone().filter(|sid| !sid.is_builtin()),
            local_to: head_of(group.dn()).filter(|_| is_local),
        }
    }
}

/// What one store has been asked during a login, and has answered.
pub struct Visit<'a> {
    pub store: &'a Ldap,
    /// The DN of the domain of its `base_dn`.
    pub domain: Option<String>,
    pub groups: Vec<WindowsGroup>,
    /// It is asked nothing more after this.
    pub failure: Option<Error>,
    principals_asked: usize,
}

impl<'a> Visit<'a> {
    pub fn to(store: &'a Ldap) -> Self {
        Self {
            store,
            domain: head_of(&store.settings().base_dn),
            groups: Vec::new(),
            failure: None,
            principals_asked: 0,
        }
    }

    pub async fn ask<T>(&mut self, question: impl Future<Output = Result<T>>) -> Option<T> {
        if self.failure.is_some() {
            return None;
        }
        question
            .await
            .map_err(|error| self.failure = Some(error))
            .ok()
    }

    /// What directly holds, or stands for, any principal that it has not been asked about.
    async fn step(&mut self, principals: &[Principal]) -> Step {
        let (mut members, mut sids) = (Vec::new(), Vec::new());
        for principal in &principals[self.principals_asked..] {
            if principal.local_to.is_some() && principal.local_to != self.domain {
                continue;
            }
            members.extend(principal.dn.clone());
            if principal.dn.as_deref().and_then(head_of) != self.domain {
                sids.extend(&principal.sid);
            }
        }
        self.principals_asked = principals.len();
        // The usual DN serves where the entry is hidden, and the SID where it has another.
        let domain = self.domain.as_deref().unwrap_or_default();
        let usual_dn = |sid: &&Sid| {
            Some(format!(
                "CN={},CN=ForeignSecurityPrincipals,{domain}",
                sid.text()?
            ))
        };
        members.extend(sids.iter().filter_map(usual_dn));
        let mut terms: Vec<_> = members
            .iter()
            .map(|dn| Filter::Equals("member", dn.as_bytes()))
            .collect();
        terms.extend(sids.iter().map(|sid| Filter::Equals("objectSid", &sid.0)));
        let tree = &self.store.tree;
        let search = async {
            let bases = Bases::whole_domain(tree).await?;
            bases.search(tree, &terms, GROUP_ATTRIBUTES).await
        };
        let mut step = Step::default();
        for entry in self.ask(search).await.unwrap_or_default() {
            if !Sid::of(&entry).is_some_and(|sid| sids.contains(&&sid)) {
                step.holders.push(WindowsGroup::of(&entry));
            } else if !members.iter().any(|dn| dn.eq_ignore_ascii_case(&entry.dn)) {
                step.stand_ins.push(Principal {
                    dn: Some(entry.dn),
                    sid: None,
                    local_to: self.domain.clone(),
                });
            }
        }
        step
    }
}

#[derive(Default)]
struct Step {
    holders: Vec<WindowsGroup>,
    stand_ins: Vec<Principal>,
}

/// Goes up from a person through the groups of several stores, one level at a time.
#[derive(Default)]
pub struct Walk<'a> {
    pub visits: Vec<Visit<'a>>,
    principals: Vec<Principal>,
    /// Their normalized DNs.
    pub reached: HashSet<String>,
    /// Windows gives their members nothing, so they are followed only for a rule that denies one.
    distribution_groups: Vec<WindowsGroup>,
}

impl Walk<'_> {
    pub fn add(&mut self, principal: Principal) {
        let dn = principal.dn.as_deref().map(normalize_dn);
        if dn.is_none_or(|dn| self.reached.insert(dn)) {
            self.principals.push(principal);
        }
    }

    pub async fn through_security_groups(&mut self) -> Result<()> {
        for _ in 0..=MAX_NESTING {
            let known = self.principals.len();
            let visits = self.visits.iter_mut();
            let found = join_all(visits.map(|visit| visit.step(&self.principals))).await;
            for (position, step) in found.into_iter().enumerate() {
                for stand_in in step.stand_ins {
                    self.add(stand_in);
                }
                for group in step.holders {
                    if group.group_type.is_distribution() {
                        self.distribution_groups.push(group);
                    } else {
                        self.add(Principal::from(&group));
                        self.visits[position].groups.push(group);
                    }
                }
            }
            if self.principals.len() == known {
                return Ok(());
            }
            if self.principals.len() > MAX_GROUPS {
                break;
            }
        }
        Err(too_many())
    }

    pub async fn through_all_groups(&mut self) -> Result<()> {
        for _ in 0..=MAX_NESTING {
            self.through_security_groups().await?;
            if self.distribution_groups.is_empty() {
                return Ok(());
            }
            for group in std::mem::take(&mut self.distribution_groups) {
                self.add(Principal::from(&group));
            }
        }
        Err(too_many())
    }
}
