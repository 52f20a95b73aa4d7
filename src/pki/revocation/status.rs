//! How each list is faring, in the one form that the log, `status`, `doctor` and the console share.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::list::{List, now, time_of};
use super::source::{Held, Source};
use super::{Revocation, end_of, newest, presumed_in_force};
use crate::pki::authorities::is_authority;
use crate::pki::names::subject_of;
use crate::support::time::Time;

const HOUR: i64 = 60 * 60;
/// A list that lives longer is published by hand, which takes days to arrange.
const LONGEST_AUTOMATIC_LIFE: i64 = 45 * 24 * HOUR;

/// The best first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Condition {
    Good,
    /// Its successor should have come by now.
    EndsSoon,
    InGrace,
    Expired,
    Missing,
}

/// The state of one file or URL.
#[derive(Serialize, Deserialize)]
pub struct Notice {
    pub section: String,
    pub name: String,
    pub condition: Condition,
    /// Of its list that ends first.
    pub ends: Option<Time>,
    /// Why the latest download or reading was not taken.
    pub trouble: Option<String>,
}

impl Notice {
    pub fn needs_attention(&self) -> bool {
        self.condition != Condition::Good || self.trouble.is_some()
    }

    pub fn refuses_logins(&self) -> bool {
        self.condition >= Condition::Expired
    }
}

/// Continues a sentence that has begun with the list's name.
impl fmt::Display for Notice {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let end = self.ends.map(|end| end.to_string()).unwrap_or_default();
        match self.condition {
            Condition::Good => write!(out, "is good until {end}")?,
            Condition::EndsSoon => write!(
                out,
                "ends soon: it expires at {end}, and no newer one has been published"
            )?,
            Condition::InGrace => {
                write!(
                    out,
                    "has expired, at {end}, and is still used only because of `crl_grace`"
                )?;
            }
            Condition::Expired => write!(
                out,
                "has expired, at {end}, so its certificates are refused"
            )?,
            Condition::Missing => {
                write!(out, "is missing, so certificates that need it are refused")?;
            }
        }
        match &self.trouble {
            Some(trouble) => write!(out, "; the latest try failed: {trouble}"),
            None => Ok(()),
        }
    }
}

/// Microsoft's authority publishes ahead by a tenth of the period, and by 12 hours at most.
fn warning_seconds(list: &List) -> i64 {
    match list.expires - list.issued {
        life @ ..=LONGEST_AUTOMATIC_LIFE => (life / 15).min(10 * HOUR),
        life => (life / 15).min(30 * 24 * HOUR),
    }
}

impl Revocation {
    pub fn notices(&self) -> Vec<Notice> {
        let lists = self.lists();
        let in_force = presumed_in_force(&lists);
        let notices = self
            .sources
            .iter()
            .filter_map(|source| self.notice_of(source, &in_force));
        let mut notices: Vec<_> = notices.collect();
        if self.is_checked() && self.unread_source().is_none() {
            notices.extend(self.authorities_without_a_list());
        }
        notices
    }

    /// `None` for one that works, and whose lists have all been superseded.
    fn notice_of(&self, source: &Source, in_force: &[&List]) -> Option<Notice> {
        let held = source.held();
        let trouble = self.trouble_with(&held, in_force);
        let stands_for = |list: &List, own: &List| {
            std::ptr::eq(list, own) || (trouble.is_some() && list.is_newer_than(own))
        };
        let mut states = Vec::new();
        for list in in_force {
            if held.lists.iter().any(|own| stands_for(list, own))
                && let Some(end) = end_of(list, in_force)
            {
                states.push((self.condition_of(list, end), end));
            }
        }
        let condition = match states.iter().max() {
            _ if self.is_unread(source) => Condition::Missing,
            Some((worst, _)) => *worst,
            None => trouble.as_ref().map(|_| Condition::Missing)?,
        };
        Some(Notice {
            section: self.section.into(),
            name: source.name.clone(),
            condition,
            ends: states.iter().map(|(_, end)| time_of(*end)).min(),
            trouble,
        })
    }

    pub(super) fn trouble_with(&self, held: &Held, in_force: &[&List]) -> Option<String> {
        let is_behind = |base: &&&List| {
            held.lists.iter().any(|own| std::ptr::eq(&**own, **base))
                && in_force.iter().any(|delta| delta.is_ahead_of(base))
        };
        let behind = in_force.iter().find(is_behind);
        let behind = behind.map(|_| "it is stale, since its delta list is of a newer one".into());
        held.latest_trouble().or(behind)
    }

    /// Those that lack the newest revocations, since no source gives their delta lists.
    pub fn bases_without_deltas(&self) -> Vec<String> {
        let lists = self.lists();
        let mut bases = newest(lists.iter());
        bases.retain(|base| {
            base.deltas.is_some() && !lists.iter().any(|delta| delta.is_delta_of(base))
        });
        bases.iter().map(|base| base.source.clone()).collect()
    }

    fn condition_of(&self, list: &List, end: i64) -> Condition {
        match end - now() {
            left if left + self.grace_seconds <= 0 => Condition::Expired,
            ..=0 => Condition::InGrace,
            left if left < warning_seconds(list) => Condition::EndsSoon,
            _ => Condition::Good,
        }
    }

    fn authorities_without_a_list(&self) -> impl Iterator<Item = Notice> {
        let authorities = self.authorities.iter().filter(|each| is_authority(each));
        let unlisted = authorities.filter(|each| !self.has_list_by(each));
        unlisted.map(|each| Notice {
            section: self.section.into(),
            name: format!("of [{}]", subject_of(each)),
            condition: Condition::Missing,
            ends: None,
            trouble: None,
        })
    }
}
