//! `[state]`

use std::path::Path;

use rustls::server::ParsedCertificate;

use super::reader::{Node, Result, Section};
use super::values::{self, millis, seconds};
use crate::directory::local;
use crate::state::{RedisSettings, Settings, Topology};
use crate::tls::Identity;

pub const KEYS: &[&str] = &[
    "redis",
    "used_codes_file",
    "sentinel_master",
    "sentinel_password",
    "cluster",
    "username",
    "password",
    "ca_file",
    "certificate",
    "key",
    "key_password",
    "timeout",
    "key_prefix",
    "break_glass_without_redis",
];

pub fn read(
    root: &Section<'_>,
    local: Option<&local::Settings>,
    max_challenges: usize,
) -> Result<Settings> {
    let section = root.subsection("state", KEYS)?;
    let users = local.map_or(Path::new(""), |local| &local.file);
    if let (None, Some(node)) = (
        section.get("redis"),
        KEYS[2..].iter().find_map(|key| section.get(key)),
    ) {
        return Err(node.key_error(format!("`{}` needs `redis`", node.key)));
    }
    Ok(Settings {
        max_challenges,
        journal_file: None,
        used_codes_file: section.or(
            "used_codes_file",
            users.with_file_name("used-codes.json"),
            Node::path,
        )?,
        redis: section.optional("redis", |urls| redis(&section, urls))?,
    })
}

fn redis(section: &Section<'_>, urls: Node<'_>) -> Result<RedisSettings> {
    let url =
        |node| values::url(node, &["redis", "rediss"], "redis://127.0.0.1:6379").map(String::from);
    let listed = urls.list(url)?;
    let is_cluster = section.or("cluster", false, Node::boolean)?;
    let topology = match (section.get("sentinel_master"), is_cluster) {
        (Some(master), true) => {
            return Err(master.key_error("set `sentinel_master` or `cluster`, not both"));
        }
        (Some(master), false) => Topology::Sentinel {
            master: master.string()?,
            password: section.optional("sentinel_password", values::secret)?,
        },
        (None, true) => Topology::Cluster,
        (None, false) if listed.len() == 1 => Topology::Single,
        (None, false) => {
            return Err(urls
                .error("several addresses need `sentinel_master = \"name\"` or `cluster = true`"));
        }
    };
    let tls_key = ["ca_file", "certificate"]
        .iter()
        .find_map(|key| section.get(key));
    if let Some(node) = tls_key
        && listed.iter().any(|url| !url.starts_with("rediss:"))
    {
        return Err(node.key_error(format!("`{}` needs rediss:// URLs", node.key)));
    }
    Ok(RedisSettings {
        topology,
        username: section.optional("username", Node::string)?,
        password: section.optional("password", values::secret)?,
        authorities: section.optional("ca_file", values::certificates)?,
        identity: identity(section)?,
        timeout: section.or("timeout", millis(500), |n| {
            n.duration(millis(10)..=seconds(5))
        })?,
        key_prefix: section.or("key_prefix", "esa-radius".into(), values::name)?,
        break_glass_without_redis: section.or("break_glass_without_redis", false, Node::boolean)?,
        urls: listed,
    })
}

/// The redis crate has rustls read the certificate, and would blame the server for what that refuses.
fn identity(section: &Section<'_>) -> Result<Option<Identity>> {
    let identity = super::tls::optional_identity(section)?;
    if let Some(identity) = &identity
        && ParsedCertificate::try_from(&identity.chain[0]).is_err()
    {
        return Err(section.location_of("certificate").error(
            "for Redis it must not have a critical extension such as Microsoft's application policies; issue it again without",
        ));
    }
    Ok(identity)
}
