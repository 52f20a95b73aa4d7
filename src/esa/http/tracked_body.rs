//! A call's body, which tells whether the call may have been sent. reqwest's errors do not.

use std::io;
use std::pin::Pin;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};

use bytes::Bytes;
use hyper::body::{Body, Frame, SizeHint};
use tokio::time::Instant;

use crate::support::lock;

tokio::task_local! {
    /// reqwest begins a connection inside the call that lacks one, but tells the connector nothing of it.
    static CALLER: TrackedBody;
}

/// Counts a call that has no connection yet.
struct Waiter(Arc<AtomicUsize>);

impl Drop for Waiter {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

enum Stage {
    Waiting(
        Bytes,
        #[expect(dead_code, reason = "it is held, to be counted")] Waiter,
    ),
    Sent(Instant),
    Withdrawn,
}

/// Either a connection takes the body or the caller withdraws it, and never both.
#[derive(Clone)]
pub struct TrackedBody(Arc<Mutex<Stage>>);

impl TrackedBody {
    pub fn new(body: Bytes, calls_waiting: &Arc<AtomicUsize>) -> Self {
        calls_waiting.fetch_add(1, Relaxed);
        let waiter = Waiter(calls_waiting.clone());
        Self(Arc::new(Mutex::new(Stage::Waiting(body, waiter))))
    }

    /// That of the call which is asking for a connection.
    pub fn of_caller() -> Option<Self> {
        CALLER.try_with(Self::clone).ok()
    }

    /// Runs the call, so that a connection which it asks for can tell whether it is still wanted.
    pub fn as_caller<F: Future>(&self, call: F) -> impl Future<Output = F::Output> + use<F> {
        CALLER.scope(self.clone(), call)
    }

    pub fn withdraw_on_drop(&self) -> Withdrawal<'_> {
        Withdrawal(self)
    }

    /// reqwest cannot copy such a body, and so could not repeat the call if it wanted to.
    pub fn as_body(&self) -> reqwest::Body {
        reqwest::Body::wrap(self.clone())
    }

    pub fn is_waiting(&self) -> bool {
        matches!(*lock(&self.0), Stage::Waiting(..))
    }

    pub fn sent_at(&self) -> Option<Instant> {
        match *lock(&self.0) {
            Stage::Sent(at) => Some(at),
            _ => None,
        }
    }

    /// True if it has not been sent, and now never will be.
    pub fn withdraw(&self) -> bool {
        let mut stage = lock(&self.0);
        if matches!(*stage, Stage::Sent(_)) {
            return false;
        }
        *stage = Stage::Withdrawn;
        true
    }
}

pub struct Withdrawal<'a>(&'a TrackedBody);

impl Drop for Withdrawal<'_> {
    fn drop(&mut self) {
        self.0.withdraw();
    }
}

impl Body for TrackedBody {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        let mut stage = lock(&self.0);
        Poll::Ready(match &mut *stage {
            Stage::Waiting(body, _) => {
                let frame = Frame::data(std::mem::take(body));
                *stage = Stage::Sent(Instant::now());
                Some(Ok(frame))
            }
            Stage::Sent(_) => None,
            Stage::Withdrawn => Some(Err(io::Error::other("the call was given up"))),
        })
    }

    fn is_end_stream(&self) -> bool {
        self.sent_at().is_some()
    }

    fn size_hint(&self) -> SizeHint {
        match &*lock(&self.0) {
            Stage::Waiting(body, _) => SizeHint::with_exact(body.len() as u64),
            _ => SizeHint::default(),
        }
    }
}
