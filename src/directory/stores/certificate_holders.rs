//! Which stores are asked whose a certificate is.

use futures_util::future::join_all;

use super::{Best, Store, Stores};
use crate::directory::ldap::{Kind, Ldap};
use crate::directory::{Account, Binding, Error, Result};
use crate::pki::HolderName;

impl Stores {
    /// Active Directory comes first, so that a namesake elsewhere takes no certificate past the
    /// check of its SID.
    pub(super) async fn holder_of(
        &self,
        stores: &[String],
        name: &HolderName,
        attributes: &[String],
    ) -> Result<Account> {
        let may_have_host = |kind| {
            self.of_kind(kind, stores)
                .any(|store| store.may_have_host(name))
        };
        let is_freeipas = may_have_host(Kind::FreeIpa);
        // A common name that is in a store's domain is a host's.
        let as_host = HolderName::Host(name.text().to_owned());
        let name = if is_freeipas || may_have_host(Kind::ActiveDirectory) {
            &as_host
        } else {
            name
        };

        let mut best = Best::default();
        for store in stores {
            if let Store::Ldap(ldap) = self.named(store)?
                && is_windows(ldap)
                && best.consider(ldap.find_holder(name, attributes).await)
            {
                break;
            }
        }
        // A name with no domain may be any store's, and FreeIPA's hosts often share Windows's zone.
        let may_be_elsewhere = is_freeipas || matches!(name, HolderName::Common(_));
        match &best.0 {
            Err(Error::UnknownDomain) => {}
            Err(Error::UnknownUser) if may_be_elsewhere => {}
            _ => return best.0,
        }
        for store in stores {
            let found = match self.named(store)? {
                Store::Local(local) => local.find_holder(name).await,
                Store::Ldap(ldap) if !is_windows(ldap) => ldap.find_holder(name, attributes).await,
                // An upstream cannot say whether an account is in order.
                Store::Ldap(_) | Store::Upstream(_) => continue,
            };
            if best.consider(found) {
                break;
            }
        }
        best.0
    }

    pub(super) async fn bound_to(
        &self,
        stores: &[String],
        binding: Binding<'_>,
        attributes: &[String],
    ) -> Result<Account> {
        let windows = self.of_kind(Kind::ActiveDirectory, stores);
        let mut accounts: Vec<Account> = Vec::new();
        let mut failure = None;
        for found in join_all(windows.map(|store| store.find_bound(binding, attributes))).await {
            match found {
                // Two stores may share a domain.
                Ok(account) if accounts.iter().any(|other| other.sid == account.sid) => {}
                Ok(account) => accounts.push(account),
                Err(Error::UnknownUser) => {}
                Err(error) => failure = Some(error),
            }
        }
        // No other domain can have the same SID, but one that is down may have the same mapping.
        if let Some(error) = failure
            && (accounts.is_empty() || matches!(binding, Binding::Mappings(_)))
        {
            return Err(error);
        }
        if accounts.len() > 1 {
            return Err(Error::Ambiguous);
        }
        accounts.pop().ok_or(Error::UnknownUser)
    }
}

fn is_windows(store: &Ldap) -> bool {
    store.settings().kind == Kind::ActiveDirectory
}
