//! Changing a password for someone who knows the old one. It is never a reset.

use std::collections::HashMap;
use std::sync::Mutex;
use std::time::Duration;

use super::connection::Connection;
use super::reply::{Outcome, PolicyError, code};
use super::request::{Change, Request};
use super::tree::Tree;
use super::{Kind, bind};
use crate::directory::{Account, Error, Flaw, NotChanged};
use crate::support::lock;

const MAX_KEPT: usize = 64;
const KEPT_FOR: Duration = Duration::from_secs(10 * 60);
/// Windows's error numbers (MS-ERREF, 2.2), with which Active Directory begins its diagnostic.
const INVALID_PASSWORD: &str = "00000056";
const PASSWORD_RESTRICTION: &str = "0000052D";

type Result<T> = std::result::Result<T, NotChanged>;

/// Makes one directory's changes.
#[derive(Default)]
pub struct Changer {
    /// Connections that users have bound, by DN. Each bind spends a grace login, and the first
    /// may have spent the last.
    kept: Mutex<HashMap<String, Connection>>,
}

impl Changer {
    pub fn keep(&self, account: &Account, connection: Connection) {
        let mut kept = lock(&self.kept);
        kept.retain(|_, connection| connection.idle_time() < KEPT_FOR);
        if kept.len() < MAX_KEPT {
            kept.insert(account.dn.clone(), connection);
        }
    }

    pub async fn change(&self, tree: &Tree, account: &Account, change: Change<'_>) -> Result<()> {
        if tree.settings.kind == Kind::ActiveDirectory {
            let dn = &account.dn;
            let outcome = tree.pool.change(Request::ChangeUnicodePwd { dn, change });
            return windows_verdict(outcome.await?);
        }
        let mut connection = self.bound_as(tree, account, change.old).await?;
        let address = connection.address;
        let outcome = connection.change(Request::ChangeOwnPassword(change)).await;
        let outcome =
            outcome.map_err(|fault| NotChanged::Unknown(format!("{address}: {fault}")))?;
        let verdict = ppolicy_verdict(outcome);
        if matches!(verdict, Err(NotChanged::Refused(_))) {
            self.keep(account, connection);
        }
        verdict
    }

    async fn bound_as(&self, tree: &Tree, account: &Account, password: &str) -> Result<Connection> {
        let kept = lock(&self.kept).remove(&account.dn);
        if let Some(mut connection) = kept
            && connection.idle_time() < KEPT_FOR
            && connection.ping(connection.deadline).await.is_ok()
        {
            return Ok(connection);
        }
        let bound = tree.pool.bind(&account.dn, password).await?;
        match bind::verdict(&bound.outcome) {
            Err(refusal) if !bound.outcome.is_success() => Err(refusal.into()),
            _ => Ok(bound.connection),
        }
    }
}

fn windows_verdict(outcome: Outcome) -> Result<()> {
    let number = outcome.diagnostic.get(..8).unwrap_or_default();
    match (outcome.code, number) {
        (code::SUCCESS, _) => Ok(()),
        (code::CONSTRAINT_VIOLATION, PASSWORD_RESTRICTION) => {
            Err(NotChanged::Refused(Flaw::Unstated))
        }
        (code::CONSTRAINT_VIOLATION, INVALID_PASSWORD) => Err(Error::WrongPassword.into()),
        _ => Err(refusal(&outcome)),
    }
}

fn ppolicy_verdict(outcome: Outcome) -> Result<()> {
    let flaw = match (outcome.code, outcome.policy_error) {
        (code::SUCCESS, _) => return Ok(()),
        (_, Some(PolicyError::TooShort)) => Flaw::TooShort,
        (_, Some(PolicyError::TooSimple)) => Flaw::TooSimple,
        (_, Some(PolicyError::InHistory)) => Flaw::UsedBefore,
        (code::CONSTRAINT_VIOLATION, None) => Flaw::Unstated,
        _ => return Err(refusal(&outcome)),
    };
    Err(NotChanged::Refused(flaw))
}

/// Without the server's own words, in which a password filter may quote the password.
fn refusal(outcome: &Outcome) -> NotChanged {
    let cause = match (outcome.code, outcome.policy_error) {
        (_, Some(PolicyError::TooYoung)) => "the password was changed too recently".into(),
        (code::INSUFFICIENT_ACCESS, _) => "the user may not change their password".into(),
        (code::REFERRAL, _) => "this server is read-only; list a writable one first".into(),
        (code, _) => format!("the change got LDAP result {code}"),
    };
    Error::Restricted(cause).into()
}
