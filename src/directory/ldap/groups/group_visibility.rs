//! Whether a group that a rule names exists, and whether bind_dn can see who is in it.

use std::collections::HashSet;

use ldap3::{dn_escape, get_url_params, ldap_escape};
use url::Url;

use super::group_type::GroupType;
use super::search::group_of;
use crate::directory::ldap::entry::Entry;
use crate::directory::ldap::reply::code;
use crate::directory::ldap::request::Search;
use crate::directory::ldap::sid::Sid;
use crate::directory::ldap::tree::{Lookup, Tree};
use crate::directory::ldap::{Fault, Kind};
use crate::directory::{Error, GroupKey, Result, normalize_dn};

const ATTRIBUTES: &[&str] = &[
    "objectClass",
    "cn",
    "sAMAccountName",
    "objectSid",
    "groupType",
];
const MAX_NAMESAKES: u32 = 64;
const MAX_CONTAINERS: u32 = 200;
pub const MAX_MEMBERS_EXAMINED: usize = 200;

/// A group that bind_dn can read.
pub struct SeenGroup {
    /// Normalized.
    pub dn: String,
    /// The name by which it is listed among a user's groups.
    pub name: String,
    pub sid: Option<Sid>,
    pub group_type: GroupType,
}

/// With no group and nothing hidden, the directory has no such group.
#[derive(Default)]
pub struct GroupVisibility {
    pub groups: Vec<SeenGroup>,
    /// What bind_dn is not shown, of the group or of the groups inside it.
    pub hidden: Option<String>,
    /// Why a hidden group inside it might go unnoticed.
    pub unexamined: Option<String>,
    pub has_posix_group: bool,
    /// Members whose `uniqueMember` has an identifier after the DN, so that no search finds them.
    pub members_with_identifier: Vec<String>,
}

pub async fn of(tree: &Tree, key: &GroupKey) -> Result<GroupVisibility> {
    let mut visibility = GroupVisibility::default();
    let entries = match key {
        GroupKey::Dn(dn) => Vec::from_iter(visibility.group_at(tree, dn).await?),
        GroupKey::Name(name) => visibility.named(tree, name).await?,
    };
    let kind = tree.settings.kind;
    for entry in &entries {
        visibility.groups.push(SeenGroup {
            dn: normalize_dn(&entry.dn),
            name: group_of(entry, kind).name,
            sid: Sid::of(entry),
            group_type: GroupType::of(entry),
        });
    }
    if kind != Kind::ActiveDirectory {
        visibility.examine_members(tree, entries).await?;
    }
    Ok(visibility)
}

impl GroupVisibility {
    pub fn may_hold_outsiders(&self) -> bool {
        let mut groups = self.groups.iter();
        groups.any(|group| group.group_type.may_hold_outsiders())
    }

    async fn group_at(&mut self, tree: &Tree, dn: &str) -> Result<Option<Entry>> {
        match tree.look_up(dn, ATTRIBUTES).await? {
            Lookup::Seen(entry) => return Ok(is_group(tree, &entry).await?.then_some(entry)),
            Lookup::Hidden => self.hidden = Some(format!("bind_dn may not read {dn}")),
            Lookup::Absent => {}
        }
        Ok(None)
    }

    async fn named(&mut self, tree: &Tree, name: &str) -> Result<Vec<Entry>> {
        let is_active_directory = tree.settings.kind == Kind::ActiveDirectory;
        let escaped = ldap_escape(name);
        let filter = if is_active_directory {
            format!("(&(|(sAMAccountName={escaped})(cn={escaped}))(objectSid=*))")
        } else {
            format!("(cn={escaped})")
        };
        let mut bases = vec![tree.group_base().await?, tree.top().await?];
        bases.dedup();
        let mut has_references = false;
        for base in &bases {
            let search = Search::subtree(base, &filter, ATTRIBUTES, MAX_NAMESAKES);
            let found = tree.pool.search(&search).await?;
            if !matches!(
                found.outcome.code,
                code::SUCCESS | code::SIZE_LIMIT_EXCEEDED
            ) {
                return Err(tree.failed(found.outcome));
            }
            let mut groups = Vec::new();
            for entry in found.entries {
                if is_group(tree, &entry).await? {
                    groups.push(entry);
                }
            }
            if !groups.is_empty() {
                return Ok(groups);
            }
            has_references |= found.has_references;
        }
        if is_active_directory {
            return Ok(Vec::new());
        }
        if has_references {
            self.hidden = Some("it may be behind a referral, which is not followed".into());
        }
        self.where_it_would_be(tree, name, &bases).await
    }

    /// A search cannot tell a hidden group from none at all, but asking for its DN can.
    async fn where_it_would_be(
        &mut self,
        tree: &Tree,
        name: &str,
        bases: &[String],
    ) -> Result<Vec<Entry>> {
        let top = tree.top().await?;
        let filter = "(|(objectClass=organizationalUnit)(objectClass=nsContainer))";
        let visible = tree
            .sample(Search::subtree(&top, filter, &["1.1"], MAX_CONTAINERS))
            .await?;
        let mut containers = bases.to_vec();
        containers.extend(["ou=groups", "ou=group"].map(|usual| format!("{usual},{top}")));
        containers.extend(visible.into_iter().map(|entry| entry.dn));
        if let Some(context) = tree.root().await?.context_of(&top)
            && context != top
        {
            containers.push(format!("ou=groups,{context}"));
        }
        for container in containers {
            let dn = format!("cn={},{container}", dn_escape(name));
            if let Some(entry) = self.group_at(tree, &dn).await? {
                return Ok(vec![entry]);
            }
        }
        Ok(Vec::new())
    }

