//! Where the history is, and how much of it is kept.

use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// `[history]`
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Settings {
    pub file: PathBuf,
    pub keep: Duration,
    pub max_bytes: u64,
    /// A session with no interim records is taken to have ended after this long.
    pub silent_session: Duration,
}
