//! `esa-radius serve`: start, reload on SIGHUP, stop on SIGTERM, and keep systemd told.

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use sd_notify::NotifyState;
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::wiring::{self, Outputs};
use super::{Result, block_on, doctor, terminal};
use crate::config::{self, Config};
use crate::directory::local;
use crate::observe::{self, Logs};
use crate::server::{Listeners, Server};
use crate::state;

const RELOAD_DEADLINE: Duration = Duration::from_secs(20);

pub fn run(path: &Path) -> Result {
    let config = config::load(path)?;
    // The usual soft limit of 1024 is less than the connection caps add up to.
    if let Ok((_, hard)) = getrlimit(Resource::RLIMIT_NOFILE) {
        let _ = setrlimit(Resource::RLIMIT_NOFILE, hard, hard);
    }
    let logs = Logs::install()?;
    let outcome = block_on(config.server.threads, serve(path, config, logs.clone()));
    logs.flush();
    outcome
}

fn notify(states: &[NotifyState<'_>]) {
    if let Err(error) = sd_notify::notify(states) {
        tracing::warn!(%error, "cannot reach systemd");
    }
}

async fn serve(path: &Path, config: Config, logs: Arc<Logs>) -> Result {
    let (stop, hangups) = (terminal::stop_signal()?, signal(SignalKind::hangup())?);
    let (outputs, listeners) = (
        Outputs::open(&config.log)?,
        Listeners::open(&config.server)?,
    );
    logs.configure(config.log.format, None);
    log_warnings(&config);
    let (fixed, log) = (Fixed::of(&config), config.log.clone());
    let server = wiring::server(config, Some(logs.clone()), None).await?;
    outputs.switch(&logs, &server);
    for (service, address) in listeners.addresses() {
        tracing::info!(service, %address, "listening");
    }
    listeners.serve(&server);
    let reloader = Reloader {
        path: path.to_owned(),
        fixed,
        log,
        logs,
        server: server.clone(),
    };
    let reloads = tokio::spawn(reloader.run(hangups));
    tokio::spawn(feed_watchdog());
    tracing::info!(version = env!("CARGO_PKG_VERSION"), "ready");
    notify(&[NotifyState::Ready]);

    stop.await;
    reloads.abort();
    notify(&[NotifyState::Stopping]);
    tracing::info!("stopping");
    let unfinished = server.stop().await;
    tracing::info!(unfinished, "stopped");
    Ok(ExitCode::SUCCESS)
}

/// Runs beside the requests, so it stops when they do.
async fn feed_watchdog() {
    if let Some(limit) = sd_notify::watchdog_enabled() {
        loop {
            notify(&[NotifyState::Watchdog]);
            tokio::time::sleep(limit / 3).await;
        }
    }
}

fn log_warnings(config: &Config) {
    for warning in config
        .warnings
        .iter()
        .cloned()
        .chain(doctor::break_glass_trouble(config))
    {
        tracing::warn!(detail = warning, "configuration warning");
    }
}

/// The settings that only a restart can change.
struct Fixed {
    by_name: [(&'static str, String); 5],
    state: state::Settings,
}

impl Fixed {
    fn of(Config { server, state, .. }: &Config) -> Self {
        let radsec = server.radsec.as_ref().map(|radsec| &radsec.listen);
        Self {
            by_name: [
                ("server.listen", format!("{:?}", server.listen)),
                (
                    "server.accounting_listen",
                    format!("{:?}", server.accounting_listen),
                ),
                (
                    "server.metrics_listen",
                    format!("{:?}", server.metrics_listen),
                ),
                ("server.threads", server.threads.to_string()),
                ("radsec.listen", format!("{radsec:?}")),
            ],
            state: state.clone(),
        }
    }

    fn changed_in(&self, new: &Self) -> Vec<&'static str> {
        let named = self.by_name.iter().zip(&new.by_name);
        let (old, new) = (&self.state, &new.state);
        (named.map(|(old, new)| (old.0, old != new)))
            .chain([
                (
                    "limits.challenges",
                    old.max_challenges != new.max_challenges,
                ),
                (
                    "state.used_codes_file",
                    old.used_codes_file != new.used_codes_file,
                ),
                ("state.redis", old.redis != new.redis),
            ])
            .filter_map(|(name, changed)| changed.then_some(name))
            .collect()
    }
}

struct Reloader {
    path: PathBuf,
    fixed: Fixed,
    log: observe::Settings,
    logs: Arc<Logs>,
    server: Arc<Server>,
}

/// Reads files away from the network thread.
async fn off_thread<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let done = tokio::time::timeout(RELOAD_DEADLINE, tokio::task::spawn_blocking(work)).await;
    done.map_err(|_| "reading the files took more than 20 s")??
}

impl Reloader {
    async fn run(mut self, mut hangups: Signal) {
        while hangups.recv().await.is_some() {
            if let Ok(now) = NotifyState::monotonic_usec_now() {
                notify(&[NotifyState::Reloading, now]);
            }
            let outcome = self.reload().await;
            self.server
                .metrics
                .last_reload_failed
                .set(outcome.is_err().into());
            let status = match outcome {
                Ok(()) => {
                    tracing::info!("reloaded");
                    "Serving".to_owned()
                }
                Err(error) => {
                    // Log rotation sends the same signal, and must work whatever state the file is in.
                    let log = self.log.clone();
                    if let Ok(outputs) = off_thread(move || Outputs::open(&log)).await {
                        outputs.switch(&self.logs, &self.server);
                    }
                    tracing::error!(%error, "reload refused; the old settings stay in force");
                    format!("Serving with the old settings: {error}").replace('\n', " ")
                }
            };
            notify(&[NotifyState::Ready, NotifyState::Status(&status)]);
        }
    }

    /// A new store would take the file as not made yet, and pass its users' names on to LDAP.
    async fn refuse_vanished_users(&self, file: Option<PathBuf>) -> Result<()> {
        let Some(file) = file.filter(|file| !file.exists()) else {
            return Ok(());
        };
        let directory = self.server.current.load().login.directory.clone();
        let _ = directory.find(&[local::STORE_NAME.into()], "", &[]).await;
        match directory
            .health()
            .iter()
            .any(|store| !store.up && Path::new(&store.url) == file)
        {
            true => Err(format!("{} has vanished; put it back, or restart", file.display()).into()),
            false => Ok(()),
        }
    }

    async fn reload(&mut self) -> Result<()> {
        let (path, records) = (
            self.path.clone(),
            self.server.current.load().login.records.clone(),
        );
        let (generation, outputs, fixed, log, users_file) = off_thread(move || {
            let config = config::load(&path)?;
            log_warnings(&config);
            let (outputs, fixed, log) = (
                Outputs::open(&config.log)?,
                Fixed::of(&config),
                config.log.clone(),
            );
            let users_file = config.local.as_ref().map(|local| local.file.clone());
            Ok((
                wiring::generation(config, records)?,
                outputs,
                fixed,
                log,
                users_file,
            ))
        })
        .await?;
        self.refuse_vanished_users(users_file).await?;
        self.server.current.store(Arc::new(generation));
        outputs.switch(&self.logs, &self.server);
        self.log = log;
        for setting in self.fixed.changed_in(&fixed) {
            tracing::warn!(
                setting,
                "this change needs a restart; the old value stays in force"
            );
        }
        Ok(())
    }
}
