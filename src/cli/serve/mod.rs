//! `esa-radius serve`: start, reload on SIGHUP, stop on SIGTERM, and keep systemd told.

mod reload;
mod systemd;

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use sd_notify::NotifyState;
use tokio::sync::mpsc;

use self::reload::{Fixed, Reloader, Signals, log_warnings};
use self::systemd::{feed_watchdog, notify};
use super::exit::Result;
use super::terminal;
use super::wiring::{self, Outputs, block_on};
use crate::config::{self, Config};
use crate::helpdesk::control::Socket;
use crate::helpdesk::{Helpdesk, Presence};
use crate::observe::Logs;
use crate::pki::revocation::{ListFolder, Watch};
use crate::server::Listeners;
use crate::support::clock;
use crate::support::path::resolved;
use crate::support::time::Time;
use crate::{console, enrolment};

pub fn run(path: &Path) -> Result {
    let mut config = config::load(path)?;
    config.state.journal_file = Some(config::familiar_places_file(path));
    // The usual soft limit of 1024 is less than the connection caps add up to.
    if let Ok((_, hard)) = getrlimit(Resource::RLIMIT_NOFILE) {
        let _ = setrlimit(Resource::RLIMIT_NOFILE, hard, hard);
    }
    let logs = Logs::install()?;
    let outcome = block_on(config.server.threads, serve(path, config, logs.clone()));
    logs.flush();
    outcome
}

async fn serve(path: &Path, config: Config, logs: Arc<Logs>) -> Result {
    let stop = terminal::stop_signal()?;
    let signals = Signals::listen()?;
    let outputs = Outputs::open(&config.log)?;
    let listeners = Listeners::open(&config.server)?;
    logs.configure(config.log.format, None);
    log_warnings(&config);
    let last_run = config::familiar_places_file(path)
        .metadata()
        .and_then(|file| file.modified());
    clock::start_watching(last_run.ok().map(Time::of));
    let fixed = Fixed::of(&config);
    let log = config.log.clone();
    let history = config.history.clone();
    let files = config::written_files(path, &config);
    let folders = BTreeSet::from_iter(
        files
            .iter()
            .filter_map(|file| Some(resolved(file).parent()?.to_owned())),
    );
    let has_redis = config.state.redis.is_some();
    let list_folder = ListFolder::within(&config::state_folder(path));
    let revocations: Vec<_> = config.server.revocations().cloned().collect();
    for revocation in &revocations {
        list_folder.restore(revocation);
    }
    let server = wiring::start(config, logs.clone()).await?;
    outputs.switch(&logs, &server);
    let mut listen = Vec::new();
    for (service, address) in listeners.addresses() {
        tracing::info!(service, %address, "listening");
        listen.extend((service == "authentication").then_some(address));
    }
    server.serve(listeners);
    let (reload_requests, requested_reloads) = mpsc::channel(1);
    let mut helpdesk = Helpdesk::new(&server, path, history, Some(reload_requests));
    if has_redis {
        helpdesk.presence = Some(Presence::start(server.current.clone(), listen).await);
    }
    let helpdesk = Arc::new(helpdesk);
    let _control = open_control_socket(path, &helpdesk);
    report_start("console", console::start(&helpdesk));
    report_start("enrolment", enrolment::start(&helpdesk));
    let reloader = Reloader {
        helpdesk: helpdesk.clone(),
        path: path.to_owned(),
        fixed,
        log,
        logs,
        server: server.clone(),
        watch: Some(Watch::start(revocations, &list_folder).await),
        list_folder,
    };
    let reloads = tokio::spawn(reloader.run(signals, requested_reloads));
    let rechecks = tokio::spawn(helpdesk.clone().recheck_for_ever());
    tokio::spawn(helpdesk.clone().undo_unfinished_enrolments_for_ever());
    tokio::spawn(helpdesk.clone().watch_for_ever(Vec::from_iter(folders)));
    tokio::spawn(feed_watchdog());
    tracing::info!(version = env!("CARGO_PKG_VERSION"), "ready");
    notify(&[NotifyState::Ready]);

    stop.await;
    reloads.abort();
    rechecks.abort();
    notify(&[NotifyState::Stopping]);
    tracing::info!("stopping");
    let unfinished = server.stop().await;
    if let Some(presence) = &helpdesk.presence {
        presence.leave().await;
    }
    server.current.load_full().login.records.state.flush().await;
    if let Some(history) = &server.recorder.history {
        history.close().await;
        let records = history.health().records_waiting;
        if records > 0 {
            tracing::warn!(
                records,
                "the history could not be written, and lacks the last records"
            );
        }
    }
    tracing::info!(unfinished, "stopped");
    Ok(ExitCode::SUCCESS)
}

fn report_start(service: &str, started: std::result::Result<Option<SocketAddr>, String>) {
    match started {
        Ok(Some(address)) => tracing::info!(service, %address, "listening"),
        Ok(None) => {}
        Err(cause) => tracing::error!(cause, "cannot start the {service}; logins go on"),
    }
}

fn open_control_socket(config_path: &Path, helpdesk: &Arc<Helpdesk>) -> Option<Socket> {
    match Socket::open(config_path, helpdesk.clone()) {
        Ok(socket) => {
            tracing::info!(socket = %socket.path().display(), "taking commands");
            Some(socket)
        }
        Err(cause) => {
            tracing::warn!(
                cause,
                "cannot make the control socket; logins go on, and SIGHUP reloads"
            );
            None
        }
    }
}
