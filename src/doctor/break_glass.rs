//! Break-glass is for an emergency, which is the wrong time to learn that it cannot work.

use nix::unistd::{AccessFlags, access};

use crate::config::Config;
use crate::directory::local::{STORE_NAME, User, Users};
use crate::directory::{Account, Group};
use crate::login::{Membership, Situation};
use crate::support::text::printable;

pub fn break_glass_trouble(config: &Config) -> Option<String> {
    let users = Users::read(&config.stores.local.as_ref()?.file).ok()?;
    let has_code = |(_, user): &(_, &User)| user.totp_secret().is_some();
    let holders: Vec<_> = users.iter().filter(has_code).collect();
    if holders.is_empty() {
        return None;
    }
    let file = std::path::absolute(&config.state.used_codes_file).ok()?;
    if access(file.parent()?, AccessFlags::W_OK).is_err() {
        let file = file.display();
        return Some(format!(
            "break-glass cannot record codes in {file}; set used_codes_file in [state] to a folder that the server may write"
        ));
    }
    for (name, user) in holders {
        if !user.disabled && !is_admitted_anywhere(config, name, user) {
            return Some(format!(
                "{} has a break-glass code, but no client's rules allow them; give them a rule's group with `esa-radius user groups`",
                printable(name)
            ));
        }
    }
    let redis = config.state.redis.as_ref()?;
    if redis.break_glass_without_redis {
        return None;
    }
    Some("this server refuses break-glass codes while Redis is lost; one server should have break_glass_without_redis".into())
}

fn is_admitted_anywhere(config: &Config, name: &str, user: &User) -> bool {
    let group = |name: &String| Group {
        name: name.clone(),
        dn: None,
    };
    let account = Account {
        name: name.into(),
        store: STORE_NAME.into(),
        groups: Some(user.groups.iter().map(group).collect()),
        ..Account::default()
    };
    let person = Membership::of(&account, Situation::UNKNOWN);
    config.server.clients.all().iter().any(|client| {
        let policy = &client.policy;
        policy.stores.contains(&account.store) && policy.rules.outlook(&person).may_admit()
    })
}
