//! The password check, and its throttle. It always comes before any call to ESA.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::sync::SemaphorePermit;

use super::splitter::{self, Reading, Text};
use super::{Class, Credential, Mode, Reason, Refusal, Result, Run, person_key, timed};
use crate::directory::{self, Account, LoginName, MsChapResponse, PasswordHashHash, local};
use crate::state::{Key, Table};

const CODE_LENGTH_LIFETIME: Duration = Duration::from_secs(30 * 24 * 60 * 60);
const MISPLACED_CODE: &str = "the name seems to hold a code, which works only with EAP or MS-CHAPv2, after a comma at its very end";
const LONGEST_LANE_WAIT: Duration = Duration::from_secs(2);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Checked {
    Password,
    MsChap,
    /// In `otp-only` and `push-only` mode the device has checked the password.
    ByDevice,
}

/// Proof of the first factor. It is stored with a challenge, and holds no password.
#[derive(Clone, Serialize, Deserialize)]
pub struct Verified {
    account: Arc<Account>,
    checked: Checked,
    #[serde(skip)]
    password_hash_hash: Option<PasswordHashHash>,
}

impl Verified {
    pub fn account(&self) -> &Account {
        &self.account
    }

    pub fn password_hash_hash(&self) -> Option<&PasswordHashHash> {
        self.password_hash_hash.as_ref()
    }

    /// A copy to keep for hours, without the key material or the groups.
    pub fn to_keep(&self) -> Self {
        let account = Account {
            groups: None,
            ..Account::clone(&self.account)
        };
        Self {
            account: Arc::new(account),
            checked: self.checked,
            password_hash_hash: None,
        }
    }
}

impl<'a> Run<'a> {
    /// Also returns what was typed beside the password, if anything was.
    pub(super) async fn first_factor(
        &mut self,
        name: &str,
        credential: &Credential<'_>,
    ) -> Result<(Verified, Option<Text>)> {
        let _lane = self.enter_lane().await?;
        let (mut person, offered) = match (credential, self.policy.mode) {
            (Credential::Nothing, Mode::PushOnly) => (self.checked_by_device(name).await?, None),
            (Credential::Nothing, _) => return Err(Reason::EmptyPassword.into()),
            // A device that sends a password expects it to be checked.
            (_, Mode::PushOnly) => return Err(Reason::UnsupportedProtocol.into()),
            (Credential::Password { field, .. }, Mode::OtpOnly) => {
                let code = splitter::lone_code(field, self.policy.charset)?;
                (self.checked_by_device(name).await?, Some(code))
            }
            (Credential::Password { field, can_prompt }, mode) => {
                let may_hold_code =
                    mode == Mode::Append || (mode == Mode::Challenge && !can_prompt);
                self.password(name, field, may_hold_code).await?
            }
            (Credential::MsChap(_) | Credential::PasswordAndCode { .. }, Mode::OtpOnly) => {
                return Err(Reason::UnsupportedProtocol.into());
            }
            (Credential::PasswordAndCode { password, code }, _) => {
                let (person, _) = self.password(name, password, false).await?;
                (person, Some(Text::new((*code).to_owned())))
            }
            (Credential::MsChap(response), _) => {
                let (name, code) = splitter::split_name(name);
                if code.is_some_and(|code| code.contains(['@', ','])) {
                    return Err(Reason::InvalidName.because(MISPLACED_CODE));
                }
                let code = code.map(|code| code.to_owned().into());
                (self.mschap(name, *response).await?, code)
            }
        };
        self.note(&person);
        self.load_groups(&mut person).await?;
        Ok((person, offered))
    }

