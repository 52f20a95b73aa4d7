//! Reading a directory's tree: searches, single entries, and where its parts begin.

use std::sync::{Arc, OnceLock};

use super::entry::Entry;
use super::pool::Pool;
use super::reply::{Outcome, PASSWORD_POLICY_CONTROL, code};
use super::request::{Filter, PASSWORD_MODIFY, Search};
use super::schema::Schema;
use super::{Fault, Kind, Settings};
use crate::directory::cache::Cache;
use crate::directory::{Account, Error, Result, ancestry, is_under, normalize_dn};

pub const ACTIVE_DIRECTORY_CAPABILITY: &str = "1.2.840.113556.1.4.800";

/// What a server says of itself in its root entry (RFC 4512, 5.1).
pub struct Root {
    /// Normalized. One of them holds `base_dn`.
    pub naming_contexts: Vec<String>,
    pub is_active_directory: bool,
    /// It is OpenLDAP, with the password policy overlay.
    pub has_ppolicy: bool,
    /// It has the operation of RFC 3062.
    pub can_modify_passwords: bool,
    pub host_name: Option<String>,
    /// Active Directory: the domain that this server is a controller of. Normalized.
    pub own_domain: Option<String>,
    pub configuration: Option<String>,
    /// Active Directory: bind_dn's own SID, and then its groups'.
    pub reader_sids: Vec<Vec<u8>>,
    pub is_389: bool,
    pub schema: Option<String>,
}

/// What came of asking for one entry.
pub enum Lookup {
    Seen(Entry),
    /// The directory says that there is no such entry.
    Absent,
    /// There may be one, which bind_dn is not shown.
    Hidden,
}

impl Lookup {
    pub fn seen(self) -> Option<Entry> {
        match self {
            Self::Seen(entry) => Some(entry),
            Self::Absent | Self::Hidden => None,
        }
    }
}

/// A directory's entries, as bind_dn sees them.
pub struct Tree {
    pub settings: Settings,
    pub pool: Arc<Pool>,
    /// Those that each look-up of a user asks for.
    pub usual_attributes: OnceLock<Vec<String>>,
    /// A search for a user's name also finds all who share it.
    pub finds_namesakes: bool,
    root: Cache<(), Arc<Root>>,
    pub domains: Cache<(), Arc<[KnownDomain]>>,
    tops: Cache<String, Option<String>>,
    schema: Cache<(), Arc<Schema>>,
}

impl Tree {
    pub fn new(settings: Settings, pool: Arc<Pool>) -> Self {
        let usual_filter = settings.kind.user_filter(&settings.name_attribute);
        Self {
            finds_namesakes: settings.searches_by_name_alone()
                || settings.user_filter == usual_filter,
            pool,
            settings,
            usual_attributes: OnceLock::new(),
            root: Cache::default(),
            domains: Cache::default(),
            tops: Cache::default(),
            schema: Cache::default(),
        }
    }

    pub fn failed(&self, outcome: Outcome) -> Error {
        Error::Ldap {
            server: self.settings.name.clone(),
            fault: Fault::Failed(outcome),
        }
    }

    /// Every entry that matches. A part of them is an error.
    pub async fn search(&self, search: Search<'_>) -> Result<Vec<Entry>> {
        let found = self.pool.search(&search).await?;
        if !found.outcome.is_success() {
            return Err(self.failed(found.outcome));
        }
        Ok(found.entries)
    }

    /// The first entries that match, however many more there are.
    pub async fn sample(&self, search: Search<'_>) -> Result<Vec<Entry>> {
        let found = self.pool.search(&search).await?;
        match found.outcome.code {
            code::SUCCESS | code::SIZE_LIMIT_EXCEEDED => Ok(found.entries),
            code::ADMIN_LIMIT_EXCEEDED if !found.entries.is_empty() => Ok(found.entries),
            _ => Err(self.failed(found.outcome)),
        }
    }

    /// The entry of a user who has just been found.
    pub async fn user(&self, dn: &str, attributes: &[&str]) -> Result<Entry> {
        let mut entries = self.search(Search::entry(dn, attributes)).await?;
        entries.pop().ok_or(Error::UnknownUser)
    }

    pub async fn matches(&self, dn: &str, filter: &str) -> Result<bool> {
        let search = Search {
            filter: Filter::Text(filter),
            ..Search::existence(dn)
        };
        Ok(!self.search(search).await?.is_empty())
    }

