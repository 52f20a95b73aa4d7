//! What the server, the writer and the sharing between servers have in common.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use serde::{Deserialize, Serialize};
use tokio::sync::oneshot;

use super::gaps::{Gap, GapKind};
use super::record::{Foreign, Record};
use crate::support::lock;
use crate::support::time::Time;

/// How the history is faring.
#[derive(Default, Serialize, Deserialize)]
pub struct Health {
    pub records_lost: u64,
    /// Records that the other servers did not get.
    pub records_unshared: u64,
    /// Those that the writer has not yet written or given up on.
    pub records_waiting: u64,
    /// When the file was last found damaged or gone, which loses all that it had.
    pub begun_anew: Option<Time>,
    pub trouble: Option<String>,
    pub sharing_trouble: Option<String>,
}

/// What waits for the writer.
#[derive(Default)]
pub struct Queue {
    pub(super) own: Vec<Record>,
    pub(super) foreign: Vec<Foreign>,
    /// Each is told once all of the above is written.
    pub(super) waiting: Vec<oneshot::Sender<()>>,
}

/// What the server, the writer's thread and the task that shares records have in common.
#[derive(Default)]
pub struct Common {
    pub(super) queue: Mutex<Queue>,
    pub(super) lost: AtomicU64,
    pub(super) unshared: AtomicU64,
    pub(super) waiting: AtomicU64,
    pub(super) begun_anew: Mutex<Option<Time>>,
    pub(super) trouble: Mutex<Option<String>>,
    pub(super) sharing_trouble: Mutex<Option<String>>,
    /// One of each kind, until the database has them.
    pub(super) gaps: Mutex<Vec<Gap>>,
    pub(super) is_closing: AtomicBool,
}

impl Common {
    pub(super) fn note_gap(&self, gap: Gap) {
        let mut gaps = lock(&self.gaps);
        match gaps.iter_mut().find(|other| other.kind == gap.kind) {
            Some(other) => other.take_in(&gap),
            None => gaps.push(gap),
        }
    }

    pub(super) fn note_loss<'a>(&self, records: impl IntoIterator<Item = &'a Record>) {
        for record in records {
            self.lost.fetch_add(1, Relaxed);
            self.note_gap(Gap {
                records: 1,
                ..Gap::new(GapKind::Lost, record.time(), record.time())
            });
        }
    }
}
