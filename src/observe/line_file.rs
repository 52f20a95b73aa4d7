//! A destination for whole lines.

use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

/// A file or standard stream in which a failed write never joins two lines.
pub struct LineFile {
    file: File,
    /// A full disk cut the last line short, and the next must not be glued to it.
    torn: bool,
}

impl LineFile {
    pub fn open(path: &Path) -> io::Result<Self> {
        let mut options = OpenOptions::new();
        let opened = options.append(true).create(true).mode(0o640).open(path);
        let file = opened.map_err(|error| {
            io::Error::other(format!("cannot open {}: {error}", path.display()))
        })?;
        Ok(Self { file, torn: false })
    }

    pub fn stdout() -> io::Result<Self> {
        Self::duplicate(io::stdout().as_fd())
    }

    pub fn stderr() -> io::Result<Self> {
        Self::duplicate(io::stderr().as_fd())
    }

    fn duplicate(descriptor: BorrowedFd<'_>) -> io::Result<Self> {
        let file = descriptor.try_clone_to_owned()?.into();
        Ok(Self { file, torn: false })
    }

    /// A failure also says how many of the lines were not written whole.
    pub(super) fn append(&mut self, lines: &[u8]) -> Result<(), (usize, io::Error)> {
        let lost = |rest: &[u8], error| {
            let count = rest.iter().filter(|byte| **byte == b'\n').count();
            (count, error)
        };
        if self.torn {
            self.file
                .write_all(b"\n")
                .map_err(|error| lost(lines, error))?;
            self.torn = false;
        }
        let mut rest = lines;
        while !rest.is_empty() {
            match self.file.write(rest) {
                Ok(0) => return Err(lost(rest, io::ErrorKind::WriteZero.into())),
                Ok(count) => {
                    let (written, unwritten) = rest.split_at(count);
                    self.torn = !written.ends_with(b"\n");
                    rest = unwritten;
                }
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(lost(rest, error)),
            }
        }
        Ok(())
    }

    /// Pipes and terminals have nothing to sync, and say so with this error.
    pub(super) fn sync(&self) -> io::Result<()> {
        match self.file.sync_data() {
            Err(error) if error.kind() == io::ErrorKind::InvalidInput => Ok(()),
            synced => synced,
        }
    }
}
