//! Why a client's certificate is not trusted.

/// The kinds that an operator or a supplicant must tell apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    /// No path leads to an anchor.
    Foreign,
    Expired,
    Revoked,
    ListExpired,
    ListMissing,
    WrongPurpose,
    BadSignature,
    Unusable,
}

impl Fault {
    pub fn because(self, cause: impl Into<String>) -> Distrust {
        Distrust {
            fault: self,
            cause: cause.into(),
        }
    }
}

/// What it quotes of a certificate is escaped and cut short.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{cause}")]
pub struct Distrust {
    pub fault: Fault,
    cause: String,
}

impl From<openssl::error::ErrorStack> for Distrust {
    fn from(errors: openssl::error::ErrorStack) -> Self {
        let reason = errors.errors().first().and_then(|error| error.reason());
        let reason = reason.unwrap_or("it is malformed");
        Fault::Unusable.because(format!("the certificate cannot be read: {reason}"))
    }
}
