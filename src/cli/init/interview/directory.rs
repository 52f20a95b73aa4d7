//! The questions about the directory.

use super::ask;
use super::draft::{Draft, Section};
use super::trust::{Backend, Trouble};
use crate::cli::Result;
use crate::cli::doctor::{self, Checklist};
use crate::config::Config;
use crate::directory::Error;
use crate::directory::ldap::{Fault, Introduction, Kind, Ldap, dns_name_in};
use crate::support::connect::{self, ConnectError, Host};
use crate::support::text::printable;

const LDAPS_PORT: u16 = 636;

fn section(draft: &mut Draft) -> &mut Section {
    draft
        .directory
        .get_or_insert_with(|| Section::new("[[ldap]]"))
}

/// Returns the domain's GUID, for Active Directory.
pub async fn connect(draft: &mut Draft) -> Result<Option<String>> {
    let backend = Backend {
        name: "ldap",
        section,
        reach,
    };
    loop {
        draft.directory = None;
        let address = ask::optional(
            "A domain controller or LDAP server, such as dc1.corp.example (Enter keeps users in a local file)",
        )?;
        if address.is_empty() {
            return Ok(None);
        }
        let url = url_for(&address).await;
        let ldap = section(draft);
        ldap.set("name", "corp");
        ldap.set("kind", "openldap");
        ldap.set("urls", vec![url]);
        ldap.set("base_dn", "o=to come");
        let Some(Introduction { kind, base_dn }) = backend.connect(draft).await? else {
            continue;
        };
        if let Some((name, _)) = Kind::ALL.iter().find(|(_, each)| *each == kind) {
            say!("ok    ldap: its kind is {name}");
            section(draft).set("kind", *name);
        }
        match ask_for_account(draft, kind, &base_dn.unwrap_or_default()).await? {
            Next::Done { domain_guid } => return Ok(domain_guid),
            Next::AskForAddress => {}
        }
    }
}

/// A server with nothing on the port for LDAPS may still have StartTLS.
async fn url_for(address: &str) -> String {
    const DEADLINE: std::time::Duration = std::time::Duration::from_secs(2);
    if address.contains("://") {
        return address.to_owned();
    }
    let host = Host::new(address, LDAPS_PORT);
    let is_plain = match address.rsplit_once(':') {
        Some((_, port)) => matches!(port, "389" | "3268"),
        None => matches!(
            host.try_each(DEADLINE, |address| connect::tcp(address, DEADLINE))
                .await,
            Err(ConnectError::Network(_))
        ),
    };
    format!("{}://{address}", if is_plain { "ldap" } else { "ldaps" })
}

async fn reach(config: &Config) -> std::result::Result<Introduction, Trouble> {
    let ldap = Ldap::new(config.stores.ldap[0].clone())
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

enum Next {
    Done { domain_guid: Option<String> },
    AskForAddress,
}

async fn ask_for_account(draft: &mut Draft, kind: Kind, usual_base: &str) -> Result<Next> {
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
            "" => return Ok(Next::AskForAddress),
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
                ldap.set_secret("bind_password", "ldap.secret", ask::secret("Its password")?);
            }
        }
        let base_dn = ask::or("Where the users are (the base DN)", usual_base)?;
        ldap.remove("base_dn");
        ldap.set("base_dn", base_dn.as_str());
        let config = match draft.load() {
            Ok(config) => config,
            Err(error) => {
                say!("{error}");
                continue;
            }
        };
        let mut list = Checklist::default();
        let working = doctor::ldap::check(&config, &config.stores.ldap[0], &mut list).await?;
        if list.failures == 0 || ask::keep_anyway() {
            let windows = working.as_ref().filter(|_| kind == Kind::ActiveDirectory);
            let domain_guid = note_domains(section(draft), windows, &base_dn).await;
            return Ok(Next::Done { domain_guid });
        }
    }
}

/// Returns the domain's GUID.
async fn note_domains(
    section: &mut Section,
    windows: Option<&Ldap>,
    base_dn: &str,
) -> Option<String> {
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
        section.set("domains", domain.names);
    }
    domain.guid
}
