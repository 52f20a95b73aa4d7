//! The little that `doctor` needs to know of the systemd unit.

use std::fs;
use std::path::{Path, PathBuf};

const NAME: &str = "esa-radius.service";
/// In systemd's order of precedence.
const FOLDERS: [&str; 4] = [
    "/etc/systemd/system",
    "/run/systemd/system",
    "/usr/lib/systemd/system",
    "/lib/systemd/system",
];

/// The installed unit's lines, with those of its drop-ins after them.
pub struct Unit(pub String);

impl Unit {
    pub fn installed() -> Option<Self> {
        let folders = FOLDERS.map(Path::new);
        let mut text = folders
            .iter()
            .find_map(|folder| fs::read_to_string(folder.join(NAME)).ok())?;
        let listings = folders
            .iter()
            .filter_map(|folder| fs::read_dir(folder.join(format!("{NAME}.d"))).ok());
        let mut drop_ins: Vec<_> = listings
            .flatten()
            .flatten()
            .map(|entry| entry.path())
            .collect();
        drop_ins.retain(|path| {
            path.extension()
                .is_some_and(|extension| extension == "conf")
        });
        drop_ins.sort_by_key(|path| path.file_name().map(ToOwned::to_owned));
        for path in drop_ins {
            text += "\n";
            text += &fs::read_to_string(path).unwrap_or_default();
        }
        Some(Self(text))
    }

    /// The words of every assignment since the last empty one, which resets a setting.
    pub fn words(&self, key: &str) -> Vec<&str> {
        let mut words = Vec::new();
        for (name, value) in self.0.lines().filter_map(|line| line.split_once('=')) {
            if name.trim() != key {
                continue;
            }
            if value.trim().is_empty() {
                words.clear();
            }
            words.extend(value.split_whitespace().map(|word| word.trim_matches('"')));
        }
        words
    }

    pub fn last(&self, key: &str) -> Option<&str> {
        self.words(key).pop()
    }

    fn is_on(&self, key: &str) -> bool {
        matches!(self.last(key), Some("yes" | "true" | "on" | "1"))
    }

    /// The setting by which the service does not see this path at all, if there is one.
    pub fn hides(&self, path: &Path) -> Option<&'static str> {
        let is_in = |folders: &[&str]| folders.iter().any(|folder| path.starts_with(folder));
        if self.is_on("ProtectHome") && is_in(&["/home", "/root", "/run/user"]) {
            Some("ProtectHome")
        } else if self.is_on("PrivateTmp") && is_in(&["/tmp", "/var/tmp"]) {
            Some("PrivateTmp")
        } else {
            None
        }
    }

    /// The folders that systemd makes for the service when it starts.
    pub fn own_folders(&self) -> Vec<PathBuf> {
        let mut folders = Vec::new();
        for (key, parent) in [
            ("StateDirectory", "/var/lib"),
            ("LogsDirectory", "/var/log"),
            ("RuntimeDirectory", "/run"),
        ] {
            for name in self.words(key) {
                folders.push(Path::new(parent).join(name));
            }
        }
        folders
    }

    pub fn lets_write(&self, path: &Path) -> bool {
        let mut writable = self.own_folders();
        writable.push("/dev".into());
        for folder in self.words("ReadWritePaths") {
            writable.push(folder.trim_start_matches(['-', '+']).into());
        }
        self.last("ProtectSystem") != Some("strict")
            || writable.iter().any(|folder| path.starts_with(folder))
    }
}
