//! The client of ESA's API. Both generations sit behind the same two traits.

mod http;
mod settings;
mod slots;
mod v1;
mod v2;

use std::sync::Arc;

use async_trait::async_trait;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

pub use self::http::Http;
pub use self::settings::{Api, Credentials, Settings};

use crate::support::failover::Health;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// Nothing was sent.
    #[error("cannot reach ESA: {0}")]
    Unreachable(String),
    #[error("ESA's certificate is not trusted: {0}")]
    Untrusted(String),
    #[error("all connections to ESA stayed busy")]
    Busy,
    #[error("ESA did not answer in time")]
    Timeout,
    #[error("the connection to ESA broke: {0}")]
    Broken(String),
    #[error("ESA answered HTTP 400: it could not read the request or its Authorization header")]
    BadRequest,
    #[error("ESA answered HTTP 401: it saw no API credentials")]
    NoCredentials,
    #[error("ESA answered HTTP 403: the API credentials are wrong or lack the right")]
    WrongCredentials,
    #[error("ESA answered HTTP {0}")]
    ServerFault(u16),
    #[error("ESA answered HTTP {0}")]
    Status(u16),
    #[error("ESA does not know this user")]
    UserNotFound,
    #[error("ESA answered ERROR_FAULT: {0}")]
    Fault(String),
    #[error("ESA's reply was not understood: {0}")]
    BadReply(String),
    #[error("ESA's {0} API has no {1}")]
    Unsupported(&'static str, &'static str),
}

impl Error {
    /// ESA may have acted on the call, although no answer came.
    pub fn is_uncertain(&self) -> bool {
        matches!(self, Self::Timeout | Self::Broken(_))
    }
}

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, Clone, Copy)]
pub struct User<'a> {
    pub name: &'a str,
    /// Overrides the realm in the settings.
    pub realm: Option<&'a str>,
    /// The server that began this login, which keeps it for as long as it lives.
    pub server: Option<&'a str>,
}

/// What a user can give as a second factor.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Methods {
    pub app: bool,
    pub token: bool,
    /// A text is on its way.
    pub texted: bool,
    pub can_text: bool,
    pub can_push: bool,
}

impl Methods {
    pub fn has_code(self) -> bool {
        self.app || self.token || self.texted
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Started {
    pub methods: Methods,
    /// ESA said in so many words that this user has no second factor.
    pub unenrolled: bool,
    pub server: String,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Push {
    pub id: Value,
    pub server: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PushStatus {
    Waiting,
    Approved,
    Declined,
    TimedOut,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Texting {
    /// Where the API leaves the choice, text only a user who has no other code.
    IfNeeded,
    Requested,
}

#[async_trait]
pub trait Esa: Send + Sync {
    /// May send one text.
    async fn start(&self, user: User<'_>, texting: Texting) -> Result<Started>;
    async fn verify(&self, user: User<'_>, code: &str) -> Result<bool>;
    fn supports_push(&self) -> bool;
    /// `None` if ESA sent no push to this user.
    async fn push(&self, user: User<'_>) -> Result<Option<Push>>;
    async fn poll(&self, user: User<'_>, push: &Push) -> Result<PushStatus>;
    /// Asks outright, for a user whose start or push brought nothing.
    async fn is_unenrolled(&self, user: User<'_>) -> Result<bool>;
    fn health(&self) -> Vec<Health>;
    async fn check_servers(&self);
}

/// A profile, a realm or a user, with keys in snake case.
pub type Record = Map<String, Value>;

#[async_trait]
pub trait Management: Esa {
    async fn profile(&self, name: &str) -> Result<Record>;
    async fn unlock(&self, name: &str) -> Result<()>;
    async fn deprovision(&self, name: &str) -> Result<()>;
    /// Returns the installation URL.
    async fn provision_app(&self, name: &str) -> Result<String>;
    async fn provision_sms(&self, name: &str) -> Result<()>;
    async fn realms(&self) -> Result<Vec<Record>>;
    async fn users(&self) -> Result<Vec<Record>>;
}

pub fn client(http: Arc<Http>) -> Arc<dyn Management> {
    match http.settings.api {
        Api::V1 => Arc::new(v1::V1(http)),
        Api::V2 => Arc::new(v2::V2(http)),
    }
}

fn missing(field: &str, kind: &str) -> Error {
    Error::BadReply(format!("`{field}` is missing or is not {kind}"))
}
