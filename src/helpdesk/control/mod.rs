//! The control socket: one question as a line of JSON, and its answers as lines of JSON.
//!
//! Only root and the server's own user may use it. It is private between one release's commands and
//! its server, and no format that is kept.

mod client;
mod location;
pub mod serve;

use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use self::client::Connection;
pub use self::serve::Socket;

use super::{BypassRequest, InviteRequest, Name, Supposed, Target};
use crate::observe::{Change, Step};

pub const LONGEST_TRACE: Duration = Duration::from_secs(60 * 60);

/// What a command asks. Each is answered with a `Result`, once, and a trace then goes on.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Question {
    Health,
    Status,
    Why {
        user: Name,
        client: Option<String>,
        #[serde(default)]
        supposed: Supposed,
    },
    Throttles {
        user: String,
        client: Option<String>,
        from: Option<String>,
    },
    Unblock {
        target: Target,
        sudo_user: Option<String>,
    },
    IssueBypass {
        request: BypassRequest,
        sudo_user: Option<String>,
    },
    RevokeBypass {
        user: Name,
        sudo_user: Option<String>,
    },
    BypassCodes,
    Invite {
        request: InviteRequest,
        sudo_user: Option<String>,
    },
    /// A command has given this user of ESA an app, or taken it.
    NoteChangeInEsa {
        esa_name: String,
    },
    Disconnect {
        user: Name,
        sudo_user: Option<String>,
    },
    /// A command has made this change by itself.
    Record {
        change: Change,
        sudo_user: Option<String>,
    },
    Reload,
    PrepareHistory {
        user: Option<String>,
        client: Option<String>,
    },
    Trace {
        user: Option<String>,
        client: Option<String>,
        length: Duration,
    },
}

/// What follows the answer to [`Question::Trace`].
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Traced {
    Step(Step),
    End { steps_missed: u64 },
}
