//! Whether there is room for the logs, the history and the state.

use std::collections::HashSet;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use nix::sys::statvfs::statvfs;

use super::Checklist;
use crate::config::{self, Config};
use crate::support::path::resolved;

const MEGABYTE: u64 = 1_000_000;
const FULL_UNDER: u64 = MEGABYTE / 4;
const LOW_UNDER: u64 = 100 * MEGABYTE;

pub fn check(config_path: &Path, config: &Config, list: &mut Checklist) {
    let history = config.history.as_ref().map(|history| &history.file);
    let places = config::familiar_places_file(config_path);
    let files = [
        history,
        config.log.audit_file.as_ref(),
        config.log.accounting_file.as_ref(),
        Some(&config.state.used_codes_file),
        Some(&places),
    ];
    let mut disks = HashSet::new();
    for file in files.into_iter().flatten() {
        let path = resolved(file);
        let folder = path.parent().unwrap_or(&path);
        let (Ok(found), Ok(disk)) = (folder.metadata(), statvfs(folder)) else {
            continue;
        };
        // One that has no size, such as /proc, is no disk.
        if disk.blocks() == 0 || !disks.insert(found.dev()) {
            continue;
        }
        let what = format!("disk of {}", folder.display());
        let free = disk.blocks_available() * disk.fragment_size();
        let finding = format!("{} MB of space is free", free / MEGABYTE);
        let history_size = config.history.as_ref().filter(|_| Some(file) == history);
        let growth = history_size.map_or(0, |history| {
            history
                .max_bytes
                .saturating_sub(path.metadata().map_or(0, |file| file.len()))
        });
        if free < FULL_UNDER || (disk.files() > 0 && disk.files_available() == 0) {
            list.fail(
                what,
                "it is full, with no free space for audit lines or records",
                "make room on it",
            );
        } else if free < LOW_UNDER {
            list.warn(what, finding);
        } else if free < growth {
            list.warn(
                what,
                format!(
                    "{finding}, and the history may grow by {} MB; lower its max_size",
                    growth / MEGABYTE
                ),
            );
        } else {
            list.ok(what, finding);
        }
    }
}
