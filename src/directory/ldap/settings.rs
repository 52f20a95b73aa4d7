//! How to reach and search one directory.

use std::time::Duration;

use zeroize::Zeroizing;

use super::EsaNameTemplate;
use crate::directory::upstream;
use crate::directory::winbind::Winbind;
use crate::tls::{Identity, Trust};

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

    /// In order of preference. 389 Directory Server's own is the one that its sample rules show.
    pub(super) fn id_attributes(self) -> &'static [&'static str] {
        match self {
            Self::ActiveDirectory => &["objectGUID"],
            Self::OpenLdap => &["nsUniqueId", "entryUUID"],
            Self::FreeIpa => &["ipaUniqueID", "nsUniqueId", "entryUUID"],
        }
    }

    pub(super) fn creation_attribute(self) -> &'static str {
        match self {
            Self::ActiveDirectory => "whenCreated",
            Self::OpenLdap | Self::FreeIpa => "createTimestamp",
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

/// A state of an account that no bind depends on, and that `ignore` can name.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub enum Bar {
    Shadow,
    DialIn,
}

impl Bar {
    pub const ALL: [Self; 2] = [Self::Shadow, Self::DialIn];

    pub fn name(self) -> &'static str {
        self.into()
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
    /// In place of all that DNS has for the host, since `doctor` asks each alone.
    pub address: Option<std::net::IpAddr>,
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
    /// Empty if there is a `locator`.
    pub endpoints: Vec<Endpoint>,
    pub locator: Option<Locator>,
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
    pub esa_name: Option<EsaNameTemplate>,
    pub ignore: Vec<Bar>,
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

    pub fn may_use_tls(&self) -> bool {
        let mut endpoints = self.endpoints.iter();
        self.locator.is_some() || endpoints.any(|each| each.security != Security::Plaintext)
    }

    pub fn is_global_catalog(&self) -> bool {
        let mut ports = self.endpoints.iter().map(|endpoint| endpoint.port);
        self.kind == Kind::ActiveDirectory && ports.any(|port| matches!(port, 3268 | 3269))
    }

    /// Active Directory keeps no shadow attribute up to date, where it has any.
    pub fn heeds(&self, bar: Bar) -> bool {
        !self.ignore.contains(&bar) && (bar, self.kind) != (Bar::Shadow, Kind::ActiveDirectory)
    }

    /// Whether a setting says who is one user to ESA, so that two entries may be.
    pub fn may_share_esa_users(&self) -> bool {
        let usual = self.kind.name_attribute();
        self.esa_name.is_some() || !self.name_attribute.eq_ignore_ascii_case(usual)
    }

    /// Whether `user_filter` goes by `name_attribute` and by nothing else.
    pub(super) fn searches_by_name_alone(&self) -> bool {
        let filter = &self.user_filter;
        let Some((before, after)) = filter.split_once("={username})") else {
            return false;
        };
        let attribute = before.rsplit('(').next().unwrap_or_default();
        attribute.eq_ignore_ascii_case(&self.name_attribute)
            && !before.contains('{')
            && !after.contains('{')
    }

    /// Outside Windows there is no fixed one. A name that people are found by is theirs alone.
    pub(super) fn logon_attribute(&self) -> &str {
        if self.kind != Kind::ActiveDirectory && self.searches_by_name_alone() {
            return &self.name_attribute;
        }
        self.kind.name_attribute()
    }

    pub(super) fn needs_logon_names(&self) -> bool {
        self.winbind.is_some() || self.upstream.is_some()
    }

    /// Matches every entry that some name could find.
    pub(super) fn filter_for_everyone(&self) -> String {
        let filter = self
            .user_filter
            .replace("{username}", "*")
            .replace("{login}", "*");
        if ldap3::parse_filter(&filter).is_err() {
            return format!("({}=*)", self.name_attribute);
        }
        filter
    }
}

/// Puts a name into a filter. Braces are escaped too, so that a name cannot pose as a placeholder.
pub fn fill_filter(template: &str, username: &str, login: &str) -> String {
    let mut pieces = template.split('{');
    let mut filter = String::with_capacity(template.len() + login.len());
    filter.extend(pieces.next());
    for piece in pieces {
        let (text, rest) = match piece.split_once('}') {
            Some(("username", rest)) => (username, rest),
            Some(("login", rest)) => (login, rest),
            _ => ("{", piece),
        };
        filter += &ldap3::ldap_escape(text);
        filter += rest;
    }
    filter
}

/// The `domain` of a directory.
#[derive(Clone, PartialEq)]
pub struct Locator {
    /// In lower case, with no dot at its end.
    pub domain: String,
    pub is_active_directory: bool,
    pub allow_plaintext: bool,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_stays_text_in_a_filter() {
        let filter = fill_filter("(|(a={username})(b={login}))", "*)({login}\\", "x");
        assert_eq!(filter, r"(|(a=\2a\29\28{login}\5c)(b=x))");
        let filter = fill_filter("(&(a={{username}})(b={other})(c={))", "x", "y");
        assert_eq!(filter, "(&(a={x})(b={other})(c={))");
    }
}
