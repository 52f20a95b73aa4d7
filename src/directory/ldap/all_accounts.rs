//! Going through every account of a directory, for `doctor`.

use std::collections::{BTreeMap, HashSet};

use super::access_list::DIAL_IN;
use super::entry::Entry;
use super::hidden_attributes::{self, WINDOWS_ATTRIBUTES};
use super::request::Search;
use super::standing::{self, shadow_and_dial_in};
use super::{Bar, Inspection, Kind, account, domains};
use crate::directory::{Account, NameInEsa, Result, Unseen};

/// The accounts that `user_filter` can find, less the disabled ones.
#[derive(Default)]
pub struct Census {
    /// Each with its name, its DN and its user in ESA.
    pub accounts: Vec<Account>,
    /// The names of those that each state refuses.
    pub barred: BTreeMap<Bar, Vec<String>>,
    /// The names of those whose state cannot be seen.
    pub unseen: BTreeMap<Unseen, Vec<String>>,
    /// False if the server's size limit cut it short.
    pub is_complete: bool,
}

impl Inspection<'_> {
    pub async fn census(&self) -> Result<Census> {
        let tree = self.tree;
        let settings = &tree.settings;
        let is_windows = settings.kind == Kind::ActiveDirectory;
        let root = tree.root().await?;
        let known = domains::around(tree).await?;
        let watched = shadow_and_dial_in::Watched::of(tree).await?;
        let mut testable = BTreeMap::new();
        for attribute in watched.attributes.iter().filter(|_| !is_windows) {
            if let Some(dns) = self.with_testable(attribute).await? {
                testable.insert(*attribute, dns);
            }
        }
        let mut attributes = account::attributes(settings, &[]);
        if is_windows {
            attributes.extend(WINDOWS_ATTRIBUTES);
        }
        let base = account::user_base(settings);
        let filter = settings.filter_for_everyone();
        let mut census = Census::default();
        let search = Search::subtree(&base, &filter, &attributes, 0);
        let is_complete = tree.pool.search_in_pages(&search, |entry| {
            let Some(name) = account::name_in(&entry, &settings.name_attribute) else {
                return;
            };
            if standing::is_disabled(&entry) {
                return;
            }
            let unseen = watched.unread(&entry).into_iter().find_map(|attribute| {
                if is_windows {
                    return hidden_attributes::by_entry(settings, &root, &entry, &DIAL_IN);
                }
                let is_hidden = !testable.get(attribute)?.contains(&entry.dn);
                is_hidden.then_some(Unseen::Hidden(attribute))
            });
            if let Some((bar, _)) = shadow_and_dial_in::refusal(settings, &entry) {
                census.barred.entry(bar).or_default().push(name.to_owned());
            } else if let Some(unseen) = unseen {
                census
                    .unseen
                    .entry(unseen)
                    .or_default()
                    .push(name.to_owned());
            }
            let name_in_esa = match &settings.esa_name {
                Some(template) => {
                    template.fill(&entry, &domains::of_dn(settings, &known, &entry.dn))
                }
                None => NameInEsa::Own,
            };
            census.accounts.push(Account {
                name: name.to_owned(),
                store: settings.name.clone(),
                realm: settings.realm.clone(),
                name_in_esa,
                dn: entry.dn.clone(),
                ..Account::default()
            });
        });
        census.is_complete = is_complete.await?;
        Ok(census)
    }

    /// The DNs of the accounts in which bind_dn may search this. `None` if that cannot be told.
    async fn with_testable(&self, attribute: &str) -> Result<Option<HashSet<String>>> {
        let tree = self.tree;
        let everyone = tree.settings.filter_for_everyone();
        let filter = format!("(&{everyone}(|({attribute}=*)(!({attribute}=*))))");
        let base = account::user_base(&tree.settings);
        let search = Search::subtree(&base, &filter, &["1.1"], 0);
        let mut dns = HashSet::new();
        let note = |entry: Entry| {
            dns.insert(entry.dn);
        };
        let is_complete = tree.pool.search_in_pages(&search, note).await?;
        Ok(is_complete.then_some(dns))
    }
}
