//! The NT status codes of a refused logon (MS-ERREF, 2.3.1).

use super::Error;

/// A status, its name, and the words by which Samba prints it.
struct Known {
    code: u32,
    name: &'static str,
    /// The start of the sentence in Samba 4.6 and later, and the whole phrase before that.
    wordings: &'static [&'static str],
}

const NO_SUCH_USER: u32 = 0xc000_0064;
const WRONG_PASSWORD: u32 = 0xc000_006a;
const LOGON_FAILURE: u32 = 0xc000_006d;
const ACCOUNT_RESTRICTION: u32 = 0xc000_006e;
const INVALID_LOGON_HOURS: u32 = 0xc000_006f;
const INVALID_WORKSTATION: u32 = 0xc000_0070;
const PASSWORD_EXPIRED: u32 = 0xc000_0071;
const ACCOUNT_DISABLED: u32 = 0xc000_0072;
const LOGON_TYPE_NOT_GRANTED: u32 = 0xc000_015b;
const ACCOUNT_EXPIRED: u32 = 0xc000_0193;
const PASSWORD_MUST_CHANGE: u32 = 0xc000_0224;
const ACCOUNT_LOCKED_OUT: u32 = 0xc000_0234;
const SMARTCARD_LOGON_REQUIRED: u32 = 0xc000_02fa;
const AUTHENTICATION_FIREWALL_FAILED: u32 = 0xc000_0413;
const NTLM_BLOCKED: u32 = 0xc000_0418;

macro_rules! known {
    ($($status:ident: $($wording:literal),+;)*) => {
        &[$(Known { code: $status, name: stringify!($status), wordings: &[$($wording),+] }),*]
    };
}

const KNOWN: &[Known] = known! {
    NO_SUCH_USER: "The specified account does not exist", "No such user";
    WRONG_PASSWORD: "When trying to update a password, this return status indicates that the value", "Wrong Password";
    LOGON_FAILURE: "The attempted logon is invalid", "Logon failure.";
    ACCOUNT_RESTRICTION: "Indicates a referenced user name and authentication", "Account restriction";
    INVALID_LOGON_HOURS: "The user account has time restrictions", "Invalid logon hours";
    INVALID_WORKSTATION: "The user account is restricted so that it cannot", "Invalid workstation";
    PASSWORD_EXPIRED: "The user account password has expired", "Password expired";
    ACCOUNT_DISABLED: "The referenced account is currently disabled", "Account disabled";
    LOGON_TYPE_NOT_GRANTED: "A user has requested a type of logon", "Logon type not granted";
    ACCOUNT_EXPIRED: "The user account has expired", "Account expired";
    PASSWORD_MUST_CHANGE: "The user password must be changed", "Must change password";
    ACCOUNT_LOCKED_OUT: "The user account has been automatically locked", "Account locked out";
    SMARTCARD_LOGON_REQUIRED: "Smart card logon is required";
    AUTHENTICATION_FIREWALL_FAILED: "Logon Failure: The machine you are logging onto is protected";
    NTLM_BLOCKED: "The authentication failed because NTLM was blocked";
};

/// Windows's code for why a logon failed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct NtStatus(u32);

impl NtStatus {
    /// `ntlm_auth` prints the number only for a response that is on its command line. Through
    /// standard input it prints Samba's fixed wording of the status, or else its name or number.
    pub fn from_samba(message: &str) -> Option<Self> {
        let number = message
            .rsplit_once("0x")
            .and_then(|(_, rest)| u32::from_str_radix(rest.get(..8)?, 16).ok());
        if let Some(code) = number {
            return Some(Self(code));
        }
        let name = message.strip_prefix("NT_STATUS_");
        let sentence = format!("{message}.");
        let known = KNOWN.iter().find(|known| {
            name == Some(known.name) || known.wordings.iter().any(|w| sentence.starts_with(w))
        })?;
        Some(Self(known.code))
    }

    /// `None` for a status that is about the domain or winbind, and not about the account.
    pub fn refusal(self) -> Option<Error> {
        let restricted = |cause: &str| Error::Restricted(cause.to_owned());
        Some(match self.0 {
            NO_SUCH_USER => Error::UnknownUser,
            WRONG_PASSWORD | LOGON_FAILURE => Error::WrongPassword,
            PASSWORD_EXPIRED => Error::PasswordExpired,
            PASSWORD_MUST_CHANGE => Error::MustChangePassword,
            ACCOUNT_DISABLED => Error::Disabled,
            ACCOUNT_EXPIRED => Error::AccountExpired,
            ACCOUNT_LOCKED_OUT => Error::Locked,
            ACCOUNT_RESTRICTION => restricted("a restriction such as Protected Users applies"),
            INVALID_LOGON_HOURS => restricted("not at this time of day"),
            INVALID_WORKSTATION => restricted("not from this workstation"),
            LOGON_TYPE_NOT_GRANTED => restricted("it may not log on over the network"),
            SMARTCARD_LOGON_REQUIRED => restricted("it must use a smart card"),
            AUTHENTICATION_FIREWALL_FAILED => restricted("it may not authenticate to this host"),
            NTLM_BLOCKED => Error::NoMsChap(
                "the domain blocks NTLM, which MS-CHAPv2 needs; allow it for this host, or use PAP",
            ),
            _ => return None,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_status_is_known_by_its_number_its_name_or_its_wording() {
        for (message, code) in [
            ("NT code 0xc0000418", NTLM_BLOCKED),
            ("Other words (0xC0000418)", NTLM_BLOCKED),
            ("NT_STATUS_NTLM_BLOCKED", NTLM_BLOCKED),
            (
                "The authentication failed because NTLM was blocked.",
                NTLM_BLOCKED,
            ),
            ("Logon failure", LOGON_FAILURE),
            ("The user account has expired.", ACCOUNT_EXPIRED),
            ("The user account password has expired.", PASSWORD_EXPIRED),
        ] {
            assert_eq!(
                NtStatus::from_samba(message),
                Some(NtStatus(code)),
                "{message}"
            );
        }
    }

    #[test]
    fn a_word_in_another_message_decides_nothing() {
        for message in ["The network session has expired", "The file is locked", ""] {
            assert_eq!(NtStatus::from_samba(message), None, "{message}");
        }
    }
}
