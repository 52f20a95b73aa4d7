//! `esa-radius status`

use std::path::Path;
use std::process::ExitCode;

use serde_json::json;

use super::{ANSWER_DEADLINE, ago, ask, describe, no_server};
use crate::cli::exit::Result;
use crate::cli::table;
use crate::helpdesk::Status;
use crate::helpdesk::control::Question;
use crate::observe::Dropped;
use crate::support::text::{escaped, printable};

/// How to print the status.
#[derive(clap::Args)]
pub struct Args {
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub async fn run(config: &Path, args: Args) -> Result {
    let Some(status) = ask::<Status>(config, Question::Status, ANSWER_DEADLINE).await? else {
        if args.json {
            say!("{}", json!({ "running": false }));
        }
        return Err(format!(
            "{}; `esa-radius doctor` checks the back ends without one",
            no_server(config)
        )
        .into());
    };
    if args.json {
        let mut object = json!(status);
        object["running"] = true.into();
        say!("{}", table::json(&object));
        return Ok(ExitCode::SUCCESS);
    }
    say!(
        "esa-radius {}, running since {}",
        status.version,
        status.started.local()
    );
    show_reload(&status);
    show_history(&status);
    show_logs_and_clock(&status);
    show_backends(&status);
    show_revocation_lists(&status);
    show_clients(&status);
    if status.history.is_some() {
        say!("\nThrottled");
    } else {
        say!("\nThrottled (only those with a failed login on this server since it started)");
    }
    for throttle in &status.throttled {
        let who = throttle.user.as_ref().or(throttle.address.as_ref());
        say!(
            "  {}: {}",
            printable(who.map_or("", |who| who)),
            describe(throttle)
        );
    }
    if status.throttled.is_empty() {
        say!("  nobody");
    }
    Ok(ExitCode::SUCCESS)
}

fn show_reload(status: &Status) {
    let Some(reload) = &status.last_reload else {
        return say!("Last reload: none");
    };
    match &reload.error {
        Some(error) => say!(
            "Last reload: {}, and REFUSED: {}",
            ago(reload.time),
            escaped(error)
        ),
        None => say!("Last reload: {}", ago(reload.time)),
    }
    if !reload.needs_restart.is_empty() {
        say!("Waiting for a restart: {}", reload.needs_restart.join(", "));
    }
}

fn show_history(status: &Status) {
    let Some(history) = &status.history else {
        return say!("History: off");
    };
    let condition = history
        .trouble
        .as_ref()
        .map_or("working".into(), |trouble| format!("FAILING: {trouble}"));
    say!(
        "History: {}; {} records lost",
        escaped(&condition),
        history.records_lost
    );
    if let Some(time) = history.begun_anew {
        say!(
            "Its file was found damaged or gone {}, and all earlier records with it.",
            ago(time)
        );
    }
    if history.records_unshared > 0 || history.sharing_trouble.is_some() {
        let cause = history
            .sharing_trouble
            .as_deref()
            .unwrap_or("it works again");
        say!(
            "Sharing it: {}; {} records did not reach the other servers",
            escaped(cause),
            history.records_unshared
        );
    }
}

fn show_logs_and_clock(status: &Status) {
    for loss in &status.lost_lines {
        let failing = |cause: &String| format!("FAILING: {}", escaped(cause));
        let condition = loss.trouble.as_ref().map_or("working".into(), failing);
        say!(
            "The {} log: {condition}; {} lines lost",
            loss.log,
            loss.lines
        );
    }
    if let Some(jump) = status.clock_jump {
        say!(
            "Clock: it jumped {jump}, from {} to {}",
            jump.from.local(),
            jump.to.local()
        );
    }
}

fn show_backends(status: &Status) {
    say!("\nBack ends");
    let mut rows = Vec::new();
    for backend in &status.backends {
        let condition = if backend.up { "up" } else { "DOWN" };
        let cause = backend.cause.clone().unwrap_or_default();
        rows.push(vec![
            condition.into(),
            backend.name.clone(),
            backend.server.clone(),
            cause,
        ]);
    }
    table::show("  ", &rows);
}

fn show_revocation_lists(status: &Status) {
    if !status.revocation_lists.is_empty() {
        say!("\nRevocation lists");
    }
    for list in &status.revocation_lists {
        let mark = if list.refuses_logins() {
            "FAIL"
        } else if list.needs_attention() {
            "WARN"
        } else {
            "ok  "
        };
        say!(
            "  {mark}  {}: {}",
            list.section,
            escaped(&format!("{} {list}", list.name))
        );
    }
}

fn show_clients(status: &Status) {
    say!("\nClients");
    for client in &status.clients {
        match client.last_request {
            Some(contact) => say!(
                "  {}: last request {}, from {}",
                client.name,
                ago(contact.time),
                contact.source.ip()
            ),
            None if client.drops.is_empty() => {
                say!("  {}: nothing heard since the start", client.name);
            }
            None => say!("  {}: every request so far was dropped", client.name),
        }
        for dropped in &client.drops {
            say!("    {}", about(dropped));
        }
    }
    if !status.unknown_senders.is_empty() {
        say!("\nUnknown senders");
    }
    for dropped in &status.unknown_senders {
        say!("  {}", about(dropped));
    }
}

fn about(dropped: &Dropped) -> String {
    let Dropped {
        source,
        reason,
        count,
        ..
    } = dropped;
    format!(
        "{source}: {count} dropped as {reason}, the last {}: {}",
        ago(dropped.latest),
        escaped(&dropped.cause)
    )
}
