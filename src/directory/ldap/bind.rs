//! What the answer to a user's bind means.

use super::reply::{Outcome, PolicyError, code};
use crate::directory::{Error, Result};

/// Windows's error numbers (MS-ERREF, 2.2), which Active Directory gives as `data 533,`.
mod win32 {
    pub const ACCOUNT_RESTRICTION: u32 = 0x52f;
    pub const INVALID_LOGON_HOURS: u32 = 0x530;
    pub const INVALID_WORKSTATION: u32 = 0x531;
    pub const PASSWORD_EXPIRED: u32 = 0x532;
    pub const ACCOUNT_DISABLED: u32 = 0x533;
    pub const LOGON_TYPE_NOT_GRANTED: u32 = 0x569;
    pub const ACCOUNT_EXPIRED: u32 = 0x701;
    pub const PASSWORD_MUST_CHANGE: u32 = 0x773;
    pub const ACCOUNT_LOCKED_OUT: u32 = 0x775;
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

fn windows_refusal(outcome: &Outcome) -> Option<Error> {
    let (_, rest) = outcome.diagnostic.split_once("data ")?;
    let digits = rest.split([',', ' ', '\0']).next()?;
    let restricted = |cause: &str| Error::Restricted(cause.to_owned());
    Some(match u32::from_str_radix(digits, 16).ok()? {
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
