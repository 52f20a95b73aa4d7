//! Why each request ended as it did. One list feeds the audit log, the metrics and `test`.

use crate::guard::Denial;
use crate::net::connect::ConnectError;
use crate::pki::{Distrust, Fault};
use crate::{directory, esa};

/// How a reason is answered.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Class {
    /// An Accept or a Challenge.
    Progress,
    /// A Reject, held back so that its timing tells nothing about the account.
    Denied,
    /// A Reject at once.
    Told,
    /// A Reject at once, or silence where the client has `on_outage = "silent"`.
    Outage,
    /// No reply.
    Dropped,
}

macro_rules! reasons {
    ($($class:ident { $($variant:ident $name:literal $meaning:literal)* })*) => {
        /// Why a request ended as it did.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        pub enum Reason { $($($variant,)*)* }

        impl Reason {
            pub const ALL: &[Self] = &[$($(Self::$variant,)*)*];

            /// Operators match on these, so they are never renamed.
            pub fn name(self) -> &'static str {
                match self { $($(Self::$variant => $name,)*)* }
            }

            pub fn meaning(self) -> &'static str {
                match self { $($(Self::$variant => $meaning,)*)* }
            }

            /// Whether it admits someone who has shown no second factor of their own.
            pub fn is_one_factor(self) -> bool {
                matches!(self, Self::BypassCode | Self::Exempt | Self::UnenrolledAllowed)
            }

            pub fn class(self) -> Class {
                match self { $($(Self::$variant => Class::$class,)*)* }
            }
        }
    };
}

