//! The runtime that a command's work runs on.

use super::exit::Result;

/// Tasks between looks at the sockets. Long batches run the same code many times while it is cached.
const EVENT_INTERVAL: u32 = 512;

pub fn block_on(threads: usize, work: impl Future<Output = Result>) -> Result {
    let mut builder = match threads {
        1 => tokio::runtime::Builder::new_current_thread(),
        _ => tokio::runtime::Builder::new_multi_thread(),
    };
    let runtime = builder
        .worker_threads(threads)
        .event_interval(EVENT_INTERVAL)
        .max_blocking_threads(64)
        .enable_all()
        .build()?;
    let outcome = runtime.block_on(work);
    // A blocked name look-up or disk must not hold up the exit.
    runtime.shutdown_background();
    outcome
}
