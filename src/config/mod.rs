//! From a TOML file to checked settings. Nothing here touches the network.

mod authorities;
mod clients;
mod comparison;
mod conditions;
mod console;
mod eap;
pub mod edit;
mod enrolment;
mod esa;
mod history;
mod inventory;
mod ldap;
mod limits;
mod log;
mod mail;
mod notify;
mod radsec;
mod reader;
mod reply;
mod rules;
mod sections;
mod server;
mod setting;
mod state;
mod state_folder;
mod stores;
mod tls;
mod upstream;
mod values;
mod web;

use std::collections::HashSet;
use std::path::{Path, PathBuf};

pub use self::clients::PROFILES;
pub use self::inventory::{Inventory, Listed};
pub use self::state_folder::{familiar_places_file, fetch_revocation_lists, state_folder};

use self::reader::{File, Node, Result};
use self::sections::Sections;
use self::setting::{Declaration, Table};
use crate::directory::{self, local};
use crate::{login, observe};

/// What `init` puts where the operator's own API password must go.
pub const PLACEHOLDER_PASSWORD: &str = "replace-with-the-API-password-from-ESA";

/// Each table, under its heading in the manual.
fn tables() -> Vec<(&'static str, Vec<Declaration>)> {
    vec![
        ("[server]", server::ServerKeys::declarations()),
        ("[log]", log::LogKeys::declarations()),
        ("[limits]", limits::LimitKeys::declarations()),
        ("[esa]", esa::EsaKeys::declarations()),
        ("[local]", stores::LocalKeys::declarations()),
        ("[[ldap]]", ldap::LdapKeys::declarations()),
        ("[[upstream]]", upstream::UpstreamKeys::declarations()),
        ("[eap]", eap::EapKeys::declarations()),
        ("[radsec]", radsec::RadsecKeys::declarations()),
        ("[state]", state::StateKeys::declarations()),
        ("[history]", history::HistoryKeys::declarations()),
        ("[console]", console::ConsoleKeys::declarations()),
        ("[enrolment]", enrolment::EnrolmentKeys::declarations()),
        ("[mail]", mail::MailKeys::declarations()),
        ("[[notify]]", notify::NotifyKeys::declarations()),
        ("[[client]]", clients::keys::ClientKeys::declarations()),
        ("[[client.rule]]", rules::RuleKeys::declarations()),
    ]
}

/// Where a key belongs that was found elsewhere. Of one that several tables have, nothing is said.
fn home_of(key: &str) -> Option<String> {
    let mut homes = tables();
    homes.retain(|(_, keys)| keys.iter().any(|known| known.name == key));
    match homes[..] {
        [("[[client]]", _)] => Some("[[client]], above any [[client.rule]]".into()),
        [(home, _)] => Some(home.into()),
        _ => None,
    }
}

/// The whole file, checked, as the settings of each part of the server.
pub struct Config {
    pub server: crate::server::Settings,
    pub log: observe::Settings,
    pub limits: login::Limits,
    pub esa: crate::esa::Settings,
    pub stores: directory::Settings,
    pub state: crate::state::Settings,
    pub history: Option<crate::history::Settings>,
    pub warnings: Vec<String>,
    /// Empty without Redis, where no other server can see them.
    pub section_digests: crate::server::SectionDigests,
    /// The secrets, certificates and dictionaries that were read from other files.
    pub inputs: Vec<PathBuf>,
}

/// Those that a server adds to.
pub fn written_files(path: &Path, config: &Config) -> Vec<PathBuf> {
    let files = [
        config.history.as_ref().map(|history| history.file.clone()),
        config.log.audit_file.clone(),
        config.log.accounting_file.clone(),
        Some(config.state.used_codes_file.clone()),
        Some(familiar_places_file(path)),
    ];
    files.into_iter().flatten().collect()
}

