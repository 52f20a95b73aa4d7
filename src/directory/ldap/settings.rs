//! How to reach and search one directory.

use std::time::Duration;

use zeroize::Zeroizing;

use crate::directory::upstream;
pub use crate::directory::winbind::Winbind;
use crate::support::tls::{Identity, Trust};

/// The directory product, which decides attribute names and how groups are found.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    ActiveDirectory,
    OpenLdap,
    FreeIpa,
}

impl Kind {
    /// Each with its name in the configuration.
    pub const ALL: [(&str, Self); 3] = [
        ("active-directory", Self::ActiveDirectory),
        ("openldap", Self::OpenLdap),
        ("freeipa", Self::FreeIpa),
    ];

    pub fn name_attribute(self) -> &'static str {
        match self {
            Self::ActiveDirectory => "sAMAccountName",
            Self::OpenLdap | Self::FreeIpa => "uid",
        }
    }

    pub(super) fn group_name_attribute(self) -> &'static str {
        match self {
            Self::ActiveDirectory => "sAMAccountName",
            Self::OpenLdap | Self::FreeIpa => "cn",
        }
    }

    /// It changes when the password does.
    pub(super) fn password_stamp_attribute(self) -> &'static str {
        match self {
            Self::ActiveDirectory => "pwdLastSet",
            Self::OpenLdap => "pwdChangedTime",
            Self::FreeIpa => "krbLastPwdChange",
        }
    }

    pub fn user_filter(self, name_attribute: &str) -> String {
        match self {
            Self::ActiveDirectory => format!(
                "(&(objectCategory=person)(objectClass=user)\
                 (|({name_attribute}={{username}})(userPrincipalName={{login}})))"
            ),
            Self::OpenLdap | Self::FreeIpa => format!("({name_attribute}={{username}})"),
        }
    }
}

/// Whether a connection gets TLS, and when.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Security {
    Tls,
    StartTls,
    Plaintext,
}

/// One server's URL, taken apart.
#[derive(Clone, PartialEq)]
pub struct Endpoint {
    pub url: String,
    pub host: String,
    pub port: u16,
    pub security: Security,
}

/// The account that searches.
#[derive(Clone, PartialEq)]
pub struct Credentials {
    pub dn: String,
    pub password: Zeroizing<String>,
}

/// One `[[ldap]]` section, checked and with its defaults filled in.
#[derive(Clone)]
pub struct Settings {
    pub name: String,
    pub kind: Kind,
    pub endpoints: Vec<Endpoint>,
    pub trust: Trust,
    pub identity: Option<Identity>,
    /// `None` searches anonymously, or as whoever our certificate names.
    pub service_account: Option<Credentials>,
    pub base_dn: String,
    pub group_base_dn: Option<String>,
    pub password_policy_dn: Option<String>,
    pub domains: Vec<String>,
    pub user_filter: String,
    pub name_attribute: String,
    pub timeout: Duration,
    pub max_connections: usize,
    pub realm: Option<String>,
    pub winbind: Option<Winbind>,
    /// Checks the passwords, in place of a bind or winbind.
    pub upstream: Option<upstream::Settings>,
}

impl Settings {
    /// Whether people go by Windows's short account names, which are never addresses.
    pub fn has_account_names(&self) -> bool {
        self.name_attribute.eq_ignore_ascii_case("sAMAccountName")
    }
}

/// Puts a name into a filter. Braces are escaped too, so that a name cannot pose as a placeholder.
pub fn fill_filter(template: &str, username: &str, login: &str) -> String {
    let escape = |text| ldap3::ldap_escape(text).replace('{', "\\7b");
    template
        .replace("{username}", &escape(username))
        .replace("{login}", &escape(login))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_stays_text_in_a_filter() {
        let filter = fill_filter("(|(a={username})(b={login}))", "*)({login}\\", "x");
        assert_eq!(filter, r"(|(a=\2a\29\28\7blogin}\5c)(b=x))");
    }
}
