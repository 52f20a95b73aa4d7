//! Writing new files that the service can read, and nobody else.

use std::fs::Permissions;
use std::io::Write;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use crate::cli::exit::Result;
use crate::support::private_file;

const SET_GROUP_ID: u32 = 0o2000;

/// Who may read a file.
#[derive(PartialEq)]
pub enum Readers {
    Owner,
    /// The package marks its folder set-group-ID, with the service's group.
    Service,
    Anyone,
}

pub fn write(path: &Path, contents: impl AsRef<[u8]>, readers: Readers) -> Result<()> {
    let folder = path.parent().and_then(|folder| folder.metadata().ok());
    let in_service_folder = folder.is_some_and(|folder| folder.mode() & SET_GROUP_ID != 0);
    let mode = match readers {
        Readers::Anyone => 0o644,
        Readers::Service if in_service_folder => 0o640,
        _ => 0o600,
    };
    let written = private_file::create(path).and_then(|mut file| {
        file.set_permissions(Permissions::from_mode(mode))?;
        file.write_all(contents.as_ref())
    });
    written.map_err(|error| format!("cannot write {}: {error}", path.display()))?;
    say!("wrote {}", path.display());
    Ok(())
}

pub fn refuse_existing(paths: impl IntoIterator<Item = PathBuf>) -> Result<()> {
    let existing = paths.into_iter().filter(|path| path.exists());
    let existing: Vec<_> = existing.map(|path| path.display().to_string()).collect();
    if existing.is_empty() {
        return Ok(());
    }
    let listed = existing.join(", ");
    Err(format!("init overwrites nothing; first move away {listed}").into())
}
