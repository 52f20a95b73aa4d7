//! The strong forms of `altSecurityIdentities` (KB5014754; MS-PKCA, 3.1.5.2.1.3).

use data_encoding::HEXLOWER;
use sha1::{Digest, Sha1};
use x509_parser::asn1_rs::Tag;
use x509_parser::certificate::X509Certificate;
use x509_parser::extensions::ParsedExtension;
use x509_parser::x509::{AttributeTypeAndValue, X509Name};

/// The attribute holds no longer value of use, and each goes into a search.
const MAX_BYTES: usize = 1024;

/// Windows's words for the parts of a name.
const ATTRIBUTE_KEYS: [(&str, &str); 14] = [
    ("2.5.4.3", "CN"),
    ("2.5.4.4", "SN"),
    ("2.5.4.5", "SERIALNUMBER"),
    ("2.5.4.6", "C"),
    ("2.5.4.7", "L"),
    ("2.5.4.8", "S"),
    ("2.5.4.9", "STREET"),
    ("2.5.4.10", "O"),
    ("2.5.4.11", "OU"),
    ("2.5.4.12", "T"),
    ("2.5.4.17", "PostalCode"),
    ("2.5.4.42", "G"),
    ("0.9.2342.19200300.100.1.25", "DC"),
    ("1.2.840.113549.1.9.1", "E"),
];

/// The form that Microsoft recommends comes first.
pub fn strong(certificate: &X509Certificate<'_>, der: &[u8], sid: Option<&str>) -> Vec<String> {
    let mut values = Vec::new();
    if let Some(issuer) = as_windows_writes(certificate.issuer()) {
        // Tools differ on showing the zero that keeps a serial number positive.
        let serial = certificate.raw_serial();
        for serial in [Some(serial), serial.strip_prefix(&[0])]
            .into_iter()
            .flatten()
        {
            let backwards: Vec<u8> = serial.iter().rev().copied().collect();
            values.push(format!(
                "X509:<I>{issuer}<SR>{}",
                HEXLOWER.encode(&backwards)
            ));
        }
        values.extend(sid.map(|sid| format!("X509:<I>{issuer}<SID>{sid}")));
    }
    for extension in certificate.extensions() {
        if let ParsedExtension::SubjectKeyIdentifier(id) = extension.parsed_extension() {
            values.push(format!("X509:<SKI>{}", HEXLOWER.encode(id.0)));
        }
    }
    // The specification says the key's hash, and Microsoft's own tools write the thumbprint.
    for hashed in [&*certificate.public_key().subject_public_key.data, der] {
        values.push(format!(
            "X509:<SHA1-PUKEY>{}",
            HEXLOWER.encode(&Sha1::digest(hashed))
        ));
    }
    values.retain(|value| value.len() <= MAX_BYTES && !value.ends_with('>'));
    values
}

/// In the certificate's own order, which is the reverse of what Windows's viewer shows.
fn as_windows_writes(name: &X509Name<'_>) -> Option<String> {
    let mut parts = Vec::new();
    for part in name.iter() {
        let attributes: Option<Vec<_>> = part.iter().map(attribute).collect();
        parts.push(attributes?.join(" + "));
    }
    Some(parts.join(","))
}

/// The quotes keep one name from passing for the parts of another.
fn attribute(attribute: &AttributeTypeAndValue<'_>) -> Option<String> {
    let id = attribute.attr_type().to_id_string();
    let known = ATTRIBUTE_KEYS.iter().find(|(known, _)| *known == id);
    let key = known.map_or_else(|| format!("OID.{id}"), |(_, key)| (*key).to_owned());
    let value = text_of(attribute)?;
    if value.contains([',', '+', '=', '"', '\n', '<', '>', '#', ';']) || value != value.trim() {
        return Some(format!("{key}=\"{}\"", value.replace('"', "\"\"")));
    }
    Some(format!("{key}={value}"))
}

pub fn text_of(attribute: &AttributeTypeAndValue<'_>) -> Option<String> {
    let bytes = attribute.as_slice();
    let encoding = match attribute.attr_value().tag() {
        Tag::BmpString => encoding_rs::UTF_16BE,
        Tag::TeletexString => encoding_rs::WINDOWS_1252,
        _ => return attribute.as_str().ok().map(String::from),
    };
    let text = encoding.decode_without_bom_handling_and_without_replacement(bytes);
    text.map(String::from)
}

#[cfg(test)]
mod tests {
    use openssl::x509::X509Name;
    use x509_parser::prelude::FromDer;

    use super::*;

    fn written(parts: &[(&str, &str)]) -> String {
        let mut name = X509Name::builder().unwrap();
        for (key, value) in parts {
            name.append_entry_by_text(key, value).unwrap();
        }
        let der = name.build().to_der().unwrap();
        as_windows_writes(&x509_parser::x509::X509Name::from_der(&der).unwrap().1).unwrap()
    }

    #[test]
    fn a_name_keeps_its_order_and_cannot_pass_for_another() {
        let contoso = [("DC", "com"), ("DC", "contoso"), ("CN", "CONTOSO-DC-CA")];
        assert_eq!(written(&contoso), "DC=com,DC=contoso,CN=CONTOSO-DC-CA");
        let odd = [("ST", "Kärnten"), ("O", "a,CN=\"b\"<SR>01")];
        assert_eq!(written(&odd), "S=Kärnten,O=\"a,CN=\"\"b\"\"<SR>01\"");
    }
}
