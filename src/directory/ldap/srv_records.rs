//! Finding a domain's servers by their SRV records (RFC 2782; MS-ADTS, 6.3.2.3).

use std::hash::{BuildHasher, RandomState};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use hickory_resolver::Resolver;
use hickory_resolver::proto::rr::rdata::SRV;
use hickory_resolver::proto::rr::{Name, RData};
use hickory_resolver::proto::serialize::binary::{BinDecodable, BinDecoder};

use super::connection::Connection;
use super::request::{Filter, Search};
use super::{Endpoint, Locator, Security};

const MAX_RECORDS: usize = 128;
const LDAPS_PORT: u16 = 636;

/// So that this process keeps to one order, and several servers spread their load.
static LOTS: LazyLock<RandomState> = LazyLock::new(RandomState::new);

/// What DNS says.
#[derive(Default, Clone)]
pub struct Records {
    /// Best first.
    pub endpoints: Vec<Endpoint>,
    /// The hosts that are not in the domain. A certificate for its own name would prove nothing of such a one.
    pub strays: Vec<String>,
    pub lifetime: Duration,
}

impl Locator {
    /// At least one server, or the cause.
    pub async fn all(&self, deadline: Duration) -> Result<Records, String> {
        let mut records = Records::default();
        if self.is_active_directory {
            records = self.look_up("dc._msdcs.", deadline).await?;
        }
        if records.endpoints.is_empty() && records.strays.is_empty() {
            records = self.look_up("", deadline).await?;
        }
        let domain = &self.domain;
        match (records.endpoints.is_empty(), records.strays.first()) {
            (false, _) => Ok(records),
            (true, None) => Err(format!("DNS has no SRV record for _ldap._tcp.{domain}")),
            (true, Some(stray)) => Err(format!(
                "DNS names only hosts outside {domain}, such as {stray}"
            )),
        }
    }

    pub async fn in_site(&self, site: &str, deadline: Duration) -> Result<Records, String> {
        self.look_up(&format!("{site}._sites.dc._msdcs."), deadline)
            .await
    }

    async fn look_up(&self, middle: &str, deadline: Duration) -> Result<Records, String> {
        let name = format!("_ldap._tcp.{middle}{}.", self.domain);
        let failed = |cause: &dyn std::fmt::Display| format!("cannot look {name} up: {cause}");
        // A new one reads resolv.conf again, and has nothing cached.
        let mut builder = Resolver::builder_tokio().map_err(|error| failed(&error))?;
        builder.options_mut().timeout = deadline / 2;
        let resolver = builder.build().map_err(|error| failed(&error))?;
        // Label by label, since a site's name need not be a host's.
        let labels = name.split_terminator('.').map(str::as_bytes);
        let query = Name::from_labels(labels).map_err(|error| failed(&error))?;
        let answer = match tokio::time::timeout(deadline, resolver.srv_lookup(query)).await {
            Ok(Ok(answer)) => answer,
            Ok(Err(error)) if error.is_no_records_found() => return Ok(Records::default()),
            Ok(Err(error)) => return Err(failed(&error)),
            Err(_) => return Err(failed(&"no answer in time")),
        };
        let services = answer
            .answers()
            .iter()
            .filter_map(|record| match &record.data {
                RData::SRV(service) => Some(service),
                _ => None,
            });
        Ok(Records {
            lifetime: answer
                .valid_until()
                .saturating_duration_since(Instant::now()),
            ..self.sift(services.collect())
        })
    }

    fn sift(&self, mut services: Vec<&SRV>) -> Records {
        services.sort_by(|a, b| a.priority.cmp(&b.priority).then(lot(a).total_cmp(&lot(b))));
        let mut records = Records::default();
        for service in services.into_iter().take(MAX_RECORDS) {
            let name = service.target.to_ascii().to_lowercase();
            let host = name.trim_end_matches('.');
            let is_inside = host == self.domain || host.ends_with(&format!(".{}", self.domain));
            if is_inside && is_host_name(host) {
                records.endpoints.push(self.endpoint(host, service.port));
            } else if !host.is_empty() {
                records.strays.push(host.to_owned());
            }
        }
        records
    }

