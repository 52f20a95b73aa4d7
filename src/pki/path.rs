//! Path validation (RFC 5280, 6.1), which OpenSSL does.

use openssl::stack::{Stack, StackRef};
use openssl::x509::store::{X509Store, X509StoreBuilder};
use openssl::x509::verify::{X509CheckFlags, X509VerifyFlags, X509VerifyParam};
use openssl::x509::{
    X509, X509ExtendedKeyUsage, X509KeyUsage, X509Ref, X509StoreContext, X509VerifyResult,
};
use openssl_sys as code;
use x509_parser::extensions::ParsedExtension;

use super::names::{role, show};
use super::{Distrust, Fault, policies};
use crate::support::text::printable;

/// 112 bits: no RSA key under 2048 bits, and no signature with SHA-1.
const SECURITY_LEVEL: i32 = 2;

/// Whether name constraints on hosts bind a common name that has a dot, as `bob.smith` has.
#[derive(Clone, Copy)]
pub enum CommonName {
    MayNameAHost,
    NamesNobody,
}

/// The certificates at which a path may end.
pub struct Anchors(X509Store);

impl Anchors {
    pub fn new<'a>(
        anchors: impl Iterator<Item = &'a X509>,
        common_name: CommonName,
    ) -> Result<Self, Distrust> {
        let mut rules = X509VerifyParam::new()?;
        rules.set_flags(X509VerifyFlags::PARTIAL_CHAIN | X509VerifyFlags::POLICY_CHECK)?;
        rules.set_auth_level(SECURITY_LEVEL);
        if let CommonName::NamesNobody = common_name {
            rules.set_hostflags(X509CheckFlags::NEVER_CHECK_SUBJECT);
        }
        let mut store = X509StoreBuilder::new()?;
        store.set_param(&rules)?;
        for anchor in anchors {
            store.add_cert(anchor.clone())?;
        }
        Ok(Self(store.build()))
    }

    /// The valid path from `leaf` to an anchor, both included. Purposes and revocation are not checked.
    pub fn path(&self, leaf: &X509Ref, untrusted: &Stack<X509>) -> Result<Vec<X509>, Distrust> {
        let mut context = X509StoreContext::new()?;
        let (is_valid, error, depth, path) = context.init(&self.0, leaf, untrusted, |context| {
            let is_valid = context.verify_cert()?;
            let path = context.chain().into_iter().flat_map(StackRef::iter);
            let path: Vec<_> = path.map(X509Ref::to_owned).collect();
            Ok((
                is_valid,
                context.error(),
                context.error_depth() as usize,
                path,
            ))
        })?;
        // That check is OpenSSL's last, so all the others have passed.
        let lacks_only_a_policy = error.as_raw() == code::X509_V_ERR_NO_EXPLICIT_POLICY;
        if !(is_valid || (lacks_only_a_policy && policies::have_one_throughout(&path))) {
            let culprit = path.get(depth).map_or(leaf, |culprit| culprit);
            return Err(explain(error, culprit, depth));
        }
        Ok(path)
    }
}

/// OpenSSL's own check of the purpose refuses anyExtendedKeyUsage, which Windows admits.
pub fn check_purposes(path: &[X509]) -> Result<(), Distrust> {
    let for_clients = X509ExtendedKeyUsage::SSL_CLIENT | X509ExtendedKeyUsage::ANYEKU;
    for (depth, certificate) in path.iter().enumerate() {
        let purposes = certificate.extended_key_usage();
        if purposes.is_some_and(|purposes| !purposes.intersects(for_clients)) {
            return Err(not_for_clients(certificate, depth));
        }
    }
    Ok(())
}

fn not_for_clients(certificate: &X509Ref, depth: usize) -> Distrust {
    let role = role(certificate, depth);
    Fault::WrongPurpose.because(format!("{role} is not meant for client authentication"))
}

pub fn check_holders_usage(leaf: &X509Ref) -> Result<(), Distrust> {
    if has_another_netscape_type(&leaf.to_der()?) {
        return Err(not_for_clients(leaf, 0));
    }
    let usage = leaf.key_usage();
    if usage.is_some_and(|usage| !usage.contains(X509KeyUsage::DIGITAL_SIGNATURE)) {
        let cause = "the certificate's key usage lacks digitalSignature, which a handshake needs";
        return Err(Fault::WrongPurpose.because(cause));
    }
    Ok(())
}

