//! LDAP and Active Directory: search for the user, then bind as them.

mod account;
mod connection;
mod groups;
mod pool;
pub mod reply;
mod request;
mod settings;

use std::sync::Mutex;

pub use self::settings::{Endpoint, Kind, Security, Settings, Winbind, fill_filter};

use self::pool::{Operation, Pool};
use self::reply::Entry;
use self::request::{Scope, Search};
use super::{Account, Error, Group, LoginName, MsChapResponse, PasswordHashHash, Result};
use crate::support::failover::Health;
use crate::support::tls::Certificate;

const SIZE_LIMIT_EXCEEDED: u32 = 4;

pub struct Ldap {
    pub settings: Settings,
    pool: Pool,
    sid_names: Mutex<groups::SidNames>,
}

impl Ldap {
    pub fn new(settings: Settings) -> std::result::Result<Self, String> {
        Ok(Self {
            pool: Pool::new(&settings)?,
            settings,
            sid_names: Mutex::default(),
        })
    }

    async fn search(&self, search: Search<'_>) -> Result<Vec<Entry>> {
        match self.pool.run(Operation::Search(search)).await? {
            (entries, outcome) if outcome.code == 0 => Ok(entries),
            (_, outcome) => Err(Error::Unavailable(format!("the search failed: {outcome}"))),
        }
    }

    pub async fn find(&self, name: LoginName<'_>, wanted: &[String]) -> Result<Account> {
        let settings = &self.settings;
        if !name.is_within(&settings.domains) {
            return Err(Error::UnknownDomain);
        }
        let mut attributes = vec![settings.name_attribute.as_str()];
        attributes.extend(account::status_attributes(settings.kind));
        attributes.extend(wanted.iter().map(String::as_str));
        let search = Search {
            base: &settings.base_dn,
            scope: Scope::Subtree,
            filter: &fill_filter(&settings.user_filter, name.user, name.typed),
            attributes: &attributes,
            max_entries: 2,
        };
        let (mut entries, outcome) = self.pool.run(Operation::Search(search)).await?;
        match (entries.pop(), entries.len(), outcome.code) {
            (Some(entry), 0, 0) => account::from_entry(settings, entry, wanted),
            (None, _, 0) => Err(Error::UnknownUser),
            (Some(_), _, 0 | SIZE_LIMIT_EXCEEDED) => Err(Error::Ambiguous),
            _ => Err(Error::Unavailable(format!("the search failed: {outcome}"))),
        }
    }

    pub(super) async fn check_password(&self, dn: &str, password: &str) -> Result<()> {
        let (_, outcome) = self.pool.run(Operation::Bind { dn, password }).await?;
        account::from_bind(&outcome)
    }

    pub async fn check_mschap(
        &self,
        name: &str,
        given: MsChapResponse,
    ) -> Result<PasswordHashHash> {
        let winbind = self.settings.winbind.as_ref().ok_or(Error::NoMsChap(
            "LDAP cannot check MS-CHAPv2; set ntlm_auth in [[ldap]], or use PAP on the device",
        ))?;
        Box::pin(winbind.check(name, given)).await
    }

    pub async fn groups(&self, account: &Account) -> Result<Vec<Group>> {
        let mut groups = match self.settings.kind {
            Kind::ActiveDirectory => self.token_groups(account).await?,
            Kind::OpenLdap => self.member_groups(account).await?,
        };
        groups.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(groups)
    }

    /// Binds as the service account and reads the base entry.
    pub async fn check_base(&self) -> Result<()> {
        let base = Search::existence(&self.settings.base_dn);
        self.search(base).await.map(drop)
    }

    pub fn last_certificate(&self) -> Option<Certificate> {
        self.pool.verifier.as_ref()?.last_seen()
    }

    pub fn health(&self) -> Vec<Health> {
        (self.pool.servers).health(&self.settings.name, self.last_certificate())
    }

    pub async fn check_servers(&self) {
        self.pool.servers.check().await;
    }
}