    fn endpoint(&self, host: &str, port: u16) -> Endpoint {
        let (scheme, security) = match port {
            LDAPS_PORT => ("ldaps", Security::Tls),
            _ if self.allow_plaintext => ("ldap", Security::Plaintext),
            _ => ("ldap", Security::StartTls),
        };
        Endpoint {
            url: format!("{scheme}://{host}:{port}"),
            host: host.to_owned(),
            port,
            address: None,
            security,
        }
    }

    /// The site that a controller puts our address in, by an LDAP ping (MS-ADTS, 6.3.3). `Some("")` is none.
    pub(super) async fn ask_for_site(&self, mut connection: Connection) -> Option<String> {
        const NETLOGON: &str = "Netlogon";
        const EXTENDED_ANSWER: &[u8] = &[6, 0, 0, 0];
        let terms = [
            Filter::Equals("DnsDomain", self.domain.as_bytes()),
            Filter::Equals("NtVer", EXTENDED_ANSWER),
        ];
        let ping = Search {
            filter: Filter::AllOf(&terms),
            ..Search::entry("", &[NETLOGON])
        };
        let found = connection.search(&ping).await.ok()?;
        let answer = found
            .entries
            .first()
            .and_then(|entry| entry.values(NETLOGON).next());
        Some(answer.and_then(client_site).unwrap_or_default())
    }
}

pub fn is_host_name(name: &str) -> bool {
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || c == '-' || c == '_';
    let is_label = |label: &str| (1..64).contains(&label.len()) && label.chars().all(is_allowed);
    name.len() < 254 && name.split('.').all(is_label)
}

/// The lowest comes first, and does so in proportion to its weight.
fn lot(service: &SRV) -> f64 {
    let uniform = (LOTS.hash_one(&service.target) >> 11) as f64 / (1_u64 << 53) as f64;
    -(1.0 - uniform).ln() / f64::from(service.weight).max(0.001)
}

/// From a NETLOGON_SAM_LOGON_RESPONSE_EX (MS-ADTS, 6.3.1.9), whose names are packed as in DNS.
fn client_site(answer: &[u8]) -> Option<String> {
    const HEADER_BYTES: usize = 24;
    const NAMES_BEFORE_IT: usize = 7;
    let mut decoder = BinDecoder::new(answer);
    decoder.read_slice(HEADER_BYTES).ok()?;
    for _ in 0..NAMES_BEFORE_IT {
        Name::read(&mut decoder).ok()?;
    }
    let site = Name::read(&mut decoder).ok()?;
    let label = site.iter().next()?;
    String::from_utf8(label.to_vec())
        .ok()
        .filter(|site| !site.contains('.'))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn service(priority: u16, weight: u16, labels: &[&str]) -> SRV {
        let target = Name::from_labels(labels.iter().map(|label| label.as_bytes()));
        SRV::new(priority, weight, 389, target.unwrap())
    }

    #[test]
    fn only_hosts_inside_the_domain_are_taken_and_by_priority() {
        let locator = Locator {
            domain: "corp.example".into(),
            is_active_directory: true,
            allow_plaintext: false,
        };
        let services = [
            service(5, 100, &["late", "corp", "example"]),
            service(0, 0, &["dc", "evilcorp", "example"]),
            service(0, 0, &["dc", "corp", "example", "evil"]),
            service(0, 0, &["dc.corp", "example"]),
            service(0, 0, &["a/b", "corp", "example"]),
            service(0, 0, &[]),
            service(1, 0, &["DC1", "CORP", "example"]),
        ];
        let records = locator.sift(services.iter().collect());
        let urls: Vec<_> = records.endpoints.iter().map(|each| &each.url).collect();
        assert_eq!(
            urls,
            [
                "ldap://dc1.corp.example:389",
                "ldap://late.corp.example:389"
            ]
        );
        assert_eq!(records.strays.len(), 4);
    }

    #[test]
    fn a_server_comes_first_in_proportion_to_its_weight() {
        let wins = (0..4000).filter(|pair| {
            let [heavy, light] = [(300, "a"), (100, "b")]
                .map(|(weight, name)| service(0, weight, &[name, &pair.to_string()]));
            lot(&heavy) < lot(&light)
        });
        assert!((2800..3200).contains(&wins.count()));
    }

    proptest::proptest! {
        #[test]
        fn a_site_is_one_label_whatever_the_answer(names in proptest::collection::vec(0..4_u8, 0..80)) {
            let site = client_site(&[&[0; 24], &names[..]].concat());
            assert!(site.is_none_or(|site| (1..64).contains(&site.len())));
        }
    }
}
