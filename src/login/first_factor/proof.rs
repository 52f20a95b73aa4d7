//! The proof of a first factor. Only this folder can make one.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::directory::{Account, Lapse, MsChapAccepted, Voucher};
use crate::login::splitter::Text;
use crate::pki::TrustedChain;
use crate::support::mschapv2;
use crate::tls::show_fingerprint;

/// How it was checked.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Checked {
    Password,
    MsChap,
    Upstream,
    /// In `otp-only` and `push-only` mode the device has checked the password.
    ByDevice,
    Lapsed(LapsedPassword),
    /// It never meets a prompt, and so is never stored.
    #[serde(skip)]
    Certificate(TrustedChain),
}

/// A password that was right, and is held until it has been changed.
#[derive(Clone, Serialize, Deserialize)]
pub struct LapsedPassword {
    pub lapse: Lapse,
    pub password: Text,
    /// The later prompts are put under it.
    pub typed_name: String,
}

/// Proof of the first factor. It is stored with a challenge.
#[derive(Clone, Serialize, Deserialize)]
pub struct Verified {
    pub(super) account: Arc<Account>,
    pub(super) checked: Checked,
    /// For `remember`, since a stamp may be stale, or a store take the old password too.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) password_digest: Option<String>,
    #[serde(skip)]
    mschap_success: Option<mschapv2::Success>,
}

impl Verified {
    pub(super) fn new(account: Arc<Account>, checked: Checked) -> Self {
        Self {
            account,
            checked,
            password_digest: None,
            mschap_success: None,
        }
    }

    pub(super) fn by_password(
        mut account: Arc<Account>,
        voucher: Voucher,
        typed_name: &str,
        password: &Text,
    ) -> Self {
        let checked = match voucher {
            Voucher::Store => Checked::Password,
            Voucher::Upstream(accept) => {
                Arc::make_mut(&mut account).passed = accept.into_attributes();
                Checked::Upstream
            }
            Voucher::Lapsed(lapse) => Checked::Lapsed(LapsedPassword {
                lapse,
                password: password.clone(),
                typed_name: typed_name.to_owned(),
            }),
        };
        Self::new(account, checked)
    }

    pub(super) fn by_mschap(mut account: Arc<Account>, accepted: MsChapAccepted) -> Self {
        let mut checked = Checked::MsChap;
        if let Some(accept) = accepted.upstream {
            Arc::make_mut(&mut account).passed = accept.into_attributes();
            checked = Checked::Upstream;
        }
        Self {
            account,
            checked,
            password_digest: None,
            mschap_success: Some(accepted.success),
        }
    }

    pub fn account(&self) -> &Account {
        &self.account
    }

    pub fn mschap_success(&self) -> Option<&mschapv2::Success> {
        self.mschap_success.as_ref()
    }

    pub fn lapsed(&self) -> Option<&LapsedPassword> {
        match &self.checked {
            Checked::Lapsed(lapsed) => Some(lapsed),
            _ => None,
        }
    }

    /// Changes when the password or the certificate does. `None` where a change would not be seen.
    pub fn revision(&self) -> Option<String> {
        let account = &self.account;
        let (stamp, own) = match (&self.checked, &self.password_digest) {
            (Checked::Lapsed(_), _) => return None,
            (Checked::Certificate(chain), _) => {
                (&*account.password_stamp, show_fingerprint(chain.leaf()))
            }
            (_, Some(digest)) => (&*account.password_stamp, digest.clone()),
            (_, None)
                if account.password_revision().is_empty() || account.may_take_old_password =>
            {
                return None;
            }
            (_, None) => (account.password_revision(), String::new()),
        };
        Some(format!("{} {own} {stamp}", self.factor()))
    }

    pub fn holds_secrets(&self) -> bool {
        self.lapsed().is_some() || self.account.passed.iter().any(|passed| passed.is_secret())
    }

    /// As the audit line has it.
    pub(super) fn factor(&self) -> &'static str {
        match self.checked {
            Checked::Password | Checked::MsChap | Checked::Upstream | Checked::Lapsed(_) => {
                "password"
            }
            Checked::ByDevice => "device",
            Checked::Certificate(_) => "certificate",
        }
    }

    /// A copy of an admitted one to keep for hours, with no password, keys or groups.
    pub fn to_keep(&self) -> Self {
        let account = Account {
            groups: None,
            digests: Default::default(),
            ..Account::clone(&self.account)
        };
        let checked = match &self.checked {
            Checked::Lapsed(_) => Checked::Password,
            checked => checked.clone(),
        };
        Self::new(Arc::new(account), checked)
    }
}
