//! How often anyone may try.

use std::time::Duration;

/// The settings of `[limits]` that bear on a login.
#[derive(Clone)]
pub struct Limits {
    pub password_failures: u32,
    /// An address that fails for this many names is blocked. With 0, none ever is.
    pub spray_names: usize,
    pub code_failures: u32,
    pub texts: u32,
    pub pushes: u32,
    /// How long each count above lasts after its latest event.
    pub window: Duration,
    pub challenge_timeout: Duration,
    pub code_tries: u32,
    pub challenges_per_user: u32,
    pub push_timeout: Duration,
    pub pushes_waiting: usize,
}
