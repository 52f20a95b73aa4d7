//! What the operator has decided, for the whole server and for each client.

use std::net::IpAddr;
use std::time::Duration;

use encoding_rs::Encoding;
use ipnet::IpNet;
use tokio::sync::Semaphore;

use super::prompt::Prompts;
use super::rules::{Membership, Rules, Selector};
use super::splitter::Splitter;
use crate::directory::NamedGroups;

/// How a client's users give their two factors.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Challenge,
    Append,
    OtpOnly,
    Push,
    PushOnly,
}

impl Mode {
    /// Whether the device checks the password, and this server does not.
    pub fn trusts_device(self) -> bool {
        matches!(self, Self::OtpOnly | Self::PushOnly)
    }

    pub fn needs_push(self) -> bool {
        matches!(self, Self::Push | Self::PushOnly)
    }
}

#[derive(Clone)]
pub struct Limits {
    pub password_failures: u32,
    pub code_failures: u32,
    pub texts: u32,
    pub pushes: u32,
    /// How long the four counts above last after their latest event.
    pub window: Duration,
    pub challenge_timeout: Duration,
    pub code_tries: u32,
    pub challenges_per_user: u32,
    pub push_timeout: Duration,
    pub pushes_waiting: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            // Under 5, the strictest lockout threshold in common use for Active Directory.
            password_failures: 4,
            // Two windows' worth stay under the eleventh wrong code, at which ESA locks a user.
            code_failures: 5,
            texts: 5,
            pushes: 3,
            window: Duration::from_secs(15 * 60),
            challenge_timeout: Duration::from_secs(120),
            code_tries: 3,
            challenges_per_user: 100,
            push_timeout: Duration::from_secs(60),
            pushes_waiting: 10_000,
        }
    }
}

/// Waives the second factor when every condition that it has holds.
pub struct Exemption {
    pub name: String,
    pub who: Selector,
    pub networks: Vec<IpNet>,
}

impl Exemption {
    pub fn covers(&self, person: &Membership<'_>, address: Option<IpAddr>) -> bool {
        let is_inside = |network: &IpNet| address.is_some_and(|a| network.contains(&a));
        self.who.mismatch(person).is_none()
            && (self.networks.is_empty() || self.networks.iter().any(is_inside))
    }
}

pub struct Policy {
    pub client: String,
    pub mode: Mode,
    /// Empty only in `otp-only` mode, where names then go to ESA as typed.
    pub stores: Vec<String>,
    pub allow_unenrolled: bool,
    /// For names and passwords that are not UTF-8.
    pub charset: &'static Encoding,
    pub splitter: Splitter,
    pub prompts: Prompts,
    pub rules: Rules,
    pub exemptions: Vec<Exemption>,
    pub needs_groups: bool,
    pub named_groups: NamedGroups,
    /// Directory attributes that the reply draws on, in lower case.
    pub attributes: Vec<String>,
    /// Caps this client's places in the directory's queues, so that it cannot starve another.
    pub lane: Semaphore,
}

impl Policy {
    pub const LANE_WIDTH: usize = 32;

    pub fn new(client: &str, mode: Mode, stores: Vec<String>) -> Self {
        Self {
            client: client.to_owned(),
            mode,
            stores,
            allow_unenrolled: false,
            charset: encoding_rs::WINDOWS_1252,
            splitter: Splitter::default(),
            prompts: Prompts::default(),
            rules: Rules::default(),
            exemptions: Vec::new(),
            needs_groups: false,
            named_groups: NamedGroups::default(),
            attributes: Vec::new(),
            lane: Semaphore::new(Self::LANE_WIDTH),
        }
    }
}