fn load_part<T>(path: &Path, read: impl FnOnce(&Sections<'_>) -> Result<T>) -> Result<T> {
    let file = File::read(path, home_of)?;
    let parsed = file.parse()?;
    read(&Sections::read(Node::root(&file, &parsed))?)
}

pub fn load(path: &Path) -> Result<Config> {
    load_file(&File::read(path, home_of)?)
}

/// Settings that are in no file yet, so an error has no place to name.
pub fn load_draft(text: String) -> std::result::Result<Config, String> {
    load_file(&File::new(Path::new(""), text, home_of)).map_err(|error| {
        let error = error.to_string();
        error
            .split_once(": ")
            .map_or(&*error, |(_, cause)| cause)
            .to_owned()
    })
}

/// Only `[esa]`, so that managing ESA's users needs none of the server's other secrets.
pub fn load_esa(path: &Path) -> Result<crate::esa::Settings> {
    load_part(path, |root| esa::read(&root.esa))
}

/// Only `[local]`, likewise.
pub fn load_local(path: &Path) -> Result<local::Settings> {
    load_part(path, |root| {
        let missing = "there is no local store; add [local] with file = \"users.toml\"";
        stores::local(root.local.or_error(missing)?)
    })
}

/// Only `[log]`, likewise.
pub fn load_log(path: &Path) -> Result<observe::Settings> {
    load_part(path, log::read)
}

/// Only `[history]`, likewise.
pub fn load_history(path: &Path) -> Result<Option<crate::history::Settings>> {
    load_part(path, |root| root.history.read(history::read))
}

/// Only the clients' devices, likewise.
pub fn load_inventory(path: &Path) -> Result<Inventory> {
    load_part(path, inventory::read)
}

fn load_file(file: &File) -> Result<Config> {
    let parsed = file.parse()?;
    let root = &Sections::read(Node::root(file, &parsed))?;
    let server_keys = root.server.table()?;
    let esa = esa::read(&root.esa)?;
    let limit_keys = root.limits.table()?;
    let limits = limits::of_logins(&limit_keys)?;
    let dictionary = server::dictionary(&server_keys)?;
    let stores = stores::read(root, &dictionary)?;
    warn_about_esa(root.esa.location(), &esa, &stores.ldap);
    let mut config = Config {
        server: server::read(root, &server_keys, &limit_keys, dictionary, &stores, &esa)?,
        log: log::read(root)?,
        limits,
        state: state::read(
            &root.state,
            stores.local.as_ref(),
            limit_keys.challenges.get()?,
        )?,
        history: root.history.read(history::read)?,
        esa,
        stores,
        warnings: file.warnings.take(),
        inputs: file.inputs.take(),
        section_digests: Default::default(),
    };
    if config.state.redis.is_some() {
        config.section_digests = comparison::digests(Node::root(file, &parsed));
    } else {
        // With Redis, another server may have such a client.
        config.limits.has_appended_codes = config.server.may_get_appended_codes();
    }
    Ok(config)
}

fn warn_about_esa(at: Node<'_>, esa: &crate::esa::Settings, ldap: &[directory::ldap::Settings]) {
    let is_v2 = esa.api == crate::esa::Api::V2;
    if *esa.auth.password == PLACEHOLDER_PASSWORD {
        at.warn("the API password is still the placeholder; get one in ESA's web console, under Settings > API Credentials");
    }
    if is_v2 && esa.realm.is_empty() {
        at.warn("v2 needs a `realm`; `esa-radius doctor` lists them");
    }
    let by_plain_name = || ldap.iter().filter(|directory| directory.esa_name.is_none());
    let realms: HashSet<_> = by_plain_name()
        .map(|directory| directory.realm.as_ref().filter(|_| is_v2))
        .collect();
    if realms.len() < by_plain_name().count() {
        at.warn("ESA knows users by plain name, so users with the same name in two [[ldap]] directories share one second factor; give each a `realm`, with v2, or an `esa_name`");
    }
}

#[cfg(test)]
mod tests;
