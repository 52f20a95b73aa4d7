//! Why a file of certificates or keys cannot be used.

use openssl::error::ErrorStack;

/// Why a file gives no certificate or key.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unreadable {
    #[error("it is protected by a password; set `key_password`")]
    NeedsPassword,
    #[error("`key_password` is not its password")]
    WrongPassword,
    #[error("it is encrypted in a way that is not supported; export it again, with AES256-SHA256")]
    UnknownCipher,
    #[error("it is a serialized store (.sst); export it again, as .p7b")]
    SerializedStore,
    #[error("it is a request for a certificate; name the certificate that was issued for it")]
    Request,
    #[error("it is a binary file joined to a Base64 one; export both in the same form")]
    Mixed,
    #[error("it is damaged or cut short")]
    Damaged,
    #[error("it is none of PEM, DER (.cer), PKCS#7 (.p7b) or PKCS#12 (.pfx)")]
    UnknownForm,
}

impl From<ErrorStack> for Unreadable {
    fn from(_: ErrorStack) -> Self {
        Self::Damaged
    }
}
