//! What `doctor` asks of a directory. Nothing here binds as a user.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::groups::MEMBER_ATTRIBUTES;
use super::request::Search;
use super::standing::{self, PPOLICY_ATTRIBUTES, Policies};
use super::tree::{Lookup, Root, Tree};
use super::{Fault, Kind, Located, account};
use crate::directory::{Account, Error, Result, Unseen, is_under, normalize_dn};
use crate::support::random_token;
use crate::support::time::Time;
use crate::tls::Certificate;

const USERS_SAMPLED: u32 = 5;
const TIMINGS_OF_EACH_SEARCH: usize = 3;

/// Read-only questions about how a directory is set up.
pub struct Inspection<'a> {
    pub(super) tree: &'a Tree,
    pub(super) policies: &'a Policies,
}

impl Inspection<'_> {
    pub fn last_certificate(&self) -> Option<Certificate> {
        self.tree.pool.last_certificate()
    }

    /// `None` for a directory with `urls`.
    pub async fn locate(&self) -> Option<Result<Located, String>> {
        let roster = &self.tree.pool.roster;
        Some(roster.locate(roster.locator.as_ref()?).await)
    }

    /// Binds as the service account and reads the base entry.
    pub async fn read_base(&self) -> Result<()> {
        let base = Search::existence(&self.tree.settings.base_dn);
        self.tree.search(base).await.map(drop)
    }

    /// By the server's clock: where Active Directory, 389 and slapd's monitor each give it.
    pub async fn time(&self) -> Option<Time> {
        for (dn, attribute) in [
            ("", "currentTime"),
            ("cn=monitor", "currentTime"),
            ("cn=Current,cn=Time,cn=Monitor", "monitorTimestamp"),
        ] {
            let attributes = [attribute];
            let search = Search::entry(dn, &attributes);
            let entries = self.tree.pool.search(&search).await.ok()?.entries;
            if let Some(seconds) = entries.first().and_then(|entry| entry.time(attribute)) {
                return Some(Time(seconds.saturating_mul(1000)));
            }
        }
        None
    }

    pub async fn root(&self) -> Result<Arc<Root>> {
        self.tree.root().await
    }

    pub async fn group_base(&self) -> Result<String> {
        self.tree.group_base().await
    }

    /// Without it, slapd's answer about a hidden lock is that about an attribute which it does not know.
    pub async fn lacks_schema(&self) -> Result<bool> {
        let tree = self.tree;
        if tree.settings.kind != Kind::OpenLdap || tree.root().await?.is_389 {
            return Ok(false);
        }
        Ok(tree.schema().await?.has("objectClass").is_none())
    }

    pub fn host_group_base(&self) -> Option<String> {
        self.tree.host_group_base()
    }

    /// A few of the entries that `user_filter` can match.
    pub async fn some_users(&self) -> Result<Vec<Result<Account>>> {
        let settings = &self.tree.settings;
        let base = account::user_base(settings);
        let filter = settings.filter_for_everyone();
        let attributes = account::attributes(settings, &[]);
        let search = Search::subtree(&base, &filter, &attributes, USERS_SAMPLED);
        let entries = self.tree.sample(search).await?;
        let mut accounts = Vec::new();
        for entry in entries {
            accounts.push(account::from_entry(self.tree, entry, &[]).await);
        }
        Ok(accounts)
    }

    /// Whether a default policy lets passwords expire, and then allows no bind to change them.
    pub async fn expires_without_grace(&self) -> Result<bool> {
        let candidates = standing::default_policies(self.tree, self.policies).await?;
        Ok(candidates.iter().any(|policy| {
            let has = |limit| policy.number(limit).is_some_and(|limit| limit > 0);
            has("pwdMaxAge") && !has("pwdGraceAuthNLimit")
        }))
    }

    /// The first attribute of this entry that a login with no bind goes by, and bind_dn is not shown.
    pub async fn unseen_state(&self, dn: &str, has_ppolicy: bool) -> Result<Option<Unseen>> {
        let tree = self.tree;
        if tree.settings.kind == Kind::ActiveDirectory {
            return standing::unseen_in_windows(tree, dn).await;
        }
        let mut attributes = standing::must_be_visible(tree).await?;
        if has_ppolicy {
            attributes.extend(PPOLICY_ATTRIBUTES);
        }
        let entry = tree.user(dn, &attributes).await?;
        let hidden = tree.first_hidden(&entry, &attributes).await?;
        Ok(hidden.map(Unseen::Hidden))
    }

    /// Whether a normalized DN is above the users, or is an entry among them.
    pub async fn may_hold_users(&self, dn: &str) -> Result<bool> {
        let base = normalize_dn(&account::user_base(&self.tree.settings));
        if !is_under(dn, &base) {
            return Ok(is_under(&base, dn));
        }
        let found = self.tree.look_up(dn, &["1.1"]).await?;
        Ok(!matches!(found, Lookup::Absent))
    }

    pub async fn has_several_named(&self, name: &str) -> Result<bool> {
        let settings = &self.tree.settings;
        let (attribute, everyone) = (&settings.name_attribute, settings.filter_for_everyone());
        let filter = format!("(&({attribute}={}){everyone})", ldap3::ldap_escape(name));
        let base = account::user_base(settings);
        let search = Search::subtree(&base, &filter, &["1.1"], 2);
        Ok(self.tree.sample(search).await?.len() > 1)
    }

    /// Whether bind_dn finds this attribute in any entry under the users' base.
    pub async fn anyone_has(&self, attribute: &str) -> Result<bool> {
        let base = account::user_base(&self.tree.settings);
        let filter = format!("({attribute}=*)");
        let search = Search::subtree(&base, &filter, &["1.1"], 1);
        let found = self.tree.sample(search).await?;
        Ok(!found.is_empty())
    }

    /// The DNs of the entries that may be OpenLDAP's default password policy.
    pub async fn default_policies(&self) -> Result<Vec<String>> {
        let candidates = standing::default_policies(self.tree, self.policies).await?;
        Ok(candidates.iter().map(|entry| entry.dn.clone()).collect())
    }

    /// For each attribute that a login searches by: how much longer that takes than reading one
    /// entry. A value that nothing has is found at once in an index, and otherwise in a full scan.
    pub async fn search_costs(&self, with_groups: bool) -> Result<Vec<(String, Duration)>> {
        let settings = &self.tree.settings;
        let user_base = account::user_base(settings);
        let group_base = self.group_base().await?;
        let round_trip = self.duration_of(Search::existence(&user_base)).await?;
        let nobody = random_token();
        let user_filter = super::fill_filter(&settings.user_filter, &nobody, &nobody);
        let mut searches = vec![(settings.name_attribute.clone(), &user_base, user_filter)];
        if with_groups && settings.kind != Kind::ActiveDirectory {
            for attribute in MEMBER_ATTRIBUTES {
                let filter = match attribute {
                    "gidNumber" => "(&(objectClass=posixGroup)(gidNumber=2147483001))".to_owned(),
                    _ => format!("({attribute}=cn={nobody})"),
                };
                searches.push((attribute.to_owned(), &group_base, filter));
            }
        }
        let mut costs = Vec::new();
        for (attribute, base, filter) in searches {
            let time = self
                .duration_of(Search::subtree(base, &filter, &["1.1"], 1))
                .await?;
            costs.push((attribute, time.saturating_sub(round_trip)));
        }
        Ok(costs)
    }

    /// The best of a few, since a busy moment is no missing index.
    async fn duration_of(&self, search: Search<'_>) -> Result<Duration> {
        let mut best = Duration::MAX;
        for _ in 0..TIMINGS_OF_EACH_SEARCH {
            let started = Instant::now();
            match self.tree.sample(search).await {
                Ok(_) => best = best.min(started.elapsed()),
                Err(Error::Ldap {
                    fault: Fault::Timeout,
                    ..
                }) => return Ok(started.elapsed()),
                Err(error) => return Err(error),
            }
        }
        Ok(best)
    }
}
