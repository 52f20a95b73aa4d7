//! The ESA server at one address: a call to it, and the questions that show whether it is serving.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use futures_util::future::BoxFuture;
use reqwest::Method;
use reqwest::header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE, HOST, HeaderMap, HeaderValue};
use serde_json::Value;
use tokio::time::Instant;
use url::{Position, Url};
use zeroize::Zeroizing;

use super::http::{Link, Transport};
use super::operation::Rights;
use super::request::{Payload, Request};
use super::response::{Response, open_envelope};
use super::{Api, Credentials, Error, Operation, Result, Settings, Transcript, v2_reply};
use crate::net::failover::{Condition, Member, Probe};
use crate::support::lock;

const MAX_REPLY_BYTES: usize = 64 << 10;
/// A realm's whole user list comes as one reply.
const MAX_USER_LIST_BYTES: usize = 64 << 20;
const MAX_PAGE_BYTES: usize = 4 << 20;
/// A login has already waited for a whole timeout when a check follows that.
const LONGEST_CHECK: Duration = Duration::from_secs(2);

/// What all the servers of one configuration have in common.
pub struct Shared {
    pub settings: Settings,
    pub transport: Arc<Transport>,
    transcript: Option<Arc<Transcript>>,
    auth: HeaderValue,
    management: HeaderValue,
}

impl Shared {
    pub fn new(
        settings: Settings,
        transcript: Option<Arc<Transcript>>,
        earlier: Option<&Arc<Transport>>,
    ) -> Result<Arc<Self>, String> {
        let new = Transport::new(&settings)?;
        let same = earlier.filter(|earlier| earlier.is_like(&new)).cloned();
        Ok(Arc::new(Self {
            transport: same.unwrap_or_else(|| Arc::new(new)),
            transcript,
            auth: basic(&settings.auth)?,
            management: basic(settings.management.as_ref().unwrap_or(&settings.auth))?,
            settings,
        }))
    }
}

fn basic(credentials: &Credentials) -> Result<HeaderValue, String> {
    let pair = Zeroizing::new(format!(
        "{}:{}",
        credentials.username, *credentials.password
    ));
    let text = Zeroizing::new(format!("Basic {}", BASE64_STANDARD.encode(pair)));
    let mut header = HeaderValue::try_from(text.as_str()).map_err(|e| e.to_string())?;
    header.set_sensitive(true);
    Ok(header)
}

/// A question that many failed calls have at once, and that is asked once for them all.
#[derive(Default)]
struct Check(tokio::sync::Mutex<Option<(Instant, Result<()>)>>);

impl Check {
    async fn answer(&self, ask: impl Future<Output = Result<()>>) -> Result<()> {
        let wanted_at = Instant::now();
        let mut latest = self.0.lock().await;
        if let Some((answered_at, answer)) = &*latest
            && *answered_at > wanted_at
        {
            return answer.clone();
        }
        let answer = Box::pin(ask).await;
        *latest = Some((Instant::now(), answer.clone()));
        answer
    }
}

/// One address of an ESA URL, with its connections and its latest health checks.
pub struct Server {
    /// Its path is that of a reverse proxy, and usually empty.
    pub url: Url,
    /// By the path that the settings give.
    operation_urls: BTreeMap<String, Url>,
    /// Those of a login's calls, with the two that reqwest would otherwise add each time.
    login_headers: HeaderMap,
    pub shared: Arc<Shared>,
    link: Arc<Link>,
    life: Check,
    start: Check,
    authenticate: Check,
    /// The call about nobody that failed. The server is not working until it passes.
    failed_check: Mutex<Option<Request>>,
    pub has_just_failed_a_user: AtomicBool,
    /// It has answered about the made-up user as about a real one.
    pub knows_nobody: AtomicBool,
    /// The end of the latest Retry-After.
    pub polls_resume_at: Mutex<Option<Instant>>,
}

impl Server {
    /// With a proxy, `address` is the proxy's.
    pub fn new(url: &Url, address: SocketAddr, shared: &Arc<Shared>) -> Self {
        let (host, _) = shared.settings.first_hop(url);
        let paths = shared.settings.paths.values();
        Self {
            url: url.clone(),
            operation_urls: paths.map(|path| (path.clone(), join(url, path))).collect(),
            login_headers: headers_of(url, Some(&shared.auth)),
            link: shared.transport.link(url.as_str(), host, address),
            shared: shared.clone(),
            life: Check::default(),
            start: Check::default(),
            authenticate: Check::default(),
            failed_check: Mutex::default(),
            has_just_failed_a_user: AtomicBool::new(false),
            knows_nobody: AtomicBool::new(false),
            polls_resume_at: Mutex::default(),
        }
    }

