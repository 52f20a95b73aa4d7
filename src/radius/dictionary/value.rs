//! Attribute values, from text to the wire (RFC 8044).

use std::net::{Ipv4Addr, Ipv6Addr};
use std::sync::Arc;

use data_encoding::HEXLOWER_PERMISSIVE;
use ipnet::{Ipv4Net, Ipv6Net};

use super::parser::parse_number;
use super::{AttributeType, Cipher, Definition, Kind};
use crate::radius::MAX_VALUE_LEN;
use crate::support::text::did_you_mean;

/// RFC 2868, 3.1: a first byte above this is text, not a tag.
pub(super) const HIGHEST_TAG: u8 = 0x1f;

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
        if matches!(self.definition.kind, Kind::Octets { .. })
            && let Some(hex) = text.strip_prefix("0x")
        {
            return match HEXLOWER_PERMISSIVE.decode(hex.as_bytes()) {
                Ok(bytes) => self.fit(bytes),
                Err(_) => Err(self.needs("pairs of hex digits after 0x")),
            };
        }
        self.encode(text)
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
            Kind::Ipv4Prefix => (ipv4_prefix(text), "a prefix such as 192.0.2.0/24"),
            Kind::Ipv6Prefix => (ipv6_prefix(text), "a prefix such as 2001:db8::/64"),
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
        let named = self
            .named_values
            .iter()
            .rfind(|(name, _)| name.eq_ignore_ascii_case(text));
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
        if let Kind::Octets {
            exactly: Some(size),
        } = definition.kind
            && size != value.len()
        {
            return Err(self.needs(&format!("exactly {size} bytes")));
        }
        if value.is_empty() || value.len() > room {
            return Err(self.needs(&format!("1 to {room} bytes, and got {}", value.len())));
        }
        Ok(Attribute {
            definition: definition.clone(),
            tag_byte,
            value,
        })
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

fn ipv4_prefix(text: &str) -> Option<Vec<u8>> {
    let net: Ipv4Net = text.parse().ok()?;
    Some(prefix(net.prefix_len(), &net.network().octets()))
}

fn ipv6_prefix(text: &str) -> Option<Vec<u8>> {
    let net: Ipv6Net = text.parse().ok()?;
    Some(prefix(net.prefix_len(), &net.network().octets()))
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