    pub(super) async fn enter_lane(&self) -> Result<SemaphorePermit<'a>> {
        match tokio::time::timeout(LONGEST_LANE_WAIT, self.policy.lane.acquire()).await {
            Ok(Ok(permit)) => Ok(permit),
            _ => Err(Reason::Overloaded.into()),
        }
    }

    fn note(&mut self, person: &Verified) {
        self.audit.account = Some(person.account.clone());
        self.audit.first_factor = Some(match person.checked {
            Checked::Password | Checked::MsChap => "password",
            Checked::ByDevice => "device",
        });
    }

    async fn find(&mut self, name: &str) -> Result<Arc<Account>> {
        let find = (self.login.directory).find(&self.policy.stores, name, &self.policy.attributes);
        let account = match timed(&mut self.audit.directory_time, find)
            .await
            .map_err(Refusal::from)
        {
            Ok(account) => Arc::new(account),
            Err(unknown)
                if matches!(unknown.reason, Reason::UnknownUser | Reason::UnknownDomain)
                    && splitter::without_code(name) != name =>
            {
                return Err(unknown.reason.because(MISPLACED_CODE));
            }
            Err(refusal) => return Err(refusal),
        };
        self.audit.account = Some(account.clone());
        Ok(account)
    }

    async fn load_groups(&mut self, person: &mut Verified) -> Result<()> {
        if self.policy.needs_groups {
            let groups = self
                .login
                .directory
                .groups(&person.account, &self.policy.named_groups);
            let groups = timed(&mut self.audit.directory_time, groups).await?;
            let account = Arc::make_mut(&mut person.account);
            account.groups = Some(groups.listed);
            account.denials = groups.denials;
            self.note(person);
        }
        Ok(())
    }

    async fn check_standing(&mut self, account: &Account) -> Result<()> {
        let check = self.login.directory.check_standing(account);
        Ok(timed(&mut self.audit.directory_time, check).await?)
    }

    async fn checked_by_device(&mut self, name: &str) -> Result<Verified> {
        let account = match LoginName::parse(name).domain {
            _ if !self.policy.stores.is_empty() => self.find(name).await?,
            Some(_) => return Err(Reason::UnknownDomain.into()),
            None => Arc::new(Account {
                name: name.to_owned(),
                ..Account::default()
            }),
        };
        if !self.policy.stores.is_empty() {
            self.check_standing(&account).await?;
        }
        Ok(Verified {
            account,
            checked: Checked::ByDevice,
            password_hash_hash: None,
        })
    }

    async fn password(
        &mut self,
        name: &str,
        field: &[u8],
        may_hold_code: bool,
    ) -> Result<(Verified, Option<Text>)> {
        let (policy, directory) = (self.policy, &self.login.directory);
        let mut readings = (policy.splitter).readings(field, policy.charset, may_hold_code)?;
        let mut unchecked = readings.len();
        let outcome: Result<_> = async {
            let account = self.find(name).await?;
            // With ESA down there is no push, and many devices cannot prompt for a code.
            if policy.mode == Mode::Push
                && directory.totp_secret(&account).await.is_some()
                && let Ok(with_code) = policy.splitter.readings(field, policy.charset, true)
            {
                readings = with_code;
            }
            let code = self
                .try_readings(&account, readings, &mut unchecked)
                .await?;
            let person = Verified {
                account,
                checked: Checked::Password,
                password_hash_hash: None,
            };
            Ok((person, code))
        }
        .await;
        if (outcome.as_ref()).is_err_and(|refusal| refusal.reason.class() == Class::Denied) {
            for _ in 0..unchecked {
                directory.decoy(&policy.stores).await;
            }
        }
        outcome
    }

    async fn try_readings(
        &mut self,
        account: &Account,
        mut readings: Vec<Reading>,
        unchecked: &mut usize,
    ) -> Result<Option<Text>> {
        let key = failures_key(account);
        let _turn = self.login.shared.turns.take(key).await?;
        // The length that worked last goes first, so that a right password costs no failed bind.
        let usual_length = person_key(Table::CodeLengths, account);
        let length = |reading: &Reading| reading.code.as_ref().map(|code| vec![code.len() as u8]);
        let has_several = readings.iter().filter_map(length).count() > 1;
        if has_several && let usual @ Some(_) = self.state.get(usual_length).await {
            readings.sort_by_key(|reading| length(reading) != usual);
        }
        for (index, reading) in readings.into_iter().enumerate() {
            // A directory counts every wrong bind towards its own lockout, so the throttle must too.
            if index == 0 || account.store != local::STORE_NAME {
                self.count_failure(key).await?;
            }
            *unchecked = unchecked.saturating_sub(1);
            let check = (self.login.directory).check_password(account, &reading.password);
            match timed(&mut self.audit.directory_time, check).await {
                Err(directory::Error::WrongPassword) => {}
                decided => {
                    self.settle(key, decided).await?;
                    if let Some(length) = length(&reading).filter(|_| has_several) {
                        let _ = self
                            .state
                            .put(usual_length, &length, CODE_LENGTH_LIFETIME)
                            .await;
                    }
                    return Ok(reading.code);
                }
            }
        }
        Err(Reason::WrongPassword.into())
    }

    async fn mschap(&mut self, name: &str, response: MsChapResponse) -> Result<Verified> {
        let account = self.find(name).await?;
        let key = failures_key(&account);
        let _turn = self.login.shared.turns.take(key).await?;
        self.count_failure(key).await?;
        let check = self.login.directory.check_mschap(&account, response);
        let checked = timed(&mut self.audit.directory_time, check).await;
        Ok(Verified {
            password_hash_hash: Some(self.settle(key, checked).await?),
            account,
            checked: Checked::MsChap,
        })
    }

    async fn count_failure(&self, key: Key) -> Result<()> {
        let limits = self.limits;
        match (self
            .state
            .count(key, limits.password_failures, limits.window))
        .await?
        {
            true => Ok(()),
            false => Err(Reason::PasswordThrottled.into()),
        }
    }

    /// A password stays counted if it was wrong, or may have been.
    async fn settle<T>(&self, key: Key, checked: directory::Result<T>) -> Result<T> {
        match &checked {
            Ok(_) => self.state.remove(key).await,
            Err(directory::Error::WrongPassword) => {}
            Err(directory::Error::Unanswered { late, .. }) => {
                let late = late.clone();
                let shared = self.login.shared.clone();
                tokio::spawn(async move {
                    if late.was_not_wrong().await {
                        shared.state.uncount(key).await;
                    }
                });
            }
            Err(_) => self.state.uncount(key).await,
        }
        checked.map_err(Refusal::from)
    }

    /// Takes up a proof that came back with a challenge. A reload since then may ask more of it.
    /// It is never shed: the State is already spent, so the device could not send it again.
    pub(super) async fn take_up(&mut self, name: &str, person: Verified) -> Result<Verified> {
        self.note(&person);
        let (policy, account) = (self.policy, person.account());
        // The local store costs nothing to ask, so a user who was disabled meanwhile is seen.
        let is_current = person.checked == Checked::Password
            && account.store != local::STORE_NAME
            && policy.stores.contains(&account.store)
            && (account.groups.is_some() || !policy.needs_groups)
            && account.denials.covers(&policy.named_groups)
            && (policy.attributes.iter()).all(|name| account.attributes.contains_key(name));
        match is_current {
            true => Ok(person),
            false => Box::pin(self.look_up_again(name, &person)).await,
        }
    }

    /// Carries a proof over to the account as it is now, if that is the same one and still good.
    pub(super) async fn look_up_again(
        &mut self,
        name: &str,
        earlier: &Verified,
    ) -> Result<Verified> {
        self.note(earlier);
        let mut person = match (earlier.checked, self.policy.mode) {
            (Checked::ByDevice, Mode::OtpOnly) => self.checked_by_device(name).await?,
            (Checked::ByDevice, _) => return Err(Reason::AccountChanged.into()),
            (checked, _) => {
                let account = self.find(name).await?;
                self.check_standing(&account).await?;
                Verified {
                    account,
                    checked,
                    password_hash_hash: None,
                }
            }
        };
        let (now, then) = (person.account(), earlier.account());
        if (&now.store, &now.name, &now.password_stamp)
            != (&then.store, &then.name, &then.password_stamp)
        {
            return Err(Reason::AccountChanged.into());
        }
        self.load_groups(&mut person).await?;
        Ok(person)
    }
}

fn failures_key(account: &Account) -> Key {
    Key::new(
        Table::PasswordFailures,
        &[&account.store, &account.name.to_lowercase()],
    )
}
