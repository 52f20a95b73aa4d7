//! Hands lines to a writer thread, so that a slow or full disk never stalls a login.

use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use prometheus_client::metrics::counter::Counter;
use tracing::Level;

use super::{LineFile, priority_prefix};
use crate::support::lock;

const MAX_QUEUED_BYTES: usize = 4 << 20;
/// Lines that arrive during this pause go out in one write, and wake no thread.
const BATCH_PAUSE: Duration = Duration::from_millis(40);

#[derive(Default)]
struct Queue {
    lines: Vec<u8>,
    next_file: Option<LineFile>,
    writer_is_idle: bool,
}

/// A bounded queue of lines for one file. What does not fit is counted as lost.
#[derive(Default)]
pub struct Sink {
    queue: Mutex<Queue>,
    wake: Condvar,
    pub lost: Counter,
    pub trouble: Mutex<Option<String>>,
    /// Gets the lines that the file has no room for.
    fallback: Option<Arc<Sink>>,
}

impl Sink {
    pub fn start(fallback: Option<Arc<Self>>) -> Arc<Self> {
        let sink = Arc::new(Self {
            fallback,
            ..Self::default()
        });
        let writer = sink.clone();
        std::thread::spawn(move || writer.write_for_ever());
        sink
    }

    pub fn switch_to(&self, file: LineFile) {
        lock(&self.queue).next_file = Some(file);
        self.wake.notify_one();
    }

    pub fn push(&self, line: &[u8]) {
        let mut queue = lock(&self.queue);
        if queue.lines.len() + line.len() > MAX_QUEUED_BYTES {
            self.lost.inc();
            return;
        }
        queue.lines.extend(line);
        if std::mem::take(&mut queue.writer_is_idle) {
            self.wake.notify_one();
        }
    }

    pub fn flush(&self, deadline: Instant) {
        while !lock(&self.queue).writer_is_idle && Instant::now() < deadline {
            std::thread::sleep(BATCH_PAUSE / 4);
        }
    }

    fn write(&self, file: &mut LineFile, lines: &[u8]) {
        let Err((unwritten, error)) = file.append(lines) else {
            *lock(&self.trouble) = None;
            return;
        };
        if lock(&self.trouble).replace(error.to_string()).is_none() {
            tracing::error!(%error, "log lines are being lost");
        }
        for line in unwritten.split_inclusive(|byte| *byte == b'\n') {
            self.lost.inc();
            if let Some(fallback) = &self.fallback {
                fallback.push(&[priority_prefix(Level::WARN).as_bytes(), line].concat());
            }
        }
    }

    fn write_for_ever(&self) {
        let mut file = None;
        let mut batch = Vec::new();
        loop {
            let mut queue = lock(&self.queue);
            while queue.lines.is_empty() && queue.next_file.is_none() {
                queue.writer_is_idle = true;
                queue = self
                    .wake
                    .wait(queue)
                    .unwrap_or_else(PoisonError::into_inner);
            }
            std::mem::swap(&mut batch, &mut queue.lines);
            let next_file = queue.next_file.take();
            drop(queue);
            file = next_file.or(file);
            if let Some(file) = file.as_mut().filter(|_| !batch.is_empty()) {
                self.write(file, &batch);
            }
            batch.clear();
            std::thread::sleep(BATCH_PAUSE);
        }
    }
}
