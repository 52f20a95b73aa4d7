//! The answers so far, as settings that can be tried before any file exists.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use toml::Value;
use zeroize::Zeroizing;

use super::plain_words::plain;
use crate::cli::exit::Result;
use crate::config::{self, Config};

/// Stands in for the client until that has been asked about. It needs no store.
const ANY_CLIENT: &str = "[[client]]\nname = 'any'\naddresses = '127.0.0.1'\nsecret = 'any'\nmode = 'otp-only'\nstores = []\n";
const ANY_USER_FILE: &str = "[local]\nfile = '/nonexistent/users.toml'\n";

#[derive(Clone)]
enum Setting {
    Plain(Value),
    /// It goes into a file of this name.
    Secret(String, Zeroizing<String>),
    /// A file that is copied under this name, since the service may not read it where it is.
    Copy(String, PathBuf),
}

/// The files that are to be written beside the configuration.
pub struct NewFiles<'a> {
    pub folder: &'a Path,
    pub planned: BTreeMap<PathBuf, Zeroizing<Vec<u8>>>,
}

impl NewFiles<'_> {
    /// Returns the name, which has a number before it if another file is in the way.
    fn plan(&mut self, wanted: &str, bytes: Vec<u8>) -> String {
        let bytes = Zeroizing::new(bytes);
        let mut name = wanted.to_owned();
        for number in 2.. {
            let path = self.folder.join(&name);
            let there = match self.planned.get(&path) {
                Some(planned) => Some(planned.clone()),
                None if path.exists() => std::fs::read(&path).ok().map(Zeroizing::new),
                None => {
                    self.planned.insert(path, bytes);
                    break;
                }
            };
            if there.as_ref() == Some(&bytes) {
                break;
            }
            name = format!("{number}-{wanted}");
        }
        name
    }
}

/// One table of the configuration.
pub struct Section {
    heading: &'static str,
    settings: Vec<(&'static str, Setting)>,
    /// Whole lines, which follow the settings.
    pub lines: Vec<String>,
}

impl Section {
    pub fn new(heading: &'static str) -> Self {
        Self {
            heading,
            settings: Vec::new(),
            lines: Vec::new(),
        }
    }

    pub fn set(&mut self, key: &'static str, value: impl Into<Value>) {
        self.put(key, Setting::Plain(value.into()));
    }

    pub fn set_secret(&mut self, key: &'static str, file: &str, secret: Zeroizing<String>) {
        self.put(key, Setting::Secret(file.into(), secret));
    }

    pub fn set_copy(&mut self, key: &'static str, file: String, source: PathBuf) {
        self.put(key, Setting::Copy(file, source));
    }

    pub fn take_from(&mut self, other: &Self, keys: &[&str]) {
        for (key, setting) in other.settings.iter().filter(|(key, _)| keys.contains(key)) {
            self.put(key, setting.clone());
        }
    }

    pub fn remove(&mut self, key: &str) {
        self.settings.retain(|(other, _)| *other != key);
    }

    fn put(&mut self, key: &'static str, setting: Setting) {
        match self.settings.iter_mut().find(|(other, _)| *other == key) {
            Some((_, earlier)) => *earlier = setting,
            None => self.settings.push((key, setting)),
        }
    }

    fn text(&self, values: impl Iterator<Item = String>) -> String {
        let mut text = format!("{}\n", self.heading);
        for ((key, _), value) in self.settings.iter().zip(values) {
            text += &format!("{key} = {value}\n");
        }
        for line in &self.lines {
            text += &format!("{line}\n");
        }
        text
    }

    fn text_to_try(&self) -> String {
        self.text(self.settings.iter().map(|(_, setting)| match setting {
            Setting::Plain(value) => value.to_string(),
            Setting::Secret(_, secret) => Value::from(secret.as_str()).to_string(),
            Setting::Copy(_, source) => Value::from(&*source.to_string_lossy()).to_string(),
        }))
    }

    /// The text for the configuration. What it needs beside it is added to `files`.
    pub fn text_beside(&self, files: &mut NewFiles<'_>) -> Result<String> {
        let mut values = Vec::new();
        for (_, setting) in &self.settings {
            values.push(match setting {
                Setting::Plain(value) => value.to_string(),
                Setting::Secret(file, secret) => {
                    let file = files.plan(file, [secret.as_bytes(), b"\n"].concat());
                    format!("{{ file = {file:?} }}")
                }
                Setting::Copy(file, source) => {
                    Value::from(files.plan(file, std::fs::read(source)?)).to_string()
                }
            });
        }
        Ok(self.text(values.into_iter()))
    }
}

/// The sections that come from answers.
pub struct Draft {
    pub esa: Section,
    pub directories: Vec<Section>,
    pub client: Option<Section>,
    /// Those of the notification, if there is one.
    pub notification: Vec<Section>,
}

impl Default for Draft {
    fn default() -> Self {
        Self {
            esa: Section::new("[esa]"),
            directories: Vec::new(),
            client: None,
            notification: Vec::new(),
        }
    }
}

impl Draft {
    /// Says what is wrong, so that the question can be asked again.
    pub fn load_or_explain(&self) -> Option<Config> {
        self.load().map_err(|error| say!("{}", plain(&error))).ok()
    }

    /// Read as `check` would read it.
    pub fn load(&self) -> std::result::Result<Config, String> {
        let store = match &self.directories[..] {
            [] => ANY_USER_FILE.into(),
            all => all.iter().map(Section::text_to_try).collect::<String>(),
        };
        let client = self
            .client
            .as_ref()
            .map_or(ANY_CLIENT.into(), Section::text_to_try);
        let notification = self.notification.iter().map(Section::text_to_try).collect();
        config::load_draft([self.esa.text_to_try(), store, client, notification].concat())
    }
}
