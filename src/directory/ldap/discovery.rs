//! What `init` can find out about a directory, so that it need not ask.

use ldap3::ldap_escape;

use super::access_list::guid;
use super::request::Search;
use super::tree::ACTIVE_DIRECTORY_CAPABILITY;
use super::{Inspection, Kind, dns_name_in, domains, is_host_name};
use crate::directory::Result;

/// What a server tells anyone about itself.
pub struct Introduction {
    pub kind: Kind,
    pub base_dn: Option<String>,
}

/// The names of an Active Directory domain.
#[derive(Default)]
pub struct WindowsDomain {
    /// The short one, the DNS one, and the other suffixes of principal names.
    pub names: Vec<String>,
    pub guid: Option<String>,
    /// The DNS names of the forest's other domains, and of those that it has a trust with.
    pub neighbours: Vec<String>,
}

impl Inspection<'_> {
    pub async fn introduction(&self) -> Result<Introduction> {
        let wanted = [
            "defaultNamingContext",
            "namingContexts",
            "supportedCapabilities",
            "ipaDomainLevel",
        ];
        let mut found = self.tree.pool.search(&Search::entry("", &wanted)).await?;
        let root = found.entries.pop().unwrap_or_default();
        let kind = if root.has_text("supportedCapabilities", ACTIVE_DIRECTORY_CAPABILITY) {
            Kind::ActiveDirectory
        } else if root.has("ipaDomainLevel") || root.has_text("namingContexts", "o=ipaca") {
            Kind::FreeIpa
        } else {
            Kind::OpenLdap
        };
        let mut contexts = root
            .texts("defaultNamingContext")
            .chain(root.texts("namingContexts"));
        let base_dn = contexts.find(|dn| !dn.is_empty()).map(String::from);
        Ok(Introduction { kind, base_dn })
    }

    pub async fn windows_domain(&self) -> Result<WindowsDomain> {
        let tree = self.tree;
        let top = tree.top().await?;
        let root = tree.root().await?;
        let configuration = root.configuration.as_deref().unwrap_or_default();
        let partitions = format!("CN=Partitions,{configuration}");
        let filter = format!("(|(nCName={})(uPNSuffixes=*))", ldap_escape(&top));
        let attributes = ["nETBIOSName", "dnsRoot", "uPNSuffixes"];
        let entries = tree
            .sample(Search::subtree(&partitions, &filter, &attributes, 2))
            .await?;
        let names = attributes
            .iter()
            .flat_map(|name| entries.iter().flat_map(|entry| entry.texts(name)));
        let domain = tree.user(&top, &["objectGUID"]).await?;
        let guid = domain.values("objectGUID").next().and_then(guid_text);
        let known = domains::around(tree).await?;
        let neighbours = known.iter().map(|domain| domain.dns_name.clone());
        let own = dns_name_in(&top);
        Ok(WindowsDomain {
            neighbours: neighbours
                .filter(|name| Some(name) != own.as_ref() && is_host_name(name))
                .collect(),
            names: names.map(String::from).collect(),
            guid,
        })
    }
}

fn guid_text(bytes: &[u8]) -> Option<String> {
    let digits = format!("{:032x}", guid(bytes.try_into().ok()?));
    let groups = [0..8, 8..12, 12..16, 16..20, 20..32].map(|group| &digits[group]);
    Some(groups.join("-"))
}
