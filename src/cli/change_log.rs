//! The audit line and the history record of a command's change, whether or not a server is running.

use std::io::{IsTerminal, stderr};
use std::path::Path;

use super::exit::Result;
use super::helpdesk::{SIDE_DEADLINE, ask};
use crate::config;
use crate::helpdesk::control::Question;
use crate::history::{self, Record};
use crate::observe::{Action, Change, LineFile, Operator, send_to_syslog};
use crate::support::service_user::ActingAs;
use crate::support::text;
use crate::support::time::Time;

pub fn sudo_user() -> Option<String> {
    std::env::var("SUDO_USER")
        .ok()
        .as_deref()
        .map(text::printable)
}

/// The change has been made by now, so a failure here is only a warning.
pub async fn record(config: &Path, action: &Action<'_>) {
    let change = Change::from(action);
    let question = Question::Record {
        change: change.clone(),
        sudo_user: sudo_user(),
    };
    if let Ok(Some(troubles)) = ask::<Vec<String>>(config, question, SIDE_DEADLINE).await {
        for trouble in troubles {
            eprintln!(
                "warning: this change may not be recorded: {}",
                text::escaped(&trouble)
            );
        }
        return;
    }
    let operator = Operator::of(nix::unistd::geteuid(), sudo_user()).await;
    let line = text::json(&change.fields(&operator, Time::now()));
    match to_audit_file(config, &line) {
        Ok(true) => {}
        Ok(false) => to_journal(&line),
        Err(error) => {
            eprintln!("warning: this change is not in the audit file: {error}");
            to_journal(&line);
        }
    }
    if let Err(error) = to_history(config, Record::of_change(&change, &operator)) {
        eprintln!("warning: this change is not in the history: {error}");
    }
}

/// False if there is none.
fn to_audit_file(config: &Path, line: &str) -> Result<bool> {
    let Some(path) = config::load_log(config)?.audit_file else {
        return Ok(false);
    };
    let _owner = ActingAs::owner_of(&path)?;
    let line = format!("{line}\n");
    LineFile::open(&path)?
        .append(line.as_bytes())
        .map_err(|(_, error)| error)?;
    Ok(true)
}

/// A script may keep standard error, and a container has no journal.
fn to_journal(line: &str) {
    if send_to_syslog(line).is_err() || !stderr().is_terminal() {
        eprintln!("{line}");
    }
}

fn to_history(config: &Path, record: Record) -> Result<()> {
    let Some(settings) = config::load_history(config)? else {
        return Ok(());
    };
    let _owner = ActingAs::owner_of(&settings.file)?;
    Ok(history::record_alone(&settings, record)?)
}
