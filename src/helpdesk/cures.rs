//! What a help desk can do about each reason.

use crate::login::{Class, Reason};

/// `None` where nothing is wrong.
pub fn cure_for(reason: Reason) -> Option<&'static str> {
    use Reason::*;
    Some(match reason {
        UnknownUser | InvalidName => {
            "check the spelling, and that base_dn and user_filter cover this user"
        }
        UnknownDomain => "leave the domain out, or add it to the store's `domains`",
        AmbiguousUser => {
            "have the user add their domain; or narrow base_dn or user_filter, rename one of the entries, or tell them apart with `esa_name`"
        }
        EsaNameMissing => {
            "give the entry one value of each attribute in `esa_name`, and let bind_dn read it"
        }
        WrongPassword | InvalidPassword => {
            "have the user type it again, and update it on any device that has it saved"
        }
        EmptyPassword | CodeMissing => {
            "have the user type the password and then the code, in one field"
        }
        UpstreamNameRefused => "have the user type their plain account name, with no code in it",
        UpstreamChallenge => "turn the upstream's own second factor off for this server's requests",
        CertificateUntrusted | CertificateExpired | CertificateRevoked | CertificateUnmapped => {
            "issue a new certificate, from the company's authority and with the account's own name and SID"
        }
        ComputerNotExempt => {
            "if computers should have access there, add an exemption with `computer = true`"
        }
        RevocationUnknown => {
            "have an administrator renew the revocation list; `esa-radius status` says which, and what has failed"
        }
        SshdFiller => "create the account on that host",
        PasswordExpired | PasswordMustChange => {
            "have the user change the password, or reset it in the directory"
        }
        NewPasswordRefused => "tell the user the password policy, and have them log in again",
        PasswordChangeFailed => "reset the password in the directory",
        PasswordChangeUnknown => "have the user try the new password, and then the old one",
        PasswordChangedOnly => "have the user log in again, with the new password",
        AccountDisabled => "enable it in the directory",
        AccountExpired => "move its end date in the directory",
        AccountLocked => "unlock it in the directory, or wait for the directory's lockout to end",
        AccountRestricted => "look the account up in the directory",
        PasswordThrottled | CodeThrottled | TextLimit | PushLimit | ChallengeLimit => {
            "wait, or unblock the user"
        }
        AddressBlocked => "if that address is the user's, unblock it",
        NoRule => "if they should have access there, add them to a group that its rules allow",
        DeniedByRule => "if they should have access there, take them out of that rule or its group",
        DeniedValueMissing => "have the device send that value, or give the rule a `store`",
        WrongCode | WrongBreakGlassCode => {
            "have the user try a new code, and check their phone's clock"
        }
        CodeReused => "have the user wait for a new code, and not save it with the password",
        EsaUserNotFound => "check that ESA has them under exactly this name, and in this realm",
        EsaUserLocked | EsaUserRefused => "unlock them in ESA",
        SecondFactorNotAllowed => "have them use one of the client's second_factors",
        Unenrolled | NoSecondFactor => "enrol them in ESA",
        TextSent => "have the user log in again with the code",
        PushDeclined => "if the user did not try to log in, someone has their password: change it",
        PushTimeout | PushSpent | UnknownState | AccountChanged => "have the user log in again",
        ReplyInvalid => "change the client's reply or group_filter, or the user's entry",
        UnsupportedProtocol | MsChapUnavailable => "set the device to PAP",
        EapMethodOff | EapTls | EapProtocol | EapPromptIgnored | EapAbandoned => {
            "check the Wi-Fi profile's method, and that it trusts the server's certificate"
        }
        _ if reason.class() == Class::Progress => return None,
        _ => "have an administrator run `esa-radius doctor`",
    })
}
