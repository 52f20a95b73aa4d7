//! Changing a person's standing in ESA, with an audit line.

use std::sync::Arc;

use super::people::accounts_in;
use super::{Helpdesk, Result};
use crate::directory::Account;
use crate::esa::{self, Management};
use crate::observe::{Action, Operator};

impl Helpdesk {
    /// Only v2 has push, and only v1 has a call that unlocks.
    pub fn can_unlock(&self) -> bool {
        !self.server.current.load().login.esa.supports_push()
    }

    pub async fn unlock(&self, typed: &str, operator: &Operator) -> Result<()> {
        let account = self.only_account(typed).await?;
        let done = self.management()?.unlock(&account.name).await;
        audited("unlock", &account, operator, done)
    }

    /// In the mobile app. Returns the installation URL, which is as secret as a code.
    pub async fn enrol(&self, typed: &str, operator: &Operator) -> Result<String> {
        let account = self.only_account(typed).await?;
        let esa = self.management()?;
        let done = esa
            .provision_app(&account.name, account.realm.as_deref())
            .await;
        audited("enrol", &account, operator, done)
    }

    fn management(&self) -> Result<Arc<dyn Management>> {
        let management = self.server.current.load().management.clone();
        management.ok_or_else(|| "this ESA cannot be managed".into())
    }

    async fn only_account(&self, typed: &str) -> Result<Account> {
        let sightings = self.look_up(typed, None).await?;
        let accounts = accounts_in(&sightings);
        let Some(first) = accounts.first() else {
            let cause = sightings
                .iter()
                .find_map(|sighting| sighting.found.as_ref().err());
            return Err(cause.map(ToString::to_string).unwrap_or_default());
        };
        let is_one_in_esa = |other: &&Account| {
            other.realm == first.realm && other.name.to_lowercase() == first.name.to_lowercase()
        };
        if !accounts.iter().all(is_one_in_esa) {
            return Err("this name means several people; give it with its domain".into());
        }
        Ok((*first).clone())
    }
}

fn audited<T>(
    name: &str,
    account: &Account,
    operator: &Operator,
    done: esa::Result<T>,
) -> Result<T> {
    let done = done.map_err(|error| match error {
        esa::Error::WrongCredentials => {
            "this needs Management rights in ESA; see management_username".into()
        }
        error => error.to_string(),
    });
    operator.record(&Action {
        name,
        account: Some(account),
        error: done.as_ref().err().map(String::as_str),
        ..Action::default()
    });
    done
}
