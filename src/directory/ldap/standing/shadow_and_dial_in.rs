//! The states that refuse every login though a bind succeeds: shadow(5)'s, and dial-in permission.

use std::sync::Arc;

use crate::directory::ldap::access_list::DIAL_IN;
use crate::directory::ldap::entry::{Entry, now};
use crate::directory::ldap::hidden_attributes::{self, WINDOWS_ATTRIBUTES};
use crate::directory::ldap::schema::Schema;
use crate::directory::ldap::tree::Tree;
use crate::directory::ldap::{Bar, Kind, Settings};
use crate::directory::{Account, Error, Result, Unseen};

const EXPIRE: &str = "shadowExpire";
const LAST_CHANGE: &str = "shadowLastChange";
const MAX: &str = "shadowMax";
const INACTIVE: &str = "shadowInactive";
const SHADOW_ATTRIBUTES: [&str; 4] = [EXPIRE, LAST_CHANGE, MAX, INACTIVE];
/// The period of inactivity only makes a refusal worse.
const MUST_BE_VISIBLE: [&str; 3] = [EXPIRE, LAST_CHANGE, MAX];
const ACCOUNT_LOCK: &str = "nsAccountLock";
const SECONDS_A_DAY: i64 = 24 * 60 * 60;

pub fn attributes(settings: &Settings) -> Vec<&'static str> {
    let mut attributes = Vec::new();
    if settings.heeds(Bar::Shadow) {
        attributes.extend(SHADOW_ATTRIBUTES);
        attributes.push("objectClass");
    }
    if settings.heeds(Bar::DialIn) {
        attributes.push(DIAL_IN.name);
    }
    attributes
}

pub fn refusal(settings: &Settings, entry: &Entry) -> Option<(Bar, Error)> {
    let mut permissions = entry.values(DIAL_IN.name);
    if settings.heeds(Bar::DialIn) && permissions.any(|value| !value.eq_ignore_ascii_case(b"TRUE"))
    {
        let cause = "its dial-in permission is set to deny access";
        return Some((Bar::DialIn, Error::Restricted(cause.into())));
    }
    if settings.heeds(Bar::Shadow) {
        let refusal = check_shadow(entry, now().div_euclid(SECONDS_A_DAY)).err()?;
        return Some((Bar::Shadow, refusal));
    }
    None
}

/// shadow(5) leaves open what an end on day 0 means. `chage -E 0` is a usual way to lock an account.
fn check_shadow(entry: &Entry, today: i64) -> Result<()> {
    let days = |attribute| match entry.number(attribute) {
        None if entry.has(attribute) => Err(Error::Restricted(format!(
            "its {attribute} is not a number"
        ))),
        number => Ok(number.filter(|days| *days >= 0)),
    };
    if days(EXPIRE)?.is_some_and(|end| today >= end) {
        return Err(Error::AccountExpired);
    }
    let password_end = match (days(LAST_CHANGE)?, days(MAX)?) {
        (Some(0), _) => return Err(Error::MustChangePassword),
        (Some(changed), Some(max)) => changed.saturating_add(max),
        _ => return Ok(()),
    };
    if days(INACTIVE)?.is_some_and(|grace| today >= password_end.saturating_add(grace)) {
        return Err(Error::AccountExpired);
    }
    if today >= password_end {
        return Err(Error::PasswordExpired);
    }
    Ok(())
}

/// The attributes that could refuse an account whose bind succeeds, in this directory.
pub struct Watched {
    pub attributes: Vec<&'static str>,
    schema: Option<Arc<Schema>>,
}

impl Watched {
    pub async fn of(tree: &Tree) -> Result<Self> {
        let settings = &tree.settings;
        if settings.kind == Kind::ActiveDirectory {
            return Ok(Self {
                attributes: Vec::from_iter(settings.heeds(Bar::DialIn).then_some(DIAL_IN.name)),
                schema: None,
            });
        }
        let schema = tree.schema().await?;
        let in_schema = || watched_in(&schema, settings);
        let mut attributes = schema.watched.get_or_init(in_schema).clone();
        if attributes.contains(&ACCOUNT_LOCK) && tree.root().await?.is_389 {
            attributes.retain(|name| *name != ACCOUNT_LOCK);
        }
        Ok(Self {
            attributes,
            schema: Some(schema),
        })
    }

