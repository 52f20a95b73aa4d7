//! Whom a client's certificate was issued to.

use x509_parser::asn1_rs::{Any, FromDer, Oid, Tag, oid};
use x509_parser::certificate::X509Certificate;
use x509_parser::extensions::GeneralName;

use super::mappings;

/// Microsoft's otherName for a user principal name.
const PRINCIPAL_NAME: Oid<'static> = oid!(1.3.6.1.4.1.311.20.2.3);
/// The extension that holds the account's SID, and the otherName inside it (MS-WCCE, 2.2.2.7.7.4).
const SECURITY_EXTENSION: Oid<'static> = oid!(1.3.6.1.4.1.311.25.2);
const OBJECT_SID: Oid<'static> = oid!(1.3.6.1.4.1.311.25.2.1);
const SID_URI: &str = "tag:microsoft.com,2022-09-14:sid:";
/// Each may cost a search.
const MAX_NAMES: usize = 4;
const MAX_NAME_BYTES: usize = 253;

/// A field that may name a person.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum NameField {
    Principal,
    Mail,
    Common,
}

/// One of a certificate's names, by what it can be looked up as.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum HolderName {
    Principal(String),
    Mail(String),
    /// `PC1$@corp.example`
    ComputerPrincipal(String),
    Host(String),
    /// A common name with no domain, which may be a user's name or a host's.
    Common(String),
}

impl HolderName {
    pub fn text(&self) -> &str {
        let (Self::Principal(text)
        | Self::Mail(text)
        | Self::ComputerPrincipal(text)
        | Self::Host(text)
        | Self::Common(text)) = self;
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
        let wanted_signs = usize::from(!matches!(self, Self::Host(_) | Self::Common(_)));
        text.len() <= MAX_NAME_BYTES
            && text.split('@').all(|part| !part.is_empty())
            && text.matches('@').count() == wanted_signs
            && !text.contains(|c: char| c.is_control() || c == '\\')
            && text == text.trim()
    }
}

/// What a certificate says of its holder.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Holder {
    /// In the order of the fields that were asked for, and then the host names.
    pub names: Vec<HolderName>,
    /// As text. One that cannot be read is listed as empty, and so matches no account.
    pub sids: Vec<String>,
    /// The values of `altSecurityIdentities` that bind an account to this very certificate or key.
    pub mappings: Vec<String>,
    /// Whether it is a computer's, by all its names and not only those asked for. `None` if they do not say.
    pub is_a_computers: Option<bool>,
    /// The first name is the subject's common name.
    pub is_by_common_name: bool,
}

impl Holder {
    /// With every name, for the log.
    pub fn of(certificate: &[u8]) -> Self {
        use NameField::{Common, Mail, Principal};
        Self::named_by(&[Principal, Mail, Common], certificate)
    }

    pub fn named_by(fields: &[NameField], certificate: &[u8]) -> Self {
        let mut holder = Self::default();
        let Ok((_, parsed)) = x509_parser::parse_x509_certificate(certificate) else {
            return holder;
        };
        match parsed.subject_alternative_name() {
            Ok(None) => {}
            Ok(Some(alternatives)) => {
                for name in &alternatives.value.general_names {
                    holder.add(name);
                }
            }
            // It may hold a SID.
            Err(_) => return holder,
        }
        for extension in parsed.extensions() {
            if extension.oid == SECURITY_EXTENSION {
                holder
                    .sids
                    .push(sid_in(extension.value).unwrap_or_default());
            }
        }
        let alternatives = std::mem::take(&mut holder.names);
        holder.names = chosen(fields, &alternatives, common_name(&parsed));
        holder.is_by_common_name = holder.names != chosen(fields, &alternatives, None);
        let mut usual = chosen(
            &[NameField::Principal, NameField::Mail],
            &alternatives,
            None,
        );
        for names in [&mut holder.names, &mut usual] {
            names.retain(HolderName::is_well_formed);
            names.dedup();
            names.truncate(MAX_NAMES);
        }
        holder.is_a_computers = match (usual.first(), holder.names.first()) {
            // Some authorities write a user's name as a host name too.
            (Some(HolderName::Host(_)) | None, Some(HolderName::Common(_))) => None,
            (usual, chosen) => usual.or(chosen).map(HolderName::is_of_a_computer),
        };
        holder.mappings = mappings::strong(&parsed, certificate, holder.only_sid());
        holder
    }

    /// If it has one that can be read, and no other.
    pub fn only_sid(&self) -> Option<&str> {
        let (first, others) = self.sids.split_first()?;
        let is_alone = others.iter().all(|other| other.eq_ignore_ascii_case(first));
        (is_alone && !first.is_empty()).then_some(first)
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

/// The common name counts only where nothing better names anyone: the `bob` beside
/// `bob@partner.example` is not ours, and the one beside a host name is no person.
fn chosen(
    fields: &[NameField],
    alternatives: &[HolderName],
    common: Option<String>,
) -> Vec<HolderName> {
    use HolderName::{Common, ComputerPrincipal, Host, Mail, Principal};
    let those = |is_wanted: fn(&HolderName) -> bool| {
        alternatives
            .iter()
            .filter(move |name| is_wanted(name))
            .cloned()
    };
    let hosts = || those(|name| matches!(name, Host(_)));
    let mut names = Vec::new();
    for field in fields {
        match (field, &common) {
            (NameField::Principal, _) => {
                names.extend(those(|name| matches!(name, Principal(_))));
                names.extend(those(|name| matches!(name, ComputerPrincipal(_))));
            }
            (NameField::Mail, _) => names.extend(those(|name| matches!(name, Mail(_)))),
            (NameField::Common, Some(common))
                if names.is_empty()
                    && hosts().all(|host| host.text().eq_ignore_ascii_case(common)) =>
            {
                names.push(match HolderName::of_principal(common) {
                    Principal(name) if !name.contains('@') => Common(name),
                    ComputerPrincipal(name) if !name.contains('@') => {
                        Host(name.trim_end_matches('$').to_owned())
                    }
                    name => name,
                });
            }
            (NameField::Common, _) => {}
        }
    }
    names.extend(hosts());
    names
}

/// Of several, none is the holder's for certain.
fn common_name(certificate: &X509Certificate<'_>) -> Option<String> {
    let mut all = certificate.subject().iter_common_name();
    let only = all.next().filter(|_| all.next().is_none())?;
    mappings::text_of(only)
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
        let fields = [NameField::Principal, NameField::Mail];
        Holder::named_by(&fields, params.self_signed(&key).unwrap().der()).names
    }

    #[test]
    fn a_common_name_counts_only_where_nothing_better_names_anyone() {
        let all = [NameField::Principal, NameField::Mail, NameField::Common];
        let with = |fields: &[_], alternatives: &[_], common: &str| {
            chosen(fields, alternatives, Some(common.into()))
        };
        let partner = [Mail("bob@partner".into())];
        let host = [Host("pc.corp".into())];
        assert_eq!(with(&all[..2], &[], "bob"), []);
        assert_eq!(with(&all, &[], "bob"), [Common("bob".into())]);
        assert_eq!(with(&all, &[], "bob@corp"), [Principal("bob@corp".into())]);
        assert_eq!(with(&all, &[], "PC$"), [Host("PC".into())]);
        assert_eq!(with(&all, &partner, "bob"), partner);
        assert_eq!(with(&all[2..], &partner, "bob"), [Common("bob".into())]);
        assert_eq!(with(&all, &host, "bob"), host);
        assert_eq!(
            with(&all, &[Host("bob".into())], "bob")[0],
            Common("bob".into())
        );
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
