//! What a device must be told, with its own lines from the manual.

use std::net::IpAddr;

use rand::distr::{Alphanumeric, SampleString};
use zeroize::Zeroizing;

use crate::config::PROFILES;
use crate::net::connect;

const GUIDES: &str = include_str!("../../docs/setup/devices.md");
/// What the guides have in place of the real ones.
pub const GUIDES_ADDRESS: &str = "192.0.2.2";
const GUIDES_SECRET: &str = "the-shared-secret";
pub const USUAL_PORT: u16 = 1812;
pub const USUAL_ACCOUNTING_PORT: u16 = 1813;
/// What an operator types for a device that has no profile.
pub const OTHER: &str = "other";

/// One device's side of the settings.
pub struct Guide {
    pub profile: Option<String>,
    pub secret: Zeroizing<String>,
    /// Ours, as the device will see it.
    pub server: Option<IpAddr>,
    pub port: u16,
    pub accounting_port: Option<u16>,
}

/// The routing table answers this, and nothing is sent.
pub async fn own_address_towards(device: IpAddr) -> Option<IpAddr> {
    if device.is_unspecified() {
        return None;
    }
    let socket = connect::udp((device, USUAL_PORT).into()).await.ok()?;
    Some(socket.local_addr().ok()?.ip())
}

impl Guide {
    /// Whether the profile has it in `needs`.
    pub fn needs(&self, need: &str) -> bool {
        let profiles: toml::Table = PROFILES.parse().unwrap_or_default();
        let profile = self.profile.as_ref().and_then(|name| profiles.get(name));
        let needs = profile.and_then(|keys| keys.get("needs")?.as_array());
        needs.is_some_and(|needs| needs.contains(&need.into()))
    }

    pub fn settings(&self) -> String {
        let server = self
            .server
            .map_or("THIS-SERVER".into(), |address| address.to_string());
        let accounting_port = self.accounting_port.unwrap_or(USUAL_ACCOUNTING_PORT);
        let mut text = format!(
            "\n== Give the device these settings\n  RADIUS server   {server}\n  \
             Port            {}, and {accounting_port} for accounting\n  Shared secret   {}\n",
            self.port, *self.secret
        );
        if !["eap", "mschapv2", "push-only"]
            .iter()
            .any(|need| self.needs(need))
        {
            text += "  Protocol        PAP\n";
        }
        text += "  Timeout         60 seconds\n";
        text += "  Turn Message-Authenticator on, if it has that setting.\n";
        text +=
            "  Turn accounting on, with the same secret and an interim update every 10 minutes.\n";
        if self.accounting_port.is_none() {
            text += "  Accounting is off here: first set accounting_listen = [\"0.0.0.0:1813\"] in [server], and restart.\n";
        }
        let values = [
            (USUAL_PORT.to_string(), self.port.to_string()),
            (
                USUAL_ACCOUNTING_PORT.to_string(),
                accounting_port.to_string(),
            ),
            (GUIDES_ADDRESS.into(), server),
            (GUIDES_SECRET.into(), self.secret.to_string()),
        ];
        let guide = self
            .profile
            .as_deref()
            .and_then(guide_for)
            .unwrap_or_default();
        for line in guide.lines().filter(|line| !line.starts_with("```")) {
            text += &filled(&without_markup(line), &values);
            text += "\n";
        }
        text
    }
}

/// What one value puts in is not searched for the next.
fn filled(text: &str, values: &[(String, String)]) -> String {
    let Some(((example, real), others)) = values.split_first() else {
        return text.to_owned();
    };
    let parts = text.split(example).map(|part| filled(part, others));
    parts.collect::<Vec<_>>().join(real)
}

/// The text under the heading that names the profile.
fn guide_for(profile: &str) -> Option<&'static str> {
    let mut sections = GUIDES
        .split("\n### ")
        .filter_map(|section| section.split_once('\n'));
    let (_, text) = sections.find(|(heading, _)| heading.contains(&format!("`{profile}`")))?;
    text.split("\n## ").next()
}

/// Leaves the text of each link.
fn without_markup(line: &str) -> String {
    let mut plain = String::new();
    let mut rest = line;
    while let Some((before, after)) = rest.split_once("](")
        && let Some((start, text)) = before.split_once('[')
        && let Some((_, after)) = after.split_once(')')
    {
        plain.extend([start, text]);
        rest = after;
    }
    (plain + rest).replace("**", "")
}

/// Letters and digits only, and no longer than the 32 that some devices stop at.
pub fn new_shared_secret() -> String {
    Alphanumeric.sample_string(&mut rand::rng(), 32)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_profile_has_a_guide() {
        for profile in PROFILES.parse::<toml::Table>().unwrap().keys() {
            assert!(
                guide_for(profile).is_some_and(|guide| guide.len() > 50),
                "{profile}"
            );
        }
        assert_eq!(
            without_markup("See [Wi-Fi](wifi.md), **now**."),
            "See Wi-Fi, now."
        );
    }
}
