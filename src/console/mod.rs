//! Web pages over the help desk, with no logic of their own.
//!
//! TLS, HTTP and HTML have a thread to themselves. Only questions go to the server's own, a few at a time.

mod actions;
mod connections;
mod hosts;
mod pages;
mod request;
mod response;
mod routes;
mod sign_in;
mod visits;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::{Builder, Handle};
use tokio::sync::Semaphore;
use tokio::time::timeout;

use self::response::Problem;
use self::visits::Visits;
use crate::helpdesk::{ConsoleSettings, Helpdesk};
use crate::net::listen::bind_tcp;

const QUESTIONS_AT_ONCE: usize = 2;
/// After each question, which leaves the server's thread to its logins however many are asked.
const REST: Duration = Duration::from_millis(if cfg!(fuzzing) { 0 } else { 20 });
const QUESTION_DEADLINE: Duration = Duration::from_secs(30);

type Result<T> = std::result::Result<T, Problem>;

/// What every connection shares.
pub struct Console {
    helpdesk: Arc<Helpdesk>,
    /// The back ends' connections belong to it.
    server_runtime: Handle,
    questions: Arc<Semaphore>,
    /// One at a time, so that strangers cannot take the local store's hashing from RADIUS.
    password_checks: Arc<Semaphore>,
    visits: Visits,
}

/// Returns where it listens, or `None` with no `[console]`.
pub fn start(helpdesk: &Arc<Helpdesk>) -> std::result::Result<Option<SocketAddr>, String> {
    let console = Arc::new(Console::new(helpdesk.clone()));
    let Some(settings) = console.settings() else {
        return Ok(None);
    };
    let started = console.listen(settings.listen);
    started
        .map(Some)
        .map_err(|error| format!("cannot listen on {}: {error}", settings.listen))
}

impl Console {
    /// On the server's own runtime.
    pub fn new(helpdesk: Arc<Helpdesk>) -> Self {
        Self {
            helpdesk,
            server_runtime: Handle::current(),
            questions: Arc::new(Semaphore::new(QUESTIONS_AT_ONCE)),
            password_checks: Arc::new(Semaphore::new(1)),
            visits: Visits::default(),
        }
    }

    fn listen(self: Arc<Self>, address: SocketAddr) -> std::io::Result<SocketAddr> {
        let listener = bind_tcp(address)?.into_std()?;
        let address = listener.local_addr()?;
        std::thread::Builder::new()
            .name("console".into())
            .spawn(move || {
                let runtime = Builder::new_current_thread().enable_all().build();
                if let Err(error) =
                    runtime.and_then(|runtime| runtime.block_on(self.serve(listener)))
                {
                    tracing::error!(%error, "the console has stopped; logins go on");
                }
            })?;
        Ok(address)
    }

    /// `None` once a reload has taken the section away.
    fn settings(&self) -> Option<Arc<ConsoleSettings>> {
        self.helpdesk.console_settings()
    }

    /// Once begun it runs to its end, so that an action is audited even if the browser has gone.
    async fn ask<T, F>(&self, question: impl FnOnce(Arc<Helpdesk>) -> F) -> Result<T>
    where
        T: Send + 'static,
        F: Future<Output = T> + Send + 'static,
    {
        let asking = async {
            let permit = self.questions.clone().acquire_owned().await.ok()?;
            let answering = question(self.helpdesk.clone());
            let task = self.server_runtime.spawn(async move {
                let answer = answering.await;
                tokio::spawn(async move {
                    tokio::time::sleep(REST).await;
                    drop(permit);
                });
                answer
            });
            task.await.ok()
        };
        let answer = timeout(QUESTION_DEADLINE, asking).await;
        answer.ok().flatten().ok_or_else(Problem::busy)
    }
}
