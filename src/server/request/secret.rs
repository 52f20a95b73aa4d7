//! Which of a client's secrets an Access-Request or a Status-Server was made with.

use crate::login::splitter::{before_nul, has_controls, is_sshd_filler};
use crate::login::{Reason, Refusal};
use crate::radius::{Packet, Secret, Signature, attr, code};
use crate::server::Client;

pub fn signing_secret(
    packet: &Packet,
    secrets: &[Secret],
    client: &Client,
) -> Result<usize, Refusal> {
    for (index, secret) in secrets.iter().enumerate() {
        match packet.signature(secret) {
            Signature::Valid => return Ok(index),
            Signature::Missing => return unsigned_secret(packet, secrets, client),
            Signature::Wrong => {}
        }
    }
    Err(Reason::SignatureWrong.into())
}

/// Nothing proves which secret an unsigned request used, but only the right one turns its password into text.
fn unsigned_secret(packet: &Packet, secrets: &[Secret], client: &Client) -> Result<usize, Refusal> {
    if client.require_message_authenticator {
        return Err(match &client.signing_advice {
            Some(advice) => {
                Reason::SignatureMissing.because(format!("no Message-Authenticator; {advice}"))
            }
            None => Reason::SignatureMissing.into(),
        });
    }
    // Proxy-State is how CVE-2024-3596 plants its collision; the others are RFC 3579, 3.2 and RFC 5997, 3.
    let carries = |kind| packet.first(kind).is_some();
    if carries(attr::PROXY_STATE)
        || carries(attr::EAP_MESSAGE)
        || packet.code() == code::STATUS_SERVER
    {
        return Err(Reason::SignatureRequired.into());
    }
    let Some(hidden) = packet.first(attr::USER_PASSWORD) else {
        return Ok(0);
    };
    let readable = secrets.iter().enumerate().filter_map(|(index, secret)| {
        let plain = secret.reveal(hidden, packet.authenticator())?;
        Some((likeness_to_text(&plain, hidden.len())?, index))
    });
    // Of two that are alike, the current secret wins.
    let best = readable.min_by_key(|(likeness, _)| -likeness);
    let (_, index) = best.ok_or(Reason::SecretMismatch)?;
    Ok(index)
}

/// How unlike noise a revealed password is, in units of one ASCII character. `None` if it is no text.
fn likeness_to_text(plain: &[u8], field_bytes: usize) -> Option<isize> {
    /// Noise is as likely to give one NUL as five printable characters.
    const NUL: isize = 5;
    /// Noise often has a NUL, but seldom this much text before it.
    const LEAST_BEFORE_LEFTOVERS: isize = 4;

    let text = before_nul(plain);
    if has_controls(text) && !is_sshd_filler(text) {
        return None;
    }
    let likeness = match str::from_utf8(text) {
        Ok(_) => text.len().cast_signed(),
        Err(_) => text
            .iter()
            .map(|byte| if byte.is_ascii() { 1 } else { -1 })
            .sum(),
    };
    if text.len() == plain.len() {
        let padding = field_bytes - plain.len();
        return Some(likeness + NUL * padding.cast_signed());
    }
    let is_long_enough = likeness >= LEAST_BEFORE_LEFTOVERS || text.eq_ignore_ascii_case(b"sms");
    is_long_enough.then_some(likeness + NUL)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_right_secret_gives_the_likelier_text() {
        let noise = likeness_to_text(b"q\xf3Z\x9a(\xe1\xc4m\xb7K\x88=\xd0\xfeu\xa5", 16);
        assert!(noise.is_some());
        for right in [
            &b"pw"[..],
            b"h\xe9llo",
            b"secret\0\x01\xffleftove",
            b"sixteen-letters!",
        ] {
            assert!(likeness_to_text(right, 16) > noise, "{right:?}");
        }
        assert!(likeness_to_text(b"sms\0\x02x", 16).is_some());
        for noise in [
            &b"a\0\x91\x02"[..],
            b"\0abcdef",
            b"\xf3Z\x9a(\xe1\0x",
            b"ab\x02cdef",
        ] {
            assert_eq!(likeness_to_text(noise, 16), None, "{noise:?}");
        }
    }
}