    pub fn settings(&self) -> &Settings {
        &self.shared.settings
    }

    fn encode(&self, request: &Request, account: Option<Rights>) -> (reqwest::Request, Bytes) {
        let known = self.operation_urls.get(&request.path).cloned();
        let mut url = known.unwrap_or_else(|| join(&self.url, &request.path));
        let (method, body) = match &request.payload {
            Payload::Json(body) => (Method::POST, body.clone()),
            Payload::Segment(name) => {
                url.set_path(&format!("{}/{name}", url.path().trim_end_matches('/')));
                (Method::GET, Bytes::new())
            }
            Payload::Nothing => (Method::GET, Bytes::new()),
        };
        let mut encoded = reqwest::Request::new(method, url);
        *encoded.headers_mut() = match account {
            Some(Rights::Auth) => self.login_headers.clone(),
            Some(Rights::Management) => headers_of(&self.url, Some(&self.shared.management)),
            None => headers_of(&self.url, None),
        };
        (encoded, body)
    }

    /// The reply as it came, whatever its status.
    pub async fn exchange(
        &self,
        request: &Request,
        account: Option<Rights>,
        deadline: Duration,
    ) -> Result<Response> {
        let max_bytes = match (request.operation, &request.payload) {
            (Operation::Users, _) => MAX_USER_LIST_BYTES,
            (_, Payload::Nothing) => MAX_PAGE_BYTES,
            _ => MAX_REPLY_BYTES,
        };
        let (encoded, body) = self.encode(request, account);
        let outcome = self.link.send(encoded, body, max_bytes, deadline).await;
        if let Some(transcript) = &self.shared.transcript {
            transcript.record(request, account, &outcome);
        }
        outcome
    }

    /// The same, within the usual deadline.
    pub async fn send(&self, request: &Request, account: Option<Rights>) -> Result<Response> {
        self.exchange(request, account, self.settings().timeout)
            .await
    }

    pub async fn call(&self, request: &Request, deadline: Duration) -> Result<Value> {
        let account = Some(request.operation.rights());
        let response = self.exchange(request, account, deadline).await?;
        interpret(self.settings(), request.operation, &response)
    }

    /// For a question that follows a call which has timed out.
    pub fn check_deadline(&self) -> Duration {
        LONGEST_CHECK.min(self.settings().timeout)
    }

    /// Whether ESA's API is there at all: it answers a call with no credentials by 401.
    pub async fn sign_of_life(&self) -> Result<()> {
        self.life.answer(self.look_for_life()).await
    }

    async fn look_for_life(&self) -> Result<()> {
        let mut status = 0;
        // Either path may be wrong without the other.
        for operation in [Operation::Start, Operation::Authenticate] {
            let request = self.settings().about_nobody(operation, None).emptied();
            status = self.send(&request, None).await?.status;
            if status == 401 {
                return Ok(());
            }
        }
        // A server that departs from the guide here must still make something of credentials.
        let harmless = match self.settings().api {
            Api::V1 => Operation::Authenticate,
            Api::V2 => Operation::Start,
        };
        let request = self.settings().about_nobody(harmless, None);
        let response = self.send(&request, Some(Rights::Auth)).await?;
        let answer = interpret(self.settings(), request.operation, &response);
        let is_understood = match &answer {
            Ok(reply) => reply.is_object(),
            Err(error) => *error == Error::UserNotFound,
        };
        if is_understood && (response.status != status || response.is_success()) {
            return Ok(());
        }
        Err(Error::NotTheApi(status))
    }

    /// Makes a call like `operation` about a made-up user. `Ok` if it is answered as it should be.
    pub async fn ask_about_nobody(
        &self,
        operation: Operation,
        realm: Option<&str>,
        deadline: Duration,
    ) -> Result<()> {
        let request = self.settings().about_nobody(operation, realm);
        let check = match request.operation {
            Operation::Start => &self.start,
            _ => &self.authenticate,
        };
        check.answer(self.pass(&request, deadline)).await
    }

