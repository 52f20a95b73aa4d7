//! One HTTP request, from its checks to its reply or its fault.

use std::sync::Arc;

use axum::body::{Bytes, to_bytes};
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, Request, State};
use axum::http::header::CONTENT_TYPE;
use axum::http::{HeaderMap, StatusCode};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Redirect};
use axum::routing::{any, get, post};
use axum::{Extension, Router};
use tokio::time::Instant;

use super::access;
use super::edition::Generations;
use super::endpoints::{self, Endpoint, Invocation, POSTED, PROFILE};
use super::fault::{Breakage, Fault};
use super::fields::Fields;
use super::node::{Call, Node};
use super::options::Credential;
use super::reply::{self, Refusal, Reply};
use super::user::user_key;

const MAX_BODY_BYTES: usize = 16 * 1024;

/// A request with known credentials, read whole.
#[derive(Clone)]
struct Admitted {
    node: Arc<Node>,
    credential: Credential,
    is_json: bool,
    body: Bytes,
}

/// A reply with a [`Breakage`] among its extensions is not to be sent.
pub fn router(node: &Arc<Node>) -> Router {
    let dialect = &node.options.dialect;
    let profile_path = dialect.path(PROFILE.path).trim_end_matches('/');
    let mut api = Router::new().route(&format!("{profile_path}/{{name}}"), get(profile));
    for endpoint in POSTED {
        let handler = async move |Extension(request)| answer(endpoint, request, "").await;
        api = api.route(dialect.path(endpoint.path), post(handler));
    }
    api.layer(from_fn_with_state(node.clone(), admit))
        .route("/apidoc", any(apidoc))
        .with_state(node.clone())
}

async fn apidoc(State(node): State<Arc<Node>>) -> Reply {
    match node.conditions().edition.generations {
        Generations::Neither => reply::empty(StatusCode::NOT_FOUND),
        generations => endpoints::reference(generations, &node.options.dialect).into_response(),
    }
}

async fn admit(State(node): State<Arc<Node>>, request: Request, next: Next) -> Reply {
    match read(node, request).await {
        Ok(request) => next.run(request).await,
        Err(status) => reply::empty(status),
    }
}

async fn read(node: Arc<Node>, mut request: Request) -> Result<Request, StatusCode> {
    // Read even if the request is refused, or the connection could not be kept alive.
    let body = to_bytes(std::mem::take(request.body_mut()), MAX_BODY_BYTES).await;
    if node.conditions().edition.generations == Generations::Neither {
        return Err(StatusCode::NOT_FOUND);
    }
    let credential = access::identify(request.headers(), &node.options.credentials)?.clone();
    if request.uri().query().is_some() {
        return Err(StatusCode::NOT_FOUND);
    }
    let admitted = Admitted {
        node,
        credential,
        is_json: declares_json(request.headers()),
        body: body.map_err(|_| StatusCode::PAYLOAD_TOO_LARGE)?,
    };
    request.extensions_mut().insert(admitted);
    Ok(request)
}

async fn profile(
    Extension(request): Extension<Admitted>,
    name: Result<Path<String>, PathRejection>,
) -> Result<Reply, StatusCode> {
    let name = name.map_err(|_| StatusCode::BAD_REQUEST)?;
    answer(PROFILE, request, &name).await
}

async fn answer(
    endpoint: Endpoint,
    request: Admitted,
    name_in_path: &str,
) -> Result<Reply, StatusCode> {
    let node = &*request.node;
    // Read first, so that a test which sees the call counted can no longer change its fate.
    let conditions = node.conditions().clone();
    if !endpoint.served_by.contains(&conditions.edition.generations) {
        return Err(StatusCode::NOT_FOUND);
    }
    *node.calls().entry(endpoint.call).or_default() += 1;
    if !access::has_right(&request.credential, endpoint.call) {
        return Err(StatusCode::FORBIDDEN);
    }
    if !request.is_json {
        return Err(StatusCode::UNSUPPORTED_MEDIA_TYPE);
    }
    let subject = subject(&request.body);
    if let (Call::Authenticate, Some(name)) = (endpoint.call, &subject)
        && let Some(user) = node.domain().users.find(name)
    {
        user.codes_sent += 1;
    }
    let limited_for = conditions
        .polls_limited_until
        .and_then(|end| end.checked_duration_since(Instant::now()));
    if let (Call::CheckPush, Some(wait)) = (endpoint.call, limited_for) {
        return Ok(reply::too_many_requests(wait));
    }
    if !conditions.delay.is_zero() {
        tokio::time::sleep(conditions.delay).await;
    }
    let is_struck = conditions.victim.is_none() || conditions.victim == subject;
    let fault = conditions.fault.filter(|_| is_struck);
    let invocation = Invocation {
        node,
        edition: conditions.edition,
        body: request.body,
        name_in_path,
        can_text: fault != Some(Fault::TextNotSent),
    };
    Ok(act_or_fail(fault, || (endpoint.answer)(&invocation)).await)
}

async fn act_or_fail(fault: Option<Fault>, act: impl FnOnce() -> Reply) -> Reply {
    let breakage = match fault {
        None | Some(Fault::TextNotSent) => return act(),
        Some(Fault::Status(code)) => return reply::empty(reply::status(code)),
        Some(Fault::ApiFault) => return reply::v1(Err(Refusal::ServerFault)),
        Some(Fault::Body(text)) => return reply::json_text(StatusCode::OK, text),
        Some(Fault::Redirect(location)) => return Redirect::temporary(&location).into_response(),
        Some(Fault::Hang) => std::future::pending().await,
        Some(Fault::CutMidReply) => Breakage::CutMidReply,
        Some(Fault::Garbage) => Breakage::Garbage,
        Some(Fault::EndlessBody) => Breakage::EndlessBody,
        Some(Fault::CloseAfterActing) => {
            act();
            Breakage::Close
        }
    };
    Extension(breakage).into_response()
}

/// Whom a call is about, in lower case.
fn subject(body: &[u8]) -> Option<String> {
    let name: String = Fields::parse(body).ok()?.take("username").ok()?;
    Some(user_key(&name))
}

fn declares_json(headers: &HeaderMap) -> bool {
    headers
        .get(CONTENT_TYPE)
        .and_then(|value| value.to_str().ok()?.split(';').next())
        .is_some_and(|media_type| media_type.trim().eq_ignore_ascii_case("application/json"))
}
