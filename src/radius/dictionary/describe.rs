//! Attribute values, from the wire to something readable (RFC 8044).

use std::net::{IpAddr, Ipv6Addr};

use data_encoding::HEXLOWER;
use serde_json::Value;

use super::value::HIGHEST_TAG;
use super::{Definition, Dictionary, Kind};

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

fn hex(bytes: &[u8]) -> Value {
    format!("0x{}", HEXLOWER.encode(bytes)).into()
}
