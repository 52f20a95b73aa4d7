//! Taking back an event that was counted before it was known to have happened.

use std::time::Duration;

use super::Run;
use crate::state::Key;

/// Long enough to slow a device's retries, and too short for an outage to lock anyone out.
const UNCERTAIN_LIFETIME: Duration = Duration::from_secs(60);

impl Run<'_> {
    /// A call that got no answer may have taken effect, so it stays counted, but briefly.
    pub(super) async fn take_back(&self, key: Key, is_uncertain: bool) {
        self.state.uncount(key).await;
        if is_uncertain {
            let life = self.limits.window.min(UNCERTAIN_LIFETIME);
            let _ = self.state.count(key, u32::MAX, life).await;
        }
    }
}
