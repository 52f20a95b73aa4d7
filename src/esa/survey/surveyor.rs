//! The server that is being asked.

use std::net::SocketAddr;
use std::sync::Arc;

use crate::esa::server::{Server, Shared};

/// Asks the server at one address, and no other.
pub struct Surveyor {
    pub(super) server: Server,
    pub(super) address: SocketAddr,
    pub(super) shared: Arc<Shared>,
}
