//! Whether the service can use its files. Root can, so `doctor` tries them as the service's user.

pub mod unit;

use std::fs::{self, File};
use std::io;
use std::path::Path;

use nix::unistd::{self, User};

use self::unit::Unit;
use super::Checklist;
use crate::config::Config;
use crate::directory::local::Users;
use crate::support::path::resolved;
use crate::support::service_user::ActingAs;

const USUAL_USER: &str = "esa-radius";
const PACKAGE_FOLDER: &str = "/etc/esa-radius";
const WINBIND_SOCKETS: &str = "/var/lib/samba/winbindd_privileged";
const WHAT: &str = "service";

pub fn check(config_path: &Path, config: &Config, list: &mut Checklist) {
    let unit = Unit::installed();
    let name = unit
        .as_ref()
        .and_then(|unit| unit.last("User"))
        .unwrap_or(USUAL_USER);
    let user = User::from_name(name)
        .ok()
        .flatten()
        .filter(|_| unistd::geteuid().is_root());
    let config_path = resolved(config_path);
    let mut identity = user.as_ref().and_then(|user| ActingAs::user(user).ok());
    let mut unit = unit.as_ref();
    if identity.is_some()
        && !config_path.starts_with(PACKAGE_FOLDER)
        && File::open(&config_path).is_err()
    {
        identity = None;
        unit = None;
        list.warn(
            WHAT,
            format!("the user {name} cannot read this configuration, so it is not the service's"),
        );
    }
    let user = identity.as_ref().map_or("this user", |_| name);
    check_files(&Service { user, unit }, &config_path, config, list);
}

fn check_files(service: &Service<'_>, config_path: &Path, config: &Config, list: &mut Checklist) {
    let failures_before = list.failures;
    let users_file = config.stores.local.as_ref().map(|local| &local.file);
    let mut inputs = vec![config_path.to_owned()];
    for path in config.inputs.iter().chain(users_file) {
        inputs.push(resolved(path));
    }
    inputs.dedup();
    // A configuration that the unit cannot see is for trying things out.
    let unit_sees_config = service
        .unit
        .is_some_and(|unit| unit.hides(config_path).is_none());
    for path in &inputs {
        service.check_input(path, unit_sees_config, list);
    }
    let has_break_glass = users_file
        .and_then(|file| Users::read(file).ok())
        .is_some_and(|users| users.iter().any(|(_, user)| user.totp_secret().is_some()));
    let logs = [&config.log.audit_file, &config.log.accounting_file];
    for path in logs.into_iter().flatten() {
        service.check_output(&resolved(path), list);
    }
    if let Some(history) = &config.history {
        // SQLite makes more files beside it, so its folder must be writable too.
        for path in [&history.file, &history.file.with_added_extension("draft")] {
            service.check_output(&resolved(path), list);
        }
    }
    if has_break_glass {
        // It is replaced by a new file, so its folder is what must be writable.
        let draft = config.state.used_codes_file.with_added_extension("draft");
        service.check_output(&resolved(&draft), list);
    }
    if config.stores.ldap.iter().any(|ldap| ldap.winbind.is_some())
        && fs::read_dir(WINBIND_SOCKETS)
            .is_err_and(|error| error.kind() == io::ErrorKind::PermissionDenied)
    {
        let cure = format!("adduser {} winbindd_priv", service.user);
        list.fail(WHAT, format!("{} may not ask winbind", service.user), cure);
    }
    if list.failures == failures_before {
        list.ok(
            WHAT,
            format!(
                "{} can read and write the files that are named",
                service.user
            ),
        );
    }
}

/// Who the server runs as, and under which unit.
struct Service<'a> {
    user: &'a str,
    unit: Option<&'a Unit>,
}

impl Service<'_> {
    fn check_input(&self, path: &Path, unit_sees_config: bool, list: &mut Checklist) {
        let shown = path.display();
        if unit_sees_config
            && let Some(unit) = self.unit
            && let Some(setting) = unit.hides(path)
        {
            let finding = format!("the unit's {setting} hides {shown}");
            list.fail(WHAT, finding, format!("move it to {PACKAGE_FOLDER}"));
        } else if let Err(error) = File::open(path)
            && error.kind() != io::ErrorKind::NotFound
        {
            list.fail(
                WHAT,
                format!("{} cannot read {shown}: {error}", self.user),
                format!(
                    "chgrp {} {shown} && chmod g+r {shown}, and let it enter the folders above",
                    self.user
                ),
            );
        }
    }

    fn check_output(&self, path: &Path, list: &mut Checklist) {
        let folder = path.parent().unwrap_or(path);
        let own_folders = self.unit.map(Unit::own_folders).unwrap_or_default();
        if self.unit.is_some_and(|unit| !unit.lets_write(path)) {
            return list.fail(
                WHAT,
                format!("the unit does not let the server write {}", path.display()),
                format!(
                    "put logs in /var/log/esa-radius and state in /var/lib/esa-radius, or add \
                     ReadWritePaths={} with `systemctl edit esa-radius`",
                    folder.display()
                ),
            );
        }
        let written = match File::options().append(true).open(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                if own_folders.iter().any(|own| own == folder) {
                    // systemd hands these to the service's user when it starts.
                    return;
                }
                tempfile::tempfile_in(folder).map(drop)
            }
            // A pipe or a socket of doctor's own says nothing of the service's.
            Err(_) if path.starts_with("/dev") || path.starts_with("/proc") => Ok(()),
            opened => opened.map(drop),
        };
        if let Err(error) = written {
            list.fail(
                WHAT,
                format!("{} cannot write {}: {error}", self.user, path.display()),
                format!(
                    "let {} write it, or put it in /var/log/esa-radius",
                    self.user
                ),
            );
        }
    }
}
