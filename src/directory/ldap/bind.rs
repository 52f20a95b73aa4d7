//! What the answer to a bind means: a verdict on the password, or the server's own error.

use std::time::Duration;

use super::Fault;
use super::connection::Connection;
use super::reply::{Outcome, PolicyError, code};
use crate::directory::{Error, Result};
use crate::support::random_token;

/// Windows's error numbers (MS-ERREF, 2.2), which Active Directory gives as `data 533,`.
mod win32 {
    pub const NO_SUCH_USER: u32 = 0x525;
    pub const LOGON_FAILURE: u32 = 0x52e;
    pub const ACCOUNT_RESTRICTION: u32 = 0x52f;
    pub const INVALID_LOGON_HOURS: u32 = 0x530;
    pub const INVALID_WORKSTATION: u32 = 0x531;
    pub const PASSWORD_EXPIRED: u32 = 0x532;
    pub const ACCOUNT_DISABLED: u32 = 0x533;
    pub const LOGON_TYPE_NOT_GRANTED: u32 = 0x569;
    pub const ACCOUNT_EXPIRED: u32 = 0x701;
    pub const PASSWORD_MUST_CHANGE: u32 = 0x773;
    pub const ACCOUNT_LOCKED_OUT: u32 = 0x775;

    /// These name a fault of the controller. A read-only one that is cut off from the others gives
    /// them for a wrong password too, which it has counted.
    pub const OF_THE_SERVER: &[u32] = &[
        0x8,    // not enough memory
        0xe,    // out of memory
        0x45b,  // shutdown in progress
        0x51f,  // no logon servers
        0x548,  // invalid server state
        0x549,  // invalid domain state
        0x5aa,  // no system resources
        0x6ba,  // RPC server unavailable
        0x6fb,  // no trust SAM account
        0x6fc,  // trusted domain failure
        0x6fd,  // trusted relationship failure
        0x700,  // Netlogon not started
        0x200e, // directory service busy
        0x200f, // directory service unavailable
    ];
}

/// What two answers must share to be the same: the result, and any Windows error.
pub type Gist = (u32, Option<u32>);

pub fn gist(outcome: &Outcome) -> Gist {
    (outcome.code, windows_error(outcome))
}

/// Binds, and gives whatever is no verdict on the account as a fault.
///
/// An answer that could be either is the server's own if the made-up user `nobody` gets it too.
pub async fn attempt(
    connection: &mut Connection,
    dn: &str,
    password: &str,
    nobody: &str,
) -> Result<Outcome, Fault> {
    let outcome = connection.bind(dn, password).await?;
    if is_surely_a_verdict(&outcome) {
        return Ok(outcome);
    }
    // The server lacks the entry or wants TLS, and so has not looked at the password.
    if matches!(
        outcome.code,
        code::NO_SUCH_OBJECT | code::STRONGER_AUTH_REQUIRED | code::CONFIDENTIALITY_REQUIRED
    ) {
        return Err(Fault::Failed(outcome));
    }
    let other = Box::pin(as_nobody(connection, nobody)).await;
    let names_the_server =
        windows_error(&outcome).is_some_and(|number| win32::OF_THE_SERVER.contains(&number));
    match (
        other.is_ok_and(|other| gist(&other) == gist(&outcome)),
        verdict(&outcome),
    ) {
        (true, _) if names_the_server => Err(Fault::Busy(outcome)),
        (true, _) => Err(Fault::OwnError(outcome)),
        (false, Err(Error::Restricted(_))) => Ok(outcome),
        (false, _) => Err(Fault::Inconclusive(outcome)),
    }
}

pub async fn as_nobody(connection: &mut Connection, nobody: &str) -> Result<Outcome, Fault> {
    connection.bind(nobody, &random_token()).await
}

