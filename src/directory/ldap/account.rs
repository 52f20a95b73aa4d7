//! What an entry, or a refused bind, says about an account.

use super::reply::{Entry, Outcome};
use super::settings::{Kind, Settings};
use crate::directory::{Account, Error, Result};
use crate::support::unix_seconds;

/// Seconds from 1601, where Windows's clock starts, to 1970.
const WINDOWS_EPOCH_OFFSET: u64 = 11_644_473_600;

pub fn status_attributes(kind: Kind) -> &'static [&'static str] {
    match kind {
        Kind::ActiveDirectory => &[
            "userAccountControl",
            "msDS-User-Account-Control-Computed",
            "accountExpires",
            "pwdLastSet",
        ],
        Kind::OpenLdap => &["pwdAccountLockedTime", "pwdChangedTime"],
    }
}

pub fn from_entry(settings: &Settings, entry: Entry, wanted: &[String]) -> Result<Account> {
    // An entry may have several names. Whichever was typed, it is one person with one name.
    let own_rdn = |name: &str| {
        let rdn = format!("{}={name},", settings.name_attribute);
        (entry.dn.get(..rdn.len())).is_some_and(|start| start.eq_ignore_ascii_case(&rdn))
    };
    let name = (entry.texts(&settings.name_attribute)).min_by_key(|name| (!own_rdn(name), *name));
    let name = name.filter(|name| !name.is_empty() && !entry.dn.is_empty());
    let name = name.ok_or_else(|| {
        let attribute = &settings.name_attribute;
        Error::Restricted(format!("its {attribute} is missing or cannot be read"))
    })?;
    let values = |name: &String| (name.clone(), entry.texts(name).map(String::from).collect());
    let stamp = entry
        .texts("pwdLastSet")
        .chain(entry.texts("pwdChangedTime"));
    Ok(Account {
        name: name.to_owned(),
        store: settings.name.clone(),
        realm: settings.realm.clone(),
        groups: None,
        attributes: wanted.iter().map(values).collect(),
        password_stamp: stamp.collect(),
        objection: objection(settings.kind, &entry),
        dn: entry.dn,
    })
}

fn objection(kind: Kind, entry: &Entry) -> Option<Error> {
    if kind == Kind::OpenLdap {
        let locked = entry.values("pwdAccountLockedTime").next();
        return locked.map(|_| Error::Locked);
    }
    let number = |name| entry.texts(name).next()?.parse::<i64>().ok();
    let Some(flags) = number("userAccountControl") else {
        let cause = "bind_dn may not read its userAccountControl";
        return Some(Error::Restricted(cause.into()));
    };
    let computed = number("msDS-User-Account-Control-Computed").unwrap_or(0);
    let now = (unix_seconds() + WINDOWS_EPOCH_OFFSET) as i64 * 10_000_000;
    let expired = number("accountExpires").is_some_and(|end| end != 0 && end <= now);
    [
        (flags & 0x2 != 0, Error::Disabled),
        (computed & 0x10 != 0, Error::Locked),
        (expired, Error::AccountExpired),
        (computed & 0x80_0000 != 0, Error::PasswordExpired),
    ]
    .into_iter()
    .find_map(|(applies, error)| applies.then_some(error))
}

pub fn from_bind(outcome: &Outcome) -> Result<()> {
    // Active Directory puts the real cause in the text, as `data 533,`.
    let data = (outcome.diagnostic.split_once("data "))
        .and_then(|(_, rest)| rest.split([',', ' ', '\0']).next());
    Err(match (outcome.code, data) {
        (0, _) => return Ok(()),
        (49, Some("532")) => Error::PasswordExpired,
        (49, Some("533")) => Error::Disabled,
        (49, Some("701")) => Error::AccountExpired,
        (49, Some("773")) => Error::MustChangePassword,
        (49, Some("775")) => Error::Locked,
        (49, Some("530")) => Error::Restricted("not at this time of day".into()),
        (49, Some("531")) => Error::Restricted("not from this workstation".into()),
        (49, _) => Error::WrongPassword,
        (19 | 48 | 50 | 53, _) => Error::Restricted(outcome.to_string()),
        _ => Error::Unavailable(format!("the bind failed: {outcome}")),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn active_directory_names_its_refusals() {
        for (data, error) in [
            ("52e", Error::WrongPassword),
            ("532", Error::PasswordExpired),
            ("533", Error::Disabled),
            ("701", Error::AccountExpired),
            ("773", Error::MustChangePassword),
            ("775", Error::Locked),
        ] {
            let diagnostic = format!("80090308: AcceptSecurityContext error, data {data}, v4563\0");
            assert_eq!(
                from_bind(&Outcome {
                    code: 49,
                    diagnostic
                }),
                Err(error)
            );
        }
    }

    #[test]
    fn only_result_zero_is_a_bind() {
        for code in 0..=4096 {
            let diagnostic = String::new();
            assert_eq!(from_bind(&Outcome { code, diagnostic }).is_ok(), code == 0);
        }
    }
}
