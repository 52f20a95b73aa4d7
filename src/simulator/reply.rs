//! Outcomes of calls, and how each generation of the API puts them on the wire.

use axum::http::StatusCode;
use axum::http::header::{CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::response::IntoResponse;
use jiff::Timestamp;
use serde_json::{Map, Value, json};

use super::edition::Edition;
use super::options::Dialect;

pub type Reply = axum::response::Response;

/// The result of a call. `Value::Null` stands for a call that returns nothing.
pub type Outcome = Result<Value, Refusal>;

/// Why a call failed, before either generation has put it in its own form.
#[derive(Debug, Clone, Copy, thiserror::Error)]
pub enum Refusal {
    #[error("The request is malformed.")]
    Malformed,
    #[error("The realm was not found.")]
    UnknownRealm,
    #[error("The user was not found.")]
    UnknownUser,
    #[error("The push challenge was not found.")]
    UnknownChallenge,
    #[error("The user is locked.")]
    Locked,
    #[error("The server could not complete the request.")]
    ServerFault,
}

/// v1 reports API errors inside an HTTP 200.
pub fn v1(outcome: Outcome) -> Reply {
    let (mut body, error, message) = match outcome {
        Ok(Value::Object(result)) => (result, "ERROR_NONE", String::new()),
        Ok(_) => (Map::new(), "ERROR_NONE", String::new()),
        Err(Refusal::Malformed) => return empty(StatusCode::BAD_REQUEST),
        Err(refusal @ Refusal::UnknownUser) => {
            (Map::new(), "ERROR_USER_NOT_FOUND", refusal.to_string())
        }
        Err(refusal) => (Map::new(), "ERROR_FAULT", refusal.to_string()),
    };
    body.insert("error".into(), error.into());
    body.insert("error_message".into(), message.into());
    json_text(StatusCode::OK, Value::Object(body).to_string())
}

/// v2 has no envelope, and reports errors as HTTP statuses.
pub fn v2(outcome: Outcome, dialect: &Dialect, edition: Edition) -> Reply {
    let explain =
        |code, refusal: Refusal| (status(code), json!({ "Message": refusal.to_string() }));
    let (status, body) = match outcome {
        Ok(Value::Null) => return empty(StatusCode::OK),
        Ok(result) => (StatusCode::OK, result),
        Err(Refusal::Malformed) => return empty(StatusCode::BAD_REQUEST),
        Err(Refusal::ServerFault) => return empty(StatusCode::INTERNAL_SERVER_ERROR),
        Err(refusal @ Refusal::Locked) => explain(edition.locked_status, refusal),
        Err(refusal @ Refusal::UnknownUser) => explain(edition.unknown_user_status, refusal),
        Err(unknown) => explain(404, unknown),
    };
    let body = if dialect.lowercase_replies {
        lowercase_keys(body)
    } else {
        body
    };
    json_text(status, body.to_string())
}

pub fn status(code: u16) -> StatusCode {
    StatusCode::from_u16(code).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR)
}

pub fn too_many_requests(wait: std::time::Duration) -> Reply {
    let seconds = wait.as_secs() + 1;
    (StatusCode::TOO_MANY_REQUESTS, [(RETRY_AFTER, seconds)]).into_response()
}

pub fn empty(status: StatusCode) -> Reply {
    // RFC 9110 section 15.5.2.
    let challenge =
        (status == StatusCode::UNAUTHORIZED).then_some([(WWW_AUTHENTICATE, "Basic realm=\"ESA\"")]);
    (status, challenge, ()).into_response()
}

pub fn json_text(status: StatusCode, body: String) -> Reply {
    (
        status,
        [(CONTENT_TYPE, "application/json; charset=utf-8")],
        body,
    )
        .into_response()
}

fn lowercase_keys(value: Value) -> Value {
    match value {
        Value::Object(map) => map
            .into_iter()
            .map(|(key, value)| (key.to_lowercase(), lowercase_keys(value)))
            .collect(),
        Value::Array(items) => items.into_iter().map(lowercase_keys).collect(),
        scalar => scalar,
    }
}

/// ESA writes times with no zone.
pub fn time(moment: Option<Timestamp>) -> Value {
    moment
        .map(|moment| moment.strftime("%Y-%m-%dT%H:%M:%S").to_string())
        .into()
}
