//! Sends each question to the right store.

use async_trait::async_trait;
use zeroize::Zeroizing;

use super::ldap::{self, Ldap};
use super::local::{self, Local};
use super::{Account, Directory, Error, Groups, LoginName, NamedGroups, Result};
use crate::support::failover::Health;
use crate::support::mschapv2;

/// The user file and every LDAP directory, behind one [`Directory`].
pub struct Stores {
    local: Option<Local>,
    ldap: Vec<Ldap>,
}

enum Store<'a> {
    Local(&'a Local),
    Ldap(&'a Ldap),
}

impl Stores {
    pub fn new(
        local: Option<&local::Settings>,
        ldap: &[ldap::Settings],
    ) -> std::result::Result<Self, String> {
        let ldap = ldap.iter().cloned().map(Ldap::new);
        Ok(Self {
            local: local.cloned().map(Local::new),
            ldap: ldap.collect::<std::result::Result<_, _>>()?,
        })
    }

    fn named(&self, name: &str) -> Result<Store<'_>> {
        if name == local::STORE_NAME
            && let Some(local) = &self.local
        {
            return Ok(Store::Local(local));
        }
        match self.ldap.iter().find(|ldap| ldap.settings().name == name) {
            Some(ldap) => Ok(Store::Ldap(ldap)),
            None => Err(Error::Unavailable(format!(
                "the store {name} is no longer configured"
            ))),
        }
    }
}

#[async_trait]
impl Directory for Stores {
    async fn find(&self, stores: &[String], name: &str, attributes: &[String]) -> Result<Account> {
        let name = LoginName::parse(name);
        let mut absence = Error::UnknownDomain;
        for store in stores {
            let found = match self.named(store)? {
                Store::Local(local) => local.find(name).await,
                Store::Ldap(ldap) => ldap.find(name, attributes).await,
            };
            match found {
                Err(Error::UnknownDomain) => {}
                Err(Error::UnknownUser) => absence = Error::UnknownUser,
                decided => return decided,
            }
        }
        // Last, so that a store which is down holds up nobody of another store's domain.
        for store in stores {
            if let Store::Ldap(ldap) = self.named(store)?
                && let Some(account) = ldap.find_by_foreign_address(name, attributes).await?
            {
                return Ok(account);
            }
        }
        Err(absence)
    }

    async fn check_password(&self, account: &Account, password: &str) -> Result<()> {
        // Active Directory takes an empty password as an anonymous success (RFC 4513, 5.1.2).
        if password.is_empty() {
            return Err(Error::WrongPassword);
        }
        match self.named(&account.store)? {
            Store::Local(local) => local.check_password(&account.name, password).await,
            Store::Ldap(ldap) => ldap.check_password(account, password).await,
        }
    }

    async fn check_mschap(
        &self,
        account: &Account,
        given: &mschapv2::Response,
    ) -> Result<mschapv2::Success> {
        match self.named(&account.store)? {
            Store::Local(local) => local.check_mschap(&account.name, given).await,
            Store::Ldap(ldap) => ldap.check_mschap(&account.name, given).await,
        }
    }

    async fn check_standing(&self, account: &Account) -> Result<()> {
        if let Some(objection) = &account.objection {
            return Err(objection.clone());
        }
        match self.named(&account.store)? {
            Store::Local(_) => Ok(()),
            Store::Ldap(ldap) => ldap.check_standing(account).await,
        }
    }

    async fn groups(&self, account: &Account, named: &NamedGroups) -> Result<Groups> {
        match self.named(&account.store)? {
            Store::Local(local) => Ok(Groups {
                listed: local.groups(&account.name).await?,
                denials: named.no_denials(),
            }),
            Store::Ldap(ldap) => ldap.groups(account, named).await,
        }
    }

    async fn totp_secret(&self, account: &Account) -> Option<Zeroizing<Vec<u8>>> {
        match self.named(&account.store).ok()? {
            Store::Local(local) => local.totp_secret(&account.name).await,
            Store::Ldap(_) => None,
        }
    }

    /// Only where every real check would be a hash. Elsewhere the reject delay hides the difference,
    /// and a spray of unknown names must not cost a hash each.
    async fn decoy(&self, stores: &[String]) {
        if let [only] = stores
            && let Ok(Store::Local(_)) = self.named(only)
        {
            local::decoy().await;
        }
    }

    async fn check_servers(&self) {
        if let Some(local) = &self.local {
            let _ = local.users().await;
        }
        for ldap in &self.ldap {
            ldap.check_servers().await;
        }
    }

    fn health(&self) -> Vec<Health> {
        let local = self.local.iter().map(Local::health);
        local
            .chain(self.ldap.iter().flat_map(Ldap::health))
            .collect()
    }
}
