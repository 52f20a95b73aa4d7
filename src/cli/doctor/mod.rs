//! `esa-radius doctor`: live checks, each with its cure.

mod backends;
mod listeners;
mod user;

use std::fmt::Display;
use std::path::Path;

use nix::unistd::{AccessFlags, access};

use super::{Result, exit_code};
use crate::config::{self, Config};
use crate::directory::local::Users;
use crate::support::tls::{self, Certificate};
use crate::support::unix_seconds;

const EXPIRY_WARNING_DAYS: i64 = 30;

#[derive(clap::Args)]
pub struct Args {
    /// Also look this user up, and run a real second-factor exchange, which may send them a text
    #[arg(long, value_name = "NAME")]
    user: Option<String>,
}

#[derive(Default)]
struct Report {
    failures: usize,
}

impl Report {
    fn ok(&self, what: impl Display, finding: impl Display) {
        say!("ok    {what}: {finding}");
    }

    fn warn(&self, what: impl Display, finding: impl Display) {
        say!("warn  {what}: {finding}");
    }

    fn fail(&mut self, what: impl Display, finding: impl Display, cure: impl Display) {
        self.failures += 1;
        say!("FAIL  {what}: {finding}\n      To mend it: {cure}");
    }

    /// A pinned certificate works past its end.
    fn certificate(&mut self, what: impl Display, certificate: &Certificate, is_pinned: bool) {
        let end = tls::expiry(certificate).unwrap_or(0);
        let days = (end - unix_seconds() as i64).div_euclid(24 * 60 * 60);
        let date = jiff::Timestamp::from_second(end)
            .unwrap_or_default()
            .strftime("%Y-%m-%d");
        let (names, fingerprint) = (
            tls::names(certificate).join(", "),
            tls::show_fingerprint(certificate),
        );
        let names = crate::support::text::printable(&names);
        let finding = format!("certificate for {names}, expires {date}, SHA-256 {fingerprint}");
        match days {
            ..0 if !is_pinned => self.fail(what, finding, "it has expired; renew it"),
            ..EXPIRY_WARNING_DAYS => self.warn(what, finding),
            _ => self.ok(what, finding),
        }
    }
}

/// Break-glass is for an emergency, which is the wrong time to learn that it cannot work.
pub fn break_glass_trouble(config: &Config) -> Option<String> {
    let users = Users::read(&config.local.as_ref()?.file).ok()?;
    users
        .iter()
        .find(|(_, user)| user.totp_secret().is_some())?;
    let file = std::path::absolute(&config.state.used_codes_file).ok()?;
    if access(file.parent()?, AccessFlags::W_OK).is_err() {
        let file = file.display();
        return Some(format!(
            "break-glass cannot record codes in {file}; set used_codes_file in [state] to a folder that the server may write"
        ));
    }
    let redis = config.state.redis.as_ref()?;
    (!redis.break_glass_without_redis).then(|| {
        "this server refuses break-glass codes while Redis is lost; one server should have break_glass_without_redis".into()
    })
}

pub async fn run(path: &Path, args: Args) -> Result {
    let config = config::load(path)?;
    let mut report = Report::default();
    report.ok("configuration", path.display());
    for warning in config
        .warnings
        .iter()
        .cloned()
        .chain(break_glass_trouble(&config))
    {
        report.warn("configuration", warning);
    }
    listeners::check(&config.server, &mut report);
    for (section, certificate) in config.server.certificates() {
        report.certificate(section, certificate, false);
    }
    backends::check(&config, &mut report).await?;
    if let Some(name) = &args.user {
        user::check(&config, name, &mut report).await?;
    }
    match report.failures {
        0 => say!("\nAll checks passed."),
        failures => say!("\nChecks that failed: {failures}."),
    }
    Ok(exit_code(report.failures == 0))
}
