//! Reads dictionary files. What cannot be encoded still loads, and is an error only where it is used.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use super::{Cipher, Definition, Dictionary, Kind, Vendor};
use crate::support::text;

const MAX_INCLUDE_DEPTH: usize = 8;

/// The blocks that are open at a line.
#[derive(Default)]
struct Scope {
    vendor: Option<Vendor>,
    extended_vendor: bool,
    tlv_depth: usize,
}

impl Dictionary {
    /// Errors start with `file:line`.
    pub fn add_file(&mut self, path: &Path) -> Result<(), String> {
        self.include(path, 0)
    }

    /// Adds text that has no folder, and so may include no file.
    pub fn add_text(&mut self, name: &str, text: &str) -> Result<(), String> {
        self.add_lines(Path::new(name), text, MAX_INCLUDE_DEPTH)
    }

    fn include(&mut self, path: &Path, depth: usize) -> Result<(), String> {
        let bytes = File::open(path)
            .and_then(text::read_bytes)
            .map_err(|error| format!("cannot read {}: {error}", path.display()))?;
        // Vendors' files have comments in all sorts of code pages.
        self.add_lines(path, &text::decode_lossy(&bytes).0, depth)
    }

    fn add_lines(&mut self, path: &Path, text: &str, depth: usize) -> Result<(), String> {
        let mut scope = Scope::default();
        for (line, number) in text.lines().zip(1..) {
            let code = line.split('#').next().unwrap_or_default();
            let words: Vec<_> = code.split_whitespace().collect();
            let result = match words[..] {
                ["$INCLUDE" | "$INCLUDE-", _] if depth >= MAX_INCLUDE_DEPTH => {
                    Err("$INCLUDE is nested more than 8 deep; does a file include itself?".into())
                }
                ["$INCLUDE-", name] if !path.with_file_name(name).exists() => Ok(()),
                ["$INCLUDE" | "$INCLUDE-", name] => {
                    self.include(&path.with_file_name(name), depth + 1)
                }
                _ => self.add_line(&words, &mut scope),
            };
            result.map_err(|cause| format!("{}:{number}: {cause}", path.display()))?;
        }
        Ok(())
    }

    fn add_line(&mut self, words: &[&str], scope: &mut Scope) -> Result<(), String> {
        let Some((keyword, arguments)) = words.split_first() else {
            return Ok(());
        };
        match (keyword.to_uppercase().as_str(), arguments) {
            ("ATTRIBUTE", [name, number, kind, flags @ ..]) => {
                return self.add_attribute(name, number, kind, flags.first().copied(), scope);
            }
            ("VALUE", [attribute, name, number, ..]) => {
                let number = parse_number(number).ok_or("a VALUE needs a number")?;
                let values = self.values.entry(attribute.to_lowercase()).or_default();
                values.push((name.to_string(), number));
            }
            ("VENDOR", [name, id, format @ ..]) => {
                let vendor = parse_vendor(id, format.first().copied())?;
                self.vendors.insert(name.to_lowercase(), vendor);
            }
            // Its attributes are nested in an extended one, so its number is never needed.
            ("BEGIN-VENDOR", [_, _format, ..]) => scope.extended_vendor = true,
            ("BEGIN-VENDOR", [name]) => {
                let vendor = self.vendors.get(&name.to_lowercase());
                scope.vendor = Some(*vendor.ok_or("no VENDOR line declares this vendor")?);
                scope.extended_vendor = false;
            }
            ("END-VENDOR", [_, ..]) => *scope = Scope::default(),
            ("BEGIN-TLV", [_, ..]) => scope.tlv_depth += 1,
            ("END-TLV", [_, ..]) => scope.tlv_depth = scope.tlv_depth.saturating_sub(1),
            _ => {
                return Err(
                    "expected ATTRIBUTE name number type, VALUE attribute name number, \
                    VENDOR name number, BEGIN-VENDOR, END-VENDOR or $INCLUDE"
                        .into(),
                );
            }
        }
        Ok(())
    }

