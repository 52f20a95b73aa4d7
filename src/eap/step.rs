//! What passes between the caller, the conversation and its methods.

use std::sync::Arc;
use std::time::Duration;

use zeroize::Zeroizing;

use super::Failure;
use crate::pki::TrustedChain;
use crate::support::mschapv2;

/// What the caller does next.
pub enum Step<G> {
    /// Send this EAP-Request in an Access-Challenge.
    Send(Vec<u8>),
    /// Judge the claim, then call `resolve`.
    Verify(Claim<G>),
    Success {
        packet: Vec<u8>,
        keys: Keys,
        /// For EAP-Key-Name. A method with no tunnel has none.
        session_id: Option<Vec<u8>>,
    },
    /// The conversation has failed, and this request says so inside the tunnel, where the supplicant
    /// believes it. Send it in an Access-Challenge; [`Step::Failure`] follows its answer.
    Announce { packet: Vec<u8>, cause: Failure },
    /// Answer with [`super::failure_for`].
    Failure(Failure),
    /// The packet does not answer the open request. The conversation is unchanged.
    Discard,
}

/// What the supplicant offers as proof. Only a certificate has been checked.
#[derive(Clone)]
pub enum Claim<G> {
    Password {
        user: Vec<u8>,
        password: Zeroizing<Vec<u8>>,
        /// Whether [`Outcome::Prompt`] is possible: true for GTC.
        can_prompt: bool,
    },
    /// The reply to [`Outcome::Prompt`].
    Answer { text: Zeroizing<Vec<u8>> },
    MsChapV2 {
        user: Vec<u8>,
        response: mschapv2::Response,
    },
    /// The supplicant has the key of this certificate. Whose it is has not been looked up.
    Certificate(TrustedChain),
    /// The supplicant holds the TLS session of this earlier login. Check the account again.
    Resumed(G),
}

/// The caller's judgement of a claim.
pub enum Outcome<G> {
    /// The supplicant may still fail a later step: only [`Step::Success`] grants access.
    Admit {
        /// Comes back in [`Claim::Resumed`].
        grant: G,
        /// MS-CHAPv2 fails without it.
        mschap: Option<mschapv2::Success>,
        /// A full login cannot be resumed after this long, if that is sooner than usual.
        session_timeout: Option<Duration>,
    },
    /// Another GTC request. Any other method fails.
    Prompt(String),
    /// Answers [`Claim::Resumed`]: forget the session, and ask for a full login in the same tunnel.
    LogInAgain,
    /// Fails the conversation. A resumed session is forgotten too.
    Refuse,
    /// Fails the conversation through no fault of the supplicant's, which keeps its session.
    Unavailable,
}

/// What a method wants next.
pub enum Action<G, K = Keys> {
    Send(Vec<u8>),
    Verify(Claim<G>),
    Done(K),
}

/// An outcome as a method sees it. A refusal never gets that far.
pub enum Verdict {
    Admit { mschap: Option<mschapv2::Success> },
    Prompt(String),
}

/// What the RADIUS client's entry says about its conversations.
pub struct Policy {
    /// Names the client entry. A session is resumed only where it began.
    pub scope: Arc<str>,
    /// Offer MS-CHAPv2, both inside PEAP and with no tunnel.
    pub mschapv2: bool,
    /// Send PEAP's crypto-binding TLV.
    pub crypto_binding: bool,
    /// The largest EAP packet to send. It is clamped to what can work.
    pub max_packet: usize,
}

/// MS-MPPE-Recv-Key and MS-MPPE-Send-Key as the server sends them (RFC 2548, 2.4).
pub struct Keys {
    pub recv: Zeroizing<Vec<u8>>,
    pub send: Zeroizing<Vec<u8>>,
}

/// The Master Session Key followed by its extension, 64 bytes each (RFC 5216, 2.3).
pub type KeyMaterial = Zeroizing<[u8; 128]>;

impl Keys {
    pub(super) fn split(material: &KeyMaterial) -> Keys {
        Keys {
            recv: Zeroizing::new(material[..32].to_vec()),
            send: Zeroizing::new(material[32..64].to_vec()),
        }
    }
}

impl From<&mschapv2::Success> for Keys {
    fn from(success: &mschapv2::Success) -> Keys {
        Keys {
            recv: Zeroizing::new(success.recv_key.to_vec()),
            send: Zeroizing::new(success.send_key.to_vec()),
        }
    }
}
