//! What is said, whichever way it goes.

use std::collections::BTreeSet;

use strum::{IntoStaticStr, VariantArray};

use crate::support::time::Time;

const MOST_LISTED_IN_A_DIGEST: usize = 15;

/// A kind of message. Its name is in `events` and in the JSON, so none is ever renamed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, IntoStaticStr, VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum Event {
    Outage,
    BreakGlass,
    Bypass,
    Spray,
    Expiry,
    Disk,
    Reload,
    Recheck,
    StolenPassword,
}

impl Event {
    pub fn name(self) -> &'static str {
        self.into()
    }

    fn subject(self) -> &'static str {
        match self {
            Self::Outage => "back ends",
            Self::BreakGlass => "break-glass logins",
            Self::Bypass => "bypass codes",
            Self::Spray => "password sprays",
            Self::Expiry => "certificates and revocation lists",
            Self::Disk => "the disk",
            Self::Reload => "refused reloads",
            Self::Recheck => "sessions of refused accounts",
            Self::StolenPassword => "passwords that are probably stolen",
        }
    }
}

/// Each part is plain text, and whatever came from outside is printable.
#[derive(Debug, Clone)]
pub struct Message {
    /// `None` for a test.
    pub event: Option<Event>,
    pub time: Time,
    pub is_all_clear: bool,
    pub title: String,
    pub happened: String,
    pub meaning: String,
    pub advice: String,
    /// Of the console's page about it.
    pub path: String,
    /// How many it stands for.
    pub count: usize,
}

/// The server that is speaking.
#[derive(Clone)]
pub struct Sender {
    pub host: String,
    pub console_url: Option<String>,
}

impl Sender {
    pub fn new(console_url: Option<String>) -> Self {
        let host = nix::unistd::gethostname().unwrap_or_default();
        Self {
            host: host.to_string_lossy().into_owned(),
            console_url,
        }
    }
}

impl Message {
    pub fn new(
        event: Event,
        title: impl Into<String>,
        [happened, meaning, advice]: [&str; 3],
    ) -> Self {
        Self {
            event: Some(event),
            time: Time::now(),
            is_all_clear: false,
            title: title.into(),
            happened: happened.into(),
            meaning: meaning.into(),
            advice: advice.into(),
            path: "/".into(),
            count: 1,
        }
    }

    pub fn all_clear(event: Event, title: String, [happened, meaning]: [&str; 2]) -> Self {
        Self {
            is_all_clear: true,
            ..Self::new(event, title, [happened, meaning, "Nothing."])
        }
    }

    pub fn test() -> Self {
        let parts = [
            "Someone ran `esa-radius notify --test`, or is setting the server up.",
            "Messages from this server reach you.",
            "Nothing.",
        ];
        Self {
            event: None,
            ..Self::new(Event::Outage, "A test", parts)
        }
    }

    pub fn at(self, path: String) -> Self {
        Self { path, ..self }
    }

    /// One message for several of one kind, the oldest first. It has the advice of each.
    pub(super) fn digest(messages: &[Self]) -> Option<Self> {
        let (latest, earlier) = messages.split_last()?;
        let Some(event) = latest.event.filter(|_| !earlier.is_empty()) else {
            return Some(latest.clone());
        };
        let unlisted = messages.len().saturating_sub(MOST_LISTED_IN_A_DIGEST);
        let mut lines = Vec::from_iter(
            (unlisted > 0).then(|| format!("{unlisted} earlier ones are not listed.")),
        );
        lines.extend(
            messages[unlisted..]
                .iter()
                .map(|message| format!("{}: {}", message.time.local(), message.title)),
        );
        lines.push(format!("The latest: {}", latest.happened));
        let is_all_clear = messages.iter().all(|message| message.is_all_clear);
        let distinct = |part: fn(&Self) -> &str| {
            let grave = messages
                .iter()
                .filter(|message| is_all_clear || !message.is_all_clear);
            Vec::from_iter(BTreeSet::from_iter(grave.map(part))).join(" ")
        };
        Some(Self {
            meaning: distinct(|message| &message.meaning),
            advice: distinct(|message| &message.advice),
            title: format!("{} messages about {}", messages.len(), event.subject()),
            happened: lines.join("\n"),
            path: "/".into(),
            count: messages.len(),
            is_all_clear,
            ..latest.clone()
        })
    }

    pub(super) fn link(&self, sender: &Sender) -> Option<String> {
        Some(format!("{}{}", sender.console_url.as_ref()?, self.path))
    }

    /// What follows the title.
    pub(super) fn paragraphs(&self, sender: &Sender) -> [String; 4] {
        [
            self.happened.clone(),
            format!("What it means: {}", self.meaning),
            format!("What to do: {}", self.advice),
            format!(
                "From esa-radius on {}, at {} by its clock.",
                sender.host,
                self.time.local()
            ),
        ]
    }
}
