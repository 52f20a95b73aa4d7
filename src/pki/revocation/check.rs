//! What the lists in force say of a valid path (RFC 5280, 6.3).

use std::sync::Arc;

use openssl::x509::{X509, X509KeyUsage, X509Ref};
use x509_parser::certificate::X509Certificate;
use x509_parser::parse_x509_certificate;

use super::list::{FRESHEST_CRL, List, Listing, now, time_of};
use super::scope::ALL_REASONS;
use super::signature::FORGED;
use super::{Revocation, end_of, newest};
use crate::pki::names::{has_same_key, is_same, role, show, subject_of};
use crate::pki::{Distrust, Fault};

impl Revocation {
    /// Each certificate below the anchor needs a list, and none may be on one.
    pub(in crate::pki) fn check(&self, path: &[X509]) -> Result<(), Distrust> {
        if !self.is_checked() {
            return Ok(());
        }
        let lists = self.lists();
        let mut gap = Ok(());
        for (depth, certificate) in path.iter().enumerate().rev() {
            let above = &path[depth + 1..];
            let twins = self.authorities.iter().filter(|other| {
                depth > 0
                    && *other != certificate
                    && is_same(other.subject_name(), certificate.subject_name())
                    && is_same(other.issuer_name(), certificate.issuer_name())
                    && has_same_key(other, certificate)
            });
            // One key may have several certificates, and the client chooses which to send.
            for each in twins.chain([certificate]) {
                if let Some(list) = self.revoking(each, above, &lists)? {
                    let role = role(certificate, depth);
                    let cause = format!("{role} has been revoked, by {}", list.source);
                    return Err(Fault::Revoked.because(cause));
                }
            }
            if gap.is_ok() && (depth == 0 || !above.is_empty()) {
                let issuers = if above.is_empty() { path } else { above };
                gap = self.check_is_covered(certificate, issuers, &lists);
            }
        }
        gap
    }

    /// For an anchor, which needs no list about itself.
    pub(in crate::pki) fn has_revoked(&self, anchor: &X509Ref) -> bool {
        !matches!(self.revoking(anchor, &[], &self.lists()), Ok(None))
    }

    pub(super) fn has_list_by(&self, authority: &X509Ref) -> bool {
        let lists = self.lists();
        lists
            .iter()
            .any(|list| !list.is_delta() && list.is_signed_by(authority))
    }

