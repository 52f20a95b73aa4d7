//! The user file: its format, and changing it safely.

use std::collections::BTreeMap;
use std::path::Path;

use data_encoding::{BASE32_NOPAD, HEXLOWER, HEXLOWER_PERMISSIVE};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::password;
use crate::directory::{GroupKey, nt_hash};
use crate::support::private_file::Locked;
use crate::support::text;
use crate::support::time::Time;

const FIRST_VERSION: i64 = 1;
/// It has `added`. A file that needs none keeps the first version.
const VERSION: i64 = 2;
const HEADING: &str = "# Managed by `esa-radius user`, which does not keep comments.\n";

/// One account in the user file.
#[derive(Default, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct User {
    pub(super) password: String,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub groups: Vec<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub disabled: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    nt_hash: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    totp: Option<String>,
    /// In Unix milliseconds. It tells this user from an earlier one of the same name.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) added: Option<u64>,
}

impl User {
    pub fn added_now(groups: Vec<String>) -> Self {
        Self {
            groups,
            added: Some(Time::now().0.cast_unsigned()),
            ..Self::default()
        }
    }

    pub fn set_password(&mut self, password: &str, with_nt_hash: bool) -> Result<(), String> {
        self.password = password::hash(password)?;
        self.nt_hash = with_nt_hash.then(|| HEXLOWER.encode(&nt_hash::of_password(password)));
        Ok(())
    }

    pub fn nt_hash(&self) -> Option<[u8; 16]> {
        let bytes = HEXLOWER_PERMISSIVE.decode(self.nt_hash.as_ref()?.as_bytes());
        bytes.ok()?.try_into().ok()
    }

    /// RFC 4226, 4 asks for at least 128 bits.
    pub fn totp_secret(&self) -> Option<Zeroizing<Vec<u8>>> {
        let secret = BASE32_NOPAD.decode(self.totp.as_ref()?.as_bytes()).ok()?;
        (secret.len() >= 16).then(|| Zeroizing::new(secret))
    }

    pub fn set_totp_secret(&mut self, secret: Option<&[u8]>) {
        self.totp = secret.map(|secret| BASE32_NOPAD.encode(secret));
    }

    fn flaw(&self) -> Option<&'static str> {
        if !password::is_usable(&self.password) {
            Some("`password` is not an Argon2id hash of at most 256 MiB")
        } else if self.nt_hash.is_some() && self.nt_hash().is_none() {
            Some("`nt_hash` is not 32 hex digits")
        } else if self.totp.is_some() && self.totp_secret().is_none() {
            Some("`totp` is not a Base32 secret of at least 16 bytes")
        } else {
            None
        }
    }
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Layout<U> {
    version: i64,
    #[serde(default = "BTreeMap::new")]
    users: BTreeMap<String, U>,
}

/// Users by lower-case name, each with the name as it was given.
#[derive(Default)]
pub struct Users(BTreeMap<String, (String, User)>);

impl Users {
    pub fn get(&self, name: &str) -> Option<(&str, &User)> {
        let (name, user) = self.0.get(&name.to_lowercase())?;
        Some((name, user))
    }

    pub fn get_mut(&mut self, name: &str) -> Option<&mut User> {
        self.0.get_mut(&name.to_lowercase()).map(|(_, user)| user)
    }

    /// Says whether the name was free, in any letter case.
    pub fn add(&mut self, name: &str, user: User) -> bool {
        let is_free = self.get(name).is_none();
        if is_free {
            self.0.insert(name.to_lowercase(), (name.to_owned(), user));
        }
        is_free
    }

    pub fn remove(&mut self, name: &str) -> bool {
        self.0.remove(&name.to_lowercase()).is_some()
    }

    pub fn has_group(&self, key: &GroupKey) -> bool {
        let mut groups = self.iter().flat_map(|(_, user)| &user.groups);
        groups.any(|group| GroupKey::parse(group) == *key)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &User)> {
        self.0.values().map(|(name, user)| (name.as_str(), user))
    }

    /// A file that does not exist yet has no users.
    pub fn read(path: &Path) -> Result<Self, String> {
        match text::read(path) {
            Ok(contents) => Self::parse(path, &contents),
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(Self::default()),
            Err(error) => Err(format!("cannot read {}: {error}", path.display())),
        }
    }

    /// Applies `change` under the lock, and writes the file only if it succeeds.
    pub fn edit<T>(
        path: &Path,
        change: impl FnOnce(&mut Self) -> Result<T, String>,
    ) -> Result<T, String> {
        let failed = |error: std::io::Error| format!("cannot change {}: {error}", path.display());
        let file = Locked::acquire(path).map_err(failed)?;
        let mut users = Self::read(path)?;
        let outcome = change(&mut users)?;
        let has_dates = users.iter().any(|(_, user)| user.added.is_some());
        let layout = Layout {
            version: if has_dates { VERSION } else { FIRST_VERSION },
            users: users.0.into_values().collect(),
        };
        let contents = toml::to_string(&layout).map_err(|error| error.to_string())?;
        file.replace(&format!("{HEADING}{contents}"))
            .map_err(failed)?;
        Ok(outcome)
    }

    fn parse(path: &Path, contents: &str) -> Result<Self, String> {
        #[derive(Deserialize)]
        struct Version {
            version: Option<i64>,
        }
        let at = |offset: usize, cause: &str| {
            let (line, column) = text::position(contents, offset);
            format!("{}:{line}:{column}: {cause}", path.display())
        };
        // serde quotes a value of the wrong type, and here that could be a hash or a secret.
        let located = |error: toml::de::Error| {
            let cause = match error.message().split_once(", expected ") {
                Some((start, wanted)) if start.starts_with("invalid") => {
                    format!("expected {wanted}")
                }
                _ => error.message().to_owned(),
            };
            at(error.span().map_or(0, |span| span.start), &cause)
        };
        let header: Version = toml::from_str(contents).map_err(located)?;
        match header.version {
            Some(FIRST_VERSION..=VERSION) => {}
            Some(_) => {
                return Err(at(
                    0,
                    "this version of the user file needs a newer esa-radius",
                ));
            }
            None => return Err(at(0, "the user file must start with `version = 1`")),
        }
        let layout: Layout<toml::Spanned<User>> = toml::from_str(contents).map_err(located)?;
        let mut users = Self::default();
        for (name, user) in layout.users {
            let offset = user.span().start;
            if let Some(flaw) = user.get_ref().flaw() {
                return Err(at(offset, flaw));
            }
            if !users.add(&name, user.into_inner()) {
                return Err(at(offset, "two users' names differ only in letter case"));
            }
        }
        Ok(users)
    }
}
