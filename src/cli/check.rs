//! `esa-radius check`

use std::path::Path;
use std::process::ExitCode;

use super::exit::Result;
use crate::directory::Stores;
use crate::{config, esa};

pub fn run(path: &Path) -> Result {
    let config = config::load(path)?;
    // Building the back ends connects to nothing, and finds what `serve` would refuse.
    Stores::new(&config.stores)?;
    esa::client(config.esa, None)?;
    for warning in &config.warnings {
        eprintln!("warning: {warning}");
    }
    for revocation in config.server.revocations() {
        if let Some((file, cause)) = revocation.unusable_files().next() {
            let outlook = "the server would start, and refuse that authority's certificates";
            return Err(format!("cannot use {file}: {cause}; {outlook}").into());
        }
    }
    let clients = config.server.clients.all().len();
    let stores = config.stores.names().len();
    say!(
        "{} is valid (clients: {clients}, user stores: {stores})",
        path.display()
    );
    Ok(ExitCode::SUCCESS)
}
