//! What the console needs of the server, to listen and to sign people in.

use std::sync::Arc;
use std::time::Duration;

use super::{ConsoleSettings, Helpdesk};
use crate::observe::Decision;

impl Helpdesk {
    pub fn console_settings(&self) -> Option<Arc<ConsoleSettings>> {
        self.generation().settings.console.clone()
    }

    pub fn push_timeout(&self) -> Duration {
        self.generation().login.limits.push_timeout
    }

    /// Each that a login can be filed under, the console's own last.
    pub fn client_names(&self) -> Vec<Arc<str>> {
        let generation = self.generation();
        let clients = generation.settings.clients.all().iter();
        clients
            .map(|client| client.name.clone())
            .chain([ConsoleSettings::CLIENT.into()])
            .collect()
    }

    pub fn record_sign_in(&self, decision: &Decision<'_>) {
        self.recorder.record(decision);
    }
}