reasons! {
    Progress {
        CodeAccepted "code_accepted" "ESA accepted the code"
        PushApproved "push_approved" "the user approved the push"
        BreakGlass "break_glass" "ESA is down, and the user's break-glass code was right"
        BypassCode "bypass_code" "the user gave a bypass code from the help desk"
        Exempt "exempt" "an exemption waived the second factor"
        UnenrolledAllowed "unenrolled_allowed" "the user has no second factor, and the client allows that"
        Resumed "resumed" "an earlier EAP login was resumed, and the account was checked again"
        Remembered "remembered" "ESA confirmed the user at this client and address, within the time of `remember`"
        CodeRequested "code_requested" "the password was right, and the user is asked for a code"
        PasswordChanged "password_changed" "ESA confirmed the user, who then changed their password"
        NewPasswordRequested "new_password_requested" "ESA confirmed the user, who is asked for a new password"
        BreakGlassRequested "break_glass_requested" "ESA is down, and the user is asked for their break-glass code"
    }
    Denied {
        UnknownUser "unknown_user" "no store knows this name"
        UnknownDomain "unknown_domain" "no store lists the name's domain in `domains`"
        AmbiguousUser "ambiguous_user" "several directory entries have this name"
        InvalidName "invalid_name" "the user name is missing, too long or has control characters"
        WrongPassword "wrong_password" "the password is wrong"
        EmptyPassword "empty_password" "the password is empty, or only a code was typed"
        InvalidPassword "invalid_password" "the password has control characters"
        SshdFiller "sshd_filler" "sshd sent a dummy password, because the account does not exist on that host"
        PasswordExpired "password_expired" "the password has expired"
        PasswordMustChange "password_must_change" "the password must be changed first"
        AccountDisabled "account_disabled" "the account is disabled"
        AccountExpired "account_expired" "the account has expired"
        AccountLocked "account_locked" "the directory has locked the account"
        AccountRestricted "account_restricted" "the directory refuses the account for another reason"
        AccountChanged "account_changed" "the account or the client's settings changed since the password was checked"
        MsChapUnavailable "mschapv2_unavailable" "the user's store cannot check MS-CHAPv2"
        UpstreamNameRefused "upstream_name_refused" "the upstream and ESA might match this spelling of the name to different users"
        UpstreamChallenge "upstream_challenge" "the upstream answered with a challenge of its own, which is not passed on"
        PasswordThrottled "password_throttled" "too many wrong passwords; the throttle ends by itself"
        AddressBlocked "address_blocked" "this address has failed for too many names; the block ends by itself"
        CodeThrottled "code_throttled" "too many wrong codes; the throttle ends by itself"
        NoRule "no_rule" "none of the client's rules allows this user"
        DeniedByRule "denied_by_rule" "one of the client's rules denies this user"
        DeniedGroupUnreadable "denied_group_unreadable" "a rule denies a group that cannot be read, in the user's directory or another domain, and the user may be in it"
        DeniedValueMissing "denied_value_missing" "a deny rule matches on an attribute, address or OU that this login did not supply"
        WrongCode "wrong_code" "the code is wrong"
        WrongBreakGlassCode "wrong_break_glass_code" "ESA is down, and the code is not the user's break-glass code"
        CodeReused "code_reused" "this code was sent before; a device may be replaying a saved password"
        BreakGlassUnverifiable "break_glass_unverifiable" "the server cannot confirm that the break-glass code is unused"
        EsaUserNotFound "esa_user_not_found" "ESA does not know this user"
        EsaUserLocked "esa_user_locked" "ESA has locked this user"
        EsaUserRefused "esa_user_refused" "ESA gave an error about this user while it works for others; it may have locked them"
    }
    Told {
        TextSent "text_sent" "a code was texted; the user must log in again with it"
        CodeMissing "code_missing" "the password was right, but no code came with it"
        Unenrolled "unenrolled" "the user has no second factor in ESA"
        EsaNameMissing "esa_name_missing" "the user's entry lacks a value that `esa_name` needs, or has several"
        NoSecondFactor "no_second_factor" "ESA has no usable second factor for this user, or could not send one"
        SecondFactorNotAllowed "second_factor_not_allowed" "the user tried a second factor that is not in the client's second_factors"
        TextLimit "text_limit" "too many texts went unused; the limit ends by itself"
        PushLimit "push_limit" "too many pushes went unapproved; the limit ends by itself"
        ChallengeLimit "challenge_limit" "this user has too many open challenges"
        PushDeclined "push_declined" "the user declined the push"
        PushTimeout "push_timeout" "the push was not approved in time"
        PushSpent "push_spent" "the approval was used by another request, or was lost when Redis failed"
        NewPasswordRefused "new_password_refused" "the new password is not allowed, or was typed differently the second time"
        PasswordChangeFailed "password_change_failed" "the directory did not change the password"
        PasswordChangeUnknown "password_change_unknown" "the directory did not answer, so the password may or may not have been changed"
        PasswordChangedOnly "password_changed_only" "the password was changed, but the login with the new one failed"
        UnknownState "unknown_state" "the challenge has expired, was used, or belongs to another client or user"
        UnsupportedProtocol "unsupported_protocol" "the request uses a protocol that is not supported or is off"
        ReplyInvalid "reply_invalid" "the reply attributes cannot be encoded, or do not fit"
        EsaBadReply "esa_bad_reply" "ESA's reply was not understood; run `esa-radius doctor --user`"
        EapMethodOff "eap_method_off" "the supplicant wants an EAP method that is off"
        EapTls "eap_tls" "the TLS handshake inside EAP failed"
        CertificateUntrusted "certificate_untrusted" "the supplicant's certificate is from another authority, or cannot be used"
        CertificateExpired "certificate_expired" "the supplicant's certificate has expired, or is not valid yet"
        CertificateRevoked "certificate_revoked" "the supplicant's certificate has been revoked"
        CertificateUnmapped "certificate_unmapped" "the certificate names nobody, or its SID or address is not the account's"
        ComputerNotExempt "computer_not_exempt" "a computer has no second factor, and no exemption covers this one"
        EapProtocol "eap_protocol" "the supplicant violated the EAP protocol or exceeded a limit"
        EapPromptIgnored "eap_prompt_ignored" "the supplicant sent its password again in place of a code; use append or push mode"
    }
    Outage {
        DirectoryUnavailable "directory_unavailable" "the user store, directory or upstream is down"
        RevocationUnknown "revocation_unknown" "a revocation list has expired or is missing"
        EsaUnreachable "esa_unreachable" "no ESA server can be reached"
        EsaUntrusted "esa_untrusted" "ESA's certificate is not trusted; check `ca_file` or `pin_sha256`"
        EsaTimeout "esa_timeout" "ESA did not answer in time"
        EsaConnectionBroken "esa_connection_broken" "the connection to ESA broke during a call"
        EsaBadRequest "esa_bad_request" "ESA answered HTTP 400"
        EsaNoCredentials "esa_no_credentials" "ESA answered HTTP 401"
        EsaWrongCredentials "esa_wrong_credentials" "ESA answered HTTP 403; check the API credentials and their rights"
        EsaServerFault "esa_server_fault" "ESA answered HTTP 500 or above"
        EsaHttpStatus "esa_http_status" "ESA answered with an unexpected HTTP status, or the server does not serve the API"
        EsaFault "esa_fault" "ESA answered ERROR_FAULT"
        Busy "busy" "a table or a queue is full, or ESA answered HTTP 429"
    }
    Dropped {
        UnknownClient "unknown_client" "no [[client]] has this address or certificate"
        MalformedPacket "malformed_packet" "the packet is not valid RADIUS"
        UnexpectedCode "unexpected_code" "this port does not serve this kind of packet"
        SignatureMissing "signature_missing" "no Message-Authenticator; turn it on in the device, or set `require_message_authenticator = false`"
        SignatureRequired "signature_required" "Proxy-State, EAP and Status-Server always need a Message-Authenticator"
        SignatureWrong "signature_wrong" "the signature is wrong; the shared secret probably differs"
        SecretMismatch "secret_mismatch" "the password of an unsigned request is unreadable; the shared secret probably differs"
        Overloaded "overloaded" "the server is overloaded, so this request was dropped"
        PushSuperseded "push_superseded" "a retry of this request now waits for the push"
        EapStale "eap_stale" "the EAP packet is stale or out of order"
        EapAbandoned "eap_abandoned" "the supplicant stopped answering; it may not trust the server's certificate"
        AccountingUnwritten "accounting_unwritten" "the accounting record could not be written"
        RadsecRefused "radsec_refused" "a RadSec connection failed its handshake or hit a limit"
    }
}