/// Older versions of Easy-RSA mark a server's certificate in this way alone.
fn has_another_netscape_type(der: &[u8]) -> bool {
    x509_parser::parse_x509_certificate(der).is_ok_and(|(_, parsed)| {
        parsed.iter_extensions().any(|extension| {
            matches!(extension.parsed_extension(), ParsedExtension::NSCertType(kind) if !kind.ssl_client())
        })
    })
}

fn explain(error: X509VerifyResult, culprit: &X509Ref, depth: usize) -> Distrust {
    let issuer = show(culprit.issuer_name());
    let (fault, finding) = match error.as_raw() {
        code::X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT
        | code::X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT_LOCALLY
        | code::X509_V_ERR_UNABLE_TO_VERIFY_LEAF_SIGNATURE => (
            Fault::Foreign,
            format!(
                "is from [{issuer}], and the file of authorities has none of that name and key"
            ),
        ),
        code::X509_V_ERR_DEPTH_ZERO_SELF_SIGNED_CERT
        | code::X509_V_ERR_SELF_SIGNED_CERT_IN_CHAIN => (
            Fault::Foreign,
            "is self-signed, and is not in the file of authorities".into(),
        ),
        code::X509_V_ERR_CERT_SIGNATURE_FAILURE => (
            Fault::Foreign,
            format!("has a signature that is not that of [{issuer}]"),
        ),
        code::X509_V_ERR_CERT_HAS_EXPIRED => (
            Fault::Expired,
            format!("has expired, on {}", culprit.not_after()),
        ),
        code::X509_V_ERR_CERT_NOT_YET_VALID => (
            Fault::Expired,
            format!(
                "is not valid yet, until {}; check the clocks",
                culprit.not_before()
            ),
        ),
        code::X509_V_ERR_UNHANDLED_CRITICAL_EXTENSION => (
            Fault::Unusable,
            format!(
                "has an unknown critical extension, among {}",
                critical_extensions(culprit)
            ),
        ),
        other => (Fault::Unusable, unusable(other, error.error_string())),
    };
    fault.because(format!("{} {finding}", role(culprit, depth)))
}

fn unusable(error: i32, in_openssls_words: &str) -> String {
    let finding = match error {
        code::X509_V_ERR_INVALID_CA | code::X509_V_ERR_KEYUSAGE_NO_CERTSIGN => {
            "may not issue certificates, by its basic constraints or its key usage"
        }
        code::X509_V_ERR_EE_KEY_TOO_SMALL | code::X509_V_ERR_CA_KEY_TOO_SMALL => {
            "has too weak a key; RSA needs 2048 bits"
        }
        code::X509_V_ERR_CA_MD_TOO_WEAK => {
            "is signed with SHA-1 or MD5; SHA-256 or better is required"
        }
        code::X509_V_ERR_PATH_LENGTH_EXCEEDED => {
            "has more authorities below it than its path length allows"
        }
        code::X509_V_ERR_PERMITTED_VIOLATION | code::X509_V_ERR_EXCLUDED_VIOLATION => {
            "has a name that the name constraints above it do not allow"
        }
        code::X509_V_ERR_NO_EXPLICIT_POLICY => "lacks a policy that its authorities require",
        code::X509_V_ERR_UNSUPPORTED_CONSTRAINT_TYPE => {
            "is under a name constraint that OpenSSL cannot check, such as one on principal names"
        }
        _ => return format!("cannot be used: {in_openssls_words}"),
    };
    finding.into()
}

fn critical_extensions(certificate: &X509Ref) -> String {
    let der = certificate.to_der().unwrap_or_default();
    let Ok((_, parsed)) = x509_parser::parse_x509_certificate(&der) else {
        return String::new();
    };
    let critical = parsed
        .iter_extensions()
        .filter(|extension| extension.critical);
    let ids: Vec<_> = critical
        .map(|extension| extension.oid.to_id_string())
        .collect();
    printable(&ids.join(", "))
}
