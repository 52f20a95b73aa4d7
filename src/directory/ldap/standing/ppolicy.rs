//! The states in which OpenLDAP's password policy refuses a bind (slapo-ppolicy(5)).

use std::sync::Arc;

use super::{Policies, has_passed, now};
use crate::directory::ldap::reply::Entry;
use crate::directory::ldap::request::Search;
use crate::directory::ldap::tree::{Lookup, Tree};
use crate::directory::{Error, Result};

const LOCKED_TIME: &str = "pwdAccountLockedTime";
pub const ATTRIBUTES: &[&str] = &[
    LOCKED_TIME,
    "pwdAccountTmpLockoutEnd",
    "pwdStartTime",
    "pwdEndTime",
    "pwdChangedTime",
    "pwdLastSuccess",
    "pwdGraceUseTime",
    "pwdPolicySubentry",
];
const LIMITS: &[&str] = &[
    "cn",
    "pwdLockoutDuration",
    "pwdMaxAge",
    "pwdMaxIdle",
    "pwdGraceAuthNLimit",
    "pwdGraceExpiry",
];
const MAX_POLICIES: u32 = 64;

/// The entries that may be the policy of an account which names none. slapd keeps that choice in
/// its own configuration, where bind_dn cannot see it.
#[derive(Clone)]
pub struct DefaultPolicy {
    pub candidates: Vec<Arc<Entry>>,
}

pub async fn find_default(tree: &Tree) -> Result<DefaultPolicy> {
    let mut entries = Vec::new();
    if let Some(dn) = &tree.settings.password_policy_dn {
        if let Lookup::Seen(entry) = tree.look_up(dn, LIMITS).await? {
            entries.push(entry);
        }
    } else {
        let top = tree.top().await?;
        let search = Search::subtree(&top, "(objectClass=pwdPolicy)", LIMITS, MAX_POLICIES);
        // A server that will not do this search has no policy that we can know of.
        entries = tree.pool.search(&search).await?.entries;
        if entries.iter().any(|entry| entry.has_text("cn", "default")) {
            entries.retain(|entry| entry.has_text("cn", "default"));
        }
    }
    let candidates = entries.into_iter().map(Arc::new).collect();
    Ok(DefaultPolicy { candidates })
}

/// Where several policies may apply, the account must pass them all.
pub async fn check(tree: &Tree, policies: &Policies, entry: &Entry) -> Result<()> {
    check_dates(entry)?;
    let candidates = match entry.texts("pwdPolicySubentry").next() {
        Some(dn) => Vec::from_iter(policies.at(tree, dn, LIMITS).await?),
        None => policies.default_policy(tree).await?.candidates,
    };
    if candidates.is_empty() {
        return check_against(&Entry::default(), entry);
    }
    if !entry.has(LOCKED_TIME) && !tree.truly_lacks(&entry.dn, LOCKED_TIME).await? {
        return Err(Error::Restricted(format!(
            "bind_dn may not read its {LOCKED_TIME}"
        )));
    }
    candidates
        .iter()
        .try_for_each(|policy| check_against(policy, entry))
}

fn check_dates(entry: &Entry) -> Result<()> {
    let is_ahead = |name| entry.has(name) && entry.time(name).is_none_or(|time| time > now());
    if has_passed(entry, "pwdEndTime") || entry.time("pwdEndTime") == Some(0) {
        return Err(Error::AccountExpired);
    }
    if is_ahead("pwdStartTime") {
        return Err(Error::Restricted("its pwdStartTime has not come".into()));
    }
    if is_ahead("pwdAccountTmpLockoutEnd") {
        return Err(Error::Locked);
    }
    Ok(())
}

fn check_against(policy: &Entry, entry: &Entry) -> Result<()> {
    let limit = |name| policy.number(name).filter(|limit| *limit > 0);
    let age = |name| Some(now() - entry.time(name)?);
    if entry.has(LOCKED_TIME)
        && is_still_locked(entry.time(LOCKED_TIME), limit("pwdLockoutDuration"))
    {
        return Err(Error::Locked);
    }
    if let Some(idle) = age("pwdLastSuccess").or(age("pwdChangedTime"))
        && limit("pwdMaxIdle").is_some_and(|most| idle > most)
    {
        return Err(Error::Locked);
    }
    let (Some(password_age), Some(max_age)) = (age("pwdChangedTime"), limit("pwdMaxAge")) else {
        return Ok(());
    };
    let overdue = password_age - max_age;
    let graces_used = entry.values("pwdGraceUseTime").count() as i64;
    let has_grace = graces_used < limit("pwdGraceAuthNLimit").unwrap_or(0)
        && limit("pwdGraceExpiry").is_none_or(|most| overdue <= most);
    if overdue > 0 && !has_grace {
        return Err(Error::PasswordExpired);
    }
    Ok(())
}

/// An administrator locks an account for good with the year 0, `000001010000Z`.
fn is_still_locked(since: Option<i64>, duration: Option<i64>) -> bool {
    match since {
        None | Some(..=0) => true,
        Some(since) if since > now() => false,
        Some(since) => duration.is_none_or(|duration| now() - since < duration),
    }
}
