//! Reading a packet and checking its signatures.

use subtle::ConstantTimeEq;

use super::{Authenticator, HEADER_LEN, MAX_PACKET_LEN, Secret, attr, microsoft};

/// A second copy of one of these would let two readers see two different requests (RFC 2865, 5.44).
const AT_MOST_ONCE: [u8; 4] = [
    attr::USER_NAME,
    attr::USER_PASSWORD,
    attr::STATE,
    attr::MESSAGE_AUTHENTICATOR,
];

/// Why some bytes are not a RADIUS packet.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Malformed {
    #[error("shorter than the 20-byte header")]
    Short,
    #[error("the length field is outside 20 to 4096, or past the end of the data")]
    Length,
    #[error("an attribute's length is under 2 or past the end of the packet")]
    AttributeLength,
    #[error("attribute {0} appears twice")]
    Repeated(u8),
}

/// What a check of Message-Authenticator found.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Signature {
    Valid,
    Missing,
    Wrong,
}

/// A packet whose framing has been checked.
pub struct Packet {
    /// Code, identifier and length.
    head: [u8; 4],
    authenticator: Authenticator,
    body: Box<[u8]>,
}

/// The length of the packet that starts with these bytes on a stream (RFC 6613, 2.6.4).
pub fn stream_frame_length([_, _, high, low]: [u8; 4]) -> Result<usize, Malformed> {
    let length = usize::from(u16::from_be_bytes([high, low]));
    if !(HEADER_LEN..=MAX_PACKET_LEN).contains(&length) {
        return Err(Malformed::Length);
    }
    Ok(length)
}

/// Splits one type-length-value off the front, giving its type, its value and the rest.
fn split_attribute(bytes: &[u8]) -> Option<(u8, &[u8], &[u8])> {
    let (&[kind, length], rest) = bytes.split_first_chunk()?;
    let (value, rest) = rest.split_at_checked(usize::from(length).checked_sub(2)?)?;
    Some((kind, value, rest))
}

fn each_attribute(mut bytes: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    std::iter::from_fn(move || {
        let (kind, value, rest) = split_attribute(bytes)?;
        bytes = rest;
        Some((kind, value))
    })
}

/// The vendor and its attributes, if this is a Vendor-Specific with the usual layout.
fn vendor_attributes(kind: u8, value: &[u8]) -> Option<(u32, &[u8])> {
    if kind != attr::VENDOR_SPECIFIC {
        return None;
    }
    let (vendor, inner) = value.split_first_chunk()?;
    let vendor = u32::from_be_bytes(*vendor);
    let read: usize = each_attribute(inner).map(|(_, v)| v.len() + 2).sum();
    if vendor == 0 || read != inner.len() {
        return None;
    }
    Some((vendor, inner))
}

impl Packet {
    /// Bytes past the length field are padding (RFC 2865, 3).
    pub fn parse(datagram: &[u8]) -> Result<Self, Malformed> {
        let (&head, rest) = datagram.split_first_chunk().ok_or(Malformed::Short)?;
        let (&authenticator, rest) = rest.split_first_chunk().ok_or(Malformed::Short)?;
        let body_length = stream_frame_length(head)? - HEADER_LEN;
        let body = rest.get(..body_length).ok_or(Malformed::Length)?;
        let mut seen = 0u128;
        let mut unread = body;
        while !unread.is_empty() {
            let (kind, _, rest) = split_attribute(unread).ok_or(Malformed::AttributeLength)?;
            if AT_MOST_ONCE.contains(&kind) {
                if seen & (1 << kind) != 0 {
                    return Err(Malformed::Repeated(kind));
                }
                seen |= 1 << kind;
            }
            unread = rest;
        }
        Ok(Self {
            head,
            authenticator,
            body: body.into(),
        })
    }

    pub fn code(&self) -> u8 {
        self.head[0]
    }

    pub fn identifier(&self) -> u8 {
        self.head[1]
    }

    pub fn authenticator(&self) -> &Authenticator {
        &self.authenticator
    }

    /// The whole packet as it arrived.
    pub fn parts(&self) -> [&[u8]; 3] {
        [&self.head, &self.authenticator, &self.body]
    }

    pub fn attributes(&self) -> impl Iterator<Item = (u8, &[u8])> {
        each_attribute(&self.body)
    }

    pub fn all(&self, wanted: u8) -> impl Iterator<Item = &[u8]> {
        self.attributes()
            .filter_map(move |(kind, value)| (kind == wanted).then_some(value))
    }

    /// One EAP packet may span several attributes (RFC 3579, 3.1).
    pub fn eap_message(&self) -> Vec<u8> {
        self.all(attr::EAP_MESSAGE).flatten().copied().collect()
    }

    pub fn first(&self, wanted: u8) -> Option<&[u8]> {
        self.all(wanted).next()
    }

    /// The first value of this kind, if it is a 32-bit number.
    pub fn number(&self, kind: u8) -> Option<u32> {
        Some(u32::from_be_bytes(self.first(kind)?.try_into().ok()?))
    }

    /// Every attribute as vendor, number and value. Vendor-Specific is opened if it has the usual
    /// layout (RFC 2865, 5.26); anything else has vendor 0.
    pub fn flattened(&self) -> impl Iterator<Item = (u32, u32, &[u8])> {
        self.attributes().flat_map(|(kind, value)| {
            let opened = vendor_attributes(kind, value);
            let plain = opened.is_none().then_some((0, u32::from(kind), value));
            let inner = opened.into_iter().flat_map(|(vendor, inner)| {
                each_attribute(inner).map(move |(kind, value)| (vendor, u32::from(kind), value))
            });
            plain.into_iter().chain(inner)
        })
    }

    pub fn find(&self, vendor: u32, number: u32) -> Option<&[u8]> {
        let (_, _, value) = self
            .flattened()
            .find(|&(v, n, _)| v == vendor && n == number)?;
        Some(value)
    }

    pub fn microsoft(&self, number: u32) -> Option<&[u8]> {
        self.find(microsoft::VENDOR, number)
    }

    /// Checks Message-Authenticator over the bytes received, wherever it stands (RFC 3579, 3.2).
    pub fn signature(&self, secret: &Secret) -> Signature {
        self.signature_over(&self.authenticator, secret)
    }

    /// The same for a reply, which is signed over the authenticator of its request.
    pub fn signature_over(&self, authenticator: &Authenticator, secret: &Secret) -> Signature {
        let mut unread = &*self.body;
        while let Some((kind, claimed, rest)) = split_attribute(unread) {
            if kind == attr::MESSAGE_AUTHENTICATOR {
                let offset = self.body.len() - rest.len() - claimed.len();
                let before = &self.body[..offset];
                let expected = secret.sign(&[&self.head, authenticator, before, &[0; 16], rest]);
                if bool::from(expected.as_slice().ct_eq(claimed)) {
                    return Signature::Valid;
                }
                return Signature::Wrong;
            }
            unread = rest;
        }
        Signature::Missing
    }

    /// RFC 2866, 3.
    pub fn is_authentic_accounting(&self, secret: &Secret) -> bool {
        self.is_sealed_over(&[0; 16], secret)
    }

    /// Whether this is a genuine reply to the request that had this authenticator.
    pub fn is_reply_to(&self, request: &Authenticator, secret: &Secret) -> bool {
        self.is_sealed_over(request, secret)
            && self.signature_over(request, secret) != Signature::Wrong
    }

    fn is_sealed_over(&self, authenticator: &Authenticator, secret: &Secret) -> bool {
        let expected = secret.seal(&[&self.head, authenticator, &self.body]);
        expected.ct_eq(&self.authenticator).into()
    }
}
