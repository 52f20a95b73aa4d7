//! The last good lists of each URL, on disk.
//!
//! A file has one line that names its format, and then the lists in DER. Their signatures and
//! dates are checked again when they are read.

use std::fs::{DirBuilder, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use data_encoding::HEXLOWER;
use sha2::{Digest, Sha256};

use super::Revocation;
use super::list::List;
use super::source::{Held, Source};
use crate::support::private_file::Locked;

const HEADER: &[u8] = b"esa-radius revocation lists 1\n";
/// A base list and a delta list, each with the earlier ones that may be kept beside it.
const MAX_FILE_BYTES: u64 = 512 << 20;

/// The folder that holds them.
#[derive(Clone)]
pub struct ListFolder(PathBuf);

impl ListFolder {
    pub fn within(state_folder: &Path) -> Self {
        Self(state_folder.join("revocation-lists"))
    }

    fn file(&self, section: &str, source: &Source) -> PathBuf {
        let digest = HEXLOWER.encode(&Sha256::digest(&source.name)[..16]);
        self.0.join(format!("{section}-{digest}"))
    }

    /// Gives each URL that has no list yet what was stored for it.
    pub fn restore(&self, revocation: &Revocation) {
        for source in &revocation.sources {
            if source.url.is_none() || !source.held().lists.is_empty() {
                continue;
            }
            let file = self.file(revocation.section, source);
            let held = match read(&file) {
                Ok(bytes) => match bytes.strip_prefix(HEADER) {
                    Some(lists) => revocation.merged(&Held::default(), source.read(lists)),
                    None => Held::none("it is not of format 1".into()),
                },
                Err(error) if error.kind() == io::ErrorKind::NotFound => continue,
                Err(error) => Held::none(error.to_string()),
            };
            if let Some(cause) = &held.trouble {
                tracing::warn!(list = source.name, file = %file.display(), cause, "cannot use a stored revocation list");
            }
            source.replace(Held {
                trouble: None,
                ..held
            });
        }
    }

    pub(super) fn store(
        &self,
        section: &str,
        source: &Source,
        lists: &[Arc<List>],
    ) -> io::Result<()> {
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(&self.0)?;
        Locked::acquire(&self.file(section, source))?.replace_with(|file| {
            file.write_all(HEADER)?;
            lists.iter().try_for_each(|list| file.write_all(&list.der))
        })
    }
}

fn read(file: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(file)?
        .take(MAX_FILE_BYTES)
        .read_to_end(&mut bytes)?;
    Ok(bytes)
}
