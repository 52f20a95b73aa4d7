//! What an operator asks of a server, as typed questions and answers.
//!
//! Nothing here makes a bind, or sends a text or a push, but for the steps of the enrolment page.

mod alerts;
mod bypass;
pub mod control;
mod cures;
mod esa_changes;
mod history_queries;
mod invitations;
mod leavers;
mod overview;
mod people;
mod reports;
pub mod rollout;
mod servers;
mod status;
mod throttles;
mod why;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::sync::{mpsc, oneshot};

pub use self::bypass::{BypassCode, BypassRequest, Issued, Revoked};
pub use self::cures::cure_for;
pub use self::history_queries::{HistoryBriefing, LoginPage, Steps};
pub use self::invitations::{Delivery, InviteRequest, Invited, NewApp, Setback, Undone, Visit};
pub use self::leavers::Disconnected;
pub use self::overview::{Outlook, Overview};
pub use self::people::Name;
pub use self::servers::Presence;
pub use self::status::{ClientStatus, Status};
pub use self::throttles::{Target, Throttle, Unblocked};
pub use self::why::{Obstacle, Stage, Supposed, Why};
pub use crate::observe::Operator;
pub use crate::server::{ConsoleSettings, WebSettings};

use crate::history::{self, Record};
use crate::notify::Outboxes;
use crate::observe::{Change, Decision, Subject, Subscription};
use crate::server::{Current, EnrolmentSettings, Generation, Recorder, Server};
use crate::support::lock;
use crate::support::time::Time;

pub const DEFAULT_CONFIG: &str = "/etc/esa-radius/config.toml";

/// An answer, or why there is none, in words for the operator.
pub type Result<T> = std::result::Result<T, String>;

/// What came of one reload.
#[derive(Clone, Serialize, Deserialize)]
pub struct Reload {
    pub time: Time,
    /// Why it was refused. The old settings then stay in force.
    pub error: Option<String>,
    pub warnings: Vec<String>,
    /// The changed settings that only a restart applies.
    pub needs_restart: Vec<String>,
}

/// `recheck` would have ended too many of a client's sessions at once.
#[derive(Clone, Serialize, Deserialize)]
pub struct RecheckAlarm {
    pub client: String,
    pub since: Time,
    pub spared: usize,
    pub checked: usize,
    pub first_cause: String,
}

impl std::fmt::Display for RecheckAlarm {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "`recheck` would end {} of {} sessions at {}, and so ends none (for the first, {}); look for a mistake in the directory or the rules, or else use `disconnect`",
            self.spared, self.checked, self.client, self.first_cause
        )
    }
}

/// Asks whoever reloads the server to do so, and to send the result back.
pub type ReloadRequests = mpsc::Sender<oneshot::Sender<Reload>>;

/// Answers for one server.
pub struct Helpdesk {
    current: Current,
    recorder: Arc<Recorder>,
    config_path: PathBuf,
    history: Option<history::Settings>,
    /// `None` in a server that serves no device, and exists only to answer.
    reloads: Option<ReloadRequests>,
    /// Only in a server that serves devices, and has Redis.
    pub presence: Option<Arc<Presence>>,
    /// For the top of each of the console's pages.
    pub banner: Option<&'static str>,
    started: Time,
    last_reload: Mutex<Option<Reload>>,
    /// At most one for each client.
    recheck_alarms: Mutex<Vec<RecheckAlarm>>,
    outboxes: Outboxes,
    one_report: tokio::sync::Mutex<()>,
}

impl Helpdesk {
    pub fn new(
        server: &Server,
        config_path: &Path,
        history: Option<history::Settings>,
        reloads: Option<ReloadRequests>,
    ) -> Self {
        Self {
            current: server.current.clone(),
            recorder: server.recorder.clone(),
            config_path: std::path::absolute(config_path)
                .unwrap_or_else(|_| config_path.to_owned()),
            history,
            reloads,
            presence: None,
            banner: None,
            started: Time::now(),
            last_reload: Mutex::default(),
            recheck_alarms: Mutex::default(),
            outboxes: Outboxes::default(),
            one_report: tokio::sync::Mutex::default(),
        }
    }

