//! The server's end of the control socket.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use nix::unistd::{Uid, User, geteuid};
use serde::Serialize;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::UnixListener;
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

use super::{LONGEST_TRACE, Question, Traced, location};
use crate::helpdesk::{Helpdesk, Operator, Result};
use crate::observe::Subscription;

const MAX_CONNECTIONS: usize = 32;
/// Fewer, so that traces cannot keep a reload out.
const MAX_TRACES: usize = 8;
const MAX_QUESTION_BYTES: u64 = 4096;
const IO_DEADLINE: Duration = Duration::from_secs(10);
const ANSWER_DEADLINE: Duration = Duration::from_secs(60);

/// The socket's file, which is removed when this is dropped.
pub struct Socket(PathBuf);

impl Drop for Socket {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}

impl Socket {
    /// Serves it in the first folder where it can be made.
    pub fn open(config: &Path, helpdesk: Arc<Helpdesk>) -> Result<Self> {
        let mut causes = Vec::new();
        for path in location::for_server(config) {
            if location::connect(&path).is_ok() {
                return Err(format!(
                    "another server with this configuration has {}",
                    path.display()
                ));
            }
            match bind(&path) {
                Ok(listener) => {
                    tokio::spawn(accept_for_ever(listener, helpdesk));
                    return Ok(Self(path));
                }
                Err(error) => causes.push(format!("{}: {error}", path.display())),
            }
        }
        Err(causes.join("; "))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }
}

fn bind(path: &Path) -> io::Result<UnixListener> {
    // Only a server that was killed leaves one behind.
    let _ = fs::remove_file(path);
    let listener = location::with_short_name(path, |path| UnixListener::bind(path))?;
    fs::set_permissions(path, Permissions::from_mode(0o600))?;
    Ok(listener)
}

