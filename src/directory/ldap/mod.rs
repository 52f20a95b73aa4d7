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
use super::upstream::Upstream;
use super::{Account, Circumstances, Error, Groups, LoginName, NamedGroups, Result, Voucher};
use crate::support::failover::Health;
use crate::support::mschapv2;

/// How long after its deadline a bind's answer is still awaited, to learn whether it was a no.
const LATE_ANSWER_WAIT: Duration = Duration::from_secs(10);

/// One `[[ldap]]` directory.
pub struct Ldap {
    tree: Tree,
    groups: GroupFinder,
    policies: Policies,
    upstream: Option<Upstream>,
}

impl Ldap {
    pub fn new(settings: Settings) -> std::result::Result<Self, String> {
        Ok(Self {
            upstream: settings.upstream.clone().map(Upstream::new),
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

    pub(super) async fn check_password(
        &self,
        account: &Account,
        password: &str,
        circumstances: &Circumstances<'_>,
    ) -> Result<Voucher> {
        let Some(upstream) = &self.upstream else {
            return self.bind_as(account, password).await;
        };
        Box::pin(self.check_before_upstream(account)).await?;
        let check = upstream.check_password(account, password, circumstances);
        Ok(Voucher::Upstream(Box::pin(check).await?))
    }

    async fn bind_as(&self, account: &Account, password: &str) -> Result<Voucher> {
        let outcome = self.tree.pool.bind(&account.dn, password).await?;
        match (bind::verdict(&outcome), &account.objection) {
            // 389 Directory Server refuses a disabled account without saying so in its code.
            (Ok(()) | Err(Error::Restricted(_)), Some(objection)) => Err(objection.clone()),
            (verdict, _) => verdict.map(|()| Voucher::Store),
        }
    }

    pub(super) async fn check_mschap(
        &self,
        account: &Account,
        given: &mschapv2::Response,
        circumstances: &Circumstances<'_>,
    ) -> Result<(Voucher, mschapv2::Success)> {
        if let Some(upstream) = &self.upstream {
            self.check_before_upstream(account).await?;
            let (accept, success) = upstream.check_mschap(account, given, circumstances).await?;
            return Ok((Voucher::Upstream(accept), success));
        }
        let winbind = self.settings().winbind.as_ref().ok_or(Error::NoMsChap(
            "LDAP cannot check MS-CHAPv2; set ntlm_auth or upstream in [[ldap]], or use PAP on the device",
        ))?;
        Ok((Voucher::Store, winbind.check(&account.name, given).await?))
    }

    /// The upstream may know nothing of the account's state, and would not say why it refuses.
    async fn check_before_upstream(&self, account: &Account) -> Result<()> {
        if self.settings().has_account_names() && account.name.contains('@') {
            return Err(Error::NameNotForUpstream(
                "an account name with @ in it reads as a principal name",
            ));
        }
        self.check_standing(account).await
    }

    pub async fn check_standing(&self, account: &Account) -> Result<()> {
        if let Some(objection) = &account.objection {
            return Err(objection.clone());
        }
        self.policies.check(&self.tree, &account.dn).await
    }

    pub async fn groups(&self, account: &Account, named: &NamedGroups) -> Result<Groups> {
        self.groups.groups(&self.tree, account, named).await
    }

    pub fn inspect(&self) -> Inspection<'_> {
        Inspection(self)
    }

    pub fn health(&self) -> Vec<Health> {
        let mut servers = self.tree.pool.health(&self.settings().name);
        servers.extend(self.upstream.iter().flat_map(Upstream::health));
        servers
    }

    pub async fn check_servers(&self) {
        self.tree.pool.check_servers().await;
        if let Some(upstream) = &self.upstream {
            upstream.check_servers().await;
        }
    }
}