    /// Wrong codes would lock a made-up user whom ESA has registered, so that one is sent none.
    async fn pass(&self, request: &Request, deadline: Duration) -> Result<()> {
        let settings = self.settings();
        if settings.api == Api::V2 && request.operation == Operation::Authenticate {
            let start = settings.about_nobody(Operation::Start, request.realm.as_deref());
            let started = self.judge(&start, deadline).await;
            if self.knows_nobody.load(Relaxed) || started.as_ref().is_err_and(Error::is_uncertain) {
                return started;
            }
        }
        self.judge(request, deadline).await
    }

    async fn judge(&self, request: &Request, deadline: Duration) -> Result<()> {
        let response = self.exchange(request, Some(Rights::Auth), deadline).await?;
        match interpret(self.settings(), request.operation, &response) {
            Ok(reply) => {
                self.knows_nobody
                    .fetch_or(v2_reply::is_start_reply(&reply), Relaxed);
                Ok(())
            }
            Err(Error::UserNotFound) if self.settings().api == Api::V1 => Ok(()),
            Err(Error::UserNotFound) => self.sign_of_life().await,
            Err(_) if Box::pin(self.has_locked_nobody(request, &response)).await => {
                self.knows_nobody.store(true, Relaxed);
                Ok(())
            }
            Err(error) => Err(error),
        }
    }

    pub fn note_failure_for_all(&self, operation: Operation, realm: Option<&str>) {
        *lock(&self.failed_check) = Some(self.settings().about_nobody(operation, realm));
    }

    pub fn note_success(&self) {
        *lock(&self.failed_check) = None;
    }

    async fn condition(&self) -> Condition {
        match self.sign_of_life().await {
            Ok(()) => {}
            Err(error @ (Error::NotTheApi(_) | Error::Busy)) => {
                return Condition::Failing(error.to_string());
            }
            Err(error) => return Condition::Down(error.to_string()),
        }
        let failed_check = lock(&self.failed_check).clone();
        if let Some(request) = failed_check
            && let Err(error) = self.pass(&request, self.settings().timeout).await
        {
            return Condition::Failing(error.to_string());
        }
        self.note_success();
        Condition::Working
    }
}

impl Probe for Server {
    fn probe(&self) -> BoxFuture<'_, Condition> {
        Box::pin(self.condition())
    }
}

fn headers_of(url: &Url, authorization: Option<&HeaderValue>) -> HeaderMap {
    let mut headers = HeaderMap::new();
    let host = HeaderValue::from_str(&url[Position::BeforeHost..Position::AfterPort]);
    headers.extend(host.ok().map(|host| (HOST, host)));
    headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
    headers.extend(authorization.map(|value| (AUTHORIZATION, value.clone())));
    headers.insert(ACCEPT, HeaderValue::from_static("*/*"));
    headers
}

/// `path` may end in a query.
fn join(base: &Url, path: &str) -> Url {
    let (path, query) = match path.split_once('?') {
        Some((path, query)) => (path, Some(query)),
        None => (path, None),
    };
    let mut url = base.clone();
    url.set_path(&[base.path().trim_end_matches('/'), path].concat());
    url.set_query(query);
    url
}

/// The reply's JSON, or the error that the reply stands for.
pub fn interpret(settings: &Settings, operation: Operation, response: &Response) -> Result<Value> {
    let status = response.status;
    if settings.api == Api::V2
        && operation.is_about_a_user()
        && status == settings.unknown_user_status
    {
        return Err(Error::UserNotFound);
    }
    let is_deferred_poll =
        status == 503 && operation == Operation::CheckPush && response.retry_after().is_some();
    if status == 429 || is_deferred_poll {
        return Err(Error::TooManyRequests {
            retry_after: response.retry_after(),
        });
    }
    if !response.is_success() {
        return Err(Error::of_status(settings.api, status));
    }
    let reply = response
        .json()
        .ok_or_else(|| Error::BadReply("not JSON".into()))?;
    match settings.api {
        Api::V1 => open_envelope(operation, reply),
        Api::V2 => v2_reply::refuse_envelope(reply),
    }
}

/// A server and its condition.
pub type Candidate = Arc<Member<Server>>;

#[cfg(test)]
mod tests {
    use super::*;

    /// RFC 9110, 7.2.
    #[test]
    fn the_host_has_the_port_unless_that_is_the_usual_one() {
        for (url, host) in [
            ("https://ESA.corp.example:443/esa", "esa.corp.example"),
            ("https://esa.corp.example:8001", "esa.corp.example:8001"),
            ("https://[2001:db8::1]:8001/", "[2001:db8::1]:8001"),
        ] {
            assert_eq!(headers_of(&url.parse().unwrap(), None)[HOST], host);
        }
    }
}
