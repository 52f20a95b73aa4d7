//! Caps on what one conversation may cost. Sizes are in bytes.

use super::Failure;

/// Responses in one conversation: room for a 16 KiB certificate chain in the smallest packets.
pub const MAX_ROUNDS: usize = 200;

/// GTC requests after the first: enough for every try at a code and at a new password.
pub const MAX_PROMPTS: usize = 16;

/// The floor for `Policy::max_packet`. Every packet that cannot be fragmented fits in it.
pub const MIN_PACKET: usize = 128;

/// One EAP packet, either way. RADIUS carries no more (RFC 2865, 3).
pub const MAX_PACKET: usize = 4096;

/// One reassembled TLS message. It has room for a supplicant's chain of certificates.
pub const MAX_TLS_MESSAGE: usize = 16 * 1024;

/// One decrypted message.
pub const MAX_INNER_MESSAGE: usize = 4096;

/// An identity must fit in a User-Name attribute (RFC 2865, 5.1).
pub const MAX_IDENTITY: usize = 253;

/// A password, or the answer to a prompt.
pub const MAX_PASSWORD: usize = 1024;

/// A longer prompt is cut short.
pub const MAX_PROMPT_TEXT: usize = 1024;

pub fn at_most(limit: usize, bytes: &[u8]) -> Result<&[u8], Failure> {
    if bytes.len() > limit {
        return Err(Failure::TooLarge);
    }
    Ok(bytes)
}
