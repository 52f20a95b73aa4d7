//! `esa-radius serve`: start, reload on SIGHUP, stop on SIGTERM, and keep systemd told.

mod reload;

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};

use self::reload::{Fixed, Reloader};
use super::wiring::{self, Outputs};
use super::{Result, block_on, doctor, terminal};
use crate::config::{self, Config};
use crate::observe::Logs;
use crate::server::Listeners;

pub fn run(path: &Path) -> Result {
    let mut config = config::load(path)?;
    config.state.journal_file = Some(state_folder(path).join("familiar-places.jsonl"));
    // The usual soft limit of 1024 is less than the connection caps add up to.
    if let Ok((_, hard)) = getrlimit(Resource::RLIMIT_NOFILE) {
        let _ = setrlimit(Resource::RLIMIT_NOFILE, hard, hard);
    }
    let logs = Logs::install()?;
    let outcome = block_on(config.server.threads, serve(path, config, logs.clone()));
    logs.flush();
    outcome
}

/// The one that systemd has made for the service, or else the configuration's.
fn state_folder(config_path: &Path) -> PathBuf {
    let listed = std::env::var_os("STATE_DIRECTORY").unwrap_or_default();
    let first = std::env::split_paths(&listed).find(|folder| folder.is_absolute());
    first.unwrap_or_else(|| config_path.with_file_name(""))
}

fn notify(states: &[NotifyState<'_>]) {
    if let Err(error) = sd_notify::notify(states) {
        tracing::warn!(%error, "cannot reach systemd");
    }
}

async fn serve(path: &Path, config: Config, logs: Arc<Logs>) -> Result {
    let stop = terminal::stop_signal()?;
    let hangups = signal(SignalKind::hangup())?;
    let outputs = Outputs::open(&config.log)?;
    let listeners = Listeners::open(&config.server)?;
    logs.configure(config.log.format, None);
    log_warnings(&config);
    let fixed = Fixed::of(&config);
    let log = config.log.clone();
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
    server.current.load_full().login.records.state.flush().await;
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
    let about_break_glass = doctor::break_glass_trouble(config);
    for warning in config.warnings.iter().chain(&about_break_glass) {
        tracing::warn!(detail = warning, "configuration warning");
    }
}
