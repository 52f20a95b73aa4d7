//! The server's share of the configuration.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use super::{Client, Clients};
use crate::eap;
use crate::guard::DirectoryShare;
use crate::login::{CertificatePolicy, Mode, Nas, Policy};
use crate::mail::Mailer;
use crate::notify::{Receiver, Sender};
use crate::pki::revocation::{Notice, Revocation};
use crate::pki::{Authorities, NameField};
use crate::radius::dictionary::Dictionary;
use crate::tls::Certificate;

/// Where the server listens, whom it answers, and its limits.
pub struct Settings {
    pub listen: Vec<SocketAddr>,
    pub accounting_listen: Vec<SocketAddr>,
    pub metrics_listen: Option<SocketAddr>,
    pub threads: usize,
    pub reject_delay: Duration,
    pub shutdown_timeout: Duration,
    pub max_in_flight: usize,
    pub max_eap_conversations: usize,
    pub dictionary: Dictionary,
    pub clients: Clients,
    pub eap: Option<EapSettings>,
    pub radsec: Option<RadsecSettings>,
    pub console: Option<Arc<ConsoleSettings>>,
    pub enrolment: Option<Arc<EnrolmentSettings>>,
    pub mail: Option<Arc<Mailer>>,
    pub receivers: Vec<Arc<Receiver>>,
}

/// The `[eap]` section, with its certificate loaded.
pub struct EapSettings {
    pub server: Arc<eap::Server>,
    pub certificate: Certificate,
    pub require_sid: bool,
    pub name_from: Vec<NameField>,
    pub fragment_size: usize,
    pub idle_timeout: Duration,
}

impl EapSettings {
    pub fn certificate_policy(&self) -> Option<CertificatePolicy> {
        Some(CertificatePolicy {
            authorities: self.server.client_authorities()?.clone(),
            require_sid: self.require_sid,
            name_from: self.name_from.clone(),
        })
    }
}

/// The `[radsec]` section, with its certificate and trusted authorities loaded.
pub struct RadsecSettings {
    pub listen: Vec<SocketAddr>,
    /// Each connection takes its certificate and its sessions from this.
    pub tls: Arc<rustls::ServerConfig>,
    pub authorities: Arc<Authorities>,
    pub certificate: Certificate,
    pub max_connections: usize,
    pub idle_timeout: Duration,
}

/// A listener for browsers, with its certificate loaded.
pub struct WebSettings {
    pub listen: SocketAddr,
    pub tls: Option<Arc<rustls::ServerConfig>>,
    pub certificate: Option<Certificate>,
    /// Names that it answers to beside its certificate's, in lower case.
    pub hosts: Vec<String>,
    /// Whose X-Forwarded-For is believed.
    pub proxies: Vec<ipnet::IpNet>,
}

impl WebSettings {
    pub fn is_proxy(&self, address: std::net::IpAddr) -> bool {
        let address = address.to_canonical();
        self.proxies
            .iter()
            .any(|network| network.contains(&address))
    }
}

/// The `[console]` section.
pub struct ConsoleSettings {
    /// What links to it begin with. It has no slash at its end.
    pub url: String,
    pub web: Arc<WebSettings>,
    /// It always has rules, and the one named [`Self::OPERATORS`] admits the operators.
    pub policy: Policy,
    pub directory_share: DirectoryShare,
    pub idle_timeout: Duration,
    pub max_age: Duration,
}

impl ConsoleSettings {
    pub fn nas(&self) -> Nas<'_> {
        Nas {
            policy: &self.policy,
            name: None,
            directory_share: &self.directory_share,
        }
    }

    /// What the audit log has as its `client`.
    pub const CLIENT: &str = "console";
    pub const OPERATORS: &str = "operators";
}

/// The `[enrolment]` section.
pub struct EnrolmentSettings {
    pub web: Arc<WebSettings>,
    /// With no slash at its end.
    pub url: String,
    pub link_lifetime: Duration,
    /// From the password to the first code.
    pub timeout: Duration,
    pub directory_share: DirectoryShare,
}

impl EnrolmentSettings {
    /// What the audit log has as its `client`.
    pub const CLIENT: &str = "enrolment";
}

impl Settings {
    pub fn as_sender(&self) -> Sender {
        Sender::new(self.console.as_ref().map(|console| console.url.clone()))
    }

    /// EAP-TTLS with PAP cannot prompt, and in push mode a break-glass or bypass code is appended.
    pub fn may_get_appended_codes(&self) -> bool {
        let appends =
            |client: &Arc<Client>| matches!(client.policy.mode, Mode::Append | Mode::Push);
        self.eap.is_some() || self.clients.all().iter().any(appends)
    }

    /// Those that vouch for clients.
    pub fn authorities(&self) -> impl Iterator<Item = &Arc<Authorities>> {
        let eap = self
            .eap
            .iter()
            .filter_map(|eap| eap.server.client_authorities());
        eap.chain(self.radsec.iter().map(|radsec| &radsec.authorities))
    }

    pub fn revocations(&self) -> impl Iterator<Item = &Arc<Revocation>> {
        self.authorities()
            .map(|authorities| &authorities.revocation)
    }

    pub fn revocation_lists(&self) -> Vec<Notice> {
        self.revocations()
            .flat_map(|revocation| revocation.notices())
            .collect()
    }

    /// The certificates that this server shows, each with the section that names it.
    pub fn certificates(&self) -> impl Iterator<Item = (&'static str, &Certificate)> {
        let eap = self.eap.iter().map(|eap| ("eap", &eap.certificate));
        let radsec = self
            .radsec
            .iter()
            .map(|radsec| ("radsec", &radsec.certificate));
        let web = self
            .web_listeners()
            .filter_map(|(section, web)| Some((section, web.certificate.as_ref()?)));
        eap.chain(radsec).chain(web)
    }

    /// Each with the section that names it.
    pub fn web_listeners(&self) -> impl Iterator<Item = (&'static str, &Arc<WebSettings>)> {
        let console = self.console.iter().map(|console| ("console", &console.web));
        console.chain(
            self.enrolment
                .iter()
                .map(|enrolment| ("enrolment", &enrolment.web)),
        )
    }
}
