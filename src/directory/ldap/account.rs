//! What an entry says of its account.

use super::entry::Entry;
use super::groups::{POSIX_ATTRIBUTES, posix_ids};
use super::standing::{self, shadow_and_dial_in};
use super::tree::{Tree, freeipa_suffix};
use super::{Kind, Settings, domains};
use crate::directory::{Account, Error, Result, normalize_dn};
use crate::person::{EntryId, LogonName};

pub const PRINCIPAL_NAME: &str = "userPrincipalName";
const ENTRY_STAMPS: [&str; 2] = ["entryCSN", "modifyTimestamp"];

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
    let kind = settings.kind;
    let mut attributes = vec![
        settings.name_attribute.as_str(),
        kind.password_stamp_attribute(),
        kind.creation_attribute(),
    ];
    attributes.extend(kind.id_attributes());
    attributes.extend(standing::objection_attributes(kind));
    attributes.extend(shadow_and_dial_in::attributes(settings));
    if kind == Kind::OpenLdap {
        attributes.extend(ENTRY_STAMPS);
        attributes.extend(standing::BARRING_ATTRIBUTES);
    }
    if kind == Kind::ActiveDirectory {
        attributes.extend([kind.name_attribute(), PRINCIPAL_NAME]);
    } else {
        attributes.extend(POSIX_ATTRIBUTES);
    }
    attributes.extend(settings.esa_name.iter().flat_map(|name| name.attributes()));
    attributes.extend(wanted.iter().map(String::as_str));
    attributes.sort_unstable();
    attributes.dedup();
    attributes
}

/// An entry may have several. Whichever was typed, it is one person with one name.
pub fn name_in<'a>(entry: &'a Entry, attribute: &str) -> Option<&'a str> {
    let names = entry.texts(attribute);
    let rank = |name: &'a str| (!entry.is_named_by(attribute, name), name);
    let name = names.min_by(|one, other| rank(one).cmp(&rank(other)));
    name.filter(|name| !name.is_empty() && !entry.dn.is_empty())
}

/// A DN stands in for an id that is hidden. It tells entries apart too, but changes at a rename.
pub fn id_of(kind: Kind, entry: &Entry) -> EntryId {
    let mut ids = kind.id_attributes().iter();
    let id = match ids.find_map(|attribute| entry.values(attribute).next()) {
        Some(guid) if kind == Kind::ActiveDirectory => data_encoding::HEXLOWER.encode(guid),
        Some(text) => String::from_utf8_lossy(text).into_owned(),
        None => normalize_dn(&entry.dn),
    };
    let created = entry.time(kind.creation_attribute());
    EntryId {
        id,
        created: created.and_then(|seconds| u64::try_from(seconds * 1000).ok()),
    }
}

pub async fn from_entry(tree: &Tree, entry: Entry, wanted: &[String]) -> Result<Account> {
    named_by(&tree.settings.name_attribute, tree, entry, wanted).await
}

pub async fn named_by(
    attribute: &str,
    tree: &Tree,
    entry: Entry,
    wanted: &[String],
) -> Result<Account> {
    let settings = &tree.settings;
    let name = name_in(&entry, attribute).ok_or_else(|| {
        Error::Restricted(format!("its {attribute} is missing or cannot be read"))
    })?;
    let values = |name: &String| (name.clone(), entry.texts(name).map(String::from).collect());
    let mut account = Account {
        name: name.to_owned(),
        store: settings.name.clone(),
        id: Some(id_of(settings.kind, &entry)),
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
        may_take_old_password: standing::may_take_old_password(&entry),
        is_locked_for_good: standing::is_locked_for_good(&entry),
        posix: (settings.kind != Kind::ActiveDirectory).then(|| posix_ids(&entry)),
        objection: standing::objection(settings.kind, &entry),
        bar: shadow_and_dial_in::refusal(settings, &entry).map(|(_, refusal)| refusal),
        unread: shadow_and_dial_in::Watched::of(tree).await?.unread(&entry),
        ..Account::default()
    };
    // ppolicy changes the entry at each failed bind, and stamps it at each new password.
    if account.password_stamp.is_empty()
        && !account.entry_stamp.is_empty()
        && tree.root().await?.has_ppolicy
    {
        account.entry_stamp.clear();
    }
    if settings.esa_name.is_some() || settings.needs_logon_names() {
        Box::pin(add_other_names(tree, &entry, &mut account)).await?;
    }
    account.dn = entry.dn;
    Ok(account)
}

async fn add_other_names(tree: &Tree, entry: &Entry, account: &mut Account) -> Result<()> {
    let settings = &tree.settings;
    let domain = domains::of_entry(tree, &entry.dn).await?;
    if let Some(template) = &settings.esa_name {
        account.name_in_esa = template.fill(entry, &domain);
    }
    account.logon_name = name_in(entry, settings.logon_attribute()).map(|user| LogonName {
        user: user.to_owned(),
        principal: entry.texts(PRINCIPAL_NAME).next().map(String::from),
        domain,
    });
    Ok(())
}