    /// A test of an attribute that may not be searched is neither true nor false (RFC 4511, 4.5.1.7).
    pub async fn may_search(&self, dn: &str, attribute: &str) -> Result<bool> {
        self.matches(dn, &format!("(|({attribute}=*)(!({attribute}=*)))"))
            .await
    }

    /// Whether the entry has no such attribute, as against one that may not be read.
    pub async fn truly_lacks(&self, dn: &str, attribute: &str) -> Result<bool> {
        self.matches(dn, &format!("(!({attribute}=*))")).await
    }

    /// The first of these attributes that was not read from the entry, though it may have it.
    pub async fn first_hidden<'a>(
        &self,
        entry: &Entry,
        attributes: &[&'a str],
    ) -> Result<Option<&'a str>> {
        let mut unread = self.in_schema(attributes, true).await?;
        unread.retain(|name| !entry.has(name));
        let lacks_each: String = unread.iter().map(|name| format!("(!({name}=*))")).collect();
        if unread.is_empty() || self.matches(&entry.dn, &format!("(&{lacks_each})")).await? {
            return Ok(None);
        }
        for name in unread {
            if !self.truly_lacks(&entry.dn, name).await? {
                return Ok(Some(name));
            }
        }
        Ok(None)
    }

    /// A server has no answer about an attribute that its schema lacks, as about a hidden one.
    /// `presumed` is what to take for all of them if the schema cannot be read.
    pub async fn in_schema<'a>(
        &self,
        attributes: &[&'a str],
        presumed: bool,
    ) -> Result<Vec<&'a str>> {
        let schema = self.schema().await?;
        let mut known = attributes.to_vec();
        known.retain(|name| schema.has(name).unwrap_or(presumed));
        Ok(known)
    }

    pub async fn schema(&self) -> Result<Arc<Schema>> {
        let read = || async { Ok(Arc::new(read_schema(self).await?)) };
        self.schema.get((), read).await
    }

    pub async fn look_up(&self, dn: &str, attributes: &[&str]) -> Result<Lookup> {
        let mut found = self.pool.search(&Search::entry(dn, attributes)).await?;
        match found.outcome.code {
            code::SUCCESS => Ok(found.entries.pop().map_or(Lookup::Hidden, Lookup::Seen)),
            code::INSUFFICIENT_ACCESS => Ok(Lookup::Hidden),
            code::INVALID_DN_SYNTAX => Ok(Lookup::Absent),
            // A server names the entry above only when this one is really missing (RFC 4511, 4.1.9).
            code::NO_SUCH_OBJECT if !found.outcome.matched_dn.is_empty() => Ok(Lookup::Absent),
            code::NO_SUCH_OBJECT | code::REFERRAL | code::UNWILLING_TO_PERFORM => {
                match self.root().await?.context_of(&normalize_dn(dn)) {
                    Some(_) => Ok(Lookup::Hidden),
                    None => Ok(Lookup::Absent),
                }
            }
            _ => Err(self.failed(found.outcome)),
        }
    }

    pub async fn root(&self) -> Result<Arc<Root>> {
        self.root.get((), || self.read_root()).await
    }

    async fn read_root(&self) -> Result<Arc<Root>> {
        let wanted = [
            "namingContexts",
            "supportedCapabilities",
            "supportedControl",
            "supportedExtension",
            "objectClass",
            "dnsHostName",
            "defaultNamingContext",
            "configurationNamingContext",
            "tokenGroups",
            "vendorName",
            "subschemaSubentry",
        ];
        let mut found = self.pool.search(&Search::entry("", &wanted)).await?;
        let entry = found.entries.pop().unwrap_or_default();
        let contexts = entry.texts("namingContexts").filter(|dn| !dn.is_empty());
        let mut root = Root {
            naming_contexts: contexts.map(normalize_dn).collect(),
            is_active_directory: entry
                .has_text("supportedCapabilities", ACTIVE_DIRECTORY_CAPABILITY),
            has_ppolicy: entry.has_text("objectClass", "OpenLDAProotDSE")
                && entry.has_text("supportedControl", PASSWORD_POLICY_CONTROL),
            can_modify_passwords: entry.has_text("supportedExtension", PASSWORD_MODIFY),
            host_name: entry.texts("dnsHostName").next().map(String::from),
            reader_sids: entry.values("tokenGroups").map(Vec::from).collect(),
            is_389: entry
                .texts("vendorName")
                .any(|name| name.contains("389") || name.contains("Red Hat")),
            schema: entry.texts("subschemaSubentry").next().map(String::from),
            own_domain: entry.texts("defaultNamingContext").next().map(normalize_dn),
            configuration: entry
                .texts("configurationNamingContext")
                .next()
                .map(String::from),
        };
        let base = normalize_dn(&self.settings.base_dn);
        if root.context_of(&base).is_none() {
            root.naming_contexts.push(likely_context(&base).to_owned());
        }
        Ok(Arc::new(root))
    }

    /// The highest entry of its naming context, at or above a normalized DN, that may be searched.
    pub async fn top_above(&self, dn: &str) -> Result<Option<String>> {
        self.tops.get(dn.to_owned(), || self.find_top(dn)).await
    }

    async fn find_top(&self, dn: &str) -> Result<Option<String>> {
        let root = self.root().await?;
        let Some(context) = root.context_of(dn) else {
            return Ok(None);
        };
        let path: Vec<_> = ancestry(dn).filter(|dn| is_under(dn, context)).collect();
        for entry in path.into_iter().rev() {
            let found = self.pool.search(&Search::existence(entry)).await?;
            if !found.entries.is_empty() {
                return Ok(Some(entry.to_owned()));
            }
        }
        Ok(None)
    }

    /// The top of the part of the tree that the users are in. Normalized.
    pub async fn top(&self) -> Result<String> {
        let base = normalize_dn(&self.settings.base_dn);
        Ok(self.top_above(&base).await?.unwrap_or(base))
    }

    /// Where the groups that count by their names are. Normalized.
    pub async fn group_base(&self) -> Result<String> {
        match (&self.settings.group_base_dn, self.settings.kind) {
            (Some(dn), _) => Ok(normalize_dn(dn)),
            (None, Kind::FreeIpa) => Ok(self.freeipa_container("groups")),
            (None, _) => self.top().await,
        }
    }

    /// FreeIPA keeps the groups of hosts apart. Normalized.
    pub fn host_group_base(&self) -> Option<String> {
        let is_freeipa = self.settings.kind == Kind::FreeIpa;
        is_freeipa.then(|| self.freeipa_container("hostgroups"))
    }

    /// Where FreeIPA keeps one kind of entry. Normalized.
    pub fn freeipa_container(&self, name: &str) -> String {
        let base = normalize_dn(&self.settings.base_dn);
        format!("cn={name},cn=accounts,{}", freeipa_suffix(&base))
    }

    pub async fn group_base_for(&self, account: &Account) -> Result<String> {
        if account.is_computer
            && let Some(base) = self.host_group_base()
        {
            return Ok(base);
        }
        self.group_base().await
    }
}