/// Why a request gets a Reject, or no reply.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Refusal {
    pub reason: Reason,
    /// For the log only.
    pub detail: Option<String>,
}

impl Reason {
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL
            .iter()
            .copied()
            .find(|reason| reason.name() == name)
    }

    #[cold]
    pub fn because(self, detail: impl ToString) -> Refusal {
        Refusal {
            reason: self,
            detail: Some(detail.to_string()),
        }
    }

    /// What a Reject says to the user. A reason that would tell a guesser something has no message.
    pub fn message(self) -> Option<&'static str> {
        Some(match self {
            Self::TextSent => "A code was sent by text. Log in again, and include it.",
            Self::CodeMissing => "Log in again with your one-time code.",
            Self::SecondFactorNotAllowed => "That second factor is not allowed here.",
            Self::TextLimit => "Too many codes were sent. Try again later.",
            Self::PushLimit => "Too many pushes were sent. Try again later.",
            Self::NewPasswordRefused => "Your password was not changed.",
            Self::PasswordChangeFailed => "Your password could not be changed. Ask your help desk.",
            Self::PasswordChangeUnknown => {
                "Your password may or may not have been changed. Try the new one first, and then the old."
            }
            Self::PasswordChangedOnly => {
                "Your password was changed. Log in again with the new one."
            }
            _ if self.class() == Class::Outage => "The login service is unavailable.",
            _ => return None,
        })
    }
}

impl From<Reason> for Refusal {
    #[cold]
    fn from(reason: Reason) -> Self {
        Self {
            reason,
            detail: None,
        }
    }
}

impl From<Denial> for Refusal {
    fn from(denial: Denial) -> Self {
        let reason = match denial {
            Denial::PasswordThrottled => Reason::PasswordThrottled,
            Denial::LastTryKept => {
                return Reason::PasswordThrottled.because(
                    "too many wrong passwords; the last try is kept for the user's familiar places",
                );
            }
            Denial::PlaceHasFailed => {
                return Reason::PasswordThrottled.because(
                    "too many wrong passwords, probably from a device with an old one saved; the last try is kept for the user's other familiar places",
                );
            }
            Denial::AddressBlocked => Reason::AddressBlocked,
            Denial::CodeThrottled => Reason::CodeThrottled,
            Denial::CodeReused => Reason::CodeReused,
            Denial::TextLimit => Reason::TextLimit,
            Denial::RefusedByEsa => {
                return Reason::EsaUserRefused.because(
                    "ESA has refused this user several times, so it is not asked again for a while; it may have locked them, or not know them",
                );
            }
            Denial::PushLimit => Reason::PushLimit,
            Denial::ChallengeLimit => Reason::ChallengeLimit,
            Denial::PushSuperseded => Reason::PushSuperseded,
            Denial::Overloaded => Reason::Overloaded,
            Denial::Busy(cause) => return Reason::Busy.because(cause),
        };
        reason.into()
    }
}

