//! The clients and their devices, found by address or by certificate.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use ipnet::IpNet;

use super::{Authorization, Device};
use crate::directory::{Account, LoginName};
use crate::login::{Nas, Policy, Reason, Refusal, splitter};
use crate::observe::SenderName;
use crate::radius::dictionary::Attribute;
use crate::radius::{Packet, attr, check_fit};
use crate::support::text::did_you_mean;

/// One `[[client]]` entry: how its devices are known, and how their logins are judged.
pub struct Client {
    pub name: Arc<str>,
    /// With no `devices_file` there is one, which has no name.
    pub devices: Vec<Arc<Device>>,
    /// In lower case.
    pub certificate_names: Vec<String>,
    pub require_message_authenticator: bool,
    /// Which versions of this kind of device do not sign, for the log.
    pub signing_advice: Option<String>,
    pub sign_replies: bool,
    pub silent_on_outage: bool,
    pub mschapv2: bool,
    /// Send PEAP's crypto-binding TLV.
    pub crypto_binding: bool,
    /// An Accept's User-Name keeps the domain that the user typed.
    pub keep_realm: bool,
    /// The attributes that may hold the end user's address, in order, as vendor and number.
    pub address_from: Vec<(u32, u32)>,
    pub disconnect_port: u16,
    /// How often the accounts of its open sessions are looked up again.
    pub recheck: Option<Duration>,
    pub policy: Policy,
    pub authorization: Authorization,
}

impl Client {
    pub fn addresses(&self) -> impl Iterator<Item = &IpNet> {
        self.devices.iter().flat_map(|device| &device.addresses)
    }

    /// The attributes that the rules give to this person. `rule` is the one that admits them.
    pub(super) fn attributes_for(
        &self,
        account: &Account,
        rule: Option<usize>,
    ) -> Result<Vec<Attribute>, Refusal> {
        let attributes = self
            .authorization
            .attributes(account, rule, self.policy.rules.list());
        attributes.map_err(|cause| Reason::ReplyInvalid.because(cause))
    }

    /// Whether this person's attributes can be made, and fit in a packet by themselves.
    pub fn check_reply(&self, account: &Account, rule: Option<usize>) -> Result<(), Refusal> {
        check_fit(&self.attributes_for(account, rule)?, self.sign_replies)
            .map_err(|error| Reason::ReplyInvalid.because(format!("{error}; narrow group_filter")))
    }

    /// A name with a domain goes back as typed: the store's own name may be another's in that domain.
    pub(super) fn name_in_accept(&self, typed: &str, account: &Account) -> String {
        if self.keep_realm && LoginName::parse(typed).domain.is_some() {
            return typed.trim().to_owned();
        }
        account.name.clone()
    }

    pub(super) fn loggable_name_in(&self, packet: &Packet) -> String {
        self.loggable_name(packet.first(attr::USER_NAME).unwrap_or_default())
    }

    /// A user name for the logs, less the code that MS-CHAPv2 users put after a comma.
    pub(super) fn loggable_name(&self, bytes: &[u8]) -> String {
        let bytes = splitter::code_in_name(bytes).map_or(bytes, |(name, _)| name);
        let name = splitter::decode(splitter::without_padding(bytes), self.policy.charset);
        if self.mschapv2
            && let Some((user, _)) = name.split_once(',')
        {
            return user.to_owned();
        }
        splitter::without_code(&name).to_owned()
    }
}

/// A device, and the client that it is of.
#[derive(Clone)]
pub struct Sender {
    pub client: Arc<Client>,
    pub device: Arc<Device>,
}

impl Sender {
    /// Where it makes no difference which device asks.
    pub fn first_of(client: &Arc<Client>) -> Self {
        Self {
            client: client.clone(),
            device: client.devices.first().cloned().unwrap_or_default(),
        }
    }

    pub fn name(&self) -> SenderName {
        SenderName {
            client: self.client.name.clone(),
            device: self.device.name.clone(),
        }
    }

    pub fn nas(&self) -> Nas<'_> {
        Nas {
            policy: &self.client.policy,
            name: self.device.name.as_deref(),
            directory_share: &self.device.directory_share,
        }
    }
}

/// Every client, indexed by network and by certificate name.
#[derive(Default)]
pub struct Clients {
    all: Vec<Arc<Client>>,
    by_network: HashMap<IpNet, Sender>,
    /// The prefix lengths in use, longest first, so that a look-up costs the same for any number of clients.
    prefix_lengths: Vec<u8>,
    by_certificate_name: HashMap<String, Arc<Client>>,
}

impl Clients {
    /// Fails with a network that two devices have, and with those two.
    pub fn add(&mut self, client: Client) -> Result<(), (IpNet, [Sender; 2])> {
        let client = Arc::new(client);
        for device in client
            .devices
            .iter()
            .filter(|device| !device.secrets.is_empty())
        {
            let sender = Sender {
                client: client.clone(),
                device: device.clone(),
            };
            for network in &device.addresses {
                let earlier = self.by_network.insert(*network, sender.clone());
                if let Some(earlier) =
                    earlier.filter(|earlier| !Arc::ptr_eq(&earlier.device, device))
                {
                    return Err((*network, [earlier, sender]));
                }
                if !self.prefix_lengths.contains(&network.prefix_len()) {
                    self.prefix_lengths.push(network.prefix_len());
                    self.prefix_lengths.sort_by(|a, b| b.cmp(a));
                }
            }
        }
        for name in &client.certificate_names {
            self.by_certificate_name
                .insert(name.clone(), client.clone());
        }
        self.all.push(client);
        Ok(())
    }

    pub fn all(&self) -> &[Arc<Client>] {
        &self.all
    }

    /// The error says which clients there are.
    pub fn named(&self, name: &str) -> Result<&Arc<Client>, String> {
        if let Some(client) = self.all.iter().find(|client| *client.name == *name) {
            return Ok(client);
        }
        let known: Vec<_> = self.all.iter().map(|client| &*client.name).collect();
        let mut hint = did_you_mean(name, known.iter().copied());
        if hint.is_empty() {
            hint = format!("; the clients are {}", known.join(", "));
        }
        Err(format!("there is no client {name:?}{hint}"))
    }

    /// The most specific match wins.
    pub fn by_address(&self, address: IpAddr) -> Option<&Sender> {
        let networks = self.prefix_lengths.iter();
        networks
            .filter_map(|length| IpNet::new(address.to_canonical(), *length).ok())
            .find_map(|network| self.by_network.get(&network.trunc()))
    }

    pub fn by_certificate_name(&self, name: &str) -> Option<&Arc<Client>> {
        self.by_certificate_name.get(name)
    }
}
