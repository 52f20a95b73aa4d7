//! Where a first configuration goes, and what every one has.

use std::path::Path;

use rand::distr::{Alphanumeric, SampleString};

use crate::cli::DEFAULT_CONFIG;
use crate::cli::exit::Result;
use crate::directory::local::Users;

/// Where the package lets the service write.
const PACKAGE_STATE: &str = "/var/lib/esa-radius";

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

    pub fn is_packaged(&self) -> bool {
        self.config == Path::new(DEFAULT_CONFIG) && Path::new(PACKAGE_STATE).is_dir()
    }

    /// What a command needs in order to find this configuration.
    pub fn flag(&self) -> String {
        if self.config == Path::new(DEFAULT_CONFIG) {
            return String::new();
        }
        format!(" --config {}", self.config.display())
    }

    pub fn create_user_file(&self) -> Result<()> {
        let users = self.folder.join(self.state_file("users.toml"));
        Users::edit(&users, |_| Ok(()))?;
        say!("wrote {}", users.display());
        Ok(())
    }
}

/// Letters and digits only, and no longer than the 32 that some devices stop at.
pub fn new_shared_secret() -> String {
    Alphanumeric.sample_string(&mut rand::rng(), 32)
}
