//! The EAP packet format (RFC 3748, 4). A "body" is the type byte and its data.

use super::Failure;
use super::reader::Reader;

pub const HEADER_LEN: usize = 4;

pub mod code {
    pub const REQUEST: u8 = 1;
    pub const RESPONSE: u8 = 2;
    pub const SUCCESS: u8 = 3;
    pub const FAILURE: u8 = 4;
}

/// EAP types, as IANA numbers them.
pub mod kind {
    pub const IDENTITY: u8 = 1;
    pub const NAK: u8 = 3;
    pub const GTC: u8 = 6;
    pub const TLS: u8 = 13;
    pub const TTLS: u8 = 21;
    pub const PEAP: u8 = 25;
    pub const MSCHAPV2: u8 = 26;
    pub const TLV: u8 = 33;
}

/// A supplicant's packet whose header has been checked.
pub struct Response<'a> {
    pub identifier: u8,
    pub kind: u8,
    pub data: &'a [u8],
}

impl<'a> Response<'a> {
    /// Bytes past the length field are padding (RFC 3748, 4).
    pub fn parse(packet: &'a [u8]) -> Result<Self, Failure> {
        let mut reader = Reader::new(packet, "an EAP packet is truncated");
        if reader.u8()? != code::RESPONSE {
            return Err(Failure::Malformed("an EAP packet is not a response"));
        }
        let identifier = reader.u8()?;
        let length = reader.u16()?;
        let kind = reader.u8()?;
        let data = reader.take_body(length.into(), HEADER_LEN + 1)?;
        Ok(Response {
            identifier,
            kind,
            data,
        })
    }
}

/// The caps in `limits` keep every body far below 64 KiB.
pub fn encode(code: u8, identifier: u8, body: &[u8]) -> Vec<u8> {
    let length = (HEADER_LEN + body.len()) as u16;
    [&[code, identifier], &length.to_be_bytes(), body].concat()
}

/// Whether a supplicant is starting from the beginning: with its identity, or with an EAP-Start.
pub fn is_opening(packet: &[u8]) -> bool {
    packet.is_empty()
        || Response::parse(packet).is_ok_and(|response| response.kind == kind::IDENTITY)
}

/// An EAP-Failure for a packet that has no conversation.
pub fn failure_for(packet: &[u8]) -> Vec<u8> {
    encode(code::FAILURE, packet.get(1).copied().unwrap_or(0), &[])
}
