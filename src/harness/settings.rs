//! The harness's configuration.

use std::sync::LazyLock;

use crate::config::{self, Config};
use crate::directory::upstream;

pub const SECRET: &str = "a-shared-secret-for-the-harness";

/// Nothing connects to what this names: a [`World`] takes the place of both back ends.
const BACK_ENDS: &str = r#"
    [[ldap]]
    name = "corp"
    kind = "openldap"
    urls = ["ldaps://ldap.invalid"]
    base_dn = "o=corp"
    [esa]
    api = "v2"
    urls = ["https://esa.invalid"]
    username = "api"
    password = "api"
"#;

pub static UPSTREAM: LazyLock<upstream::Settings> = LazyLock::new(|| {
    let section = "[[upstream]]\nname = 'nps'\nservers = ['nps.invalid']\nsecret = 'x'\n\
        pass_attributes = ['Class', 'Tunnel-Password', 'Cisco-AVPair']\n";
    let mut config = load(&(section.to_owned() + &client_section(1, "")));
    config.stores.upstreams.remove(0)
});

pub fn load(settings: &str) -> Config {
    let folder = tempfile::tempdir().expect("a scratch folder");
    let path = folder.path().join("config.toml");
    std::fs::write(&path, [BACK_ENDS, settings].concat()).expect("a scratch file");
    config::load(&path).expect("the harness's own settings")
}

pub fn client_section(number: u8, settings: &str) -> String {
    format!(
        "[[client]]\nname = \"{number}\"\naddresses = [\"127.0.0.{number}\"]\n\
         secret = \"{SECRET}\"\n{settings}\n"
    )
}