impl From<directory::Error> for Refusal {
    fn from(error: directory::Error) -> Self {
        use directory::Error;
        match error {
            Error::UnknownUser => Reason::UnknownUser.into(),
            Error::UnknownDomain => Reason::UnknownDomain.into(),
            Error::Ambiguous => Reason::AmbiguousUser.into(),
            Error::Namesake(_) => Reason::AmbiguousUser.because(error),
            Error::NoEsaName(cause) => Reason::EsaNameMissing.because(cause),
            Error::WrongPassword => Reason::WrongPassword.into(),
            Error::PasswordExpired => Reason::PasswordExpired.into(),
            Error::MustChangePassword => Reason::PasswordMustChange.into(),
            Error::Disabled => Reason::AccountDisabled.into(),
            Error::AccountExpired => Reason::AccountExpired.into(),
            Error::Locked => Reason::AccountLocked.into(),
            Error::Unseen(unseen) => Reason::AccountRestricted.because(unseen.to_string()),
            Error::Restricted(cause) => Reason::AccountRestricted.because(cause),
            Error::NoMsChap(cause) => Reason::MsChapUnavailable.because(cause),
            Error::NameNotForUpstream(cause) => Reason::UpstreamNameRefused.because(cause),
            Error::UpstreamReject(cause) => (*cause).into(),
            Error::UpstreamChallenge => Reason::UpstreamChallenge.into(),
            Error::Unavailable(_) | Error::Ldap { .. } | Error::Unanswered { .. } => {
                Reason::DirectoryUnavailable.because(error)
            }
        }
    }
}

impl From<Distrust> for Refusal {
    fn from(distrust: Distrust) -> Self {
        let reason = match distrust.fault {
            Fault::Foreign | Fault::BadSignature | Fault::WrongPurpose | Fault::Unusable => {
                Reason::CertificateUntrusted
            }
            Fault::Expired => Reason::CertificateExpired,
            Fault::Revoked => Reason::CertificateRevoked,
            Fault::ListExpired | Fault::ListMissing => Reason::RevocationUnknown,
        };
        reason.because(distrust)
    }
}

impl From<esa::Error> for Refusal {
    fn from(error: esa::Error) -> Self {
        use esa::Error;
        let reason = match &error {
            Error::Unreachable(ConnectError::Tls(fault)) if fault.is_distrust() => {
                Reason::EsaUntrusted
            }
            Error::Unreachable(_) | Error::AllDown(_) => Reason::EsaUnreachable,
            Error::Busy | Error::TooManyRequests { .. } => Reason::Busy,
            Error::Timeout => Reason::EsaTimeout,
            Error::Broken(_) => Reason::EsaConnectionBroken,
            Error::BadRequest => Reason::EsaBadRequest,
            Error::NoCredentials => Reason::EsaNoCredentials,
            Error::WrongCredentials => Reason::EsaWrongCredentials,
            Error::ServerFault(_) => Reason::EsaServerFault,
            Error::Status(_) | Error::NotTheApi(_) => Reason::EsaHttpStatus,
            Error::UserNotFound => Reason::EsaUserNotFound,
            Error::UserLocked => Reason::EsaUserLocked,
            Error::UserRefused(_) => Reason::EsaUserRefused,
            Error::Fault(_) => Reason::EsaFault,
            Error::BadReply(_) => Reason::EsaBadReply,
            Error::Unsupported(..) => Reason::UnsupportedProtocol,
        };
        reason.because(error)
    }
}

impl Refusal {
    /// Our own full queue is no sign that ESA is down.
    pub(super) fn is_esa_outage(&self) -> bool {
        self.reason.class() == Class::Outage
            && !matches!(
                self.reason,
                Reason::Busy | Reason::DirectoryUnavailable | Reason::RevocationUnknown
            )
    }
}

pub type Result<T> = std::result::Result<T, Refusal>;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_has_every_reason() {
        let manual = include_str!("../../docs/reference/reasons.md");
        for reason in Reason::ALL {
            let row = format!("| `{}` | {} |", reason.name(), reason.meaning());
            assert!(
                manual.contains(&row),
                "docs/reference/reasons.md lacks: {row}"
            );
        }
    }
}
