//! Naming a certificate to an operator.

use std::cmp::Ordering;

use openssl::x509::{X509, X509NameRef, X509Ref};

use crate::support::text::printable;

/// As RFC 5280, 7.1 compares them.
pub fn is_same(one: &X509NameRef, other: &X509NameRef) -> bool {
    matches!(one.try_cmp(other), Ok(Ordering::Equal))
}

pub fn has_same_key(one: &X509Ref, other: &X509Ref) -> bool {
    match (one.public_key(), other.public_key()) {
        (Ok(one), Ok(other)) => one.public_eq(&other),
        _ => false,
    }
}

/// In the order that `openssl x509` prints, and safe to log.
pub fn show(name: &X509NameRef) -> String {
    let parts = name.entries().map(|entry| {
        let value = entry.data().to_string().unwrap_or_default();
        match entry.object().nid().short_name() {
            Ok(kind) if kind != "UNDEF" => format!("{kind}={value}"),
            _ => format!("{}={value}", entry.object()),
        }
    });
    printable(&parts.collect::<Vec<_>>().join(", "))
}

pub fn subject_of(certificate: &X509Ref) -> String {
    show(certificate.subject_name())
}

/// What an operator needs to find the certificate at its authority.
pub fn particulars(der: &[u8]) -> String {
    let Ok(certificate) = X509::from_der(der) else {
        return "its subject, issuer and serial cannot be read".into();
    };
    let serial = certificate.serial_number().to_bn();
    let serial = serial.and_then(|serial| serial.to_hex_str());
    format!(
        "subject [{}], issuer [{}], serial {}",
        subject_of(&certificate),
        show(certificate.issuer_name()),
        serial.map(|digits| printable(&digits)).unwrap_or_default()
    )
}

/// How a refusal begins that is about one certificate of a path. The holder's has depth 0.
pub fn role(certificate: &X509Ref, depth: usize) -> String {
    if depth == 0 {
        return "the certificate".into();
    }
    format!("[{}]: the certificate's authority", subject_of(certificate))
}
