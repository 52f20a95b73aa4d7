//! The states in which 389 Directory Server, and FreeIPA on top of it, refuse a bind.

use super::Policies;
use crate::directory::ldap::Kind;
use crate::directory::ldap::entry::{Entry, now};
use crate::directory::ldap::tree::Tree;
use crate::directory::{Error, Result};

pub const ATTRIBUTES: &[&str] = &[
    "accountUnlockTime",
    "passwordRetryCount",
    "passwordExpirationTime",
    "krbLoginFailedCount",
    "krbLastFailedAuth",
    "krbLastAdminUnlock",
    "krbPwdPolicyReference",
];

/// FreeIPA's global policy as it is installed, for an account that names none.
const USUAL_MAX_FAILURES: i64 = 6;
const USUAL_LOCKOUT_SECONDS: i64 = 600;
/// In `passwordExpirationTime`: the second after the epoch means that the password never expires.
const NEVER_EXPIRES: i64 = 1;

/// FreeIPA has a policy of its own in place of 389's, and hides the attributes of that.
pub async fn must_be_visible(tree: &Tree) -> Result<Vec<&'static str>> {
    let mut attributes = vec!["nsAccountLock", "krbPrincipalExpiration"];
    let is_freeipa = tree.settings.kind == Kind::FreeIpa;
    if is_freeipa {
        attributes.extend([
            "krbPasswordExpiration",
            "krbLoginFailedCount",
            "krbLastFailedAuth",
        ]);
    } else {
        attributes.extend(["accountUnlockTime", "passwordExpirationTime"]);
    }
    let presumed = is_freeipa || tree.root().await?.is_389;
    tree.in_schema(&attributes, presumed).await
}

pub async fn check(tree: &Tree, policies: &Policies, entry: &Entry) -> Result<()> {
    if is_locked_by_389(entry) || is_locked_by_freeipa(tree, policies, entry).await? {
        return Err(Error::Locked);
    }
    match entry.time("passwordExpirationTime") {
        Some(0) => Err(Error::MustChangePassword),
        Some(end) if end != NEVER_EXPIRES && end <= now() => Err(Error::PasswordExpired),
        _ => Ok(()),
    }
}

/// The epoch stands for a lock with no end. An administrator lifts one by zeroing the count.
fn is_locked_by_389(entry: &Entry) -> bool {
    let unlock_time = entry.time("accountUnlockTime");
    entry.number("passwordRetryCount") != Some(0)
        && unlock_time.is_some_and(|end| end == 0 || end > now())
}

async fn is_locked_by_freeipa(tree: &Tree, policies: &Policies, entry: &Entry) -> Result<bool> {
    let failures = entry.number("krbLoginFailedCount").unwrap_or(0);
    let last_failure = entry.time("krbLastFailedAuth").unwrap_or(0);
    let unlocked_at = entry.time("krbLastAdminUnlock");
    if failures == 0 || unlocked_at.is_some_and(|then| last_failure <= then) {
        return Ok(false);
    }
    let mut policy = None;
    if let Some(dn) = entry.texts("krbPwdPolicyReference").next() {
        let limits = ["krbPwdMaxFailure", "krbPwdLockoutDuration"];
        policy = policies.at(tree, dn, &limits).await?;
        if policy
            .as_ref()
            .is_none_or(|policy| !policy.has("krbPwdMaxFailure"))
        {
            let cause = "it has failed logins, and bind_dn may not read its password policy";
            return Err(Error::Restricted(cause.into()));
        }
    }
    let limit = |name| policy.as_ref()?.number(name);
    let max_failures = limit("krbPwdMaxFailure").unwrap_or(USUAL_MAX_FAILURES);
    let duration = limit("krbPwdLockoutDuration").unwrap_or(USUAL_LOCKOUT_SECONDS);
    let has_ended = duration != 0 && last_failure.saturating_add(duration) <= now();
    Ok(max_failures != 0 && failures >= max_failures && !has_ended)
}