/// On the name, the password or the account, so that another server would say the same.
pub fn is_surely_a_verdict(outcome: &Outcome) -> bool {
    match outcome.code {
        _ if outcome.policy_error.is_some() => true,
        code::INVALID_CREDENTIALS => {
            matches!(
                windows_error(outcome),
                None | Some(win32::LOGON_FAILURE | win32::NO_SUCH_USER)
            ) || windows_refusal(outcome).is_some()
        }
        // 389's word for a disabled account.
        code::UNWILLING_TO_PERFORM => outcome.diagnostic.contains("inactivated"),
        code::SUCCESS | code::INVALID_DN_SYNTAX | code::CONSTRAINT_VIOLATION => true,
        _ => false,
    }
}

pub fn verdict(outcome: &Outcome) -> Result<()> {
    match outcome.policy_error {
        Some(PolicyError::PasswordExpired) => return Err(Error::PasswordExpired),
        Some(PolicyError::AccountLocked) => return Err(Error::Locked),
        // This comes with a success.
        Some(PolicyError::ChangeAfterReset) => return Err(Error::MustChangePassword),
        _ => {}
    }
    match outcome.code {
        code::SUCCESS => Ok(()),
        code::INVALID_CREDENTIALS => Err(windows_refusal(outcome).unwrap_or(Error::WrongPassword)),
        code::CONSTRAINT_VIOLATION
        | code::INAPPROPRIATE_AUTHENTICATION
        | code::INSUFFICIENT_ACCESS
        | code::UNWILLING_TO_PERFORM => Err(Error::Restricted(outcome.to_string())),
        _ => Err(Error::Unavailable(format!("the bind failed: {outcome}"))),
    }
}

fn windows_error(outcome: &Outcome) -> Option<u32> {
    let (_, rest) = outcome.diagnostic.split_once("data ")?;
    let digits = rest.split([',', ' ', '\0']).next()?;
    u32::from_str_radix(digits, 16)
        .ok()
        .filter(|_| !outcome.is_success())
}

fn windows_refusal(outcome: &Outcome) -> Option<Error> {
    let restricted = |cause: &str| Error::Restricted(cause.to_owned());
    Some(match windows_error(outcome)? {
        win32::PASSWORD_EXPIRED => Error::PasswordExpired,
        win32::ACCOUNT_DISABLED => Error::Disabled,
        win32::ACCOUNT_EXPIRED => Error::AccountExpired,
        win32::PASSWORD_MUST_CHANGE => Error::MustChangePassword,
        win32::ACCOUNT_LOCKED_OUT => Error::Locked,
        win32::INVALID_LOGON_HOURS => restricted("not at this time of day"),
        win32::INVALID_WORKSTATION => restricted("not from this workstation"),
        win32::ACCOUNT_RESTRICTION => restricted("a restriction such as Protected Users applies"),
        win32::LOGON_TYPE_NOT_GRANTED => restricted("it may not log on over the network"),
        _ => return None,
    })
}

/// How long after its deadline a bind's answer is still awaited, to learn whether it was a no.
pub const LATE_ANSWER_WAIT: Duration = Duration::from_secs(10);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn active_directory_names_its_refusals() {
        for (data, error) in [
            ("52e", Error::WrongPassword),
            ("532", Error::PasswordExpired),
            ("533", Error::Disabled),
            ("701", Error::AccountExpired),
            ("773", Error::MustChangePassword),
            ("775", Error::Locked),
        ] {
            let outcome = Outcome {
                code: code::INVALID_CREDENTIALS,
                diagnostic: format!("80090308: AcceptSecurityContext error, data {data}, v4563\0"),
                ..Outcome::default()
            };
            assert_eq!(
                verdict(&outcome).unwrap_err().to_string(),
                error.to_string()
            );
        }
    }

    #[test]
    fn only_result_zero_is_a_bind() {
        for code in 0..=4096 {
            let outcome = Outcome {
                code,
                ..Outcome::default()
            };
            assert_eq!(verdict(&outcome).is_ok(), code == 0);
        }
    }
}
