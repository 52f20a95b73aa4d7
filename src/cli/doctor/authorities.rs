//! Whether clients' certificates can be judged, today and tomorrow.

use std::path::Path;

use super::Checklist;
use crate::cli::wiring;
use crate::config::Config;
use crate::pki::revocation::{Notice, Revocation};
use crate::pki::{Authorities, subject_of};

pub async fn check(path: &Path, config: &Config, list: &mut Checklist) {
    wiring::fetch_revocation_lists(path, config).await;
    for authorities in config.server.authorities() {
        let revocation = &authorities.revocation;
        let section = revocation.section;
        for authority in &authorities.all {
            let what = format!("{section}, clients' authority");
            list.certificate(&what, &authority.to_der().unwrap_or_default().into(), None);
            if revocation.has_revoked(authority) {
                list.fail(
                    what,
                    "it has been revoked",
                    "take it out of the file, and issue its certificates again",
                );
            }
        }
        for notice in revocation.notices() {
            report(&notice, list);
        }
        check_deltas(revocation, list);
        check_each_has_a_list(authorities, list);
    }
}

fn report(notice: &Notice, list: &mut Checklist) {
    let what = format!("{}, revocation list {}", notice.section, notice.name);
    let finding = format!("it {notice}");
    if notice.refuses_logins() || notice.trouble.is_some() {
        let cure = "have its authority publish a current list, and name that in `crl_urls`; or copy it to `crl_files`, and reload";
        list.fail(what, finding, cure);
    } else if notice.needs_attention() {
        list.warn(what, finding);
    } else {
        list.ok(what, finding);
    }
}

fn check_deltas(revocation: &Revocation, list: &mut Checklist) {
    for name in revocation.bases_without_deltas() {
        list.warn(
            format!("{}, revocation list {name}", revocation.section),
            "its authority also publishes delta lists, which have the newest revocations; name that list too",
        );
    }
}

fn check_each_has_a_list(authorities: &Authorities, list: &mut Checklist) {
    let revocation = &authorities.revocation;
    if !revocation.is_checked() {
        return;
    }
    let all = authorities.all.iter();
    let unlisted: Vec<_> = all.filter(|each| !revocation.has_list_by(each)).collect();
    if unlisted.len() == authorities.all.len() {
        let finding =
            "no revocation list is from a trusted authority, so every certificate is refused";
        let cure = "name those authorities' lists in `crl_urls` or `crl_files`";
        return list.fail(revocation.section, finding, cure);
    }
    for authority in unlisted {
        let name = subject_of(authority);
        let finding = format!(
            "the server has no list from [{name}], so what that has itself issued is refused"
        );
        list.cannot_know(revocation.section, finding);
    }
}