async fn accept_for_ever(listener: UnixListener, helpdesk: Arc<Helpdesk>) {
    let connections = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    let traces = Arc::new(Semaphore::new(MAX_TRACES));
    while let Ok(permit) = connections.clone().acquire_owned().await {
        let Ok((stream, _)) = listener.accept().await else {
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        // The file's mode says the same, but someone may change that.
        let Ok(caller) = stream.peer_cred() else {
            continue;
        };
        let call = Call::new(stream, helpdesk.clone(), traces.clone());
        tokio::spawn(async move {
            let _ = call.serve(Uid::from_raw(caller.uid())).await;
            drop(permit);
        });
    }
}

/// One command's connection.
pub struct Call<S> {
    stream: BufReader<S>,
    helpdesk: Arc<Helpdesk>,
    traces: Arc<Semaphore>,
}

impl<S: AsyncRead + AsyncWrite + Unpin> Call<S> {
    pub fn new(stream: S, helpdesk: Arc<Helpdesk>, traces: Arc<Semaphore>) -> Self {
        Self {
            stream: BufReader::new(stream),
            helpdesk,
            traces,
        }
    }

    pub async fn serve(mut self, caller: Uid) -> io::Result<()> {
        let mut line = Vec::new();
        let mut limited = (&mut self.stream).take(MAX_QUESTION_BYTES);
        timeout(IO_DEADLINE, limited.read_until(b'\n', &mut line)).await??;
        if !caller.is_root() && caller != geteuid() {
            return self
                .refuse("only root and the server's own user may ask it; use sudo")
                .await;
        }
        let Ok(question) = serde_json::from_slice(&line) else {
            return self.refuse("the running server does not understand this; if it is another release, restart it").await;
        };
        let helpdesk = self.helpdesk.clone();
        match question {
            Question::Health => self.answer(async { Ok(true) }).await,
            Question::Status => self.answer(async { Ok(helpdesk.status().await) }).await,
            Question::Why {
                user,
                client,
                supposed,
            } => {
                self.answer(helpdesk.why(&user, client.as_deref(), &supposed))
                    .await
            }
            Question::Throttles { user, client, from } => {
                self.answer(helpdesk.throttles(&user, client.as_deref(), from.as_deref()))
                    .await
            }
            Question::Unblock { target, sudo_user } => {
                let operator = Operator::of(caller, sudo_user).await;
                self.answer(helpdesk.unblock(&target, &operator)).await
            }
            Question::IssueBypass { request, sudo_user } => {
                let operator = Operator::of(caller, sudo_user).await;
                self.answer(helpdesk.issue_bypass(&request, &operator))
                    .await
            }
            Question::RevokeBypass { user, sudo_user } => {
                let operator = Operator::of(caller, sudo_user).await;
                self.answer(helpdesk.revoke_bypass(&user, &operator)).await
            }
            Question::BypassCodes => {
                self.answer(async { Ok(helpdesk.bypass_codes().await) })
                    .await
            }
            Question::Invite { request, sudo_user } => {
                let operator = Operator::of(caller, sudo_user).await;
                self.answer(helpdesk.invite(&request, &operator)).await
            }
            Question::NoteChangeInEsa { esa_name } => {
                helpdesk.note_change_in_esa(&esa_name).await;
                self.answer(async { Ok(()) }).await
            }
            Question::Disconnect { user, sudo_user } => {
                let operator = Operator::of(caller, sudo_user).await;
                self.answer(helpdesk.disconnect(&user, &operator)).await
            }
            Question::Record { change, sudo_user } => {
                helpdesk.record(&Operator::of(caller, sudo_user).await, change);
                self.answer(helpdesk.await_records()).await
            }
            Question::Reload => self.answer(helpdesk.reload()).await,
            Question::PrepareHistory { user, client } => {
                let briefing = helpdesk.prepare_history(user.as_deref(), client.as_deref());
                self.answer(async { Ok(briefing.await) }).await
            }
            Question::Trace {
                user,
                client,
                length,
            } => {
                let Ok(_permit) = self.traces.clone().try_acquire_owned() else {
                    return self
                        .refuse(&format!("{MAX_TRACES} traces are running already"))
                        .await;
                };
                match helpdesk.trace(user.as_deref(), client).await {
                    Ok(subscription) => self.trace(subscription, length.min(LONGEST_TRACE)).await,
                    Err(cause) => self.refuse(&cause).await,
                }
            }
        }
    }

    async fn answer<T: Serialize>(
        &mut self,
        answer: impl Future<Output = Result<T>>,
    ) -> io::Result<()> {
        match timeout(ANSWER_DEADLINE, answer).await {
            Ok(answer) => self.send(json_line(&answer)?).await,
            Err(_) => {
                self.refuse("the back ends took too long; run `esa-radius doctor`")
                    .await
            }
        }
    }

    async fn refuse(&mut self, cause: &str) -> io::Result<()> {
        self.send(json_line(&Err::<(), _>(cause))?).await
    }

    async fn trace(&mut self, mut subscription: Subscription, length: Duration) -> io::Result<()> {
        self.answer(async { Ok(()) }).await?;
        let mut end = std::pin::pin!(sleep(length));
        loop {
            tokio::select! {
                biased;
                () = &mut end => break,
                Some(step) = subscription.steps.recv() => self.send(json_line(&Traced::Step(step))?).await?,
                _hung_up = self.stream.read_u8() => return Ok(()),
            }
        }
        let steps_missed = subscription.missed.load(Relaxed);
        self.send(json_line(&Traced::End { steps_missed })?).await
    }

    async fn send(&mut self, line: Vec<u8>) -> io::Result<()> {
        timeout(IO_DEADLINE, self.stream.write_all(&line)).await?
    }
}

pub fn json_line(value: &impl Serialize) -> io::Result<Vec<u8>> {
    let mut line = serde_json::to_vec(value)?;
    line.push(b'\n');
    Ok(line)
}

impl Operator {
    /// The name may have to come from a directory, so it is looked up off the network thread.
    pub async fn of(uid: Uid, sudo_user: Option<String>) -> Self {
        let look_up = tokio::task::spawn_blocking(move || User::from_uid(uid));
        let name = match timeout(Duration::from_secs(2), look_up).await {
            Ok(Ok(Ok(Some(user)))) => user.name,
            _ => format!("uid {uid}"),
        };
        Self {
            name,
            sudo_user,
            source: None,
        }
    }
}
