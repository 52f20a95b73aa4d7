//! Root's use of the service's files, as the service's own user.

use std::ffi::CString;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use nix::unistd::{self, Gid, Uid, User};

const WRITABLE_BY_OTHERS: u32 = 0o022;

/// While this lives, the kernel judges this thread's use of files as that user's.
pub struct ActingAs {
    own_gid: Gid,
    own_groups: Vec<Gid>,
}

impl ActingAs {
    /// The owner of the file's folder, or else of the file. What is made is then theirs, and no link
    /// of theirs can lead root elsewhere. `None` for anyone but root, and where all is root's own.
    pub fn owner_of(file: &Path) -> io::Result<Option<Self>> {
        if !unistd::geteuid().is_root() {
            return Ok(None);
        }
        let folder = std::path::absolute(file)?.with_file_name("").metadata()?;
        let is_shared = folder.mode() & WRITABLE_BY_OTHERS != 0;
        let mut both = [Some(folder), file.metadata().ok()].into_iter().flatten();
        let Some(owned) = both.find(|found| found.uid() != 0) else {
            if is_shared && !file.exists() {
                return Err(io::Error::other(
                    "the server has not created it yet, and could not open one created by root",
                ));
            }
            return Ok(None);
        };
        let uid = Uid::from_raw(owned.uid());
        match User::from_uid(uid)? {
            Some(user) => Self::user(&user).map(Some),
            // A container's user may have no name.
            None => Self::ids(uid, Gid::from_raw(owned.gid())).map(Some),
        }
    }

    pub fn user(user: &User) -> io::Result<Self> {
        let acting = Self::ids(user.uid, user.gid)?;
        unistd::initgroups(&CString::new(user.name.as_str())?, user.gid)?;
        Ok(acting)
    }

    fn ids(uid: Uid, gid: Gid) -> io::Result<Self> {
        let acting = Self {
            own_gid: unistd::getegid(),
            own_groups: unistd::getgroups()?,
        };
        unistd::setgroups(&[gid])?;
        unistd::setfsgid(gid);
        unistd::setfsuid(uid);
        // It reports no failure, and gives the id from before the call.
        if unistd::setfsuid(uid) != uid {
            return Err(io::ErrorKind::PermissionDenied.into());
        }
        Ok(acting)
    }
}

impl Drop for ActingAs {
    fn drop(&mut self) {
        unistd::setfsuid(Uid::from_raw(0));
        unistd::setfsgid(self.own_gid);
        let _ = unistd::setgroups(&self.own_groups);
    }
}
