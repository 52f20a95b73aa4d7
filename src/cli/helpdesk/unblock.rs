//! `esa-radius unblock`

use std::path::Path;
use std::process::ExitCode;

use super::{ANSWER_DEADLINE, ask, describe, no_server, stand_in};
use crate::cli::change_log::{self, sudo_user};
use crate::cli::exit::{Result, exit_code};
use crate::config::{self, Config};
use crate::helpdesk::control::Question;
use crate::helpdesk::{Name, Operator, Target, Unblocked};
use crate::support::text::{escaped, printable};

/// Whom or what to unblock.
#[derive(clap::Args)]
pub struct Args {
    /// The person, in any spelling that a login takes
    #[arg(required_unless_present = "address", conflicts_with = "address")]
    pub(super) user: Option<String>,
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
        None => {
            let config = config::load(path)?;
            if config.state.redis.is_none() {
                say!(
                    "{}. Throttles end with the server, so there is nothing to unblock.",
                    no_server(path)
                );
                return Ok(ExitCode::SUCCESS);
            }
            in_redis(path, config, &target).await?
        }
    };
    let name = printable(&unblocked.name);
    if unblocked.lifted.is_empty() {
        say!("{name} was not throttled. Its failure counts are now cleared.");
    }
    for throttle in &unblocked.lifted {
        say!("{name}: unblocked, after {}", escaped(&throttle.finding));
    }
    for throttle in &unblocked.remaining {
        say!("Still blocked:  {}", describe(throttle));
    }
    if unblocked.is_shared == Some(false) {
        eprintln!(
            "error: Redis is lost, so this applies only to this server, until Redis is back; run it again then"
        );
    }
    Ok(exit_code(unblocked.is_shared != Some(false)))
}

async fn in_redis(path: &Path, config: Config, target: &Target) -> Result<Unblocked> {
    eprintln!("note: {}; this goes straight to Redis", no_server(path));
    let helpdesk = stand_in(path, config).await?;
    // This one has no log of its own.
    let unblocked = helpdesk.unblock(target, &Operator::default()).await;
    let mut action = target.action();
    match (&unblocked, target) {
        (Err(error), _) => action.error = Some(error),
        (Ok(unblocked), Target::Address(_)) => action.address = Some(&unblocked.name),
        (Ok(unblocked), Target::User(_)) => {
            action.typed = Some(&unblocked.name);
            action.store = unblocked.store.as_deref();
        }
    }
    change_log::record(path, &action).await;
    Ok(unblocked?)
}
