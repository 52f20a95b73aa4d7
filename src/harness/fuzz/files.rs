//! Certificates, which supplicants send and operators name, and lists of users.

use crate::cli::parse_user_list;
use crate::support::tls::files::{Contents, Wanted};
use crate::support::tls::{Holder, HolderName};

/// No name that is taken from a certificate can be read as another person's, or another domain's.
pub fn certificate(data: &[u8]) {
    let holder = Holder::of(data);
    assert!(holder.names.len() <= 4);
    for name in &holder.names {
        let text = name.text();
        let signs = usize::from(!matches!(name, HolderName::Host(_)));
        assert_eq!(text.matches('@').count(), signs);
        assert!(!text.is_empty() && !text.contains(char::is_control) && !text.contains('\\'));
    }
    if let Ok(contents) = Contents::read(data, Some("password"), Wanted::Everything) {
        for certificate in &contents.certificates {
            assert!(x509_parser::parse_x509_certificate(certificate).is_ok());
        }
    }
}

/// Each name is text, and is listed once.
pub fn user_list(data: &[u8]) {
    let Ok(list) = parse_user_list(data, None, None) else {
        return;
    };
    let mut seen = std::collections::HashSet::new();
    for name in list.names {
        assert!(!name.is_empty() && !name.contains(char::is_control));
        assert!(seen.insert(name.to_lowercase()));
    }
}
