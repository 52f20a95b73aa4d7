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
    qualified(settings, &account.name)
}

/// The name is hashed into the response, so it can go up only if it was typed as the person's own.
pub fn for_mschap(
    settings: &Settings,
    account: &Account,
    given: &mschapv2::Response,
) -> Result<String> {
    let hashed = str::from_utf8(&given.name).unwrap_or_default();
    let mut own_names = account.principal_name.iter().chain([&account.name]);
    if own_names.any(|own| own.to_lowercase() == hashed.to_lowercase()) {
        return qualified(settings, hashed);
    }
    Err(Error::NameNotForUpstream(if hashed.contains(',') {
        "MS-CHAPv2 hashes the name, so no code can be taken off it; use a push"
    } else {
        "MS-CHAPv2 hashes the name, and this spelling may be another person's; type the plain name"
    }))
}

fn qualified(settings: &Settings, name: &str) -> Result<String> {
    if name.contains('\\') {
        return Err(Error::NameNotForUpstream(
            "the upstream would take the backslash in it for the end of a domain",
        ));
    }
    Ok(match &settings.send_domain {
        Some(domain) if !name.contains('@') => format!("{domain}\\{name}"),
        _ => name.to_owned(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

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
