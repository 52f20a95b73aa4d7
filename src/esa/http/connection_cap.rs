//! The cap on new connections.
//!
//! reqwest begins one for each call that finds none idle, and finishes it even if the call gets
//! another meanwhile. Left alone, it opens thousands in a burst.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};
use tower::layer::layer_fn;
use tower::{BoxError, Layer, Service};

use super::tracked_body::TrackedBody;
use crate::net::connect::ConnectError;
use crate::support::lock;

/// With more at once, a burst would bury ESA in handshakes, and they would outlast their deadline.
pub const CONNECTING_AT_ONCE: usize = 64;
/// Long enough for a connection whose reply has just been read to be back in the pool.
const PAUSE: Duration = Duration::from_millis(1);

/// Lets a connection be made only for a call that no other will serve.
pub struct ConnectionCap {
    turns: Semaphore,
    pub calls_waiting: Arc<AtomicUsize>,
    connecting: AtomicUsize,
    connect_timeout: Duration,
}

struct Connecting<'a>(&'a ConnectionCap);

impl Drop for Connecting<'_> {
    fn drop(&mut self) {
        self.0.connecting.fetch_sub(1, Relaxed);
    }
}

impl ConnectionCap {
    pub fn new(connect_timeout: Duration) -> Arc<Self> {
        Arc::new(Self {
            turns: Semaphore::new(CONNECTING_AT_ONCE),
            calls_waiting: Arc::default(),
            connecting: AtomicUsize::new(0),
            connect_timeout,
        })
    }

    /// For reqwest's `connector_layer`.
    pub fn layer<S>(self: &Arc<Self>) -> impl Layer<S, Service = Capped<S>> + Clone + use<S> {
        let cap = self.clone();
        layer_fn(move |connector| Capped {
            cap: cap.clone(),
            connector: Arc::new(Mutex::new(connector)),
        })
    }

    fn begin_if_needed(&self) -> Option<Connecting<'_>> {
        let one_more = |count| (count < self.calls_waiting.load(Relaxed)).then_some(count + 1);
        let counted = self.connecting.fetch_update(Relaxed, Relaxed, one_more);
        counted.ok().map(|_| Connecting(self))
    }

    async fn pass<T>(
        &self,
        caller: Option<TrackedBody>,
        connect: impl Future<Output = Result<T, BoxError>>,
    ) -> Result<T, BoxError> {
        let _turn = self.turns.acquire().await?;
        let _connecting = loop {
            sleep(PAUSE).await;
            if !caller.as_ref().is_some_and(TrackedBody::is_waiting) {
                return Err("no call needs it any more".into());
            }
            if let Some(connecting) = self.begin_if_needed() {
                break connecting;
            }
        };
        let connected = timeout(self.connect_timeout, connect).await;
        connected.map_err(|_| ConnectError::Timeout)?
    }
}

/// A connector behind a cap.
#[derive(Clone)]
pub struct Capped<S> {
    cap: Arc<ConnectionCap>,
    /// Shared, because reqwest clones this several times for each call.
    connector: Arc<Mutex<S>>,
}

impl<S, Target> Service<Target> for Capped<S>
where
    S: Service<Target, Error = BoxError, Future: Send + 'static, Response: Send>,
{
    type Response = S::Response;
    type Error = BoxError;
    type Future = BoxFuture<'static, Result<S::Response, BoxError>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        lock(&self.connector).poll_ready(context)
    }

    fn call(&mut self, target: Target) -> Self::Future {
        let (cap, caller) = (self.cap.clone(), TrackedBody::of_caller());
        let connect = lock(&self.connector).call(target);
        Box::pin(async move { cap.pass(caller, connect).await })
    }
}
