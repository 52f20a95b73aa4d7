//! What the server says about itself: log lines, audit lines, accounting records and metrics.

mod accounting;
mod audit;
mod change;
mod drops;
mod line_file;
mod log;
mod metrics;
mod notable;
mod recent_traffic;
mod repeat_limit;
mod systemd_journal;
mod trace;
mod writer_thread;

use std::path::PathBuf;

pub use self::accounting::AccountingLog;
pub use self::audit::{AuditLine, Decision, Outcome};
pub use self::change::{Action, Change, Operator, STOLEN_PASSWORD};
pub use self::drops::Drops;
pub use self::line_file::LineFile;
pub use self::log::{Logs, Loss, timestamp};
pub use self::metrics::{Metrics, Snapshot};
pub use self::notable::{NotableLogin, NotableLogins};
pub use self::recent_traffic::{Activity, Contact, Dropped, SenderName};
pub use self::systemd_journal::{priority_prefix, send_to_syslog};
pub use self::trace::{Step, Subject, Subscription, Tracer};

/// How the lines on standard error are written. An audit file is always JSON.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    #[default]
    Text,
    Json,
}

/// What `[log]` chooses: the format, and the files for audit lines and accounting records.
#[derive(Default, Clone)]
pub struct Settings {
    pub format: Format,
    pub audit_file: Option<PathBuf>,
    pub accounting_file: Option<PathBuf>,
}
