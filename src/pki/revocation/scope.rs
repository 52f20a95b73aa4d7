//! Which of its authority's certificates a list is about (RFC 5280, 5.2.5 and 6.3.3 b).

use x509_parser::asn1_rs::{Any, FromDer};
use x509_parser::certificate::X509Certificate;
use x509_parser::extensions::{
    DistributionPointName, GeneralName, IssuingDistributionPoint, ParsedExtension, ReasonFlags,
};

/// One bit for each reason to revoke. Bit 0 is unused.
pub type Reasons = u16;
pub const ALL_REASONS: Reasons = 0b1_1111_1110;

/// By default, all of them.
#[derive(Default, PartialEq, Eq)]
pub struct Scope {
    /// Only those that name this distribution point, by one of these names.
    point: Option<Vec<Vec<u8>>>,
    leaves_out_authorities: bool,
    leaves_out_users: bool,
    reasons_left_out: Reasons,
}

fn reasons(flags: Option<&ReasonFlags>) -> Reasons {
    flags.map_or(ALL_REASONS, |flags| flags.flags & ALL_REASONS)
}

/// A name that is relative to its issuer's matches nothing.
fn names_of(point: &DistributionPointName<'_>) -> Vec<Vec<u8>> {
    let DistributionPointName::FullName(names) = point else {
        return Vec::new();
    };
    let bytes = names.iter().filter_map(|name| match name {
        GeneralName::URI(url) => Some(url.as_bytes()),
        GeneralName::DirectoryName(name) => Some(name.as_raw()),
        _ => None,
    });
    bytes.map(<[u8]>::to_vec).collect()
}

impl Scope {
    pub fn of(point: &IssuingDistributionPoint<'_>) -> Result<Self, &'static str> {
        if point.indirect_crl {
            return Err("it is an indirect list, which is not supported; name the authority's own");
        }
        let is_for_neither = point.only_contains_attribute_certs;
        Ok(Self {
            point: point.distribution_point.as_ref().map(names_of),
            leaves_out_authorities: point.only_contains_user_certs || is_for_neither,
            leaves_out_users: point.only_contains_ca_certs || is_for_neither,
            reasons_left_out: ALL_REASONS & !reasons(point.only_some_reasons.as_ref()),
        })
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
        let mut covered = 0;
        for extension in certificate.extensions() {
            let ParsedExtension::CRLDistributionPoints(points) = extension.parsed_extension()
            else {
                continue;
            };
            for point in points.iter().filter(|point| point.crl_issuer.is_none()) {
                let mut names = point.distribution_point.iter().flat_map(names_of);
                if names.any(|name| own_names.contains(&name)) {
                    covered |= own & reasons(point.reasons.as_ref());
                }
            }
        }
        covered
    }
}

/// The URLs in a sequence of distribution points. Each is four levels down (RFC 5280, 4.2.1.13).
pub fn urls(points: &[u8]) -> Vec<String> {
    let mut level = vec![points];
    for _ in 0..4 {
        level = level.into_iter().flat_map(contents).collect();
    }
    let mut urls = Vec::new();
    for mut names in level {
        while let Ok((rest, name)) = GeneralName::from_der(names) {
            if let GeneralName::URI(url) = name {
                urls.push(url.to_owned());
            }
            names = rest;
        }
    }
    urls
}

fn contents(mut elements: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let (rest, element) = Any::from_der(elements).ok()?;
        elements = rest;
        Some(element.data)
    })
}
