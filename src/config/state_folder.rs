//! The folder in which a server keeps what it has learnt, which no setting names.

use std::path::{Path, PathBuf};

use crate::pki::revocation::ListFolder;
use crate::server::Settings;

/// The packaged unit's, for a command that runs outside it.
const UNIT_STATE_FOLDER: &str = "/var/lib/esa-radius";

/// The one that systemd has made for the service, or else the configuration's.
pub fn state_folder(config_path: &Path) -> PathBuf {
    let listed = std::env::var_os("STATE_DIRECTORY").unwrap_or_default();
    let first = std::env::split_paths(&listed).find(|folder| folder.is_absolute());
    first.unwrap_or_else(|| config_path.with_file_name(""))
}

pub fn familiar_places_file(config_path: &Path) -> PathBuf {
    state_folder(config_path).join("familiar-places.jsonl")
}

/// For a command: the lists that the server has stored, and then whatever is newer.
pub async fn fetch_revocation_lists(config_path: &Path, server: &Settings) {
    for revocation in server.revocations() {
        for folder in [&state_folder(config_path), Path::new(UNIT_STATE_FOLDER)] {
            ListFolder::within(folder).restore(revocation);
        }
        revocation.fetch_once().await;
    }
}
