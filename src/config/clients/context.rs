//! What a client is read against.

use std::net::SocketAddr;

use crate::radius::dictionary::Dictionary;
use crate::server::EapSettings;
use crate::{directory, esa};

/// What the rest of the file has settled.
pub struct Context<'a> {
    pub dictionary: &'a Dictionary,
    pub stores: &'a directory::Settings,
    pub esa: &'a esa::Settings,
    pub eap: Option<&'a EapSettings>,
    pub has_radsec: bool,
    pub listen: &'a [SocketAddr],
    pub accounting_listen: &'a [SocketAddr],
}
