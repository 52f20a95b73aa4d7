//! A reply that is kept for a retransmission, in as few bytes as will bring it back.

use super::{Builder, HEADER_LEN, Packet, Secret, attr};

const SIGNATURE_ATTRIBUTE_LEN: usize = 18;

/// A reply's code, whether it was signed, and its other attributes. The rest follows from the
/// request and the secret, and is most of a plain Accept. Silence is no bytes.
#[derive(Clone)]
pub struct Abridged(Box<[u8]>);

impl Abridged {
    /// `reply` is from a [`Builder`], or is empty.
    pub fn of(reply: &[u8]) -> Self {
        let Some(([code, ..], mut attributes)) = reply.split_first_chunk::<HEADER_LEN>() else {
            return Self(Box::default());
        };
        let signed = attributes.first() == Some(&attr::MESSAGE_AUTHENTICATOR);
        if signed {
            attributes = &attributes[SIGNATURE_ATTRIBUTE_LEN..];
        }
        Self([&[*code, signed.into()], attributes].concat().into())
    }

    /// The very bytes that it was made of, given the same request and secret. `None` for silence.
    pub fn restore(&self, request: &Packet, secret: &Secret) -> Option<Vec<u8>> {
        let (&[code, signed], attributes) = self.0.split_first_chunk()?;
        let authenticator = *request.authenticator();
        let mut reply = Builder::new(
            code,
            request.identifier(),
            authenticator,
            secret,
            signed == 1,
        );
        reply.push_encoded(attributes);
        Some(reply.finish_reply())
    }

    pub fn size(&self) -> usize {
        self.0.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::radius::code;

    #[test]
    fn a_reply_comes_back_byte_for_byte_and_silence_stays_silence() {
        let secret = Secret::new(b"secret");
        let mut request = Builder::new(code::ACCESS_REQUEST, 7, [9; 16], &secret, true);
        request.push(attr::PROXY_STATE, b"proxy").unwrap();
        let request = Packet::parse(&request.finish_request()).unwrap();
        for code in [
            code::ACCESS_ACCEPT,
            code::ACCESS_REJECT,
            code::ACCOUNTING_RESPONSE,
        ] {
            for signed in [true, false] {
                let mut reply = Builder::reply_to(&request, code, &secret, signed).unwrap();
                let salted = reply.salted(b"key").unwrap();
                reply.push(attr::STATE, &salted).unwrap();
                let reply = reply.finish_reply();
                assert_eq!(Abridged::of(&reply).restore(&request, &secret), Some(reply));
            }
        }
        assert_eq!(Abridged::of(&[]).restore(&request, &secret), None);
    }
}
