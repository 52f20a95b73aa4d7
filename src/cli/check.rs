//! `esa-radius check`

use std::path::Path;
use std::process::ExitCode;

use super::Result;
use crate::config;
use crate::directory::Stores;
use crate::esa;

pub fn run(path: &Path) -> Result {
    let config = config::load(path)?;
    // Building the back ends connects to nothing, and finds what `serve` would refuse.
    Stores::new(&config.stores)?;
    esa::client(config.esa, None)?;
    for warning in &config.warnings {
        eprintln!("warning: {warning}");
    }
    let clients = config.server.clients.all().len();
    let stores = config.stores.names().len();
    say!(
        "{} is valid (clients: {clients}, user stores: {stores})",
        path.display()
    );
    Ok(ExitCode::SUCCESS)
}
