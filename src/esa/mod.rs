//! The client of ESA's API. Both generations sit behind the same two traits.

mod api;
pub mod enrolment;
mod error;
mod failure_cause;
mod http;
mod operation;
mod probe_user_lock;
mod request;
mod response;
mod server;
mod servers;
mod settings;
pub mod survey;
mod transcript;
mod v1;
mod v2;
mod v2_reply;

use std::sync::Arc;

pub use self::api::{
    Esa, Management, Methods, Push, PushStatus, Record, Standing, Started, Texting, User,
};
pub use self::error::{Error, Result};
pub use self::operation::{Api, Operation};
pub use self::servers::Links;
pub use self::settings::{Credentials, Proxy, Settings};
pub use self::transcript::{Call, Transcript};

use self::servers::Servers;

/// Connects to nothing yet. With a `transcript`, the shape of each call is kept there.
pub fn client(
    settings: Settings,
    transcript: Option<Arc<Transcript>>,
) -> Result<Arc<dyn Management>, String> {
    Ok(client_after(&Links::default(), settings, transcript)?.0)
}

/// One that takes over what it can of the `earlier` connections.
pub fn client_after(
    earlier: &Links,
    settings: Settings,
    transcript: Option<Arc<Transcript>>,
) -> Result<(Arc<dyn Management>, Links), String> {
    let api = settings.api;
    let servers = Servers::new(settings, transcript, earlier)?;
    let links = servers.links();
    Ok(match api {
        Api::V1 => (Arc::new(v1::V1(servers)), links),
        Api::V2 => (Arc::new(v2::V2(servers)), links),
    })
}
