//! Whether any certificate policy holds along a whole path (RFC 5280, 6.1.3 d and 6.1.4 b).
//!
//! OpenSSL must be told that any policy will do, and the `openssl` crate has no way to. Untold, it
//! refuses every path whose authorities require a policy, as those of smart cards often do.

use std::collections::HashSet;

use openssl::x509::X509;
use x509_parser::extensions::ParsedExtension;

use super::names::is_same;

const ANY_POLICY: &str = "2.5.29.32.0";

/// What one certificate says of policies.
#[derive(Default)]
struct Terms {
    policies: HashSet<String>,
    /// From the issuer's policy to the subject's.
    mappings: Vec<(String, String)>,
    inhibit_mapping: Option<u32>,
    inhibit_any: Option<u32>,
}

impl Terms {
    fn of(certificate: &X509) -> Option<Self> {
        let der = certificate.to_der().ok()?;
        let (_, parsed) = x509_parser::parse_x509_certificate(&der).ok()?;
        let mut terms = Self::default();
        for extension in parsed.extensions() {
            match extension.parsed_extension() {
                ParsedExtension::CertificatePolicies(policies) => {
                    let ids = policies.iter().map(|each| each.policy_id.to_id_string());
                    terms.policies.extend(ids);
                }
                ParsedExtension::PolicyMappings(mappings) => {
                    for pair in &mappings.mappings {
                        let from = pair.issuer_domain_policy.to_id_string();
                        terms
                            .mappings
                            .push((from, pair.subject_domain_policy.to_id_string()));
                    }
                }
                ParsedExtension::PolicyConstraints(limits) => {
                    terms.inhibit_mapping = limits.inhibit_policy_mapping;
                }
                ParsedExtension::InhibitAnyPolicy(limit) => {
                    terms.inhibit_any = Some(limit.skip_certs);
                }
                ParsedExtension::ParseError { .. } => return None,
                _ => {}
            }
        }
        Some(terms)
    }
}

/// `path` ends with its anchor, whose own policies do not count.
pub fn have_one_throughout(path: &[X509]) -> bool {
    let mut expected = HashSet::from([ANY_POLICY.to_owned()]);
    let mut mapping_left = u32::MAX;
    let mut any_left = u32::MAX;
    for (depth, certificate) in path.iter().enumerate().rev().skip(1) {
        let Some(mut terms) = Terms::of(certificate) else {
            return false;
        };
        let is_renewal =
            depth > 0 && is_same(certificate.subject_name(), certificate.issuer_name());
        let has_any = terms.policies.remove(ANY_POLICY) && (any_left > 0 || is_renewal);
        let mut valid = terms.policies;
        valid.retain(|policy| expected.contains(policy) || expected.contains(ANY_POLICY));
        if has_any {
            valid.extend(expected);
        }
        if depth == 0 {
            return !valid.is_empty();
        }

        expected = valid.clone();
        expected.retain(|policy| !terms.mappings.iter().any(|(from, _)| from == policy));
        for (from, to) in terms.mappings {
            if mapping_left > 0 && (valid.contains(&from) || valid.contains(ANY_POLICY)) {
                expected.insert(to);
            }
        }
        let step = u32::from(!is_renewal);
        mapping_left = lowered(mapping_left, step, terms.inhibit_mapping);
        any_left = lowered(any_left, step, terms.inhibit_any);
    }
    false
}

fn lowered(left: u32, step: u32, limit: Option<u32>) -> u32 {
    left.saturating_sub(step).min(limit.unwrap_or(u32::MAX))
}
