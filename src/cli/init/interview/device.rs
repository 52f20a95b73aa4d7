//! The questions about the first device, and the settings to give it.

use zeroize::Zeroizing;

use super::ask;
use super::draft::{Draft, Section};
use super::plain_words;
use crate::cli::device_guide::{
    GUIDES_ADDRESS, Guide, OTHER, USUAL_ACCOUNTING_PORT, USUAL_PORT, new_shared_secret,
    own_address_towards,
};
use crate::cli::exit::Result;
use crate::config::{Config, PROFILES};
use crate::directory::ldap::Ldap;
use crate::doctor;
use crate::support::text::did_you_mean;

const NAMES_A_LINE: usize = 6;

/// The first device.
pub struct Device {
    pub guide: Guide,
    pub is_on_ipv6: bool,
}

pub async fn describe(draft: &mut Draft) -> Result<Device> {
    let profiles: toml::Table = PROFILES.parse()?;
    let names: Vec<_> = profiles.keys().map(String::as_str).chain([OTHER]).collect();
    let secret = Zeroizing::new(new_shared_secret());
    let (profile, config) = loop {
        let profile = ask_for_profile(&names)?;
        let mut client = Section::new("[[client]]");
        client.set("name", if profile == OTHER { "vpn" } else { &profile });
        if profile != OTHER {
            client.set("profile", profile.as_str());
        }
        client.set("addresses", vec![GUIDES_ADDRESS]);
        client.set_secret("secret", "vpn.secret", secret.clone());
        draft.client = Some(client);
        if draft.load_or_explain().is_some() {
            break (profile, ask_for_addresses(draft)?);
        }
    };
    if !draft.directories.is_empty() {
        ask_for_group(draft).await?;
    }
    let networks = &config.server.clients.all()[0].devices[0].addresses;
    Ok(Device {
        guide: Guide {
            profile: Some(profile),
            secret,
            server: own_address_towards(networks[0].addr()).await,
            port: USUAL_PORT,
            accounting_port: Some(USUAL_ACCOUNTING_PORT),
        },
        is_on_ipv6: networks.iter().any(|network| network.addr().is_ipv6()),
    })
}

fn ask_for_profile(names: &[&str]) -> Result<String> {
    for line in names.chunks(NAMES_A_LINE) {
        say!("  {}", line.join(", "));
    }
    loop {
        let profile = ask::or("Your device, from that list", OTHER)?.to_lowercase();
        if names.contains(&profile.as_str()) {
            return Ok(profile);
        }
        let hint = did_you_mean(&profile, names.iter().copied());
        say!("That is not in the list{hint}");
    }
}

fn client_of(draft: &mut Draft) -> Result<&mut Section> {
    Ok(draft.client.as_mut().ok_or("there is no client")?)
}

fn ask_for_addresses(draft: &mut Draft) -> Result<Config> {
    loop {
        let answer = ask::required("The address that its requests come from, or their network")?;
        let addresses = answer
            .split([',', ';', ' '])
            .filter(|part| !part.is_empty());
        client_of(draft)?.set("addresses", addresses.collect::<Vec<_>>());
        if let Some(config) = draft.load_or_explain() {
            return Ok(config);
        }
    }
}

async fn ask_for_group(draft: &mut Draft) -> Result<()> {
    loop {
        let group = ask::optional(
            "The group whose members may log in (Enter allows everyone who has a second factor)",
        )?;
        let client = client_of(draft)?;
        client.remove("group_filter");
        client.lines.clear();
        if group.is_empty() {
            return Ok(());
        }
        client.lines = rule_for(&group);
        let Some(config) = draft.load_or_explain() else {
            continue;
        };
        if is_group_found(&config).await? || ask::keep_anyway() {
            // Someone with more groups than a reply holds would be refused.
            let sends_groups = config.server.clients.all()[0]
                .authorization
                .groups
                .is_some();
            if sends_groups && !group.contains('=') {
                client_of(draft)?.set("group_filter", vec![group]);
            }
            return Ok(());
        }
    }
}

/// Tries it as a rule of the device, which is then put back as it was.
pub async fn is_group_known(
    draft: &mut Draft,
    group: &str,
    directory: Option<&str>,
) -> Result<bool> {
    let mut rule = rule_for(group);
    rule.extend(directory.map(|name| format!("store = {}", toml::Value::from(name))));
    let own_rule = std::mem::replace(&mut client_of(draft)?.lines, rule);
    let config = draft.load_or_explain();
    client_of(draft)?.lines = own_rule;
    match config {
        Some(config) => Ok(draft.directories.is_empty()
            || is_group_found(&config).await?
            || ask::keep_anyway()),
        None => Ok(false),
    }
}

fn rule_for(group: &str) -> Vec<String> {
    vec![
        "\n[[client.rule]]".into(),
        format!("group = {}", toml::Value::from(group)),
    ]
}

async fn is_group_found(config: &Config) -> Result<bool> {
    let directories = config.stores.ldap.iter().cloned().map(Ldap::new);
    let directories = directories.collect::<std::result::Result<Vec<_>, _>>()?;
    let mut list = plain_words::checklist();
    doctor::rules::check(config, None, &directories, &mut list).await;
    Ok(list.failures == 0)
}
