//! Whether a group of the console has a namesake, whose members would get in too.

use std::collections::HashSet;

use crate::directory::Error;
use crate::directory::ldap::Ldap;
use crate::doctor::Checklist;
use crate::login::Policy;

pub async fn check_groups(
    policy: &Policy,
    directories: &[Ldap],
    list: &mut Checklist,
) -> Result<(), Error> {
    let is_asked = |directory: &&Ldap| policy.stores.contains(&directory.settings().name);
    for rule in policy.rules.list() {
        for key in &rule.who.groups {
            let mut dns = HashSet::new();
            let mut stores = Vec::new();
            for directory in directories.iter().filter(is_asked) {
                let groups = &directory.visibility(key).await?.groups;
                if groups
                    .first()
                    .is_some_and(|group| dns.insert(group.dn.clone()))
                {
                    stores.push(directory.settings().name.as_str());
                }
            }
            if stores.len() > 1 {
                let finding = format!(
                    "`{}` matches every group named {}: in {}; name it by its DN, or set `stores`",
                    rule.name,
                    key.text(),
                    stores.join(", and in ")
                );
                list.warn("console", finding);
            }
        }
    }
    Ok(())
}
