//! Attribute values, between text and the wire (RFC 8044).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;

use data_encoding::{HEXLOWER, HEXLOWER_PERMISSIVE};
use ipnet::{Ipv4Net, Ipv6Net};
use serde_json::Value;

use super::parser::parse_number;
use super::{AttributeType, Cipher, Definition, Dictionary, Kind};
use crate::radius::MAX_VALUE_LEN;
use crate::support::text::did_you_mean;

/// RFC 2868, 3.1: a first byte above this is text, not a tag.
const HIGHEST_TAG: u8 = 0x1f;

/// A value that is known to fit its attribute.
#[derive(Debug, Clone)]
pub struct Attribute {
    pub(in crate::radius) definition: Arc<Definition>,
    pub(in crate::radius) tag_byte: Option<u8>,
    pub(in crate::radius) value: Vec<u8>,
}

impl Attribute {
    /// The value, if this is the standard attribute `kind` and holds a 32-bit number.
    pub fn number_if(&self, kind: u8) -> Option<u32> {
        if self.definition.id() != (0, kind.into()) {
            return None;
        }
        Some(u32::from_be_bytes(self.value.as_slice().try_into().ok()?))
    }

    /// Only for an attribute whose number [`Self::number_if`] has read.
    pub fn set_number(&mut self, number: u32) {
        self.value = number.to_be_bytes().to_vec();
    }
}

impl AttributeType {
    /// Encodes what an operator wrote, where `0x..` spells out bytes. Errors never quote the value.
    pub fn parse(&self, text: &str) -> Result<Attribute, String> {
        let spelled_out = (text.strip_prefix("0x"))
            .filter(|_| matches!(self.definition.kind, Kind::Octets { .. }))
            .map(|hex| HEXLOWER_PERMISSIVE.decode(hex.as_bytes()));
        match spelled_out {
            Some(Ok(bytes)) => self.fit(bytes),
            Some(Err(_)) => Err(self.needs("pairs of hex digits after 0x")),
            None => self.encode(text),
        }
    }

    /// Encodes text from a directory, where `0x..` is only text.
    pub fn encode(&self, text: &str) -> Result<Attribute, String> {
        let (bytes, wanted) = match &self.definition.kind {
            Kind::Text | Kind::Octets { .. } => (Some(text.as_bytes().to_vec()), "text"),
            Kind::Unsigned { bytes } => return self.fit(self.unsigned(text, *bytes)?),
            Kind::Signed => (
                text.parse().ok().map(|n: i32| n.to_be_bytes().to_vec()),
                "a whole number",
            ),
            Kind::Ipv4 => (ipv4(text), "an IPv4 address"),
            Kind::Ipv6 => (ipv6(text), "an IPv6 address"),
            Kind::AnyIp => (ipv6(text).or(ipv4(text)), "an IP address"),
            Kind::Ipv4Prefix => (
                (text.parse().ok()).map(|n: Ipv4Net| prefix(n.prefix_len(), &n.network().octets())),
                "a prefix such as 192.0.2.0/24",
            ),
            Kind::Ipv6Prefix => (
                (text.parse().ok()).map(|n: Ipv6Net| prefix(n.prefix_len(), &n.network().octets())),
                "a prefix such as 2001:db8::/64",
            ),
            Kind::HexGroups { bytes } => (hex_groups(text, *bytes), "hex groups joined by colons"),
            Kind::Unsupported(_) => (None, "a type that can be encoded"),
        };
        self.fit(bytes.ok_or_else(|| self.needs(wanted))?)
    }

    fn needs(&self, what: &str) -> String {
        format!("{} needs {what}", self.definition.name)
    }

    fn unsigned(&self, text: &str, width: usize) -> Result<Vec<u8>, String> {
        // A tag takes the place of the top byte (RFC 2868, 3.1).
        let width = (width - usize::from(self.definition.tagged)).max(1);
        let named = (self.named_values.iter()).rfind(|(name, _)| name.eq_ignore_ascii_case(text));
        let largest = u64::MAX >> (64 - 8 * width);
        match parse_number(text).or(named.map(|(_, number)| *number)) {
            Some(number) if number <= largest => Ok(number.to_be_bytes()[8 - width..].to_vec()),
            _ => {
                let names = self.named_values.iter().map(|(name, _)| name.as_str());
                let hint = did_you_mean(text, names);
                Err(self.needs(&format!("a number up to {largest} or a value's name{hint}")))
            }
        }
    }

