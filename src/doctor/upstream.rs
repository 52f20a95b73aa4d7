//! Whether each upstream server answers, signs its replies and checks passwords.

use super::Checklist;
use crate::directory::Settings;
use crate::directory::upstream::Upstream;
use crate::net::failover::PROBE_NAME;

pub async fn check(stores: &Settings, list: &mut Checklist) {
    let of_directories = stores.ldap.iter().flat_map(|ldap| &ldap.upstream);
    for settings in of_directories.chain(&stores.upstreams) {
        let upstream = Upstream::new(settings.clone());
        for (server, finding) in upstream.examine().await {
            let what = format!("upstream {} {server}", settings.name);
            match finding {
                Ok(()) => list.ok(
                    what,
                    format!("it refuses the made-up user {PROBE_NAME}, in a signed reply"),
                ),
                Err(fault) => list.fail(what, &fault, fault.cure()),
            }
        }
    }
}
