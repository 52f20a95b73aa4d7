//! Finding out what a server speaks, by asking about a made-up user. `serve` never does this.

mod answer;
mod generation;

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use reqwest::header::LOCATION;
use url::{Position, Url};

pub use self::answer::Answer;
pub use self::generation::{CallFinding, Generation};

use super::operation::Rights;
use super::request::{MADE_UP_REALM, Payload, Request, nobody};
use super::response::Response;
use super::server::{Server, Shared, interpret};
use super::{Api, Error, Operation, Record, Result, Settings, Transcript, v2_reply};
use crate::net::connect::{self, ConnectError};
use crate::support::time::Time;
use crate::tls::{Certificate, TlsFault};

const MAX_REDIRECTS: usize = 3;

/// One of ESA's realms, as the management API lists it.
#[derive(Clone)]
pub struct Realm {
    pub id: String,
    pub name: String,
    pub kind: String,
    pub users: Option<u64>,
}

impl Realm {
    fn read(record: &Record) -> Option<Self> {
        let text = |key: &str| Some(record.get("realm")?.get(key)?.as_str()?.to_owned());
        Some(Self {
            id: text("id")?,
            name: text("name").unwrap_or_default(),
            kind: text("type").unwrap_or_default(),
            users: record.get("user_count").and_then(serde_json::Value::as_u64),
        })
    }
}

/// What one server does with each generation's calls.
pub struct Survey {
    pub v1: Generation,
    pub v2: Generation,
    pub realms: Result<Vec<Realm>>,
    /// Whether a profile can be read in the configured generation.
    pub profile: Result<()>,
    /// The server answers for the configured realm otherwise than for a made-up one.
    pub tells_realm_apart: bool,
    /// It answers about the made-up user as about a real one.
    pub knows_nobody: bool,
}

impl Survey {
    pub fn of(&self, api: Api) -> &Generation {
        match api {
            Api::V1 => &self.v1,
            Api::V2 => &self.v2,
        }
    }

    /// The generation to use here: v2 wherever there is one, since v1's start call has moved there.
    pub fn best(&self) -> Option<&Generation> {
        if self.v2.can_work() || self.v1.got_the_other_generations_reply() {
            return Some(&self.v2);
        }
        self.v1.can_work().then_some(&self.v1)
    }
}

/// Those of a URL's host, or of the proxy.
pub async fn addresses(settings: &Settings, url: &str) -> Result<Vec<SocketAddr>> {
    let url = Url::parse(url).map_err(|error| ConnectError::Lookup(error.to_string()))?;
    let (host, port) = settings.first_hop(&url);
    Ok(connect::look_up(host, port, settings.timeout).await?)
}

/// Asks the server at one address, and no other.
pub struct Surveyor {
    server: Server,
    address: SocketAddr,
}

impl Surveyor {
    pub fn new(
        settings: &Settings,
        url: &str,
        address: SocketAddr,
        transcript: Option<Arc<Transcript>>,
    ) -> Result<Self, String> {
        let url = Url::parse(url).map_err(|error| format!("{url}: {error}"))?;
        let shared = Shared::new(settings.clone(), transcript, None)?;
        let server = Server::new(&url, address, &shared);
        Ok(Self { server, address })
    }

    pub fn last_certificate(&self) -> Option<Certificate> {
        self.server.shared.transport.tls.last_seen()
    }

    /// reqwest has one deadline for connecting and for the handshake, whose cures differ.
    async fn sign_of_life(&self) -> Result<()> {
        let settings = self.server.settings();
        let life = self.server.sign_of_life().await;
        if life != Err(ConnectError::Timeout.into()) {
            return life;
        }
        connect::tcp(self.address, self.server.check_deadline()).await?;
        Err(Error::Unreachable(match settings.proxy {
            Some(_) => ConnectError::Proxy("no answer in time".into()),
            None => TlsFault::Silent.into(),
        }))
    }