    /// What is in force now. A question or a sign-in keeps it to its end.
    pub fn generation(&self) -> Arc<Generation> {
        self.current.load_full()
    }

    pub fn console_settings(&self) -> Option<Arc<ConsoleSettings>> {
        self.generation().settings.console.clone()
    }

    pub fn push_timeout(&self) -> Duration {
        self.generation().login.limits.push_timeout
    }

    /// Each that a login can be filed under, the console's own last.
    pub fn client_names_in_the_log(&self) -> Vec<Arc<str>> {
        let generation = self.generation();
        let clients = generation.settings.clients.all().iter();
        clients
            .map(|client| client.name.clone())
            .chain(
                generation
                    .settings
                    .enrolment
                    .as_ref()
                    .map(|_| EnrolmentSettings::CLIENT.into()),
            )
            .chain([ConsoleSettings::CLIENT.into()])
            .collect()
    }

    pub fn record_sign_in(&self, decision: &Decision<'_>) {
        self.recorder.record(decision);
    }

    pub async fn reload(&self) -> Result<Reload> {
        const CANNOT: &str = "this server cannot reload now";
        let (sender, reloaded) = oneshot::channel();
        let reloads = self.reloads.as_ref().ok_or(CANNOT)?;
        reloads.send(sender).await.map_err(|_| CANNOT)?;
        Ok(reloaded.await.map_err(|_| CANNOT)?)
    }

    /// Writes the audit line and the history record of what an operator has done.
    pub fn record(&self, operator: &Operator, change: impl Into<Change>) {
        let change = change.into();
        change.log(operator);
        self.tell_of_change(&change, operator);
        if let Some(history) = &self.recorder.history {
            history.record(Record::of_change(&change, operator));
        }
    }

    /// Waits for what has been recorded to be written, and says what keeps it from that.
    pub async fn await_records(&self) -> Result<Vec<String>> {
        let mut troubles = Vec::new();
        if let Some(history) = &self.recorder.history {
            history.catch_up().await;
            troubles.extend(history.health().trouble);
        }
        if let Some(logs) = self.recorder.logs.clone() {
            let flushed = tokio::task::spawn_blocking(move || {
                logs.flush();
                logs.losses()
            });
            let losses = flushed.await.unwrap_or_default().into_iter();
            troubles.extend(
                losses.filter_map(|loss| Some(format!("the {} log: {}", loss.log, loss.trouble?))),
            );
        }
        Ok(troubles)
    }

    pub async fn note_reload(&self, reload: Reload) {
        if reload.error.is_some() {
            self.tell_of_refused_reload();
        }
        *lock(&self.last_reload) = Some(reload);
        if let Some(presence) = &self.presence {
            presence.announce().await;
        }
    }

    pub async fn trace(&self, user: Option<&str>, client: Option<String>) -> Result<Subscription> {
        self.clients(client.as_deref())?;
        let names = self.spellings(user).await;
        Ok(self.recorder.tracer.subscribe(Subject { names, client }))
    }

    /// A command to paste into a shell.
    fn command(&self, words: &[&str]) -> String {
        let mut words = words.to_vec();
        let path = self.config_path.to_string_lossy();
        if path != DEFAULT_CONFIG {
            words.splice(0..0, ["--config", &path]);
        }
        let quoted: Vec<_> = words.into_iter().map(shell_word).collect();
        format!("esa-radius {}", quoted.join(" "))
    }

    /// The same, with a name at its end, which must not pass for a flag.
    fn command_for(&self, words: &[&str], name: &str) -> String {
        let separator: &[&str] = if name.starts_with('-') { &["--"] } else { &[] };
        self.command(&[words, separator, &[name]].concat())
    }
}

fn shell_word(word: &str) -> String {
    let is_plain =
        |character: char| character.is_ascii_alphanumeric() || "-_./:@".contains(character);
    if !word.is_empty() && word.chars().all(is_plain) {
        return word.to_owned();
    }
    format!("'{}'", word.replace('\'', r"'\''"))
}

/// The ways in which a typed name may be filed, as far as can be told with no directory.
pub fn plain_spellings(typed: &str) -> Vec<String> {
    let mut spellings = vec![typed.trim().to_lowercase(), history::user_key(typed)];
    spellings.dedup();
    spellings
}
