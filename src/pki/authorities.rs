//! The authorities that may vouch for clients.

use std::sync::Arc;

use openssl::stack::Stack;
use openssl::x509::{X509, X509Ref};
use rustls::DistinguishedName;
use x509_parser::parse_x509_certificate;

use super::names::{is_same, show, subject_of};
use super::path::{Anchors, CommonName, check_holders_usage, check_purposes};
use super::revocation::Revocation;
use super::{Distrust, Fault};
use crate::tls::Certificate;

/// Of what a client sends.
const MAX_CHAIN: usize = 8;

/// Proof that a chain leads to a trusted authority, and that none of it has expired or is revoked.
#[derive(Debug, Clone)]
pub struct TrustedChain(Arc<[Certificate]>);

impl TrustedChain {
    pub fn leaf(&self) -> &Certificate {
        &self.0[0]
    }
}

/// One file of authorities, and their revocation lists.
pub struct Authorities {
    pub all: Vec<X509>,
    pub revocation: Arc<Revocation>,
    /// The self-signed ones.
    roots: Anchors,
    /// The topmost of the others, whose issuers the file lacks.
    without_root: Vec<X509>,
    has_root: bool,
    common_name: CommonName,
    /// Of the rest, none is trusted for being in the file.
    subordinates: Vec<X509>,
    /// For a client to choose its certificate by.
    pub(super) subjects: Vec<DistinguishedName>,
}

impl Authorities {
    pub fn new(
        certificates: &[Certificate],
        revocation: Revocation,
        common_name: CommonName,
    ) -> Result<Self, Distrust> {
        let all = parse(certificates)?;
        let (roots, others): (Vec<_>, Vec<_>) =
            all.iter().cloned().partition(|each| is_self_signed(each));
        let (without_root, subordinates) = others.into_iter().partition(|each| {
            is_authority(each) && !all.iter().any(|above| stands_above(above, each))
        });
        let mut subjects = Vec::new();
        for certificate in &all {
            subjects.push(certificate.subject_name().to_der()?.into());
        }
        Ok(Self {
            revocation: Arc::new(revocation.trusting(&all)),
            roots: Anchors::new(roots.iter(), common_name)?,
            common_name,
            has_root: !roots.is_empty(),
            without_root,
            subordinates,
            subjects,
            all,
        })
    }

    /// The holder's own certificate comes first.
    pub fn verify(&self, chain: &[Certificate]) -> Result<TrustedChain, Distrust> {
        if chain.len() > MAX_CHAIN {
            let cause = format!("the client has sent more than {MAX_CHAIN} certificates");
            return Err(Fault::Unusable.because(cause));
        }
        let path = self.path(&parse(chain)?)?;
        check_purposes(&path)?;
        check_holders_usage(&path[0])?;
        self.revocation.check(&path)?;
        Ok(TrustedChain(chain.into()))
    }

    /// Fails for an authority of the file under which every certificate would be refused.
    pub fn verify_authority(&self, authority: &X509) -> Result<(), Distrust> {
        if !is_authority(authority) {
            return Ok(());
        }
        let path = self.path(std::slice::from_ref(authority))?;
        check_purposes(&path)?;
        match path.len() {
            1 if self.revocation.has_revoked(authority) => {
                Err(Fault::Revoked.because("the certificate has been revoked"))
            }
            1 => Ok(()),
            _ => self.revocation.check(&path),
        }
    }

    /// By the lists and the time of now.
    pub fn verify_again(&self, earlier: &TrustedChain) -> Result<TrustedChain, Distrust> {
        self.verify(&earlier.0)
    }

    /// A path to a root is preferred, since the client may send a tier that the file lacks.
    fn path(&self, chain: &[X509]) -> Result<Vec<X509>, Distrust> {
        let Some((leaf, sent)) = chain.split_first() else {
            return Err(Fault::Foreign.because("the client has sent no certificate"));
        };
        let mut untrusted = Stack::new()?;
        for certificate in self
            .subordinates
            .iter()
            .chain(&self.without_root)
            .chain(sent)
        {
            untrusted.push(certificate.clone())?;
        }
        match self.roots.path(leaf, &untrusted) {
            Err(distrust) if distrust.fault == Fault::Foreign && !self.without_root.is_empty() => {}
            outcome => return outcome,
        }
        let path = self.path_without_root(leaf, &untrusted)?;
        // Or a client could pass over a revoked tier by leaving it out.
        let Some(anchor) = path.last().filter(|_| self.has_root) else {
            return Ok(path);
        };
        let cause = if self.revocation.has_list_from(anchor.issuer_name()) {
            "add that to the file of authorities".to_owned()
        } else if let Some(hint) = self.revocation.about_unread_source() {
            format!("it is not known whether that has a list; {hint}")
        } else {
            return Ok(path);
        };
        Err(Fault::Foreign.because(format!(
            "the certificate's authority [{}] is from [{}], which the client has not sent; {cause}",
            subject_of(anchor),
            show(anchor.issuer_name())
        )))
    }

    /// The longest, since one of these anchors may be below another.
    fn path_without_root(
        &self,
        leaf: &X509,
        untrusted: &Stack<X509>,
    ) -> Result<Vec<X509>, Distrust> {
        let mut anchors: Vec<_> = self.without_root.iter().collect();
        let mut path =
            Anchors::new(anchors.iter().copied(), self.common_name)?.path(leaf, untrusted)?;
        while let Some(used) = anchors
            .iter()
            .position(|anchor| path.last() == Some(anchor))
        {
            anchors.remove(used);
            match Anchors::new(anchors.iter().copied(), self.common_name)?.path(leaf, untrusted) {
                Err(distrust) if distrust.fault == Fault::Foreign => break,
                longer => path = longer?,
            }
        }
        Ok(path)
    }

    /// Those that are anchors though the file has a root, perhaps for want of a tier between.
    pub fn beside_the_roots(&self) -> &[X509] {
        if self.has_root {
            &self.without_root
        } else {
            &[]
        }
    }
}

fn parse(certificates: &[Certificate]) -> Result<Vec<X509>, Distrust> {
    let parsed = certificates.iter().map(|der| X509::from_der(der));
    Ok(parsed.collect::<Result<_, _>>()?)
}

fn is_self_signed(certificate: &X509Ref) -> bool {
    let is_by_own_key = || {
        certificate
            .public_key()
            .and_then(|key| certificate.verify(&key))
    };
    is_same(certificate.subject_name(), certificate.issuer_name())
        && is_by_own_key().unwrap_or(false)
}

pub(super) fn is_authority(certificate: &X509Ref) -> bool {
    let der = certificate.to_der().unwrap_or_default();
    parse_x509_certificate(&der).is_ok_and(|(_, parsed)| parsed.is_ca())
}

/// By name and key identifier alone: a bad signature must not make an anchor of `below`.
fn stands_above(above: &X509Ref, below: &X509Ref) -> bool {
    let is_another_key = match (above.subject_key_id(), below.authority_key_id()) {
        (Some(own), Some(named)) => own.as_slice() != named.as_slice(),
        _ => false,
    };
    above != below && is_same(above.subject_name(), below.issuer_name()) && !is_another_key
}