    pub async fn survey(&self) -> Result<Survey> {
        let configured = self.server.settings();
        let life = self.sign_of_life().await;
        // The configured paths may be what is wrong.
        if !matches!(life, Ok(()) | Err(Error::NotTheApi(_))) {
            life.clone()?;
        }
        let mut v2_settings = configured.speaking(Api::V2);
        let realms = self.realms(&v2_settings).await;
        if let Ok(realms) = &realms
            && !realms
                .iter()
                .any(|realm| realm.id.eq_ignore_ascii_case(&configured.realm))
            && let Some(first) = realms.first()
        {
            v2_settings.realm = first.id.clone();
            v2_settings.realm_type = first.kind.clone();
        }
        let no_such_call = configured
            .about_nobody(Operation::Start, None)
            .at("/auth/v2/NoSuchCall");
        let no_such_call = self.server.send(&no_such_call, Some(Rights::Auth)).await?;
        // v2 comes first, since it shows whether ESA registers the made-up user.
        let v2 = Generation::find(&self.server, &v2_settings, &no_such_call).await?;
        let v1_settings = configured.speaking(Api::V1);
        let survey = Survey {
            v1: Generation::find(&self.server, &v1_settings, &no_such_call).await?,
            v2,
            tells_realm_apart: self.tells_realm_apart().await?,
            profile: self.profile().await,
            knows_nobody: self.server.knows_nobody.load(Relaxed),
            realms,
        };
        if survey.best().is_none() {
            life?;
        }
        Ok(survey)
    }

    async fn realms(&self, settings: &Settings) -> Result<Vec<Realm>> {
        let request = settings.realms();
        let response = self.server.send(&request, Some(Rights::Management)).await?;
        let records = v2_reply::records(&interpret(settings, Operation::Realms, &response)?)?;
        let realms: Option<_> = records.iter().map(Realm::read).collect();
        realms.ok_or_else(|| Error::missing("Realm", "an object with an Id"))
    }

    async fn profile(&self) -> Result<()> {
        let settings = self.server.settings();
        let request = settings.profile(nobody(None).name, None)?;
        let response = self.server.send(&request, Some(Rights::Management)).await?;
        match interpret(settings, Operation::Profile, &response) {
            Ok(_) | Err(Error::UserNotFound) => Ok(()),
            Err(error) => Err(error),
        }
    }

    async fn tells_realm_apart(&self) -> Result<bool> {
        let settings = self.server.settings();
        if settings.api == Api::V1 || settings.realm.is_empty() {
            return Ok(false);
        }
        let mut answers = Vec::new();
        // Twice, so that a time or a request number in the body does not pass for a difference.
        for realm in [&settings.realm, MADE_UP_REALM, MADE_UP_REALM] {
            let request = settings.about_nobody(Operation::Start, Some(realm));
            let response = self.server.send(&request, Some(Rights::Auth)).await?;
            let body = String::from_utf8_lossy(&response.body).replace(realm, "");
            answers.push((response.status, body));
        }
        Ok(answers[0] != answers[1] && answers[1] == answers[2])
    }

    /// By the server's clock, to the second.
    pub async fn time(&self) -> Option<Time> {
        let request = self.server.settings().about_nobody(Operation::Start, None);
        let response = self.server.send(&request.emptied(), None).await.ok()?;
        response.date().map(Time::of)
    }

    /// The server's own reference, if it shows one.
    pub async fn apidoc(&self) -> Option<String> {
        let page = self.page("/apidoc").await?;
        // The generator of that name writes an empty page, and keeps the calls in a script.
        if !page.contains("auth/v")
            && let Some(data) = self.page("/apidoc/api_data.js").await
        {
            return Some(page + &data);
        }
        Some(page)
    }

    async fn page(&self, path: &str) -> Option<String> {
        let mut request = Request {
            payload: Payload::Nothing,
            ..self.server.settings().realms().at(path)
        };
        let mut account = None;
        for _ in 0..=MAX_REDIRECTS + 1 {
            let response = self.server.send(&request, account).await.ok()?;
            match response.status {
                200 => return Some(String::from_utf8_lossy(&response.body).into_owned()),
                401 if account.is_none() => account = Some(Rights::Auth),
                300..=399 => request.path = self.redirect_within(&request.path, &response)?,
                _ => return None,
            }
        }
        None
    }

    fn redirect_within(&self, path: &str, response: &Response) -> Option<String> {
        let from = self.server.url.join(path).ok()?;
        let location = response.headers.get(LOCATION)?.to_str().ok()?;
        let to = from.join(location).ok()?;
        if to.origin() != from.origin() {
            return None;
        }
        Some(to[Position::BeforePath..Position::AfterQuery].to_owned())
    }
}