    /// Those that did not come with the entry, though it may have them.
    pub fn unread(&self, entry: &Entry) -> Vec<&'static str> {
        let allows_shadow = self
            .schema
            .as_ref()
            .is_some_and(|schema| schema.allows_shadow(entry));
        let may_have = |name: &&str| allows_shadow || !MUST_BE_VISIBLE.contains(name);
        let possible = self.attributes.iter().copied().filter(may_have);
        possible.filter(|name| !entry.has(name)).collect()
    }
}

fn watched_in(schema: &Schema, settings: &Settings) -> Vec<&'static str> {
    let mut attributes = Vec::from_iter(settings.heeds(Bar::DialIn).then_some(DIAL_IN.name));
    // 389 and FreeIPA refuse the bind for their own attributes, and slapd does not.
    if settings.kind == Kind::OpenLdap {
        attributes.extend(["krbPrincipalExpiration", ACCOUNT_LOCK]);
    }
    attributes.retain(|name| schema.has(name) == Some(true));
    if settings.heeds(Bar::Shadow) && schema.has(EXPIRE) != Some(false) {
        attributes.extend(MUST_BE_VISIBLE);
    }
    attributes
}

/// The word in `ignore` that lets an account in whose attribute is unseen.
pub fn way_out(unseen: Unseen) -> Option<Bar> {
    let (Unseen::Hidden(attribute) | Unseen::NotInCatalog(attribute)) = unseen;
    if attribute == DIAL_IN.name {
        return Some(Bar::DialIn);
    }
    MUST_BE_VISIBLE.contains(&attribute).then_some(Bar::Shadow)
}

/// Fails unless the entry is known to lack each attribute that did not come.
pub async fn check_unread(tree: &Tree, account: &Account) -> Result<()> {
    let unseen = if tree.settings.kind == Kind::ActiveDirectory {
        let entry = tree.user(&account.dn, &WINDOWS_ATTRIBUTES).await?;
        hidden_attributes::in_windows(tree, &entry, &[DIAL_IN]).await?
    } else {
        let entry = Entry {
            dn: account.dn.clone(),
            attributes: Vec::new(),
        };
        let hidden = tree.first_hidden(&entry, &account.unread).await?;
        hidden.map(Unseen::Hidden)
    };
    let Some(unseen) = unseen else {
        return Ok(());
    };
    Err(Error::Restricted(match way_out(unseen) {
        Some(bar) => format!(
            "{unseen}; change that, or set ignore = [\"{}\"]",
            bar.name()
        ),
        None => unseen.to_string(),
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_end_in_shadow_falls_on_its_day() {
        let expired = Some(Error::PasswordExpired);
        let ended = Some(Error::AccountExpired);
        for (values, expected) in [
            (["101", "", "", ""], None),
            (["100", "", "", ""], ended.clone()),
            (["0", "", "", ""], ended.clone()),
            (["-1", "-1", "-1", "-1"], None),
            (["", "0", "", ""], Some(Error::MustChangePassword)),
            (["", "", "1", "1"], None),
            (["", "50", "51", "0"], None),
            (["", "50", "50", ""], expired.clone()),
            (["", "50", "40", "11"], expired),
            (["", "50", "40", "10"], ended),
            (["", "50", "-1", "0"], None),
            (["", "50", "9223372036854775807", "1"], None),
        ] {
            let stated = SHADOW_ATTRIBUTES
                .into_iter()
                .zip(values)
                .filter(|(_, value)| !value.is_empty());
            let entry = Entry {
                dn: String::new(),
                attributes: stated
                    .map(|(name, value)| (name.into(), vec![value.into()]))
                    .collect(),
            };
            let text = |refusal: Option<Error>| refusal.map(|error| error.to_string());
            assert_eq!(
                text(check_shadow(&entry, 100).err()),
                text(expected),
                "{values:?}"
            );
        }
    }
}