    /// Goes down through the groups inside these, looking for a list of members that is hidden.
    async fn examine_members(&mut self, tree: &Tree, mut groups: Vec<Entry>) -> Result<()> {
        let mut examined = HashSet::new();
        while let Some(group) = groups.pop() {
            self.has_posix_group |= group.has_text("objectClass", "posixGroup");
            for attribute in member_attributes(&group) {
                if !tree.may_search(&group.dn, attribute).await? {
                    self.hidden = Some(format!(
                        "bind_dn may not search {attribute} of {}",
                        group.dn
                    ));
                }
            }
            let members = self.members_of(tree, &group).await?;
            if group.has_text("objectClass", "groupOfURLs")
                && members.is_empty()
                && !selects_nobody(tree, &group.dn).await?
            {
                self.hidden = Some(format!(
                    "{} is a dynamic group that does not list its members",
                    group.dn
                ));
            }
            // Groups are named by `cn`, and users seldom are.
            for dn in members.into_iter().filter(|dn| dn.starts_with("cn=")) {
                if examined.len() == MAX_MEMBERS_EXAMINED {
                    self.unexamined = Some(format!(
                        "it has over {MAX_MEMBERS_EXAMINED} members that may be groups"
                    ));
                } else if examined.insert(dn.clone()) {
                    groups.extend(self.group_at(tree, &dn).await?);
                }
            }
        }
        Ok(())
    }

    /// Normalized.
    async fn members_of(&mut self, tree: &Tree, group: &Entry) -> Result<Vec<String>> {
        let read = tree.search(Search::entry(&group.dn, &["member", "uniqueMember"]));
        let entry = match read.await {
            Err(Error::Ldap {
                fault: Fault::TooLarge,
                ..
            }) => Entry::default(),
            read => read?.pop().unwrap_or_default(),
        };
        let mut members: Vec<_> = entry.texts("member").map(normalize_dn).collect();
        for value in entry.texts("uniqueMember") {
            // RFC 4517, 3.3.21.
            match value
                .strip_suffix("'B")
                .and_then(|rest| rest.rsplit_once("#'"))
            {
                Some((dn, _)) => {
                    self.members_with_identifier.push(normalize_dn(dn));
                    members.push(normalize_dn(dn));
                }
                None => members.push(normalize_dn(value)),
            }
        }
        if members.is_empty()
            && tree
                .matches(&group.dn, "(|(member=*)(uniqueMember=*))")
                .await?
        {
            self.unexamined = Some(format!(
                "the members of {} can be searched but not read",
                group.dn
            ));
        }
        Ok(members)
    }
}

/// Whether a dynamic group is empty because its URLs match no entry (RFC 4516).
async fn selects_nobody(tree: &Tree, dn: &str) -> Result<bool> {
    let mut entries = tree.search(Search::entry(dn, &["memberURL"])).await?;
    let entry = entries.pop().unwrap_or_default();
    for url in entry.texts("memberURL") {
        let url = Url::parse(url).ok();
        let Some(parts) = url.as_ref().and_then(|url| get_url_params(url).ok()) else {
            return Ok(false);
        };
        // A filter on a hidden attribute matches nothing, and nor does its opposite.
        let opposite = format!("(!{})", parts.filter);
        for (filter, should_match) in [(&*parts.filter, false), (&opposite, true)] {
            let found = tree
                .pool
                .search(&Search::subtree(&parts.base, filter, &["1.1"], 1))
                .await?;
            if found.entries.is_empty() == should_match {
                return Ok(false);
            }
        }
    }
    Ok(entry.has("memberURL"))
}

/// An entry whose classes are hidden may be one.
async fn is_group(tree: &Tree, entry: &Entry) -> Result<bool> {
    let mut classes = entry.texts("objectClass");
    if !entry.has("objectClass") || classes.any(|class| class.to_lowercase().contains("group")) {
        return Ok(true);
    }
    let is_person = ["person", "inetOrgPerson", "posixAccount", "user"]
        .iter()
        .any(|class| entry.has_text("objectClass", class));
    if is_person {
        return Ok(false);
    }
    let has_members = "(|(member=*)(uniqueMember=*)(memberUid=*))";
    tree.matches(&entry.dn, has_members).await
}

fn member_attributes(group: &Entry) -> impl Iterator<Item = &'static str> {
    [
        ("groupOfNames", "member"),
        ("groupOfMembers", "member"),
        ("groupOfUniqueNames", "uniqueMember"),
        ("posixGroup", "memberUid"),
        ("posixGroup", "gidNumber"),
    ]
    .into_iter()
    .filter(|(class, _)| group.has_text("objectClass", class))
    .map(|(_, attribute)| attribute)
}
