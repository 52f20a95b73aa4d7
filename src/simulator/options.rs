//! What a simulator is started with.

use std::net::{Ipv4Addr, SocketAddr};

/// The settings of a simulator, which its replicas inherit.
#[derive(Clone)]
pub struct Options {
    /// Must be a loopback address. Port 0 picks a free port.
    pub listen: SocketAddr,
    pub credentials: Vec<Credential>,
    pub dialect: Dialect,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 0).into(),
            credentials: Vec::new(),
            dialect: Dialect::default(),
        }
    }
}

/// An API account and its rights.
#[derive(Clone)]
pub struct Credential {
    pub username: String,
    pub password: String,
    pub auth: bool,
    pub management: bool,
}

/// A server on which the unconfirmed parts of the API differ from the usual guesses.
#[derive(Debug, Default, Clone)]
pub struct Dialect {
    /// Pairs of (usual, this server's). The usual path is then not found.
    pub renamed_paths: Vec<(String, String)>,
    /// Pairs of (usual, this server's), for the top-level keys of v2 auth requests.
    pub renamed_keys: Vec<(String, String)>,
    /// Extra string keys that v2 auth requests must carry.
    pub required_keys: Vec<String>,
    /// Writes every key of a v2 reply in lower case.
    pub lowercase_replies: bool,
}

impl Dialect {
    pub(super) fn path<'a>(&'a self, usual: &'a str) -> &'a str {
        self.renamed_paths
            .iter()
            .find(|(from, _)| from.trim_end_matches('/') == usual)
            .map_or(usual, |(_, to)| to)
    }

    pub(super) fn key<'a>(&'a self, usual: &'a str) -> &'a str {
        self.renamed_keys
            .iter()
            .find(|(from, _)| from == usual)
            .map_or(usual, |(_, to)| to)
    }
}
