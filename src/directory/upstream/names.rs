//! The name that an upstream is asked about. It must mean the person whom ESA is asked about.

use super::Settings;
use crate::directory::{Account, Error, Result};
use crate::support::mschapv2;

/// A name that no server reads as another. Windows takes `é` for `e` and overlooks spaces and
/// a final dot, and FreeRADIUS may take `/`, `%` or `!` for the end of a realm.
pub fn unmistakable(name: &str) -> Result<&str> {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"._-'".contains(&byte);
    if name.is_empty() || name.ends_with('.') || !name.bytes().all(is_plain) {
        return Err(Error::NameNotForUpstream(
            "with no [[ldap]] to say who it is, a name may have only ASCII letters, digits and . _ - '",
        ));
    }
    Ok(name)
}

/// The store's own name for the person, whatever they typed.
pub fn for_password(settings: &Settings, account: &Account) -> Result<String> {
    Ok(qualified(settings, without_realm(&account.name)?))
}

/// The name is hashed into the response, so it can go up only if it was typed as the person's own.
pub fn for_mschap(
    settings: &Settings,
    account: &Account,
    given: &mschapv2::Response,
) -> Result<String> {
    let hashed = str::from_utf8(&given.name).unwrap_or_default();
    let own = without_realm(&account.name)?.to_lowercase();
    if hashed.to_lowercase() == own {
        return Ok(qualified(settings, hashed));
    }
    // NPS reads a principal name whole, and FreeRADIUS may cut it at the @. Both must agree.
    let principal = account
        .principal_name
        .as_deref()
        .unwrap_or_default()
        .to_lowercase();
    if hashed.to_lowercase() == principal
        && principal
            .split_once('@')
            .is_some_and(|(start, _)| start == own)
    {
        return Ok(hashed.to_owned());
    }
    Err(Error::NameNotForUpstream(if hashed.contains(',') {
        "MS-CHAPv2 hashes the name, so no code can be taken off it; use a push"
    } else {
        "MS-CHAPv2 hashes the name, and this spelling may be another person's; type the plain name"
    }))
}

fn without_realm(name: &str) -> Result<&str> {
    if name.contains(['\\', '@', '/', '%', '!']) {
        return Err(Error::NameNotForUpstream(
            "it may cut the account's name at the @, \\, /, % or ! in it",
        ));
    }
    Ok(name)
}

fn qualified(settings: &Settings, name: &str) -> String {
    match &settings.send_domain {
        Some(domain) => format!("{domain}\\{name}"),
        None => name.to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::harness::UPSTREAM;

    #[test]
    fn a_directorys_name_goes_up_only_if_it_means_one_person_cut_or_whole() {
        let account = |name: &str, principal: &str| Account {
            name: name.into(),
            principal_name: Some(principal.into()),
            ..Account::default()
        };
        let hashed = |account: &Account, name: &str| {
            let given = mschapv2::Response {
                name: name.into(),
                ..mschapv2::Response::default()
            };
            for_mschap(&UPSTREAM, account, &given).ok()
        };
        assert!(for_password(&UPSTREAM, &account("bob@corp", "")).is_err());
        assert_eq!(
            hashed(&account("bob", "bob@corp"), "Bob@corp").unwrap(),
            "Bob@corp"
        );
        assert_eq!(hashed(&account("jdoe2", "jdoe@corp"), "jdoe@corp"), None);
        assert_eq!(hashed(&account("bob", "robert@corp"), "bob@corp"), None);
    }

    #[test]
    fn a_name_that_another_server_may_fold_or_cut_is_refused() {
        for name in ["alice", "O'Brien", "j.doe-2_x"] {
            assert!(unmistakable(name).is_ok(), "{name}");
        }
        let doubtful = [
            "",
            "álice",
            "alice.",
            "a lice",
            "corp/alice",
            "alice%corp",
            "corp!alice",
            "alice@corp",
            "corp\\alice",
            "alice,123456",
            "pc1$",
        ];
        for name in doubtful {
            assert!(unmistakable(name).is_err(), "{name}");
        }
    }
}
