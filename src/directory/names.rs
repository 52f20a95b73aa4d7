//! The ways in which one name can be written.

/// A user name as typed: `bob`, `CORP\bob` or `bob@corp.example`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct LoginName<'a> {
    pub typed: &'a str,
    pub user: &'a str,
    pub domain: Option<&'a str>,
}

impl<'a> LoginName<'a> {
    pub fn parse(typed: &'a str) -> Self {
        let (user, domain) = match (typed.split_once('\\'), typed.rsplit_once('@')) {
            (Some((domain, user)), _) | (None, Some((user, domain))) => (user, Some(domain)),
            (None, None) => (typed, None),
        };
        Self {
            typed,
            user,
            domain,
        }
    }

    /// A store's own name for someone, in which nothing is a domain.
    pub fn whole(name: &'a str) -> Self {
        Self {
            typed: name,
            user: name,
            domain: None,
        }
    }

    pub fn is_within(&self, domains: &[String]) -> bool {
        self.domain
            .is_none_or(|typed| domains.iter().any(|d| d.eq_ignore_ascii_case(typed)))
    }

    /// `bob@corp.example` may be a name and a domain, or a whole name that is a mail address.
    pub fn is_address(&self) -> bool {
        self.domain.is_some() && !self.typed.contains('\\')
    }
}

/// One spelling for all that RFC 4514 allows of a DN: lower case, no padding, escapes in hex.
pub fn normalize_dn(dn: &str) -> String {
    if is_plainly_written(dn) {
        return dn.to_ascii_lowercase();
    }
    respell(dn)
}

/// With no escape and no padding, as directories write most.
fn is_plainly_written(dn: &str) -> bool {
    let is_plain = |text: &[u8]| {
        let is_ordinary =
            |byte: &u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_' | b'.' | b' ');
        text.iter().all(is_ordinary) && text.trim_ascii().len() == text.len()
    };
    dn.as_bytes().split(|byte| *byte == b',').all(|part| {
        let equals = part.iter().position(|byte| *byte == b'=');
        equals.is_some_and(|at| is_plain(&part[..at]) && is_plain(&part[at + 1..]))
    })
}

fn respell(dn: &str) -> String {
    let mut normal = String::new();
    let mut part = Vec::new();
    let mut in_value = false;
    let mut rest = dn.as_bytes();
    let mut finish = |part: &mut Vec<u8>, separator: Option<char>| {
        for character in String::from_utf8_lossy(part).trim().chars() {
            match character {
                ',' | '=' | '+' | '\\' | '"' | ';' | '<' | '>' | '#' => {
                    normal += &format!("\\{:02x}", character as u8);
                }
                _ => normal.extend(character.to_lowercase()),
            }
        }
        normal.extend(separator);
        part.clear();
    };
    while let Some((&byte, after)) = rest.split_first() {
        rest = after;
        match byte {
            b'\\' => {
                let hex = rest
                    .first_chunk::<2>()
                    .and_then(|pair| data_encoding::HEXLOWER_PERMISSIVE.decode(pair).ok());
                let width = if hex.is_some() { 2 } else { 1 };
                let (escaped, after) = rest.split_at(width.min(rest.len()));
                part.extend(hex.as_deref().unwrap_or(escaped));
                rest = after;
            }
            b'=' if in_value => part.push(byte),
            b'=' | b',' | b'+' => {
                in_value = byte == b'=';
                finish(&mut part, Some(char::from(byte)));
            }
            _ => part.push(byte),
        }
    }
    finish(&mut part, None);
    normal
}

/// A normalized DN, and then each one above it.
pub fn ancestry(dn: &str) -> impl Iterator<Item = &str> {
    std::iter::successors(Some(dn), |dn| Some(dn.split_once(',')?.1))
}

/// Whether one normalized DN is another, or is below it.
pub fn is_under(dn: &str, base: &str) -> bool {
    dn.strip_suffix(base)
        .is_some_and(|start| start.is_empty() || start.ends_with(','))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_a_dn_are_equal() {
        let plain = normalize_dn("cn=sales\\, émea,ou=groups");
        assert_eq!(
            plain,
            normalize_dn("CN = Sales\\2C \\C3\\89MEA , OU=Groups")
        );
        assert_ne!(normalize_dn("cn=a\\,ou=b"), normalize_dn("cn=a,ou=b"));
    }

    proptest::proptest! {
        #[test]
        fn a_plain_dn_needs_only_lower_case(dn in r"([aB ]{0,2}=[aB. =+\\É]{0,3},?){1,2}") {
            assert_eq!(normalize_dn(&dn), respell(&dn));
        }
    }

    #[test]
    fn only_listed_domains_are_accepted() {
        let domains = ["CORP".to_owned(), "corp.example".to_owned()];
        for typed in ["bob", "corp\\bob", "bob@CORP.example"] {
            let name = LoginName::parse(typed);
            assert!(name.is_within(&domains) && name.user == "bob", "{typed}");
        }
        for typed in ["OTHER\\bob", "bob@other", "\\bob", "bob@"] {
            assert!(!LoginName::parse(typed).is_within(&domains), "{typed}");
        }
    }
}
