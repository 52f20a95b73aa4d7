//! Whether a group that a rule names exists, and whether bind_dn can see who is in it.

use std::collections::HashSet;

use ldap3::{dn_escape, ldap_escape};

use super::group_of;
use crate::directory::ldap::Fault;
use crate::directory::ldap::reply::{Entry, code};
use crate::directory::ldap::request::Search;
use crate::directory::ldap::settings::Kind;
use crate::directory::ldap::tree::{Lookup, Tree};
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
const MAX_MEMBERS_EXAMINED: usize = 200;
const SECURITY_ENABLED: i64 = 0x8000_0000;

/// A group that bind_dn can read.
pub struct SeenGroup {
    /// Normalized.
    pub dn: String,
    /// The name by which it is listed among a user's groups.
    pub name: String,
    pub sid: Option<Vec<u8>>,
    /// Active Directory leaves these out of `tokenGroups`.
    pub is_distribution: bool,
}

/// With no group and nothing hidden, the directory has no such group.
#[derive(Default)]
pub struct Sighting {
    pub groups: Vec<SeenGroup>,
    /// What bind_dn is not shown, of the group or of the groups inside it.
    pub hidden: Option<String>,
    pub has_posix_group: bool,
}

pub async fn of(tree: &Tree, key: &GroupKey) -> Result<Sighting> {
    let mut sighting = Sighting::default();
    let entries = match key {
        GroupKey::Dn(dn) => Vec::from_iter(sighting.at(tree, dn).await?),
        GroupKey::Name(name) => sighting.named(tree, name).await?,
    };
    let kind = tree.settings.kind;
    for entry in &entries {
        sighting.groups.push(SeenGroup {
            dn: normalize_dn(&entry.dn),
            name: group_of(entry, kind).name,
            sid: entry.values("objectSid").next().map(Vec::from),
            is_distribution: entry
                .number("groupType")
                .is_some_and(|t| t & SECURITY_ENABLED == 0),
        });
    }
    if kind != Kind::ActiveDirectory {
        sighting.examine_members(tree, entries).await?;
    }
    Ok(sighting)
}

impl Sighting {
    async fn at(&mut self, tree: &Tree, dn: &str) -> Result<Option<Entry>> {
        match tree.look_up(dn, ATTRIBUTES).await? {
            Lookup::Seen(entry) => return Ok(Some(entry)),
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
            let mut found = tree.pool.search(&search).await?;
            if !matches!(
                found.outcome.code,
                code::SUCCESS | code::SIZE_LIMIT_EXCEEDED
            ) {
                return Err(tree.failed(found.outcome));
            }
            found.entries.retain(|entry| !is_person(entry));
            if !found.entries.is_empty() {
                return Ok(found.entries);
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
            if let Some(entry) = self.at(tree, &dn).await?
                && !is_person(&entry)
            {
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
            let members = members_of(tree, &group.dn).await?;
            if group.has_text("objectClass", "groupOfURLs") && members.is_empty() {
                self.hidden = Some(format!("{} is a dynamic group that lists nobody", group.dn));
            }
            // Groups are named by `cn`, and users seldom are.
            for dn in members.into_iter().filter(|dn| dn.starts_with("cn=")) {
                if examined.len() < MAX_MEMBERS_EXAMINED
                    && examined.insert(dn.clone())
                    && let Some(member) = self.at(tree, &dn).await?
                    && !is_person(&member)
                {
                    groups.push(member);
                }
            }
        }
        Ok(())
    }
}

fn is_person(entry: &Entry) -> bool {
    ["person", "inetOrgPerson", "posixAccount", "user"]
        .iter()
        .any(|class| entry.has_text("objectClass", class))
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

/// Normalized. A list that is too long to read is left unexamined.
async fn members_of(tree: &Tree, dn: &str) -> Result<Vec<String>> {
    let entries = match tree
        .search(Search::entry(dn, &["member", "uniqueMember"]))
        .await
    {
        Err(Error::Ldap {
            fault: Fault::TooLarge,
            ..
        }) => Vec::new(),
        read => read?,
    };
    let members = entries
        .iter()
        .flat_map(|entry| entry.texts("member").chain(entry.texts("uniqueMember")));
    Ok(members.map(normalize_dn).collect())
}
