//! One spelling for a file's path.

use std::path::{Path, PathBuf};

/// With its folder's links followed, whether or not the file is there yet. The file's own link is
/// not followed, since a deployment may point it elsewhere.
pub fn resolved(path: &Path) -> PathBuf {
    let absolute = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    let folder = absolute
        .parent()
        .and_then(|folder| folder.canonicalize().ok());
    match (folder, absolute.file_name()) {
        (Some(folder), Some(name)) => folder.join(name),
        _ => absolute,
    }
}
