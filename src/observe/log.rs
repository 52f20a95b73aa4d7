//! Turns tracing events into text or JSON lines.

use std::fmt::Debug;
use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use tracing::callsite::Identifier;
use tracing::field::{Field, Visit};
use tracing::{Event, Level, Metadata, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use super::audit::TO_STDERR;
use super::repeat_limit::Limiter;
use super::writer_thread::Sink;
use super::{AuditLine, Format, LineFile, priority_prefix};
use crate::support::{lock, text};

pub(super) const AUDIT_TARGET: &str = "esa_radius::audit";
/// For each place in the code, in ten seconds. Audit lines are never held back.
const LINES_PER_CALLSITE: u32 = 50;
const FLUSH_DEADLINE: Duration = Duration::from_secs(2);

/// The lines that one log lacks.
#[derive(serde::Serialize, serde::Deserialize)]
pub struct Loss {
    pub log: String,
    pub lines: u64,
    /// Why the latest write failed, if it did.
    pub trouble: Option<String>,
}

/// Where the process's log and audit lines go, and in which format. A reload may change both.
pub struct Logs {
    pub(super) general: Arc<Sink>,
    pub(super) audit: Arc<Sink>,
    as_json: AtomicBool,
    has_audit_file: AtomicBool,
    limiter: Limiter<Identifier>,
}

impl Logs {
    /// Starts logging to standard error. Once for each process.
    pub fn install() -> io::Result<Arc<Self>> {
        let general = Sink::start(None);
        let logs = Arc::new(Self {
            audit: Sink::start(Some(general.clone())),
            general,
            as_json: AtomicBool::new(false),
            has_audit_file: AtomicBool::new(false),
            limiter: Limiter::new(LINES_PER_CALLSITE),
        });
        logs.general.switch_to(LineFile::stderr()?);
        let subscriber = tracing_subscriber::registry().with(Writer(logs.clone()));
        tracing::subscriber::set_global_default(subscriber).map_err(io::Error::other)?;
        Ok(logs)
    }

    pub fn configure(&self, format: Format, audit_file: Option<LineFile>) {
        let has_audit_file = audit_file.is_some();
        if let Some(file) = audit_file {
            self.audit.switch_to(file);
        }
        self.has_audit_file.store(has_audit_file, Relaxed);
        self.as_json.store(format == Format::Json, Relaxed);
    }

    /// Returns the line's JSON if it had to be made, since the history needs it too.
    pub fn write_decision(&self, line: &AuditLine<'_>) -> Option<String> {
        let mut json = None;
        if self.has_audit_file.load(Relaxed) {
            let json = json.insert(line.json());
            json.push('\n');
            self.audit.push(json.as_bytes());
            json.pop();
        }
        // An operator who watches the journal must not miss a break-glass login.
        if json.is_some() && line.break_glass.is_none() {
            return json;
        }
        if self.as_json.load(Relaxed) {
            let json = json.get_or_insert_with(|| line.json());
            let prefix = priority_prefix(line.level());
            self.general.push([prefix, json, "\n"].concat().as_bytes());
        } else {
            line.write_as_text();
        }
        json
    }

    /// Of each log that has lost a line.
    pub fn losses(&self) -> Vec<Loss> {
        let loss = |(log, sink): (&str, &Arc<Sink>)| Loss {
            log: log.to_owned(),
            lines: sink.lost.get(),
            trouble: lock(&sink.trouble).clone(),
        };
        let mut losses = Vec::from([("audit", &self.audit), ("general", &self.general)].map(loss));
        losses.retain(|loss| loss.lines > 0);
        losses
    }

    pub fn flush(&self) {
        let deadline = Instant::now() + FLUSH_DEADLINE;
        self.audit.flush(deadline);
        self.general.flush(deadline);
    }
}

pub fn timestamp() -> String {
    format!("{:.3}", jiff::Timestamp::now())
}

struct Writer(Arc<Logs>);

impl<S: Subscriber> Layer<S> for Writer {
    /// Libraries' events are left out: nothing vouches that they hold no secret.
    fn enabled(&self, metadata: &Metadata<'_>, _: Context<'_, S>) -> bool {
        metadata.target().starts_with("esa_radius") && *metadata.level() <= Level::INFO
    }

    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let logs = &self.0;
        let metadata = event.metadata();
        let is_audit = metadata.target() == AUDIT_TARGET;
        let suppressed = if is_audit || metadata.target() == TO_STDERR {
            Some(0)
        } else {
            logs.limiter.allow(metadata.callsite(), Instant::now())
        };
        let Some(suppressed) = suppressed else { return };
        let to_file = is_audit && logs.has_audit_file.load(Relaxed);
        let level = *metadata.level();
        let prefix = if to_file { "" } else { priority_prefix(level) };
        let mut line = Line::start(prefix, to_file || logs.as_json.load(Relaxed), level);
        event.record(&mut line);
        if suppressed > 0 {
            line.plain("lines_suppressed", suppressed);
        }
        let sink = if to_file { &logs.audit } else { &logs.general };
        sink.push(&line.finish());
    }
}

struct Line {
    bytes: Vec<u8>,
    is_json: bool,
}

impl Line {
    fn start(prefix: &str, is_json: bool, level: Level) -> Self {
        let time = timestamp();
        let level = level.as_str();
        let parts: &[&str] = if is_json {
            &["{\"time\":\"", &time, "\",\"level\":\"", level, "\""]
        } else {
            &[&time, " ", level]
        };
        let mut bytes = Vec::with_capacity(512);
        bytes.extend(prefix.as_bytes());
        for part in parts {
            bytes.extend(part.as_bytes());
        }
        Self { bytes, is_json }
    }

    fn key(&mut self, name: &str) {
        let parts = if self.is_json {
            [",\"", name, "\":"]
        } else {
            [" ", name, "="]
        };
        for part in parts {
            self.bytes.extend(part.as_bytes());
        }
    }

    fn plain(&mut self, name: &str, value: impl serde::Serialize) {
        self.key(name);
        self.bytes.extend(text::json(&value).as_bytes());
    }

    fn finish(mut self) -> Vec<u8> {
        if self.is_json {
            self.bytes.push(b'}');
        }
        self.bytes.push(b'\n');
        self.bytes
    }
}

impl Visit for Line {
    /// Users' text is quoted and escaped, so that it can forge neither a field nor a line.
    fn record_str(&mut self, field: &Field, value: &str) {
        let is_bare = |byte: u8| byte.is_ascii_alphanumeric() || b"_-.:+@/[]".contains(&byte);
        if self.is_json {
            self.plain(field.name(), value);
        } else if field.name() == "message" {
            let _ = write!(self.bytes, " {}", text::printable(value));
        } else if !value.is_empty() && value.bytes().all(is_bare) {
            self.key(field.name());
            self.bytes.extend(value.as_bytes());
        } else {
            self.key(field.name());
            let _ = write!(self.bytes, "{}", text::escaped(&format!("{value:?}")));
        }
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.plain(field.name(), value);
    }

    fn record_f64(&mut self, field: &Field, value: f64) {
        self.plain(field.name(), value);
    }

    fn record_bool(&mut self, field: &Field, value: bool) {
        self.plain(field.name(), value);
    }

    fn record_debug(&mut self, field: &Field, value: &dyn Debug) {
        self.record_str(field, &format!("{value:?}"));
    }
}
