//! From a TOML file to checked settings. Nothing here touches the network.

mod authorities;
mod clients;
mod conditions;
mod console;
mod esa;
mod history;
mod limits;
mod reader;
mod reply;
mod rules;
mod state;
mod state_folder;
mod stores;
mod tls;
mod upstream;
mod values;

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::time::Duration;

pub use self::clients::PROFILES;
pub use self::state_folder::{familiar_places_file, fetch_revocation_lists, state_folder};

use self::reader::{File, Node, Result, Section};
use self::values::{millis, seconds, socket_address};
use crate::directory::{self, ldap, local};
use crate::radius::dictionary::Dictionary;
use crate::{login, observe, server};

const LOG_KEYS: &[&str] = &["format", "audit_file", "accounting_file"];

/// What `init` puts where the operator's own API password must go.
pub const PLACEHOLDER_PASSWORD: &str = "replace-with-the-API-password-from-ESA";

const SECTIONS: &[&str] = &[
    "server", "log", "limits", "prompt", "esa", "local", "ldap", "upstream", "eap", "radsec",
    "state", "history", "console", "client",
];
const SERVER_KEYS: &[&str] = &[
    "listen",
    "accounting_listen",
    "metrics_listen",
    "dictionaries",
    "reject_delay",
    "shutdown_timeout",
    "threads",
];

/// Where a key belongs that was found elsewhere. Of one that several sections have, nothing is said.
fn home_of(key: &str) -> Option<&'static str> {
    let sections = [
        ("[server]", SERVER_KEYS),
        ("[log]", LOG_KEYS),
        ("[limits]", limits::KEYS),
        ("[esa]", esa::KEYS),
        ("[[ldap]]", stores::LDAP_KEYS),
        ("[[upstream]]", upstream::KEYS),
        ("[eap]", tls::EAP_KEYS),
        ("[state]", state::KEYS),
        ("[history]", history::KEYS),
        ("[console]", console::KEYS),
        ("[[client]], above any [[client.rule]]", clients::KEYS),
        (
            "[[client]], above any [[client.rule]]",
            reply::GROUP_DETAILS,
        ),
        ("[[client.rule]]", rules::RULE_KEYS),
    ];
    let mut homes = sections.into_iter().filter(|(_, keys)| keys.contains(&key));
    let (home, _) = homes.next()?;
    homes.next().is_none().then_some(home)
}

/// The whole file, checked, as the settings of each part of the server.
pub struct Config {
    pub server: server::Settings,
    pub log: observe::Settings,
    pub limits: login::Limits,
    pub esa: crate::esa::Settings,
    pub stores: directory::Settings,
    pub state: crate::state::Settings,
    pub history: Option<crate::history::Settings>,
    pub warnings: Vec<String>,
    /// The secrets, certificates and dictionaries that were read from other files.
    pub inputs: Vec<PathBuf>,
}

