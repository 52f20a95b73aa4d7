//! `esa-radius health`

use std::path::Path;
use std::process::ExitCode;

use super::{SIDE_DEADLINE, ask, no_server};
use crate::cli::exit::Result;
use crate::helpdesk::control::Question;

/// It does not go by the back ends, since a server that has lost ESA must stay up for break-glass.
pub async fn run(config: &Path) -> Result {
    let answer: Option<bool> = ask(config, Question::Health, SIDE_DEADLINE).await?;
    answer.ok_or_else(|| no_server(config))?;
    say!("The server is running.");
    Ok(ExitCode::SUCCESS)
}
