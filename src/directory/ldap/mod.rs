//! LDAP and Active Directory: search for the user, then bind as them.

mod account;
mod bind;
mod cache;
mod connection;
mod entry;
mod fault;
mod groups;
mod inspection;
mod pool;
pub mod reply;
mod request;
mod server;
mod service_account;
mod settings;
mod standing;
mod tree;

use std::time::Duration;

pub use self::fault::Fault;
pub use self::groups::Sighting;
pub use self::inspection::Inspection;
pub use self::settings::{Credentials, Endpoint, Kind, Security, Settings, Winbind, fill_filter};

use self::groups::GroupFinder;
use self::standing::Policies;
use self::tree::Tree;
use super::{Account, Error, Groups, LoginName, NamedGroups, Result};
use crate::support::failover::Health;
use crate::support::mschapv2;

/// How long after its deadline a bind's answer is still awaited, to learn whether it was a no.
const LATE_ANSWER_WAIT: Duration = Duration::from_secs(10);

/// One `[[ldap]]` directory.
pub struct Ldap {
    tree: Tree,
    groups: GroupFinder,
    policies: Policies,
}

impl Ldap {
    pub fn new(settings: Settings) -> std::result::Result<Self, String> {
        Ok(Self {
            tree: Tree::new(settings)?,
            groups: GroupFinder::default(),
            policies: Policies::default(),
        })
    }

    pub fn settings(&self) -> &Settings {
        &self.tree.settings
    }

    pub async fn find(&self, name: LoginName<'_>, wanted: &[String]) -> Result<Account> {
        account::find(&self.tree, name, wanted).await
    }

    pub(super) async fn find_by_foreign_address(
        &self,
        name: LoginName<'_>,
        wanted: &[String],
    ) -> Result<Option<Account>> {
        Box::pin(account::find_by_foreign_address(&self.tree, name, wanted)).await
    }

    pub(super) async fn check_password(&self, account: &Account, password: &str) -> Result<()> {
        let outcome = self.tree.pool.bind(&account.dn, password).await?;
        match (bind::verdict(&outcome), &account.objection) {
            // 389 Directory Server refuses a disabled account without saying so in its code.
            (Ok(()) | Err(Error::Restricted(_)), Some(objection)) => Err(objection.clone()),
            (verdict, _) => verdict,
        }
    }

    pub async fn check_mschap(
        &self,
        name: &str,
        given: &mschapv2::Response,
    ) -> Result<mschapv2::Success> {
        let winbind = self.settings().winbind.as_ref().ok_or(Error::NoMsChap(
            "LDAP cannot check MS-CHAPv2; set ntlm_auth in [[ldap]], or use PAP on the device",
        ))?;
        Box::pin(winbind.check(name, given)).await
    }

    pub async fn check_standing(&self, account: &Account) -> Result<()> {
        self.policies.check(&self.tree, &account.dn).await
    }

    pub async fn groups(&self, account: &Account, named: &NamedGroups) -> Result<Groups> {
        self.groups.groups(&self.tree, account, named).await
    }

    pub fn inspect(&self) -> Inspection<'_> {
        Inspection(self)
    }

    pub fn health(&self) -> Vec<Health> {
        self.tree.pool.health(&self.settings().name)
    }

    pub async fn check_servers(&self) {
        self.tree.pool.check_servers().await;
    }
}
