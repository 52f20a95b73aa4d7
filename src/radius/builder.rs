//! Writing and signing a packet.

use super::dictionary::{Attribute, Cipher, Vendor};
use super::{Authenticator, HEADER_LEN, MAX_PACKET_LEN, MAX_VALUE_LEN, Packet, Secret, attr};

/// Where the value of a leading Message-Authenticator stands.
const SIGNATURE: std::ops::Range<usize> = HEADER_LEN + 2..HEADER_LEN + 18;

/// Which of RADIUS's size limits a value would pass.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum TooLarge {
    #[error("a value needs {0} bytes, and an attribute holds 253")]
    Attribute(usize),
    #[error("the attributes need more than the 4096 bytes that a packet holds")]
    Packet,
}

/// Whether a packet could hold these, and nothing else but a signature if it is `signed`.
pub fn check_fit<'a>(
    attributes: impl IntoIterator<Item = &'a Attribute>,
    signed: bool,
) -> Result<(), TooLarge> {
    let secret = Secret::new(b"sizes do not depend on it");
    let mut packet = Builder::new(0, 0, [0; 16], &secret, signed);
    for attribute in attributes {
        packet.push_attribute(attribute)?;
    }
    Ok(())
}

/// A packet that is being written, and the secret that will sign it.
pub struct Builder<'a> {
    bytes: Vec<u8>,
    request_authenticator: Authenticator,
    secret: &'a Secret,
    signed: bool,
    last_salt: Option<u16>,
}

impl<'a> Builder<'a> {
    /// A signed packet has Message-Authenticator first, which defeats CVE-2024-3596.
    pub fn new(
        code: u8,
        identifier: u8,
        request_authenticator: Authenticator,
        secret: &'a Secret,
        signed: bool,
    ) -> Self {
        let mut bytes = Vec::with_capacity(128);
        bytes.extend([code, identifier, 0, 0]);
        bytes.extend(request_authenticator);
        if signed {
            bytes.extend([attr::MESSAGE_AUTHENTICATOR, 18]);
            bytes.extend([0; 16]);
        }
        Self {
            bytes,
            request_authenticator,
            secret,
            signed,
            last_salt: None,
        }
    }

    /// Starts a reply, with the request's Proxy-State echoed in order (RFC 2865, 5.33).
    pub fn reply_to(
        request: &Packet,
        code: u8,
        secret: &'a Secret,
        signed: bool,
    ) -> Result<Self, TooLarge> {
        let authenticator = *request.authenticator();
        let mut reply = Self::new(code, request.identifier(), authenticator, secret, signed);
        for state in request.all(attr::PROXY_STATE) {
            reply.push(attr::PROXY_STATE, state)?;
        }
        Ok(reply)
    }

    pub fn push(&mut self, kind: u8, value: &[u8]) -> Result<(), TooLarge> {
        let length = u8::try_from(value.len() + 2).map_err(|_| TooLarge::Attribute(value.len()))?;
        if self.bytes.len() + usize::from(length) > MAX_PACKET_LEN {
            return Err(TooLarge::Packet);
        }
        self.bytes.extend([kind, length]);
        self.bytes.extend(value);
        Ok(())
    }

    /// How many more bytes the packet can take.
    pub fn room(&self) -> usize {
        MAX_PACKET_LEN - self.bytes.len()
    }

    /// Spreads a long value over consecutive attributes (RFC 3579, 3.1).
    pub fn push_split(&mut self, kind: u8, value: &[u8]) -> Result<(), TooLarge> {
        for piece in value.chunks(MAX_VALUE_LEN) {
            self.push(kind, piece)?;
        }
        Ok(())
    }

    pub fn push_password(&mut self, password: &[u8]) -> Result<(), TooLarge> {
        let hidden = self.secret.hide(password, &self.request_authenticator);
        self.push(attr::USER_PASSWORD, &hidden)
    }

    pub fn push_vendor(&mut self, vendor: Vendor, kind: u32, value: &[u8]) -> Result<(), TooLarge> {
        let length = vendor.header_len() + value.len();
        let mut wrapped = vendor.id.to_be_bytes().to_vec();
        wrapped.extend(&kind.to_be_bytes()[4 - vendor.type_bytes..]);
        wrapped.extend(&(length as u32).to_be_bytes()[4 - vendor.length_bytes..]);
        if vendor.continuation {
            wrapped.push(0);
        }
        wrapped.extend(value);
        self.push(attr::VENDOR_SPECIFIC, &wrapped)
    }

    /// Encrypts under a salt that has its top bit set and is new to this packet (RFC 2548, 2.4.2).
    pub fn salted(&mut self, value: &[u8]) -> Result<Vec<u8>, TooLarge> {
        let length = u8::try_from(value.len()).map_err(|_| TooLarge::Attribute(value.len()))?;
        let next = match self.last_salt {
            Some(last) => last.wrapping_add(1),
            None => rand::random(),
        };
        let salt = next | 0x8000;
        self.last_salt = Some(salt);
        let salt = salt.to_be_bytes();
        let plain = zeroize::Zeroizing::new([&[length], value].concat());
        let seed = [&self.request_authenticator[..], &salt].concat();
        Ok([&salt[..], &self.secret.hide(&plain, &seed)].concat())
    }

    pub fn push_attribute(&mut self, attribute: &Attribute) -> Result<(), TooLarge> {
        let definition = &attribute.definition;
        let mut value: Vec<u8> = attribute.tag_byte.into_iter().collect();
        value.extend(match definition.cipher {
            Cipher::None => attribute.value.clone(),
            Cipher::Password => self
                .secret
                .hide(&attribute.value, &self.request_authenticator),
            Cipher::Salted => self.salted(&attribute.value)?,
        });
        match definition.vendor {
            Some(vendor) => self.push_vendor(vendor, definition.number, &value),
            None => self.push(definition.number as u8, &value),
        }
    }

    /// Finishes an Access-Request or a Status-Server.
    pub fn finish_request(mut self) -> Vec<u8> {
        let length = self.bytes.len() as u16;
        self.bytes[2..4].copy_from_slice(&length.to_be_bytes());
        if self.signed {
            let signature = self.secret.sign(&[&self.bytes]);
            self.bytes[SIGNATURE].copy_from_slice(&signature);
        }
        self.bytes
    }

    pub fn finish_reply(self) -> Vec<u8> {
        let secret = self.secret;
        let mut bytes = self.finish_request();
        let seal = secret.seal(&[&bytes]);
        bytes[4..HEADER_LEN].copy_from_slice(&seal);
        bytes
    }
}
