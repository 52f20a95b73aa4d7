//! Whether clients' certificates can be judged, today and tomorrow.

use std::path::Path;

use super::Checklist;
use crate::config::{self, Config};
use crate::pki::revocation::{Notice, Revocation};
use crate::pki::{Fault, subject_of};

pub async fn check(path: &Path, config: &Config, list: &mut Checklist) {
    config::fetch_revocation_lists(path, &config.server).await;
    for authorities in config.server.authorities() {
        let revocation = &authorities.revocation;
        let section = revocation.section;
        for authority in &authorities.all {
            let what = format!("{section}, clients' authority");
            list.certificate(&what, &authority.to_der().unwrap_or_default().into(), None);
            match authorities.verify_authority(authority) {
                // The line above says so.
                Err(distrust) if distrust.fault != Fault::Expired => list.fail(
                    format!("{what} [{}]", subject_of(authority)),
                    format!("no certificate from this CA will be accepted:  {distrust}"),
                    "fix that, or remove this CA from the file",
                ),
                _ => {}
            }
        }
        for notice in revocation.notices() {
            report(&notice, list);
        }
        check_deltas(revocation, list);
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