    fn fit(&self, value: Vec<u8>) -> Result<Attribute, String> {
        let definition = &self.definition;
        let tag_is_optional = definition.cipher == Cipher::None
            && matches!(definition.kind, Kind::Text | Kind::Octets { .. })
            && value.first().is_some_and(|first| *first > HIGHEST_TAG);
        let tag_byte = match self.tag.unwrap_or(0) {
            0 if !definition.tagged || tag_is_optional => None,
            tag => Some(tag),
        };
        let room = MAX_VALUE_LEN
            - usize::from(tag_byte.is_some())
            - definition
                .vendor
                .map_or(0, |vendor| 4 + vendor.header_len());
        let room = match definition.cipher {
            Cipher::None => room,
            Cipher::Password => 128,
            Cipher::Salted => (room - 2) / 16 * 16 - 1,
        };
        match definition.kind {
            Kind::Octets {
                exactly: Some(size),
            } if size != value.len() => Err(self.needs(&format!("exactly {size} bytes"))),
            _ if value.is_empty() || value.len() > room => {
                Err(self.needs(&format!("1 to {room} bytes, and got {}", value.len())))
            }
            _ => Ok(Attribute {
                definition: definition.clone(),
                tag_byte,
                value,
            }),
        }
    }
}

/// Active Directory keeps msRADIUSFramedIPAddress as a signed 32-bit number.
fn ipv4(text: &str) -> Option<Vec<u8>> {
    let dotted = text.parse().map(|address: Ipv4Addr| address.octets());
    let octets = dotted.ok().or(text.parse().map(i32::to_be_bytes).ok());
    octets.map(Vec::from)
}

fn ipv6(text: &str) -> Option<Vec<u8>> {
    Some(text.parse::<Ipv6Addr>().ok()?.octets().to_vec())
}

fn prefix(length: u8, network: &[u8]) -> Vec<u8> {
    [&[0, length], network].concat()
}

fn hex_groups(text: &str, bytes: usize) -> Option<Vec<u8>> {
    let groups: Vec<_> = text.split([':', '-']).collect();
    let digits = bytes * 2 / groups.len();
    let padded: String = groups.iter().map(|g| format!("{g:0>digits$}")).collect();
    let decoded = HEXLOWER_PERMISSIVE.decode(padded.as_bytes()).ok()?;
    (decoded.len() == bytes).then_some(decoded)
}

impl Dictionary {
    /// An attribute's name and readable value. Encrypted values are never shown.
    pub fn describe(&self, vendor: u32, number: u32, bytes: &[u8]) -> (String, Value) {
        let Some(definition) = self.by_id.get(&(vendor, number)) else {
            let name = match vendor {
                0 => format!("Attr-{number}"),
                _ => format!("Attr-26.{vendor}.{number}"),
            };
            return (name, hex(bytes));
        };
        let (name, bytes) = match bytes.split_first() {
            Some((0, rest)) if definition.tagged => (definition.name.clone(), rest),
            Some((tag @ 1..=HIGHEST_TAG, rest)) if definition.tagged => {
                (format!("{}:{tag}", definition.name), rest)
            }
            _ => (definition.name.clone(), bytes),
        };
        let value = self.readable(definition, bytes);
        (name, value.unwrap_or_else(|| hex(bytes)))
    }

    fn readable(&self, definition: &Definition, bytes: &[u8]) -> Option<Value> {
        Some(match definition.kind {
            _ if definition.is_encrypted() => "(hidden)".into(),
            Kind::Text => str::from_utf8(bytes).ok()?.into(),
            Kind::Octets { .. } => (str::from_utf8(bytes).ok())
                .filter(|text| !text.contains(char::is_control))?
                .into(),
            Kind::Unsigned { bytes: width } if (1..=width).contains(&bytes.len()) => {
                let number = bytes.iter().fold(0, |n, byte| n << 8 | u64::from(*byte));
                let named = (self.values_of(definition).iter()).find(|(_, n)| *n == number);
                named.map_or(number.into(), |(name, _)| name.as_str().into())
            }
            Kind::Signed => i32::from_be_bytes(bytes.try_into().ok()?).into(),
            Kind::Ipv4 | Kind::Ipv6 | Kind::AnyIp => {
                let v4 = <[u8; 4]>::try_from(bytes).map(IpAddr::from);
                let v6 = <[u8; 16]>::try_from(bytes).map(IpAddr::from);
                v4.or(v6).ok()?.to_string().into()
            }
            Kind::Ipv6Prefix => {
                let ([_, length], start) = bytes.split_first_chunk()?;
                let mut octets = [0; 16];
                octets.get_mut(..start.len())?.copy_from_slice(start);
                format!("{}/{length}", Ipv6Addr::from(octets)).into()
            }
            _ => return None,
        })
    }
}

fn hex(bytes: &[u8]) -> Value {
    format!("0x{}", HEXLOWER.encode(bytes)).into()
}
