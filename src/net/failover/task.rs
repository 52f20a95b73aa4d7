//! Work that many logins want at once, and that is done once for them all.

use std::sync::Mutex;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};

use crate::support::lock;

/// Ends when the work does. The work goes on if this is dropped.
pub type Running = Shared<BoxFuture<'static, ()>>;

#[derive(Default)]
pub struct SharedTask(Mutex<Option<Running>>);

impl SharedTask {
    pub fn running(&self) -> Option<Running> {
        lock(&self.0).clone().filter(is_unfinished)
    }

    pub fn join_or_start(&self, work: impl FnOnce() -> BoxFuture<'static, ()>) -> Running {
        let mut latest = lock(&self.0);
        if let Some(running) = latest.clone().filter(is_unfinished) {
            return running;
        }
        let running = work().shared();
        tokio::spawn(running.clone());
        latest.insert(running).clone()
    }
}

fn is_unfinished(work: &Running) -> bool {
    work.peek().is_none()
}
