//! Which of its authority's certificates a list is about (RFC 5280, 5.2.5 and 6.3.3 b).
//!
//! x509-parser is of no use here: it takes a distribution point that it cannot read for none at all.

use x509_parser::asn1_rs::Any;
use x509_parser::certificate::X509Certificate;
use x509_parser::oid_registry::OID_X509_EXT_CRL_DISTRIBUTION_POINTS;

use super::der::{DAMAGED, take};

/// One bit for each reason to revoke, from the top. The first is unused.
pub type Reasons = u16;
pub const ALL_REASONS: Reasons = 0x7f80;

/// The tags of a GeneralName.
const DIRECTORY_NAME: u32 = 4;
const URI: u32 = 6;

/// Its tag, and its bytes.
type Name = (u32, Vec<u8>);
type Result<T> = std::result::Result<T, &'static str>;

/// By default, all of them.
#[derive(Default, PartialEq, Eq)]
pub struct Scope {
    /// Only those that name this distribution point, by one of these names.
    point: Option<Vec<Name>>,
    leaves_out_authorities: bool,
    leaves_out_users: bool,
    reasons_left_out: Reasons,
}

/// Where a certificate says that its list is, or a list that its deltas are (RFC 5280, 4.2.1.13).
struct Point {
    names: Vec<Name>,
    reasons: Reasons,
    is_indirect: bool,
}

fn elements(mut bytes: &[u8]) -> Result<Vec<Any<'_>>> {
    let mut elements = Vec::new();
    while !bytes.is_empty() {
        elements.push(take(&mut bytes)?.0);
    }
    Ok(elements)
}

fn inside(mut sequence: &[u8]) -> Result<Vec<Any<'_>>> {
    elements(take(&mut sequence)?.0.data)
}

fn reasons(bit_string: &[u8]) -> Reasons {
    let byte = |position| bit_string.get(position).copied().unwrap_or(0);
    Reasons::from_be_bytes([byte(1), byte(2)]) & ALL_REASONS
}

/// Its attributes one after another, so that a relative name can be added.
fn flattened(directory_name: &[u8]) -> Result<Vec<u8>> {
    Ok(inside(directory_name)?
        .iter()
        .flat_map(|part| part.data)
        .copied()
        .collect())
}

fn names(mut point_name: &[u8], issuer: &[u8]) -> Result<Vec<Name>> {
    let (choice, _) = take(&mut point_name)?;
    let is_relative = choice.tag().0 == 1;
    if is_relative {
        return Ok(vec![(
            DIRECTORY_NAME,
            [&flattened(issuer)?, choice.data].concat(),
        )]);
    }
    let mut names = Vec::new();
    for name in elements(choice.data)? {
        names.push(match name.tag().0 {
            DIRECTORY_NAME => (DIRECTORY_NAME, flattened(name.data)?),
            tag => (tag, name.data.to_vec()),
        });
    }
    Ok(names)
}

fn points(extension: &[u8], issuer: &[u8]) -> Result<Vec<Point>> {
    let mut points = Vec::new();
    for fields in inside(extension)? {
        let mut point = Point {
            names: Vec::new(),
            reasons: ALL_REASONS,
            is_indirect: false,
        };
        for field in elements(fields.data)? {
            match field.tag().0 {
                0 => point.names = names(field.data, issuer)?,
                1 => point.reasons = reasons(field.data),
                _ => point.is_indirect = true,
            }
        }
        points.push(point);
    }
    Ok(points)
}

pub fn urls(extension: &[u8], issuer: &[u8]) -> Vec<String> {
    let points = points(extension, issuer).unwrap_or_default();
    let names = points.into_iter().flat_map(|point| point.names);
    let urls = names.filter(|(tag, _)| *tag == URI);
    urls.filter_map(|(_, url)| String::from_utf8(url).ok())
        .collect()
}

impl Scope {
    /// From a list's issuing distribution point.
    pub fn of(extension: &[u8], issuer: &[u8]) -> Result<Self> {
        let mut scope = Self::default();
        for field in inside(extension)? {
            let is_set = field.data != [0];
            match field.tag().0 {
                0 => scope.point = Some(names(field.data, issuer)?),
                1 => scope.leaves_out_authorities = is_set,
                2 => scope.leaves_out_users = is_set,
                3 => scope.reasons_left_out = ALL_REASONS & !reasons(field.data),
                4 | 5 if is_set => {
                    return Err(
                        "it is an indirect list, or one of attribute certificates; name the authority's own",
                    );
                }
                4 | 5 => {}
                _ => return Err(DAMAGED),
            }
        }
        Ok(scope)
    }

    /// Those for which the list would name this certificate.
    pub fn reasons_for(&self, certificate: &X509Certificate<'_>) -> Reasons {
        let is_left_out = if certificate.is_ca() {
            self.leaves_out_authorities
        } else {
            self.leaves_out_users
        };
        if is_left_out {
            return 0;
        }
        let own = ALL_REASONS & !self.reasons_left_out;
        let Some(own_names) = &self.point else {
            return own;
        };
        let Ok(Some(extension)) =
            certificate.get_extension_unique(&OID_X509_EXT_CRL_DISTRIBUTION_POINTS)
        else {
            return 0;
        };
        let mut covered = 0;
        for point in points(extension.value, certificate.issuer().as_raw()).unwrap_or_default() {
            if !point.is_indirect && point.names.iter().any(|name| own_names.contains(name)) {
                covered |= own & point.reasons;
            }
        }
        covered
    }
}
