//! A certificate as the first factor: whose it is, and whether that account may have it.

use std::sync::Arc;

use super::FirstFactor;
use super::proof::{Checked, Verified};
use crate::directory::{self, Account};
use crate::login::{Reason, Result, timed};
use crate::support::tls::{Authorities, Holder, TrustedChain};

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
        let account = self.find_holder(&holder).await?;
        check_sid(&holder, &account, policy)?;
        let check = self.directory.check_standing(&account);
        timed(&mut self.audit.directory_time, check).await?;
        Ok(Verified::new(account, Checked::Certificate(chain.clone())))
    }

    /// For a session that is resumed, and so has shown no certificate.
    pub(super) async fn certificate_again(&mut self, earlier: &TrustedChain) -> Result<Verified> {
        let policy = self.certificates.ok_or(Reason::AccountChanged)?;
        self.certificate(&policy.authorities.verify_again(earlier)?)
            .await
    }

    /// The first name that is in a store's domain decides.
    async fn find_holder(&mut self, holder: &Holder) -> Result<Arc<Account>> {
        if holder.names.is_empty() {
            return Err(Reason::CertificateUnmapped.because(
                "it has no principal name, mail address or host name among its alternative names",
            ));
        }
        for name in &holder.names {
            let find =
                self.directory
                    .find_holder(&self.policy.stores, name, &self.policy.attributes);
            match timed(&mut self.audit.directory_time, find).await {
                Err(directory::Error::UnknownDomain) => {}
                found => return Ok(self.audit.account.insert(Arc::new(found?)).clone()),
            }
        }
        Err(Reason::UnknownDomain.into())
    }
}

/// Only Active Directory's accounts have one.
fn check_sid(holder: &Holder, account: &Account, policy: &CertificatePolicy) -> Result<()> {
    let Some(own) = &account.sid else {
        return Ok(());
    };
    if holder.sids.iter().any(|sid| !sid.eq_ignore_ascii_case(own)) {
        return Err(Reason::CertificateUnmapped.because("its SID is not this account's"));
    }
    if holder.sids.is_empty() && policy.require_sid {
        return Err(Reason::CertificateUnmapped.because("it has no SID; issue it again with one"));
    }
    Ok(())
}
