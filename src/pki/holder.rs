//! Whom a client's certificate was issued to.

use x509_parser::asn1_rs::{Any, FromDer, Oid, Tag, oid};
use x509_parser::extensions::GeneralName;

/// Microsoft's otherName for a user principal name.
const PRINCIPAL_NAME: Oid<'static> = oid!(1.3.6.1.4.1.311.20.2.3);
/// The extension that holds the account's SID, and the otherName inside it (MS-WCCE, 2.2.2.7.7.4).
const SECURITY_EXTENSION: Oid<'static> = oid!(1.3.6.1.4.1.311.25.2);
const OBJECT_SID: Oid<'static> = oid!(1.3.6.1.4.1.311.25.2.1);
const SID_URI: &str = "tag:microsoft.com,2022-09-14:sid:";
/// Each may cost a search.
const MAX_NAMES: usize = 4;
const MAX_NAME_BYTES: usize = 253;

/// One of a certificate's alternative names, by what it can be looked up as.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum HolderName {
    Principal(String),
    Mail(String),
    /// `PC1$@corp.example`
    ComputerPrincipal(String),
    Host(String),
}

impl HolderName {
    pub fn text(&self) -> &str {
        let (Self::Principal(text)
        | Self::Mail(text)
        | Self::ComputerPrincipal(text)
        | Self::Host(text)) = self;
        text
    }

    /// Reads a principal name, which may be a computer's in either of Windows's forms.
    pub fn of_principal(name: &str) -> Self {
        let (account, _) = name.split_once('@').unwrap_or((name, ""));
        match account.split_once('/') {
            Some((service, host)) if service.eq_ignore_ascii_case("host") => {
                Self::Host(host.into())
            }
            _ if account.ends_with('$') => Self::ComputerPrincipal(name.into()),
            _ => Self::Principal(name.into()),
        }
    }

    pub fn is_of_a_computer(&self) -> bool {
        matches!(self, Self::ComputerPrincipal(_) | Self::Host(_))
    }

    fn is_well_formed(&self) -> bool {
        let text = self.text();
        let wanted_signs = usize::from(!matches!(self, Self::Host(_)));
        text.len() <= MAX_NAME_BYTES
            && text.split('@').all(|part| !part.is_empty())
            && text.matches('@').count() == wanted_signs
            && !text.contains(|c: char| c.is_control() || c == '\\')
            && text == text.trim()
    }
}

/// What a certificate says of its holder. The subject's common name counts for nothing.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Holder {
    /// Principal names come first, and host names last.
    pub names: Vec<HolderName>,
    /// As text. One that cannot be read is listed as empty, and so matches no account.
    pub sids: Vec<String>,
}

impl Holder {
    pub fn of(certificate: &[u8]) -> Self {
        let mut holder = Self::default();
        let Ok((_, parsed)) = x509_parser::parse_x509_certificate(certificate) else {
            return holder;
        };
        if let Ok(Some(alternatives)) = parsed.subject_alternative_name() {
            for name in &alternatives.value.general_names {
                holder.add(name);
            }
        }
        for extension in parsed.extensions() {
            if extension.oid == SECURITY_EXTENSION {
                holder
                    .sids
                    .push(sid_in(extension.value).unwrap_or_default());
            }
        }
        holder.names.retain(HolderName::is_well_formed);
        holder.names.sort_by_key(|name| match name {
            HolderName::Principal(_) => 0,
            HolderName::ComputerPrincipal(_) => 1,
            HolderName::Mail(_) => 2,
            HolderName::Host(_) => 3,
        });
        holder.names.truncate(MAX_NAMES);
        holder
    }

    /// For the log, and empty if it has none.
    pub fn first_name(&self) -> &str {
        self.names.first().map_or("", HolderName::text)
    }

    fn add(&mut self, name: &GeneralName<'_>) {
        match name {
            GeneralName::OtherName(kind, value) if *kind == PRINCIPAL_NAME => {
                let text = wrapped_text(value, Tag::Utf8String);
                self.names.extend(text.map(HolderName::of_principal));
            }
            GeneralName::RFC822Name(address) => {
                self.names.push(HolderName::Mail((*address).into()));
            }
            GeneralName::DNSName(host) => self.names.push(HolderName::Host((*host).into())),
            GeneralName::URI(uri) => self
                .sids
                .extend(uri.strip_prefix(SID_URI).map(String::from)),
            _ => {}
        }
    }
}

/// The value of an otherName, which is wrapped in a tag of its own (RFC 5280, 4.2.1.6).
fn wrapped_text(bytes: &[u8], wanted: Tag) -> Option<&str> {
    let (_, wrapper) = Any::from_der(bytes).ok()?;
    let (_, value) = Any::from_der(wrapper.data).ok()?;
    if value.tag() != wanted {
        return None;
    }
    str::from_utf8(value.data).ok()
}

fn sid_in(extension: &[u8]) -> Option<String> {
    let (_, names) = Any::from_der(extension).ok()?;
    match GeneralName::from_der(names.data).ok()? {
        ([], GeneralName::OtherName(kind, value)) if kind == OBJECT_SID => {
            wrapped_text(value, Tag::OctetString).map(String::from)
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use rcgen::{CertificateParams, KeyPair, SanType};

    use super::HolderName::*;
    use super::*;

    fn names_in(alternatives: Vec<SanType>) -> Vec<HolderName> {
        let mut params = CertificateParams::default();
        params.subject_alt_names = alternatives;
        let key = KeyPair::generate().unwrap();
        Holder::of(params.self_signed(&key).unwrap().der()).names
    }

    #[test]
    fn principal_names_lead_and_odd_names_count_for_nothing() {
        let principal =
            |name: &str| SanType::OtherName((vec![1, 3, 6, 1, 4, 1, 311, 20, 2, 3], name.into()));
        let mail = || SanType::Rfc822Name("b@corp".try_into().unwrap());
        let host = || SanType::DnsName("pc.corp".try_into().unwrap());
        assert_eq!(
            names_in(vec![host(), mail(), principal("a@corp")]),
            [
                Principal("a@corp".into()),
                Mail("b@corp".into()),
                Host("pc.corp".into())
            ]
        );
        assert_eq!(
            names_in(vec![host(), principal("PC$@corp")]),
            [ComputerPrincipal("PC$@corp".into()), Host("pc.corp".into())]
        );
        assert_eq!(
            names_in(vec![principal("host/pc.corp")]),
            [Host("pc.corp".into())]
        );
        for odd in [
            "a",
            "a@",
            "@corp",
            "a@b@corp",
            "CORP\\a@corp",
            "a\0@corp",
            " a@corp",
        ] {
            assert_eq!(names_in(vec![principal(odd)]), [], "{odd:?}");
        }
    }
}
