//! `esa-radius unblock`

use std::path::Path;
use std::process::ExitCode;

use super::{ANSWER_DEADLINE, ask, describe, no_server, stand_in};
use crate::cli::{Result, exit_code};
use crate::config;
use crate::helpdesk::control::Question;
use crate::helpdesk::{Name, Operator, Target, Unblocked};
use crate::observe::{LineFile, Logs};
use crate::support::text::{escaped, printable};

/// Whom or what to unblock.
#[derive(clap::Args)]
pub struct Args {
    /// The person, in any spelling that a login takes
    #[arg(required_unless_present = "address", conflicts_with = "address")]
    user: Option<String>,
    /// The store, if another has someone of the same name
    #[arg(long, value_name = "NAME", conflicts_with = "address")]
    store: Option<String>,
    /// An end user's IP or MAC address that was blocked for a spray
    #[arg(long)]
    address: Option<String>,
}

pub async fn run(path: &Path, args: Args) -> Result {
    let target = match args.address {
        Some(address) => Target::Address(address),
        None => Target::User(Name::in_store(
            &args.user.unwrap_or_default(),
            &args.store.unwrap_or_default(),
        )),
    };
    let question = Question::Unblock {
        target: target.clone(),
        sudo_user: sudo_user(),
    };
    let unblocked = match ask(path, question, ANSWER_DEADLINE).await? {
        Some(unblocked) => unblocked,
        None => match without_server(path, &target).await? {
            Some(unblocked) => unblocked,
            None => return Ok(ExitCode::SUCCESS),
        },
    };
    let name = printable(&unblocked.name);
    if unblocked.lifted.is_empty() {
        say!("{name} was not throttled. What had been counted is cleared.");
    }
    for throttle in &unblocked.lifted {
        say!("{name}: unblocked, after {}", escaped(&throttle.finding));
    }
    for throttle in &unblocked.remaining {
        say!("Still in the way: {}", describe(throttle));
    }
    if unblocked.is_shared == Some(false) {
        eprintln!(
            "error: Redis is lost, so this holds only here, and only until Redis is back; run it again then"
        );
    }
    Ok(exit_code(unblocked.is_shared != Some(false)))
}

fn sudo_user() -> Option<String> {
    std::env::var("SUDO_USER").ok()
}

/// `None` if there is nothing to lift.
async fn without_server(path: &Path, target: &Target) -> Result<Option<Unblocked>> {
    let config = config::load(path)?;
    if config.state.redis.is_none() {
        say!(
            "{}. Throttles end with the server, so there is nothing to lift.",
            no_server(path)
        );
        return Ok(None);
    }
    eprintln!("note: {}; this goes straight to Redis", no_server(path));
    // A file that root made here would be closed to the service.
    let audit_file = config
        .log
        .audit_file
        .as_deref()
        .filter(|file| file.exists());
    let audit_file = audit_file.map(LineFile::open).transpose()?;
    let format = config.log.format;
    let helpdesk = stand_in(path, config).await?;
    let logs = Logs::install()?;
    logs.configure(format, audit_file);
    let operator = Operator::of(nix::unistd::geteuid(), sudo_user()).await;
    let unblocked = helpdesk.unblock(target, &operator).await;
    logs.flush();
    Ok(Some(unblocked?))
}
