//! The name that an upstream is asked about. It must mean the person whom ESA is asked about.

use super::Settings;
use crate::directory::{Error, LoginName, Result};
use crate::person::LogonName;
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

/// The entry's own logon name, whatever was typed.
pub fn for_password(settings: &Settings, name: &LogonName) -> Result<String> {
    Ok(qualified(settings, name, without_realm(&name.user)?))
}

/// The name is hashed into the response, so it can go up only if it was typed as the person's own.
pub fn for_mschap(
    settings: &Settings,
    name: &LogonName,
    given: &mschapv2::Response,
) -> Result<String> {
    let hashed = str::from_utf8(&given.name).unwrap_or_default();
    let own = without_realm(&name.user)?.to_lowercase();
    if hashed.to_lowercase() == own {
        return Ok(qualified(settings, name, hashed));
    }
    // NPS reads a principal name whole, and FreeRADIUS may cut it at the @. Both must agree.
    let principal = name.principal.as_deref().unwrap_or_default().to_lowercase();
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

/// `send_domain` is for the store's own domain. An entry of another goes up with that one's name.
fn domain_to_send<'a>(settings: &'a Settings, name: &'a LogonName) -> Option<&'a str> {
    match &settings.send_domain {
        Some(usual) if !name.domain.is_known_not_to_be(usual) => Some(usual),
        None if !name.domain.is_subordinate => None,
        _ => name.domain.name.as_deref(),
    }
}

/// `user`, in the domain of `name`.
pub fn qualified(settings: &Settings, name: &LogonName, user: &str) -> String {
    match domain_to_send(settings, name) {
        Some(domain) => format!("{domain}\\{user}"),
        None => user.to_owned(),
    }
}

/// Whether a name in an Accept is this person's.
pub fn is_own_name(settings: &Settings, name: &LogonName, stated: &str) -> bool {
    let stated = stated.to_lowercase();
    let parsed = LoginName::parse(&stated);
    let mut principal = name.principal.iter();
    principal.any(|principal| principal.to_lowercase() == stated)
        || (parsed.user == name.user.to_lowercase()
            && parsed
                .domain
                .is_none_or(|domain| is_own_domain(settings, name, domain)))
}

/// A domain has one short name, so any other than the one that was sent is another domain's.
pub fn is_own_domain(settings: &Settings, name: &LogonName, stated: &str) -> bool {
    let is_short = |name: &str| !name.contains('.');
    match domain_to_send(settings, name) {
        Some(sent) if sent.eq_ignore_ascii_case(stated) => true,
        Some(sent) if is_short(sent) && is_short(stated) => false,
        _ => name.domain.is_named(stated),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::harness::settings::UPSTREAM;

    #[test]
    fn a_directorys_name_goes_up_only_if_it_means_one_person_cut_or_whole() {
        let account = |name: &str, principal: &str| LogonName {
            user: name.into(),
            principal: Some(principal.into()),
            ..LogonName::default()
        };
        let hashed = |account: &LogonName, name: &str| {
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
