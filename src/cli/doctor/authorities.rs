//! Whether clients' certificates can be judged, today and tomorrow.

use super::Checklist;
use crate::config::Config;
use crate::support::text::printable;
use crate::support::tls::{self, Authorities, RevocationList};

const RENEW: &str = "copy the authority's current list over it, and reload; do that from a timer";

pub fn check(config: &Config, list: &mut Checklist) {
    for (section, authorities) in config.server.authorities() {
        for authority in &authorities.all {
            let what = format!("{section}, clients' authority");
            list.certificate(&what, &authority.certificate, None);
            if authority.is_revoked {
                list.fail(
                    what,
                    "it has been revoked",
                    "take it out of the file, and issue its certificates again",
                );
            }
        }
        for revocations in &authorities.lists {
            check_dates(section, revocations, list);
        }
        check_each_has_a_list(section, authorities, list);
    }
}

fn check_dates(section: &str, revocations: &RevocationList, list: &mut Checklist) {
    let what = format!("{section}, revocation list {}", revocations.file);
    let end = revocations.end();
    if revocations.has_expired() {
        list.fail(
            &what,
            format!("it expired at {end}, so its certificates are refused"),
            RENEW,
        );
    } else if revocations.is_overdue() {
        list.warn(&what, format!("it expires at {end}; {RENEW}"));
    } else {
        list.ok(&what, format!("good until {end}"));
    }
    if revocations.has_deltas {
        list.warn(
            what,
            "delta lists are not read, so a revocation counts only once a new base list is published",
        );
    }
}

fn check_each_has_a_list(section: &str, authorities: &Authorities, list: &mut Checklist) {
    if authorities.lists.is_empty() {
        return;
    }
    let unlisted = authorities
        .all
        .iter()
        .filter(|each| !authorities.has_list(each));
    let unlisted: Vec<_> = unlisted.map(|each| &each.certificate).collect();
    if unlisted.len() == authorities.all.len() {
        let finding =
            "no revocation list is from a trusted authority, so every certificate is refused";
        return list.fail(
            section,
            finding,
            "name those authorities' lists in crl_files",
        );
    }
    for certificate in unlisted {
        let name = printable(&tls::names(certificate).join(", "));
        let finding =
            format!("crl_files has no list from {name}, so what that has itself issued is refused");
        list.cannot_know(section, finding);
    }
}