    fn add_attribute(
        &mut self,
        name: &str,
        number: &str,
        kind: &str,
        flags: Option<&str>,
        scope: &Scope,
    ) -> Result<(), String> {
        let nested = number.contains('.') || scope.tlv_depth > 0 || scope.extended_vendor;
        let number = match parse_number(number).map(u32::try_from) {
            Some(Ok(number)) => number,
            _ if nested => 0,
            _ => return Err("an ATTRIBUTE needs a number after its name".into()),
        };
        let mut definition = Definition {
            name: name.to_owned(),
            vendor: scope.vendor,
            number,
            cipher: Cipher::None,
            kind: parse_kind(kind),
            tagged: false,
        };
        for flag in flags.unwrap_or_default().split_terminator(',') {
            match flag {
                "has_tag" => definition.tagged = true,
                "encrypt=1" => definition.cipher = Cipher::Password,
                "encrypt=2" => definition.cipher = Cipher::Salted,
                "concat" | "secret" | "array" => {}
                // Older files name the vendor here in place of BEGIN-VENDOR.
                _ => match self.vendors.get(&flag.to_lowercase()) {
                    Some(vendor) => definition.vendor = Some(*vendor),
                    None => definition.kind = Kind::Unsupported(format!("it is marked {flag}")),
                },
            }
        }
        let number_bits = 8 * definition.vendor.map_or(1, |vendor| vendor.type_bytes);
        if nested {
            definition.kind = Kind::Unsupported("it is nested in another attribute".into());
        } else if u64::from(number) >> number_bits != 0 || definition.id() == (0, 0) {
            definition.kind = Kind::Unsupported("its number does not fit in a packet".into());
        }
        let definition = Arc::new(definition);
        if !nested {
            // Obsolete aliases follow the proper name, so the first one is the one to show.
            self.by_id
                .entry(definition.id())
                .or_insert_with(|| definition.clone());
        }
        self.by_name.insert(name.to_lowercase(), definition);
        Ok(())
    }
}

pub(super) fn parse_number(text: &str) -> Option<u64> {
    match text.strip_prefix("0x").or(text.strip_prefix("0X")) {
        Some(hex) => u64::from_str_radix(hex, 16).ok(),
        None => text.parse().ok(),
    }
}

fn parse_vendor(id: &str, format: Option<&str>) -> Result<Vendor, &'static str> {
    let id = parse_number(id).and_then(|id| u32::try_from(id).ok());
    let mut vendor = Vendor::usual(id.ok_or("a VENDOR needs a number")?);
    if let Some(format) = format {
        let widths = format.strip_suffix(",c");
        vendor.continuation = widths.is_some();
        let widths = widths.unwrap_or(format).strip_prefix("format=");
        let Some(&[kind @ (b'1' | b'2' | b'4'), b',', length @ b'0'..=b'2']) =
            widths.map(str::as_bytes)
        else {
            return Err("expected format=T,L with T of 1, 2 or 4 and L of 0, 1 or 2");
        };
        vendor.type_bytes = usize::from(kind - b'0');
        vendor.length_bytes = usize::from(length - b'0');
    }
    Ok(vendor)
}

fn parse_kind(written: &str) -> Kind {
    match written.to_lowercase().as_str() {
        "string" => Kind::Text,
        "octets" => Kind::Octets { exactly: None },
        "byte" | "uint8" => Kind::Unsigned { bytes: 1 },
        "short" | "uint16" => Kind::Unsigned { bytes: 2 },
        "integer" | "uint32" | "date" => Kind::Unsigned { bytes: 4 },
        "integer64" | "uint64" => Kind::Unsigned { bytes: 8 },
        "signed" | "int32" => Kind::Signed,
        "ipaddr" | "ipv4addr" => Kind::Ipv4,
        "ipv6addr" => Kind::Ipv6,
        "combo-ip" => Kind::AnyIp,
        "ipv4prefix" => Kind::Ipv4Prefix,
        "ipv6prefix" => Kind::Ipv6Prefix,
        "ether" => Kind::HexGroups { bytes: 6 },
        "ifid" => Kind::HexGroups { bytes: 8 },
        other => {
            let size = other
                .strip_prefix("octets[")
                .and_then(|size| size.strip_suffix(']')?.parse().ok());
            match size {
                Some(_) => Kind::Octets { exactly: size },
                None => Kind::Unsupported(format!("its type is {other}")),
            }
        }
    }
}
