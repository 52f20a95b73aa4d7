//! `esa-radius trace`

use std::path::Path;
use std::process::ExitCode;
use std::time::Duration;

use super::{ANSWER_DEADLINE, length, no_server};
use crate::cli::exit::Result;
use crate::helpdesk::control::{Connection, LONGEST_TRACE, Question, Traced};
use crate::support::text::escaped;
use crate::support::time::roughly;

/// Whose requests to watch, and for how long.
#[derive(clap::Args)]
pub struct Args {
    /// The person, in any spelling that a login takes
    #[arg(required_unless_present = "client")]
    pub(super) user: Option<String>,
    /// The client. With a person too, only their requests through it
    #[arg(long, value_name = "NAME")]
    pub(super) client: Option<String>,
    /// How long to watch, up to 1h
    #[arg(long = "for", value_name = "TIME", default_value = "5m", value_parser = length)]
    length: Duration,
}

pub async fn run(config: &Path, args: Args) -> Result {
    let mut connection = Connection::open(config)?.ok_or_else(|| {
        format!("{}, so there is nothing to trace; `esa-radius test` shows the steps of a login without one", no_server(config))
    })?;
    let length = args.length.min(LONGEST_TRACE);
    let question = Question::Trace {
        user: args.user,
        client: args.client,
        length,
    };
    connection.ask::<()>(&question, ANSWER_DEADLINE).await?;
    say!("Tracing for {}; Ctrl-C ends it sooner.", roughly(length));
    loop {
        match connection.receive(length + ANSWER_DEADLINE).await? {
            Traced::Step(step) => say!(
                "{} {} {}",
                step.time.local(),
                step.client,
                escaped(&step.text)
            ),
            Traced::End { steps_missed } => {
                if steps_missed > 0 {
                    say!("{steps_missed} lines came too fast to be shown.");
                }
                say!("The trace has ended.");
                return Ok(ExitCode::SUCCESS);
            }
        }
    }
}
