//! A certificate as the first factor: whose it is, and whether that account may have it.

use std::sync::Arc;

use super::FirstFactor;
use super::proof::{Checked, Verified};
use crate::directory::{self, Account, Binding};
use crate::login::case::timed;
use crate::login::policy::CertificatePolicy;
use crate::login::reason::Result;
use crate::login::{Reason, Refusal};
use crate::pki::{Holder, HolderName, TrustedChain};
use crate::support::text::printable;

/// What a certificate's names have led to, where they were not enough.
#[derive(Default)]
struct Unsettled<'a> {
    accounts: Vec<Account>,
    /// In a store's domain, and nobody's there.
    unknown: Vec<&'a HolderName>,
    /// For the first name that is in a store's domain.
    refusal: Option<Refusal>,
}

impl FirstFactor<'_> {
    pub(super) async fn certificate(&mut self, chain: &TrustedChain) -> Result<Verified> {
        let policy = self.certificates.ok_or(Reason::AccountChanged)?;
        let holder = Holder::named_by(&policy.name_from, chain.leaf());
        self.audit.certificate = Some(chain.leaf().clone());
        let account = Arc::new(self.find_holder(&holder, policy).await?);
        self.audit.account = Some(account.clone());
        let check = self.directory.check_standing(&account);
        timed(&mut self.audit.directory_time, check).await?;
        Ok(Verified::new(account, Checked::Certificate(chain.clone())))
    }

    /// For a session that is resumed, and so has shown no certificate.
    pub(super) async fn certificate_again(&mut self, earlier: &TrustedChain) -> Result<Verified> {
        let policy = self.certificates.ok_or(Reason::AccountChanged)?;
        self.audit.certificate = Some(earlier.leaf().clone());
        self.certificate(&policy.authorities.verify_again(earlier)?)
            .await
    }

    /// The first name that is in a store's domain decides, unless a later one has the SID too.
    async fn find_holder(
        &mut self,
        holder: &Holder,
        policy: &CertificatePolicy,
    ) -> Result<Account> {
        let mut unsettled = Unsettled::default();
        for name in &holder.names {
            let find =
                self.directory
                    .find_holder(&self.policy.stores, name, &self.policy.attributes);
            let account = match timed(&mut self.audit.directory_time, find).await {
                Ok(account) => account,
                Err(directory::Error::UnknownDomain) => continue,
                Err(directory::Error::UnknownUser) => {
                    let cause = format!("no account has the name {}", printable(name.text()));
                    unsettled
                        .refusal
                        .get_or_insert(Reason::UnknownUser.because(cause));
                    unsettled.unknown.push(name);
                    continue;
                }
                Err(directory::Error::Ambiguous) => {
                    let cause =
                        format!("several accounts have the name {}", printable(name.text()));
                    unsettled
                        .refusal
                        .get_or_insert(Reason::AmbiguousUser.because(cause));
                    continue;
                }
                Err(error) => return Err(error.into()),
            };
            let may_decide = unsettled.refusal.is_none();
            let Some(cause) = misfit(holder, &account, policy, may_decide) else {
                if account.sid.is_none() {
                    self.check_is_not_bound_in_windows(holder, &account).await?;
                }
                return Ok(account);
            };
            if unsettled.refusal.is_none() {
                self.audit.account = Some(Arc::new(account.clone()));
                unsettled.refusal = Some(Reason::CertificateUnmapped.because(cause));
            }
            unsettled.accounts.push(account);
        }
        match self.find_by_binding(holder, &unsettled).await? {
            Some(account) => Ok(account),
            None => Err(unsettled.refusal.unwrap_or_else(|| nobody(holder))),
        }
    }

    /// Whoever may choose a name in Active Directory must not pass for its bearer in another store.
    async fn check_is_not_bound_in_windows(
        &mut self,
        holder: &Holder,
        named: &Account,
    ) -> Result<()> {
        let sids = holder.only_sid().map(Binding::Sid).into_iter();
        let mappings = holder
            .is_by_common_name
            .then_some(Binding::Mappings(&holder.mappings));
        for binding in sids.chain(mappings) {
            if let Some(owner) = self.find_bound(binding).await? {
                return Err(bound_to_another(&owner, &format!("names {}", named.name)));
            }
        }
        Ok(())
    }

    /// A binding picks among the accounts that the names lead to. If they lead to none, it finds one.
    async fn find_by_binding(
        &mut self,
        holder: &Holder,
        unsettled: &Unsettled<'_>,
    ) -> Result<Option<Account>> {
        let mapped = unsettled.accounts.iter().find(|account| {
            let mut own = account.certificate_mappings.iter();
            own.any(|own| {
                holder
                    .mappings
                    .iter()
                    .any(|its| its.to_lowercase() == own.trim().to_lowercase())
            })
        });
        let has_odd_sids = !holder.sids.is_empty() && holder.only_sid().is_none();
        if has_odd_sids || (mapped.is_none() && !unsettled.accounts.is_empty()) {
            return Ok(None);
        }
        let owner = match holder.only_sid() {
            Some(sid) => self.find_bound(Binding::Sid(sid)).await?,
            None => None,
        };
        let account = match (mapped, owner) {
            (Some(_), Some(_)) => return Ok(None),
            (Some(mapped), None) => return Ok(Some(mapped.clone())),
            (None, Some(owner)) if is_of_its_kind(holder, &owner) => Some(owner),
            (None, Some(owner)) if owner.is_computer => {
                return Err(bound_to_another(&owner, "has a person's name"));
            }
            (None, Some(owner)) => {
                return Err(bound_to_another(&owner, "has only a computer's name"));
            }
            (None, None) => self.find_bound(Binding::Mappings(&holder.mappings)).await?,
        };
        let Some(account) = account else {
            return Ok(None);
        };
        for name in unsettled
            .unknown
            .iter()
            .filter(|name| !name.is_of_a_computer())
        {
            let find = self.directory.find(&self.policy.stores, name.text(), &[]);
            match timed(&mut self.audit.directory_time, find).await {
                Ok(other) if !self.directory.knows_accounts(&other.store) => {}
                Ok(other) if other.is_same_entry_as(&account) => {}
                Ok(_) => return Ok(None),
                Err(
                    directory::Error::UnknownUser
                    | directory::Error::UnknownDomain
                    | directory::Error::NameNotForUpstream(_),
                ) => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(Some(account))
    }

    async fn find_bound(&mut self, binding: Binding<'_>) -> Result<Option<Account>> {
        let find = self
            .directory
            .find_bound(&self.policy.stores, binding, &self.policy.attributes);
        match timed(&mut self.audit.directory_time, find).await {
            Ok(account) => Ok(Some(account)),
            Err(directory::Error::UnknownUser) => Ok(None),
            Err(directory::Error::Ambiguous) => {
                let cause = "several accounts are bound to it, and it names none of them";
                Err(Reason::AmbiguousUser.because(cause))
            }
            Err(error) => Err(error.into()),
        }
    }
}

/// A computer's certificate is no person's, nor the other way round.
fn is_of_its_kind(holder: &Holder, account: &Account) -> bool {
    holder
        .is_a_computers
        .is_none_or(|is_a_computers| is_a_computers == account.is_computer)
}

fn bound_to_another(owner: &Account, but: &str) -> Refusal {
    let cause = format!(
        "it is bound to {} in {}, but {but}",
        owner.name, owner.store
    );
    Reason::CertificateUnmapped.because(printable(&cause))
}

/// Why its name does not make the certificate this account's. Only Active Directory's have a SID.
fn misfit(
    holder: &Holder,
    account: &Account,
    policy: &CertificatePolicy,
    name_may_decide: bool,
) -> Option<String> {
    let wrong = |sid| format!("its SID, {}, is not this account's", printable(sid));
    match (&account.sid, holder.only_sid()) {
        (_, None) if !holder.sids.is_empty() => {
            Some("it has several SIDs, or one that cannot be read".into())
        }
        (Some(own), Some(sid)) => (!sid.eq_ignore_ascii_case(own)).then(|| wrong(sid)),
        (None, Some(sid)) if holder.is_by_common_name => Some(wrong(sid)),
        (Some(_), None) if policy.require_sid => Some(format!(
            "it has no SID; issue it again with one, or add {} to the account's altSecurityIdentities",
            printable(holder.mappings.first().map_or("it", String::as_str))
        )),
        _ if !is_of_its_kind(holder, account) => {
            Some("its names are both a person's and a computer's".into())
        }
        _ if account.is_inferred && account.is_computer => {
            Some("a computer's short name needs a SID or a mapping".into())
        }
        _ if account.is_inferred || !name_may_decide => {
            Some("the account's mail address differs from the certificate's".into())
        }
        _ => None,
    }
}

/// For a certificate with no name in any store's domain.
fn nobody(holder: &Holder) -> Refusal {
    let binding = if holder.sids.is_empty() {
        "no account has it in altSecurityIdentities".to_owned()
    } else {
        format!(
            "no account has the SID {}",
            printable(&holder.sids.join(" and "))
        )
    };
    match holder.names.first() {
        Some(name) => Reason::UnknownDomain.because(format!(
            "{} is in no store's `domains`, and {binding}",
            printable(name.text())
        )),
        None => Reason::CertificateUnmapped.because(format!(
            "it has no host name, and no well-formed name in a field of `name_from`, and {binding}"
        )),
    }
}
