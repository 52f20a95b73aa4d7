//! The questions about the web console.

use std::net::{IpAddr, SocketAddr};

use rustls::pki_types::ServerName;

use super::ask;
use super::device::{Device, is_group_known};
use super::draft::{Draft, Section};
use crate::cli::exit::Result;
use crate::cli::init::certificates::{CONSOLE_FILES, write_for_console};
use crate::cli::init::site::{Site, refuse_existing};
use crate::directory::local;

const PORT: u16 = 8443;

/// What has been asked for.
pub struct Console {
    pub operators: String,
    host: String,
    /// The local one and the first directory, so that another domain's group of the same name makes nobody an operator.
    stores: Vec<String>,
}

pub async fn offer(site: &Site<'_>, draft: &mut Draft, device: &Device) -> Result<Option<Console>> {
    if let Err(error) = refuse_existing(CONSOLE_FILES.map(|name| site.folder.join(name))) {
        say!("No console is set up: {error}.");
        return Ok(None);
    }
    say!(
        "The console shows logins and their causes in a browser. Its operators can give anyone's second factor to a new phone."
    );
    let mut directories = draft.load()?.stores.ldap.into_iter();
    let directory = directories.next().map(|first| first.name);
    if directories.next().is_some() {
        say!("For now, they must be of the first domain. The manual says how to add others.");
    }
    let operators = loop {
        let group = ask::optional("The group of its operators (Enter for no console)")?;
        if group.is_empty() {
            return Ok(None);
        }
        if is_group_known(draft, &group, directory.as_deref()).await? {
            break group;
        }
    };
    let usual = device
        .guide
        .server
        .map(|address| address.to_string())
        .unwrap_or_default();
    loop {
        let host = ask::or(
            "This server's name or address, as browsers will reach it",
            &usual,
        )?
        .to_lowercase();
        if ServerName::try_from(host.as_str()).is_ok() {
            let mut stores = vec![local::STORE_NAME.to_owned()];
            stores.extend(directory);
            return Ok(Some(Console {
                operators,
                host,
                stores,
            }));
        }
        say!("Write only a name such as radius.corp.example, or an address.");
    }
}

impl Console {
    fn url(&self) -> String {
        match self.host.parse::<IpAddr>() {
            Ok(address) => format!("https://{}", SocketAddr::new(address, PORT)),
            Err(_) => format!("https://{}:{PORT}", self.host),
        }
    }

    pub fn section(&self) -> Section {
        let any_address = if self.host.contains(':') {
            "[::]"
        } else {
            "0.0.0.0"
        };
        let mut section = Section::new("[console]");
        section.set("listen", format!("{any_address}:{PORT}"));
        section.set("url", self.url());
        section.set("certificate", CONSOLE_FILES[0]);
        section.set("key", CONSOLE_FILES[1]);
        section.set("stores", self.stores.clone());
        section.set("operators", vec![self.operators.as_str()]);
        section
    }

    /// Returns how to get in.
    pub fn write_certificate(&self, site: &Site<'_>) -> Result<String> {
        let fingerprint = write_for_console(site.folder, &self.host)?;
        Ok(format!(
            "\nThen open the console, {}, and sign in as a member of {}.\n\
             The browser will warn of its certificate, whose SHA-256 must be {fingerprint}",
            self.url(),
            self.operators
        ))
    }
}
