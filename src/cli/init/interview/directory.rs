//! The questions about the directory.

use std::net::IpAddr;
use std::time::Duration;

use super::ask;
use super::draft::{Draft, Section};
use super::plain_words;
use super::trust::{self, Trouble};
use crate::cli::exit::Result;
use crate::cli::terminal;
use crate::config::Config;
use crate::directory::Error;
use crate::directory::ldap::{
    Fault, Introduction, Kind, Ldap, Locator, Settings, WindowsDomain, dns_name_in, is_host_name,
};
use crate::doctor;
use crate::net::connect::{self, ConnectError};
use crate::support::text::printable;

const BASE_TO_COME: &str = "o=to come";
const LDAPS_PORT: u16 = 636;
const DEADLINE: Duration = Duration::from_secs(2);

/// The one that is being asked about.
fn section(draft: &mut Draft) -> &mut Section {
    let last = draft.directories.len() - 1;
    &mut draft.directories[last]
}

fn settings(config: &Config) -> &Settings {
    &config.stores.ldap[config.stores.ldap.len() - 1]
}

/// Returns each store's domain's GUID, which only Active Directory has.
pub async fn connect(draft: &mut Draft) -> Result<Vec<Option<String>>> {
    let first = loop {
        let address = ask::optional(
            "A domain controller or LDAP server, such as dc1.corp.example, or the domain itself (Enter keeps users in a local file)",
        )?;
        if address.is_empty() {
            return Ok(Vec::new());
        }
        if let Some(domain) = add_store(draft, "corp", &address).await? {
            break domain;
        }
    };
    let mut guids = vec![first.guid];
    if !first.neighbours.is_empty() {
        say!(
            "This domain has others beside it. A domain's users and groups count only if it is added."
        );
    }
    for domain in &first.neighbours {
        while terminal::confirm(&format!("Add the domain {domain}?")) {
            let address = ask::or("One of its controllers, or the domain itself", domain)?;
            if let Some(added) = add_store(draft, &store_name(draft, domain)?, &address).await? {
                guids.push(added.guid);
                break;
            }
        }
    }
    Ok(guids)
}

fn store_name(draft: &Draft, domain: &str) -> Result<String> {
    let mut taken = draft.load()?.stores.names();
    taken.extend(["local", "esa", "redis"].map(String::from));
    let label = domain.split('.').next().unwrap_or_default();
    if taken.iter().any(|name| name == label) {
        return Ok(domain.replace('.', "-"));
    }
    Ok(label.to_owned())
}

/// `None` if it is not to be kept.
async fn add_store(draft: &mut Draft, name: &str, address: &str) -> Result<Option<WindowsDomain>> {
    let mut ldap = Section::new("[[ldap]]");
    ldap.set("name", name);
    ldap.set("kind", "openldap");
    if is_domain(address).await {
        ldap.set("domain", address);
    } else {
        ldap.set("urls", vec![url_for(address).await]);
    }
    ldap.set("base_dn", BASE_TO_COME);
    let mut secret_file = "ldap.secret".to_owned();
    if let Some(first) = draft.directories.first() {
        ldap.take_from(first, &["ca_file"]);
        secret_file = format!("ldap-{name}.secret");
    }
    draft.directories.push(ldap);
    let mut domain = None;
    let reached = trust::connect(draft, "ldap", section, reach).await?;
    if let Some(Introduction { kind, base_dn }) = reached {
        if let Some((name, _)) = Kind::ALL.iter().find(|(_, each)| *each == kind) {
            say!("ok    ldap: its kind is {name}");
            section(draft).set("kind", *name);
        }
        domain = ask_for_account(draft, kind, &base_dn.unwrap_or_default(), &secret_file).await?;
    }
    if domain.is_none() {
        draft.directories.pop();
    }
    Ok(domain)
}

async fn is_domain(address: &str) -> bool {
    let locator = Locator {
        domain: address.to_lowercase(),
        is_active_directory: true,
        allow_plaintext: false,
    };
    let may_be =
        is_host_name(address) && address.contains('.') && address.parse::<IpAddr>().is_err();
    may_be && locator.all(DEADLINE).await.is_ok()
}