impl Root {
    pub fn context_of(&self, dn: &str) -> Option<&str> {
        self.naming_contexts
            .iter()
            .filter(|context| is_under(dn, context))
            .max_by_key(|context| context.len())
            .map(String::as_str)
    }
}

/// For a server that does not list its naming contexts: the domain part of a DN, or its last part.
fn likely_context(dn: &str) -> &str {
    let domain = ancestry(dn).find(|dn| dn.starts_with("dc="));
    domain.or(ancestry(dn).last()).unwrap_or(dn)
}

/// FreeIPA names every container with `cn`, and its suffix never.
pub fn freeipa_suffix(dn: &str) -> &str {
    ancestry(dn).find(|dn| !dn.starts_with("cn=")).unwrap_or(dn)
}

/// A domain of the forest, or one that has a trust with this one.
#[derive(Clone)]
pub struct KnownDomain {
    /// In lower case.
    pub dns_name: String,
    pub short_name: Option<String>,
}

async fn read_schema(tree: &Tree) -> Result<Schema> {
    // One at a time, since together they may be more than a reply can hold.
    let types = descriptions(tree, "attributeTypes").await?;
    let classes = descriptions(tree, "objectClasses").await?;
    Ok(Schema::new(&types, classes))
}

/// In lower case.
async fn descriptions(tree: &Tree, kind: &str) -> Result<Vec<String>> {
    let root = tree.root().await?;
    let dn = root.schema.as_deref().unwrap_or("cn=Subschema");
    let entry = match tree.pool.search(&Search::entry(dn, &[kind])).await {
        Err(Error::Ldap {
            fault: Fault::TooLarge,
            ..
        }) => Entry::default(),
        found => found?.entries.pop().unwrap_or_default(),
    };
    Ok(entry.texts(kind).map(str::to_lowercase).collect())
}