    /// Any list of its issuer may revoke it, whatever that list's scope or age, and whichever of
    /// the issuer's keys has signed it.
    fn revoking<'a>(
        &self,
        certificate: &X509Ref,
        above: &[X509],
        lists: &'a [Arc<List>],
    ) -> Result<Option<&'a List>, Distrust> {
        let issuers = lists
            .iter()
            .filter(|list| list.is_from(certificate.issuer_name()));
        let mut issuers = newest(issuers.filter(|list| {
            match above {
                [] if is_same(certificate.subject_name(), certificate.issuer_name()) => {
                    list.is_signed_by(certificate)
                }
                // The key above an anchor is not known, and a forgery can only refuse.
                [] => true,
                _ => above
                    .iter()
                    .chain(&self.authorities)
                    .any(|authority| list.is_signed_by(authority)),
            }
        }));
        let all = issuers.clone();
        issuers.retain(|delta| !all.iter().any(|base| base.has_taken_in(delta)));
        let der = certificate.to_der()?;
        let fields = fields_of(&der)?;
        let serial = fields.raw_serial();
        let is_released_from = |base: &List| {
            let mut deltas = issuers.iter().filter(|delta| delta.completes(base));
            deltas.any(|delta| delta.listing(serial) == Some(Listing::Removed))
        };
        Ok(issuers
            .iter()
            .copied()
            .find(|list| match list.listing(serial) {
                Some(Listing::Revoked) => true,
                Some(Listing::OnHold) => !is_released_from(list),
                Some(Listing::Removed) | None => false,
            }))
    }

    /// `above` begins with the certificate's issuer.
    fn check_is_covered(
        &self,
        certificate: &X509Ref,
        above: &[X509],
        lists: &[Arc<List>],
    ) -> Result<(), Distrust> {
        let (signer, mut own) = self.lists_for(certificate, above, lists)?;
        if signer
            .key_usage()
            .is_some_and(|usage| !usage.contains(X509KeyUsage::CRL_SIGN))
        {
            let signer = subject_of(signer);
            let cause =
                format!("the key usage of [{signer}] does not let it sign revocation lists");
            return Err(Fault::ListMissing.because(cause));
        }
        let der = certificate.to_der()?;
        let fields = fields_of(&der)?;
        own.retain(|list| list.scope.reasons_for(&fields) != 0);
        let announces_deltas = fields
            .iter_extensions()
            .any(|extension| extension.oid == FRESHEST_CRL);
        let mut covered = 0;
        let mut first_lapse = None;
        for base in own.iter().filter(|list| !list.is_delta()) {
            match self.lapse_of(base, &own, announces_deltas) {
                None => covered |= base.scope.reasons_for(&fields),
                lapse => first_lapse = first_lapse.or(lapse),
            }
        }
        if covered == ALL_REASONS {
            return Ok(());
        }
        Err(first_lapse.unwrap_or_else(|| {
            Fault::ListMissing.because(format!(
                "no base list from [{}] is about [{}]: those in force are for other certificates or reasons",
                show(certificate.issuer_name()),
                subject_of(certificate)
            ))
        }))
    }

    /// Why a base list does not serve: it has expired, or its delta list has, or has not come.
    fn lapse_of(
        &self,
        base: &List,
        among: &[&List],
        certificate_announces_deltas: bool,
    ) -> Option<Distrust> {
        let delta = among.iter().find(|list| list.is_delta_of(base));
        for (kind, list) in [("revocation", Some(&base)), ("delta", delta)] {
            if let Some(list) = list
                && let Some(end) = end_of(list, among)
                && end + self.grace_seconds <= now()
            {
                let cause = format!(
                    "the {kind} list {} has expired, at {}",
                    list.source,
                    time_of(end)
                );
                return Some(Fault::ListExpired.because(cause));
            }
        }
        if delta.is_some() || !(certificate_announces_deltas || base.deltas.is_some()) {
            return None;
        }
        let hint = self.about_unread_source()?;
        let cause = format!("the server has no delta list for {}; {hint}", base.source);
        Some(Fault::ListMissing.because(cause))
    }

    /// Those of the issuer's own key, or else of an earlier key of its name that has certified it.
    fn lists_for<'a>(
        &self,
        certificate: &X509Ref,
        above: &'a [X509],
        lists: &'a [Arc<List>],
    ) -> Result<(&'a X509, Vec<&'a List>), Distrust> {
        let issuer = certificate.issuer_name();
        let named = || lists.iter().filter(|list| list.is_from(issuer));
        for (distance, signer) in above.iter().enumerate() {
            let signed = newest(named().filter(|list| list.is_signed_by(signer)));
            let may_stand_in = || {
                !signed.iter().any(|list| list.is_for_one_key)
                    && !named().any(|list| list.is_forged())
                    && !self
                        .sources
                        .iter()
                        .any(|source| source.url.is_some() && self.is_unread(source))
            };
            if !signed.is_empty() && (distance == 0 || may_stand_in()) {
                return Ok((signer, signed));
            }
        }
        let hint = match named().find(|list| list.is_forged()) {
            Some(forged) => Some(format!("{}: {FORGED}", forged.source)),
            None => self.about_unread_source(),
        };
        let hint = hint
            .as_deref()
            .unwrap_or("name one in `crl_urls` or `crl_files`");
        let cause = format!(
            "the server has no list signed by [{}]; {hint}",
            show(issuer)
        );
        Err(Fault::ListMissing.because(cause))
    }
}

fn fields_of(der: &[u8]) -> Result<X509Certificate<'_>, Distrust> {
    let parsed = parse_x509_certificate(der).map(|(_, fields)| fields);
    parsed.map_err(|error| {
        Fault::Unusable.because(format!("the certificate cannot be read: {error}"))
    })
}
