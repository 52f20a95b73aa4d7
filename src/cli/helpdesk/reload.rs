//! `esa-radius reload`

use std::path::Path;
use std::process::ExitCode;

use super::{ANSWER_DEADLINE, ask, no_server};
use crate::cli::change_log;
use crate::cli::exit::Result;
use crate::config;
use crate::helpdesk::Reload;
use crate::helpdesk::control::Question;
use crate::observe::Action;

pub async fn run(path: &Path) -> Result {
    let Some(reload) = ask::<Reload>(path, Question::Reload, ANSWER_DEADLINE).await? else {
        let about_file = match config::load(path) {
            Ok(_) => "the file is valid".to_owned(),
            Err(error) => format!("the file would be refused: {error}"),
        };
        return Err(format!("{}, so nothing was reloaded; {about_file}", no_server(path)).into());
    };
    let error = reload.error.as_deref();
    change_log::record(
        path,
        &Action {
            name: "config reload",
            error,
            ..Action::default()
        },
    )
    .await;
    if let Some(error) = error {
        return Err(
            format!("the reload was refused, and the old settings stay in force: {error}").into(),
        );
    }
    say!("reloaded");
    for warning in reload.warnings {
        say!("warning: {warning}");
    }
    for setting in reload.needs_restart {
        say!("warning: {setting} has changed, and that needs a restart");
    }
    Ok(ExitCode::SUCCESS)
}
