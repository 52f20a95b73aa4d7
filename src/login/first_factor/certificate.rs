//! A certificate as the first factor: whose it is, and whether that account may have it.

use std::sync::Arc;

use super::FirstFactor;
use super::proof::{Checked, Verified};
use crate::directory::{self, Account};
use crate::login::{Reason, Refusal, Result, timed};
use crate::pki::{Authorities, Holder, TrustedChain};

/// What `[eap]` asks of a supplicant's certificate.
pub struct CertificatePolicy {
    pub authorities: Arc<Authorities>,
    /// A name can be forged by whoever may choose it when enrolling, and a SID cannot.
    pub require_sid: bool,
}

impl FirstFactor<'_> {
    pub(super) async fn certificate(&mut self, chain: &TrustedChain) -> Result<Verified> {
        let policy = self.certificates.ok_or(Reason::AccountChanged)?;
        let holder = chain.holder();
        self.audit.certificate = Some(chain.leaf().clone());
        let account = self.find_holder(&holder, policy).await?;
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
    ) -> Result<Arc<Account>> {
        let Some(first_name) = holder.names.first() else {
            return Err(Reason::CertificateUnmapped.because(
                "it has no principal name, mail address or host name among its alternative names",
            ));
        };
        let mut first_refusal: Option<Refusal> = None;
        for name in &holder.names {
            let find =
                self.directory
                    .find_holder(&self.policy.stores, name, &self.policy.attributes);
            let account = match timed(&mut self.audit.directory_time, find).await {
                Ok(account) => Arc::new(account),
                Err(directory::Error::UnknownDomain) => continue,
                Err(directory::Error::UnknownUser) => {
                    first_refusal.get_or_insert(Reason::UnknownUser.into());
                    continue;
                }
                Err(error) => return Err(error.into()),
            };
            let may_decide =
                first_refusal.is_none() && name.is_of_a_computer() == first_name.is_of_a_computer();
            match misfit(holder, &account, policy, may_decide) {
                None => return Ok(self.audit.account.insert(account).clone()),
                Some(cause) if first_refusal.is_none() => {
                    self.audit.account = Some(account);
                    first_refusal = Some(Reason::CertificateUnmapped.because(cause));
                }
                Some(_) => {}
            }
        }
        Err(first_refusal.unwrap_or(Reason::UnknownDomain.into()))
    }
}

/// Why the certificate is not this account's. Only Active Directory's accounts have a SID.
fn misfit(
    holder: &Holder,
    account: &Account,
    policy: &CertificatePolicy,
    name_may_decide: bool,
) -> Option<&'static str> {
    match &account.sid {
        Some(own) if holder.sids.iter().any(|sid| !sid.eq_ignore_ascii_case(own)) => {
            Some("its SID is not this account's")
        }
        Some(_) if !holder.sids.is_empty() => None,
        Some(_) if policy.require_sid => Some("it has no SID; issue it again with one"),
        _ if account.is_inferred || !name_may_decide => {
            Some("the account has another address than the certificate")
        }
        _ => None,
    }
}
