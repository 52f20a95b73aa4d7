//! Why a conversation ended in EAP-Failure.

use crate::pki::Distrust;
use crate::tls::Certificate;

/// No variant shows text that the supplicant chose, so each is safe to log.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    /// The caller said so.
    #[error("the login was refused")]
    Refused,
    /// Names what the supplicant wanted, outside or inside the tunnel.
    #[error("the supplicant wants {0}, which is not on offer")]
    MethodOff(String),
    /// Like [`Self::MethodOff`], with EAP-MSCHAPv2 among the wishes.
    #[error("the supplicant wants {0}, which is not on offer")]
    MsChapV2Off(String),
    /// A handshake error or an alert, with its likely cause.
    #[error("TLS failed: {0}")]
    Tls(String),
    #[error(
        "TLS failed: {0}: the supplicant shares no TLS version or cipher suite with the server"
    )]
    TlsMismatch(String),
    #[error("{distrust}")]
    Certificate {
        distrust: Distrust,
        leaf: Certificate,
    },
    #[error("EAP cannot go on: {0}")]
    Malformed(&'static str),
    #[error("the supplicant sent a message or a field that is too large")]
    TooLarge,
    #[error("the conversation took too many rounds")]
    TooManyRounds,
    #[error("PEAP crypto-binding is wrong or missing, so someone may be relaying the login")]
    CryptoBinding,
}

pub const NO_CLAIM_PENDING: Failure = Failure::Malformed("an outcome came with no claim pending");
pub const CANNOT_PROMPT: Failure = Failure::Malformed("only GTC can show a prompt");
pub const OUT_OF_TURN: Failure = Failure::Malformed("a message arrived out of order");
pub const WRONG_TYPE: Failure = Failure::Malformed("the response is not of the type requested");
