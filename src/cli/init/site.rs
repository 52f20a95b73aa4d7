//! Where a first configuration goes, and writing its files so that only the service can read them.

use std::fs::Permissions;
use std::io::Write;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use crate::cli::DEFAULT_CONFIG;
use crate::cli::exit::Result;
use crate::directory::local::Users;
use crate::support::private_file;

/// Where the package lets the service write.
const PACKAGE_STATE: &str = "/var/lib/esa-radius";
const SET_GROUP_ID: u32 = 0o2000;

/// Where a new configuration and its files go.
pub struct Site<'a> {
    pub(super) config: &'a Path,
    pub(super) folder: &'a Path,
}

impl Site<'_> {
    /// The path, as the configuration has it, of a file that the server writes.
    pub fn state_file(&self, name: &str) -> String {
        if self.is_packaged() {
            return format!("{PACKAGE_STATE}/{name}");
        }
        name.to_owned()
    }

    pub fn start_command(&self) -> String {
        // The image sets that variable.
        let is_in_the_image = std::env::var_os("container").is_some_and(|kind| kind == "oci");
        if !self.is_packaged() {
            format!("esa-radius serve{}", self.flag())
        } else if is_in_the_image {
            "docker compose up --detach".into()
        } else {
            "systemctl enable --now esa-radius".into()
        }
    }

    fn is_packaged(&self) -> bool {
        self.config == Path::new(DEFAULT_CONFIG) && Path::new(PACKAGE_STATE).is_dir()
    }

    /// What a command needs in order to find this configuration.
    pub fn flag(&self) -> String {
        if self.config == Path::new(DEFAULT_CONFIG) {
            return String::new();
        }
        format!(" --config {}", self.config.display())
    }

    /// Writes the user file, and then the configuration.
    pub fn finish(&self, configuration: String) -> Result<()> {
        let users = self.folder.join(self.state_file("users.toml"));
        Users::edit(&users, |_| Ok(()))?;
        say!("wrote {}", users.display());
        write(self.config, configuration, Readers::Service)
    }
}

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