/// A server with nothing on the port for LDAPS may still have StartTLS.
async fn url_for(address: &str) -> String {
    if address.contains("://") {
        return address.to_owned();
    }
    let open = |address| connect::tcp(address, DEADLINE);
    let is_plain = match address.rsplit_once(':') {
        Some((_, port)) => matches!(port, "389" | "3268"),
        None => matches!(
            connect::try_each(address, LDAPS_PORT, DEADLINE, open).await,
            Err(ConnectError::Network(_))
        ),
    };
    format!("{}://{address}", if is_plain { "ldap" } else { "ldaps" })
}

async fn reach(config: &Config) -> std::result::Result<Introduction, Trouble> {
    let ldap = Ldap::new(settings(config).clone())
        .map_err(|cause| Trouble::other(cause, "install ca-certificates"))?;
    let inspection = ldap.inspect();
    inspection
        .introduction()
        .await
        .map_err(|error| match error {
            Error::Ldap {
                fault: Fault::Connect(error),
                ..
            } => Trouble::connecting(&error, inspection.last_certificate()),
            Error::Ldap { fault, .. } => Trouble::other(fault.to_string(), fault.cure()),
            error => Trouble::other(error.to_string(), "check the address"),
        })
}

/// `None` to ask for the address again.
async fn ask_for_account(
    draft: &mut Draft,
    kind: Kind,
    usual_base: &str,
    secret_file: &str,
) -> Result<Option<WindowsDomain>> {
    let question = match kind {
        Kind::ActiveDirectory => {
            "An ordinary account for looking users up, such as radius (Enter goes back)"
        }
        _ => "The DN of an account for looking users up, or the word anonymous (Enter goes back)",
    };
    loop {
        let mut account = ask::optional(question)?;
        let ldap = section(draft);
        match account.as_str() {
            "" => return Ok(None),
            "anonymous" => {
                ldap.remove("bind_dn");
                ldap.remove("bind_password");
            }
            _ => {
                if kind == Kind::ActiveDirectory
                    && !account.contains(['@', '\\', '='])
                    && let Some(domain) = dns_name_in(usual_base)
                {
                    account = format!("{account}@{domain}");
                }
                ldap.set("bind_dn", account);
                ldap.set_secret("bind_password", secret_file, ask::secret("Its password")?);
            }
        }
        if is_account_refused(draft).await? {
            continue;
        }
        if let Some(domain) = ask_for_base(draft, kind, usual_base).await? {
            return Ok(Some(domain));
        }
    }
}

/// Says so too. Any other trouble may be the base DN's, which has yet to be asked for.
async fn is_account_refused(draft: &Draft) -> Result<bool> {
    let Some(config) = draft.load_or_explain() else {
        return Ok(true);
    };
    let read = Ldap::new(settings(&config).clone())?
        .inspect()
        .read_base()
        .await;
    let Err(Error::Ldap {
        fault: ref fault @ Fault::ServiceAccountRefused { ref outcome, .. },
        ..
    }) = read
    else {
        return Ok(false);
    };
    let finding = format!("the account's name and password were refused: {outcome}");
    ask::explain("ldap", &finding, fault.cure());
    Ok(!ask::keep_anyway())
}

/// `None` to ask for the account again.
async fn ask_for_base(
    draft: &mut Draft,
    kind: Kind,
    usual_base: &str,
) -> Result<Option<WindowsDomain>> {
    loop {
        let base_dn = ask::or("Where the users are (the base DN)", usual_base)?;
        section(draft).set("base_dn", base_dn.as_str());
        let Some(config) = draft.load_or_explain() else {
            continue;
        };
        let mut list = plain_words::checklist();
        let working = doctor::ldap::check(&config, settings(&config), &mut list).await?;
        if list.failures == 0 || ask::keep_anyway() {
            let windows = working.as_ref().filter(|_| kind == Kind::ActiveDirectory);
            return Ok(Some(note_domains(section(draft), windows, &base_dn).await));
        }
        if terminal::confirm("Change the account, and not the base DN?") {
            section(draft).set("base_dn", BASE_TO_COME);
            return Ok(None);
        }
    }
}

async fn note_domains(
    section: &mut Section,
    windows: Option<&Ldap>,
    base_dn: &str,
) -> WindowsDomain {
    let mut domain = match windows {
        Some(ldap) => ldap.inspect().windows_domain().await.unwrap_or_default(),
        None => Default::default(),
    };
    if domain.names.is_empty() {
        domain.names.extend(dns_name_in(base_dn));
    }
    if !domain.names.is_empty() {
        say!(
            "ok    ldap: users may add the domain {} to their names",
            printable(&domain.names.join(" or "))
        );
        section.set("domains", domain.names.clone());
    }
    domain
}
