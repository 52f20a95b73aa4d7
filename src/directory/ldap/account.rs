//! Finding the one entry that a name means.

use super::groups::{POSIX_ATTRIBUTES, posix_ids};
use super::reply::{Entry, code};
use super::request::Search;
use super::settings::{Kind, Settings, fill_filter};
use super::standing;
use super::tree::{Tree, freeipa_suffix};
use crate::directory::{Account, Error, LoginName, Result, normalize_dn};

pub const PRINCIPAL_NAME: &str = "userPrincipalName";
const ENTRY_STAMPS: [&str; 2] = ["entryCSN", "modifyTimestamp"];
/// One may have the name, and another the principal name. More than these are ambiguous anyway.
const MAX_MATCHES: u32 = 4;

pub async fn find(tree: &Tree, name: LoginName<'_>, wanted: &[String]) -> Result<Account> {
    if !name.is_within(&tree.settings.domains) {
        return Err(Error::UnknownDomain);
    }
    if may_be_whole_name(&tree.settings, name)
        && let Some(entry) = search(tree, name.typed, name, wanted).await?
    {
        return account_in(tree, entry, wanted).await;
    }
    match search(tree, name.user, name, wanted).await? {
        Some(entry) => account_in(tree, entry, wanted).await,
        None => Err(Error::UnknownUser),
    }
}

async fn account_in(tree: &Tree, entry: Entry, wanted: &[String]) -> Result<Account> {
    let mut account = from_entry(&tree.settings, entry, wanted)?;
    // ppolicy changes the entry at each failed bind, and stamps it at each new password.
    if account.password_stamp.is_empty()
        && !account.entry_stamp.is_empty()
        && tree.root().await?.has_ppolicy
    {
        account.entry_stamp.clear();
    }
    Ok(account)
}

/// An address in a domain that `domains` lacks finds only an entry whose own name it is.
pub async fn find_by_foreign_address(
    tree: &Tree,
    name: LoginName<'_>,
    wanted: &[String],
) -> Result<Option<Account>> {
    let settings = &tree.settings;
    if name.is_within(&settings.domains) || !may_be_whole_name(settings, name) {
        return Ok(None);
    }
    match search(tree, name.typed, name, wanted).await? {
        Some(entry) if entry.has_text(&settings.name_attribute, name.typed) => {
            account_in(tree, entry, wanted).await.map(Some)
        }
        _ => Ok(None),
    }
}

fn may_be_whole_name(settings: &Settings, name: LoginName<'_>) -> bool {
    name.is_address() && !settings.has_account_names()
}

/// Below FreeIPA's suffix each user also has a copy in `cn=compat`, and may have a staged namesake.
pub fn user_base(settings: &Settings) -> String {
    if settings.kind == Kind::FreeIpa {
        let base = normalize_dn(&settings.base_dn);
        if freeipa_suffix(&base) == base {
            return format!("cn=users,cn=accounts,{base}");
        }
    }
    settings.base_dn.clone()
}

pub fn attributes<'a>(settings: &'a Settings, wanted: &'a [String]) -> Vec<&'a str> {
    let mut attributes = vec![settings.name_attribute.as_str()];
    attributes.extend(standing::objection_attributes(settings.kind));
    attributes.push(settings.kind.password_stamp_attribute());
    if settings.kind == Kind::OpenLdap {
        attributes.extend(ENTRY_STAMPS);
        attributes.extend(standing::BARRING_ATTRIBUTES);
    }
    if settings.kind != Kind::ActiveDirectory {
        let others = POSIX_ATTRIBUTES.into_iter();
        attributes.extend(others.filter(|name| *name != settings.name_attribute));
    }
    attributes.extend(wanted.iter().map(String::as_str));
    attributes
}

async fn search(
    tree: &Tree,
    username: &str,
    name: LoginName<'_>,
    wanted: &[String],
) -> Result<Option<Entry>> {
    let settings = &tree.settings;
    let mut attributes = attributes(settings, wanted);
    if name.is_address() {
        attributes.push(PRINCIPAL_NAME);
    }
    let base = user_base(settings);
    let filter = fill_filter(&settings.user_filter, username, name.typed);
    let search = Search::subtree(&base, &filter, &attributes, MAX_MATCHES);
    let mut found = tree.pool.search(&search).await?;
    match found.outcome.code {
        code::SUCCESS if found.entries.len() <= 1 => Ok(found.entries.pop()),
        code::SUCCESS => exact_match(found.entries, name).map(Some),
        code::SIZE_LIMIT_EXCEEDED if !found.entries.is_empty() => Err(Error::Ambiguous),
        _ => Err(tree.failed(found.outcome)),
    }
}

/// As in Windows, an account's own principal name wins over another's name with the domain added.
fn exact_match(mut entries: Vec<Entry>, name: LoginName<'_>) -> Result<Entry> {
    entries.retain(|entry| name.is_address() && entry.has_text(PRINCIPAL_NAME, name.typed));
    let [only] = entries.try_into().map_err(|_| Error::Ambiguous)?;
    Ok(only)
}

pub fn from_entry(settings: &Settings, entry: Entry, wanted: &[String]) -> Result<Account> {
    let attribute = &settings.name_attribute;
    let is_in_the_dn = |name: &str| {
        let rdn = [attribute, "=", name, ","].concat();
        let start = entry.dn.get(..rdn.len());
        start.is_some_and(|start| start.eq_ignore_ascii_case(&rdn))
    };
    // An entry may have several names. Whichever was typed, it is one person with one name.
    let name = entry
        .texts(attribute)
        .min_by_key(|name| (!is_in_the_dn(name), *name))
        .filter(|name| !name.is_empty() && !entry.dn.is_empty())
        .ok_or_else(|| {
            Error::Restricted(format!("its {attribute} is missing or cannot be read"))
        })?;
    let values = |name: &String| (name.clone(), entry.texts(name).map(String::from).collect());
    let principal_name = entry.texts(PRINCIPAL_NAME).next().map(String::from);
    Ok(Account {
        name: name.to_owned(),
        store: settings.name.clone(),
        realm: settings.realm.clone(),
        attributes: wanted.iter().map(values).collect(),
        password_stamp: entry
            .texts(settings.kind.password_stamp_attribute())
            .collect(),
        entry_stamp: ENTRY_STAMPS
            .iter()
            .flat_map(|name| entry.texts(name))
            .collect(),
        // An upstream's Reject does not tell a wrong password from its own policy or trouble.
        may_be_locked: settings.upstream.is_some() || standing::may_refuse_any_password(&entry),
        principal_name,
        posix: (settings.kind != Kind::ActiveDirectory).then(|| posix_ids(&entry)),
        objection: standing::objection(settings.kind, &entry),
        dn: entry.dn,
        ..Account::default()
    })
}
