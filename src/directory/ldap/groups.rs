//! A user's groups, with the nested and the primary ones. A partial list is an error, since a
//! missing group could be the one that a rule denies.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use ldap3::ldap_escape;
use tokio::time::Instant;

use super::Ldap;
use super::reply::Entry;
use super::request::{Scope, Search};
use crate::directory::{Account, Error, Group, Result};
use crate::support::lock;

const MAX_GROUPS: usize = 2048;
const MAX_NESTING: usize = 16;
const TERMS_PER_SEARCH: usize = 100;
const MAX_CACHED_SIDS: usize = 20_000;
const SID_CACHE_LIFETIME: Duration = Duration::from_secs(300);

/// Caches only the names of groups. Membership is read afresh at every login.
#[derive(Default)]
pub struct SidNames {
    since: Option<Instant>,
    groups: HashMap<Vec<u8>, Group>,
}

fn group(entry: &Entry, name_attribute: &str) -> Group {
    let name = entry.texts(name_attribute).min().unwrap_or(&entry.dn);
    Group {
        name: name.to_owned(),
        dn: Some(entry.dn.clone()),
    }
}

fn too_many() -> Error {
    Error::Restricted(format!(
        "it has more than {MAX_GROUPS} groups, or they nest more than {MAX_NESTING} deep"
    ))
}

impl Ldap {
    async fn read(&self, dn: &str, attribute: &str) -> Result<Entry> {
        let search = Search {
            attributes: &[attribute],
            ..Search::existence(dn)
        };
        self.search(search).await?.pop().ok_or(Error::UnknownUser)
    }

    async fn groups_matching(&self, terms: &[String], attributes: &[&str]) -> Result<Vec<Entry>> {
        let mut entries = Vec::new();
        for terms in terms.chunks(TERMS_PER_SEARCH) {
            let search = Search {
                base: &self.settings.group_base_dn,
                scope: Scope::Subtree,
                filter: &format!("(|{})", terms.concat()),
                attributes,
                max_entries: MAX_GROUPS as u32,
            };
            entries.extend(self.search(search).await?);
        }
        Ok(entries)
    }

    /// Active Directory works out nesting and the primary group itself, as `tokenGroups`.
    pub(super) async fn token_groups(&self, account: &Account) -> Result<Vec<Group>> {
        let user = self.read(&account.dn, "tokenGroups").await?;
        let sids: Vec<_> = user.values("tokenGroups").collect();
        if sids.is_empty() {
            return Err(Error::Unavailable(
                "bind_dn may not read tokenGroups; add it to Windows Authorization Access Group"
                    .into(),
            ));
        }
        if sids.len() > MAX_GROUPS {
            return Err(too_many());
        }
        let (mut groups, mut terms) = (Vec::new(), Vec::new());
        {
            let mut cache = lock(&self.sid_names);
            let is_fresh = cache
                .since
                .is_some_and(|t| t.elapsed() < SID_CACHE_LIFETIME);
            if !is_fresh || cache.groups.len() > MAX_CACHED_SIDS {
                cache.groups.clear();
                cache.since = Some(Instant::now());
            }
            for sid in sids {
                match cache.groups.get(sid) {
                    Some(group) => groups.push(group.clone()),
                    None => {
                        let escaped: String = sid.iter().map(|b| format!("\\{b:02x}")).collect();
                        terms.push(format!("(objectSid={escaped})"));
                    }
                }
            }
        }
        for entry in (self.groups_matching(&terms, &["objectSid", "sAMAccountName"])).await? {
            let group = group(&entry, "sAMAccountName");
            if let Some(sid) = entry.values("objectSid").next() {
                (lock(&self.sid_names).groups).insert(sid.to_vec(), group.clone());
            }
            groups.push(group);
        }
        Ok(groups)
    }

    /// Follows `member`, `uniqueMember`, `memberUid` and `gidNumber`, one level at a time.
    pub(super) async fn member_groups(&self, account: &Account) -> Result<Vec<Group>> {
        let containing = |dn: &str| format!("(member={0})(uniqueMember={0})", ldap_escape(dn));
        let user = self.read(&account.dn, "gidNumber").await?;
        let primary = (user.texts("gidNumber")).map(|gid| {
            format!(
                "(&(objectClass=posixGroup)(gidNumber={}))",
                ldap_escape(gid)
            )
        });
        let mut terms: Vec<_> = primary.collect();
        terms.push(containing(&account.dn));
        terms.push(format!("(memberUid={})", ldap_escape(&account.name)));
        let (mut groups, mut seen) = (Vec::new(), HashSet::new());
        for _ in 0..=MAX_NESTING {
            let found = self.groups_matching(&terms, &["cn"]).await?;
            terms.clear();
            for entry in found.iter().filter(|entry| seen.insert(entry.dn.clone())) {
                terms.push(containing(&entry.dn));
                groups.push(group(entry, "cn"));
            }
            if groups.len() > MAX_GROUPS {
                break;
            }
            if terms.is_empty() {
                return Ok(groups);
            }
        }
        Err(too_many())
    }
}
