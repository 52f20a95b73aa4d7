//! What is kept of groups between logins.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use foldhash::HashSet;
use tokio::time::Instant;

use super::contents::Contents;
use super::group_type::WindowsGroup;
use super::group_visibility::GroupVisibility;
use crate::directory::GroupKey;
use crate::directory::cache::Cache;
use crate::directory::ldap::sid::Sid;

/// The denied names that were last seen to be no group of a store which can hold outsiders.
pub type ClosedGroups = Arc<Mutex<HashSet<GroupKey>>>;

/// What is kept between logins. Membership is read afresh at each.
#[derive(Default)]
pub struct GroupFinder {
    pub(super) visibilities: Cache<GroupKey, Arc<GroupVisibility>>,
    pub closed_to_outsiders: ClosedGroups,
    pub(super) contents: Cache<String, Arc<Contents>>,
    pub(super) domain_sid: Cache<(), Option<Sid>>,
    pub(super) sid_names: Mutex<SidNames>,
}

impl GroupFinder {
    pub fn knowing(closed_to_outsiders: ClosedGroups) -> Self {
        Self {
            closed_to_outsiders,
            ..Self::default()
        }
    }
}

const MAX_CACHED_SIDS: usize = 20_000;

const SID_CACHE_LIFETIME: Duration = Duration::from_secs(300);

/// The groups that SIDs stand for.
#[derive(Default)]
pub struct SidNames {
    since: Option<Instant>,
    pub(super) groups: HashMap<Sid, WindowsGroup>,
}

impl SidNames {
    pub fn get(&mut self, sid: &Sid) -> Option<WindowsGroup> {
        let is_fresh = self
            .since
            .is_some_and(|then| then.elapsed() < SID_CACHE_LIFETIME);
        if !is_fresh || self.groups.len() > MAX_CACHED_SIDS {
            self.groups.clear();
            self.since = Some(Instant::now());
        }
        self.groups.get(sid).cloned()
    }
}
