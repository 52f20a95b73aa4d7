//! Attribute values, from the wire to something readable (RFC 8044).

use std::net::{IpAddr, Ipv6Addr};

use data_encoding::HEXLOWER;
use serde_json::Value;

use super::value::HIGHEST_TAG;
use super::{Attribute, Definition, Dictionary, Kind};

impl Dictionary {
    pub fn knows(&self, vendor: u32, number: u32) -> bool {
        self.by_id.contains_key(&(vendor, number))
    }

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

    /// The readable value alone, as text.
    pub fn text(&self, vendor: u32, number: u32, bytes: &[u8]) -> String {
        into_text(self.describe(vendor, number, bytes).1)
    }

    /// An attribute's name, and its value in the one spelling that rules compare. `None` for a value
    /// that is empty or malformed.
    pub fn comparable(&self, (vendor, number): (u32, u32), bytes: &[u8]) -> Option<(&str, String)> {
        let definition = self.by_id.get(&(vendor, number))?;
        let mut bytes = match bytes {
            [..=HIGHEST_TAG, rest @ ..] if definition.tagged => rest,
            _ => bytes,
        };
        // Some devices send their whole buffer.
        if matches!(definition.kind, Kind::Text) {
            bytes = bytes.split(|byte| *byte == 0).next().unwrap_or_default();
        }
        let value = match definition.kind {
            Kind::Octets { .. } | Kind::Ipv4Prefix | Kind::HexGroups { .. } => self
                .readable(definition, bytes)
                .unwrap_or_else(|| hex(bytes)),
            _ => self.readable(definition, bytes)?,
        };
        let text = into_text(value).trim().to_lowercase();
        (!text.is_empty()).then_some((&definition.name, text))
    }

    /// The same, for a value that an operator has written.
    pub fn comparable_of(&self, attribute: &Attribute) -> Option<(&str, String)> {
        let bytes = [attribute.tag_byte.as_slice(), &attribute.value].concat();
        self.comparable(attribute.definition.id(), &bytes)
    }

    /// From `Name=value`. Errors never quote the value.
    pub fn assignment(&self, written: &str) -> Result<Attribute, String> {
        let (name, value) = written
            .split_once('=')
            .ok_or("write an attribute and its value, as in NAS-Identifier=vpn1")?;
        self.attribute_type(name.trim())?.parse(value.trim())
    }

    fn readable(&self, definition: &Definition, bytes: &[u8]) -> Option<Value> {
        if definition.is_encrypted() {
            return Some("(hidden)".into());
        }
        Some(match definition.kind {
            Kind::Text => str::from_utf8(bytes).ok()?.into(),
            Kind::Octets { .. } => str::from_utf8(bytes)
                .ok()
                .filter(|text| !text.contains(char::is_control))?
                .into(),
            Kind::Unsigned { bytes: width } if (1..=width).contains(&bytes.len()) => {
                let number = bytes.iter().fold(0, |n, byte| n << 8 | u64::from(*byte));
                let values = self.values_of(definition);
                let named = values.iter().find(|(_, n)| *n == number);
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

fn into_text(value: Value) -> String {
    match value {
        Value::String(text) => text,
        other => other.to_string(),
    }
}

fn hex(bytes: &[u8]) -> Value {
    format!("0x{}", HEXLOWER.encode(bytes)).into()
}
