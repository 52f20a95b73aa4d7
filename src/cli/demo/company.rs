//! The demo's made-up company, half of which has enrolled.

use std::path::Path;

use crate::cli::exit::Result;
use crate::directory::local::{User, Users};
use crate::simulator::{Enrolment, Simulator};

pub const PASSWORD: &str = "demo-password";
pub const OPERATOR: &str = "alice";
pub const ENROLLED: [&str; 10] = [
    OPERATOR, "bob", "carol", "dave", "erin", "grace", "heidi", "ivan", "judy", "niaj",
];
pub const UNENROLLED: [&str; 9] = [
    "frank", "olivia", "peggy", "rupert", "sybil", "trent", "victor", "walter", "wendy",
];
pub const SERVICE_ACCOUNT: &str = "backup-job";
pub const USED_EXEMPTION: &str = "nightly-backup";

/// What the client `vpn` has beside its rules.
pub fn vpn_exemptions() -> String {
    format!(
        "[[client.exempt]]\nname = \"{USED_EXEMPTION}\"\nuser = \"{SERVICE_ACCOUNT}\"\n\n\
         [[client.exempt]]\nname = \"old-supplier\"\nnetwork = \"192.0.2.240/28\"\n"
    )
}

pub fn add_everyone(folder: &Path, esa: &Simulator) -> Result<()> {
    let mut template = User::default();
    template.set_password(PASSWORD, false)?;
    Users::edit(&folder.join("users.toml"), |users| {
        for name in ENROLLED
            .into_iter()
            .chain(UNENROLLED)
            .chain([SERVICE_ACCOUNT])
        {
            let (group, enrolment) = match name {
                OPERATOR => ("netadmins", Enrolment::APP),
                _ if ENROLLED.contains(&name) => ("staff", Enrolment::HARD_TOKEN),
                _ => ("staff", Enrolment::NONE),
            };
            let mut user = template.clone();
            user.groups = vec![group.into()];
            users.add(name, user);
            esa.add_user(name, enrolment);
        }
        Ok(())
    })?;
    Ok(())
}
