//! Telling an attribute that an entry lacks from one that bind_dn is not shown.

use super::Settings;
use super::access_list::{ACCOUNT_END, Property, Reader};
use super::domains::dns_name_in;
use super::entry::Entry;
use super::request::SECURITY_DESCRIPTOR;
use super::tree::{Root, Tree};
use crate::directory::{Result, Unseen};

/// What [`in_windows`] reads, beside the attributes that it is asked about.
pub const WINDOWS_ATTRIBUTES: [&str; 3] = [SECURITY_DESCRIPTOR, "objectSid", ACCOUNT_END.name];

/// Whether a user's entry is a global catalog's copy. A port that is forwarded shows by what it lacks.
pub fn is_partial_copy(settings: &Settings, root: &Root, user: &Entry) -> bool {
    let domain = dns_name_in(&user.dn);
    let should_be_whole = match may_read(root, user, &ACCOUNT_END) {
        Some(may_read) => may_read,
        None => domain != dns_name_in(&settings.base_dn),
    };
    settings.is_global_catalog() || (should_be_whole && !user.has(ACCOUNT_END.name))
}

/// `None` where the server does not say who bind_dn is, so that no access list can be judged.
pub fn may_read(root: &Root, entry: &Entry, property: &Property) -> Option<bool> {
    let own_sid = root.reader_sids.first()?;
    let reader = Reader {
        sids: &root.reader_sids,
        is_the_entry: entry.values("objectSid").any(|sid| sid == own_sid),
    };
    let descriptor = entry.values(SECURITY_DESCRIPTOR).next();
    Some(descriptor.is_some_and(|descriptor| reader.may_read(descriptor, property)))
}

/// What a user's own entry, read with [`WINDOWS_ATTRIBUTES`], tells of one attribute.
pub fn by_entry(
    settings: &Settings,
    root: &Root,
    user: &Entry,
    property: &Property,
) -> Option<Unseen> {
    if user.has(property.name) {
        None
    } else if is_partial_copy(settings, root, user) {
        Some(Unseen::NotInCatalog(property.name))
    } else if may_read(root, user, property) == Some(false) {
        Some(Unseen::Hidden(property.name))
    } else {
        None
    }
}

/// The first of these that the user's entry may have, though it did not come.
pub async fn in_windows(
    tree: &Tree,
    user: &Entry,
    properties: &[Property],
) -> Result<Option<Unseen>> {
    let root = tree.root().await?;
    let mut each = properties.iter();
    let unseen = each.find_map(|property| by_entry(&tree.settings, &root, user, property));
    if unseen.is_some() || !root.reader_sids.is_empty() {
        return Ok(unseen);
    }
    let names: Vec<_> = properties.iter().map(|property| property.name).collect();
    Ok(tree.first_hidden(user, &names).await?.map(Unseen::Hidden))
}