fn with_root<T>(file: &File, read: impl FnOnce(&Section<'_>) -> Result<T>) -> Result<T> {
    let parsed = file.parse()?;
    read(&Node::root(file, &parsed).section(SECTIONS)?)
}

pub fn load(path: &Path) -> Result<Config> {
    load_file(&File::read(path)?)
}

/// Settings that are in no file yet, so an error has no place to name.
pub fn load_draft(text: String) -> std::result::Result<Config, String> {
    load_file(&File::new(Path::new(""), text)).map_err(|error| {
        let error = error.to_string();
        error
            .split_once(": ")
            .map_or(&*error, |(_, cause)| cause)
            .to_owned()
    })
}

fn load_file(file: &File) -> Result<Config> {
    let config = with_root(file, everything)?;
    Ok(Config {
        warnings: file.warnings.take(),
        inputs: file.inputs.take(),
        ..config
    })
}

/// Only `[esa]`, so that managing ESA's users needs none of the server's other secrets.
pub fn load_esa(path: &Path) -> Result<crate::esa::Settings> {
    with_root(&File::read(path)?, esa::read)
}

/// Only `[local]`, likewise.
pub fn load_local(path: &Path) -> Result<local::Settings> {
    with_root(&File::read(path)?, |root| {
        let missing = || {
            root.node
                .error("there is no local store; add [local] with file = \"users.toml\"")
        };
        stores::local(root.get("local").ok_or_else(missing)?)
    })
}

/// Only `[log]`, likewise.
pub fn load_log(path: &Path) -> Result<observe::Settings> {
    with_root(&File::read(path)?, log)
}

/// Only `[history]`, likewise.
pub fn load_history(path: &Path) -> Result<Option<crate::history::Settings>> {
    with_root(&File::read(path)?, |root| {
        root.optional("history", history::read)
    })
}

fn everything(root: &Section<'_>) -> Result<Config> {
    let section = root.subsection("server", SERVER_KEYS)?;
    let esa = esa::read(root)?;
    let limits = limits::read(root)?;
    let mut dictionary = Dictionary::built_in().clone();
    section.list("dictionaries", |node| {
        dictionary
            .add_file(&node.input_path()?)
            .map_err(|cause| node.error(cause))
    })?;
    let stores = stores::read(root, &dictionary)?;
    warn_about_esa(root.location_of("esa"), &esa, &stores.ldap);
    let radsec = root.optional("radsec", tls::radsec)?;
    let eap = root.optional("eap", tls::eap)?;
    let has_eap_tls = eap
        .as_ref()
        .is_some_and(|eap| eap.server.client_authorities().is_some());
    if has_eap_tls && esa.api == crate::esa::Api::V1 {
        root.location_of("eap").warn("EAP-TLS needs a push, which ESA's v1 API lacks, so only those who are exempt can use it");
    }
    // An empty list turns a listener off, for a server that speaks only RadSec.
    let addresses = |node: Node<'_>| node.items().into_iter().map(socket_address).collect();
    let listen = section.or("listen", vec![([0, 0, 0, 0], 1812).into()], addresses)?;
    let accounting_listen = section.or("accounting_listen", Vec::new(), addresses)?;
    let context = clients::Context {
        dictionary: &dictionary,
        stores: &stores,
        esa: &esa,
        eap: eap.as_ref(),
        has_radsec: radsec.is_some(),
        listen: &listen,
        accounting_listen: &accounting_listen,
    };
    let clients = clients::read(root, &context)?;
    let console = root.optional("console", |node| {
        console::read(node, &stores.names_with_accounts(), &clients)
    })?;
    let server = server::Settings {
        listen,
        accounting_listen,
        metrics_listen: section.optional("metrics_listen", socket_address)?,
        threads: section.or("threads", 1, |node| node.number(1..=64))?,
        reject_delay: section.or("reject_delay", millis(500), |node| {
            node.duration(Duration::ZERO..=seconds(5))
        })?,
        shutdown_timeout: section.or("shutdown_timeout", seconds(10), |node| {
            node.duration(Duration::ZERO..=seconds(150))
        })?,
        max_in_flight: limits.in_flight,
        max_eap_conversations: limits.eap_conversations,
        clients,
        eap,
        radsec,
        console,
        dictionary,
    };
    check_listeners(&section, &server)?;
    Ok(Config {
        server,
        log: log(root)?,
        limits: limits.login,
        state: state::read(root, stores.local.as_ref(), limits.challenges)?,
        history: root.optional("history", history::read)?,
        esa,
        stores,
        warnings: Vec::new(),
        inputs: Vec::new(),
    })
}

fn check_listeners(section: &Section<'_>, server: &server::Settings) -> Result<()> {
    let at = section.location_of("listen");
    if server.listen.is_empty() && server.radsec.is_none() {
        return Err(at.must_be("a list with an address, unless there is [radsec]"));
    }
    let mut taken = HashSet::new();
    for address in server.listen.iter().chain(&server.accounting_listen) {
        if address.port() != 0 && !taken.insert(address) {
            return Err(at.error(format!(
                "{address} is listed twice; give each listener its own port"
            )));
        }
    }
    Ok(())
}

fn warn_about_esa(at: Node<'_>, esa: &crate::esa::Settings, ldap: &[ldap::Settings]) {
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
        at.warn("ESA knows users by plain name, so namesakes in two [[ldap]] directories share one second factor; give each a `realm`, with v2, or an `esa_name`");
    }
}

fn log(root: &Section<'_>) -> Result<observe::Settings> {
    let section = root.subsection("log", LOG_KEYS)?;
    let formats = [
        ("text", observe::Format::Text),
        ("json", observe::Format::Json),
    ];
    let file = |node: Node<'_>| {
        let path = node.path()?;
        if let Some(folder) = path.parent()
            && folder != Path::new("")
            && !folder.is_dir()
        {
            return Err(node.error(format!(
                "the folder of {} does not exist; create it",
                path.display()
            )));
        }
        Ok(path)
    };
    Ok(observe::Settings {
        format: section.or("format", observe::Format::Text, |node| {
            node.choice(&formats)
        })?,
        audit_file: section.optional("audit_file", file)?,
        accounting_file: section.optional("accounting_file", file)?,
    })
}
