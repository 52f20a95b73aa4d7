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

impl Default for Limits {
    fn default() -> Self {
        Self {
            // Under 5, the strictest lockout threshold in common use for Active Directory.
            password_failures: 4,
            spray_names: 20,
            // Two windows' worth stay under the eleventh wrong code, at which ESA locks a user.
            code_failures: 5,
            texts: 5,
            pushes: 3,
            window: Duration::from_secs(15 * 60),
            challenge_timeout: Duration::from_secs(120),
            code_tries: 3,
            challenges_per_user: 100,
            push_timeout: Duration::from_secs(60),
            pushes_waiting: 10_000,
        }
    }
}
