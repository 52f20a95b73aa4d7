//! The help desk's commands. Each asks the running server, or does what it can without one.

pub mod bypass;
pub mod disconnect;
pub mod health;
pub mod invite;
pub mod log;
pub mod people;
mod range;
pub mod reload;
pub mod report;
pub mod sessions;
pub mod status;
pub mod trace;
pub mod unblock;
pub mod why;

use std::path::Path;
use std::time::Duration;

use serde::de::DeserializeOwned;

use super::exit::Result;
use super::wiring;
use crate::config::{self, Config};
use crate::helpdesk::control::{Connection, Question};
use crate::helpdesk::{Helpdesk, HistoryBriefing, Throttle, plain_spellings};
use crate::history::{self, Reader};
use crate::support::text::escaped;
use crate::support::time::{Time, parse_duration, roughly};

/// Above the server's own deadline, so that its account of a slow back end comes through.
pub const ANSWER_DEADLINE: Duration = Duration::from_secs(70);
/// For a question that the command can do without.
pub const SIDE_DEADLINE: Duration = Duration::from_secs(10);

/// `None` if no server is running.
pub async fn ask<T: DeserializeOwned>(
    config: &Path,
    question: Question,
    deadline: Duration,
) -> Result<Option<T>> {
    match Connection::open(config)? {
        Some(mut connection) => Ok(Some(connection.ask(&question, deadline).await?)),
        None => Ok(None),
    }
}

/// For what only a running server can do.
async fn ask_running<T: DeserializeOwned>(config: &Path, question: Question) -> Result<T> {
    let answer = ask(config, question, ANSWER_DEADLINE).await?;
    Ok(answer.ok_or_else(|| format!("{}; start it first", no_server(config)))?)
}

fn no_server(config: &Path) -> String {
    format!("no server is running with {}", config.display())
}

/// Has the back ends and Redis, but none of a running server's memory.
async fn stand_in(path: &Path, config: Config) -> Result<Helpdesk> {
    let history = config.history.clone();
    let server = wiring::server(config, None).await?;
    Ok(Helpdesk::new(&server, path, history, None))
}

/// The history, and the ways in which one user may be filed in it.
struct Past {
    settings: history::Settings,
    users: Vec<String>,
    /// What keeps the running server from writing it. `None` if none has answered.
    troubles: Option<Vec<String>>,
}

impl Past {
    async fn open(config: &Path, user: Option<String>, client: Option<String>) -> Result<Self> {
        let mut users = user.as_deref().map(plain_spellings).unwrap_or_default();
        let mut troubles = None;
        let question = Question::PrepareHistory { user, client };
        let settings = match ask::<HistoryBriefing>(config, question, SIDE_DEADLINE).await {
            Ok(Some(briefing)) => {
                for warning in &briefing.warnings {
                    eprintln!("note: {}", escaped(warning));
                }
                (users, troubles) = (briefing.spellings, Some(briefing.warnings));
                briefing.settings
            }
            Ok(None) => {
                eprintln!(
                    "note: {}, so this is what was recorded until it stopped",
                    no_server(config)
                );
                config::load_history(config)?
            }
            Err(error) => {
                eprintln!("note: {error}; the latest records may be missing");
                config::load_history(config)?
            }
        };
        let settings = settings.ok_or_else(|| {
            format!("no history is kept; add a [history] section with file = \"history.db\" to {}, and restart", config.display())
        })?;
        Ok(Self {
            settings,
            users,
            troubles,
        })
    }

    /// `None` if nothing has been recorded yet.
    fn reader(&self) -> Result<Option<Reader>> {
        self.explained(Reader::open(&self.settings))
    }

    /// For after an empty result, with a space before it.
    fn beginning(&self) -> Result<String> {
        let first = match self.reader()? {
            Some(reader) => self.explained(reader.first_time())?,
            None => None,
        };
        Ok(match first {
            Some(time) => format!(" The history begins at {}.", time.local()),
            None => " The history is empty.".into(),
        })
    }

    fn explained<T>(&self, read: std::result::Result<T, history::Error>) -> Result<T> {
        Ok(read.map_err(|error| format!("cannot read {}: {error}", self.settings.file.display()))?)
    }
}

fn length(text: &str) -> std::result::Result<Duration, &'static str> {
    parse_duration(text).ok_or("write a time like 30s, 15m, 12h or 7d")
}

fn ago(time: Time) -> String {
    format!("{} ago", roughly(Time::now().since(time)))
}

fn describe(throttle: &Throttle) -> String {
    let wait = roughly(throttle.ends.since(Time::now()));
    escaped(&format!(
        "{}; it ends in {wait}, or with: {}",
        throttle.finding, throttle.command
    ))
}

/// For commands whose own result says nothing of the running server's throttles.
pub async fn still_refused(
    config: &Path,
    user: &str,
    client: Option<&str>,
    from: Option<String>,
) -> Vec<String> {
    let question = Question::Throttles {
        user: user.to_owned(),
        client: client.map(String::from),
        from,
    };
    let throttles: Option<Vec<Throttle>> = ask(config, question, SIDE_DEADLINE)
        .await
        .unwrap_or_default();
    let line = |throttle| {
        format!(
            "note: the running server would still refuse {}, as throttled: {}",
            escaped(user),
            describe(throttle)
        )
    };
    throttles.iter().flatten().map(line).collect()
}
