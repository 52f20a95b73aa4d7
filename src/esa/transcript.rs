//! A record of calls that is safe to pass on: paths, statuses, and the names and types of fields.

use std::sync::Mutex;

use reqwest::header::CONTENT_TYPE;
use serde::Serialize;
use serde_json::Value;

use super::operation::Rights;
use super::request::{Payload, Request};
use super::response::Response;
use super::{Error, Result};
use crate::support::lock;
use crate::support::text::printable;

const MAX_CALLS: usize = 1000;

/// One call, with no value from either side.
#[derive(Clone, Serialize)]
pub struct Call {
    pub method: &'static str,
    pub path: String,
    pub account: &'static str,
    pub request: Option<String>,
    pub status: Option<u16>,
    pub content_type: Option<String>,
    /// The reply's shape, or why there was no reply.
    pub reply: String,
    /// v1's verdict, which is one of a few fixed words.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
}

/// Collects the shape of each call, up to a cap.
#[derive(Default)]
pub struct Transcript(Mutex<Vec<Call>>);

impl Transcript {
    pub(super) fn record(
        &self,
        request: &Request,
        account: Option<Rights>,
        outcome: &Result<Response>,
    ) {
        let (method, path, body) = match &request.payload {
            Payload::Json(body) => (
                "POST",
                request.path.clone(),
                serde_json::from_slice(body).ok(),
            ),
            Payload::Segment(_) => (
                "GET",
                format!("{}/NAME", request.path.trim_end_matches('/')),
                None,
            ),
            Payload::Nothing => ("GET", request.path.clone(), None),
        };
        let response = outcome.as_ref().ok();
        let json = response.and_then(Response::json);
        let content_type = response.and_then(|r| r.headers.get(CONTENT_TYPE)?.to_str().ok());
        let call = Call {
            method,
            path,
            account: account.map_or("none", Rights::into),
            request: body.as_ref().map(shape),
            status: response.map(|response| response.status),
            content_type: content_type.map(printable),
            reply: match (outcome, &json) {
                (Ok(response), _) if response.body.is_empty() => "empty".into(),
                (Ok(_), Some(json)) => shape(json),
                (Ok(response), None) => format!("{} bytes that are not JSON", response.body.len()),
                (Err(error), _) => without_particulars(error),
            },
            error: json.as_ref().and_then(v1_verdict),
        };
        let mut calls = lock(&self.0);
        if calls.len() < MAX_CALLS {
            calls.push(call);
        }
    }

    /// The calls so far, which it then forgets.
    pub fn take(&self) -> Vec<Call> {
        std::mem::take(&mut lock(&self.0))
    }
}

fn without_particulars(error: &Error) -> String {
    match error {
        Error::Broken(_) => "the connection broke".into(),
        other => other.to_string(),
    }
}

fn v1_verdict(reply: &Value) -> Option<String> {
    let word = reply.get("error")?.as_str()?;
    let is_fixed_word = word.starts_with("ERROR_")
        && word
            .bytes()
            .all(|byte| byte.is_ascii_uppercase() || byte == b'_');
    is_fixed_word.then(|| printable(word))
}

/// Names and types, and no values.
pub(super) fn shape(value: &Value) -> String {
    match value {
        Value::Null => "null".into(),
        Value::Bool(_) => "boolean".into(),
        Value::Number(_) => "number".into(),
        Value::String(_) => "text".into(),
        Value::Array(items) => format!("[{}]", items.first().map(shape).unwrap_or_default()),
        Value::Object(fields) => {
            let fields: Vec<_> = fields
                .iter()
                .map(|(key, value)| format!("{}: {}", printable(key), shape(value)))
                .collect();
            format!("{{{}}}", fields.join(", "))
        }
    }
}
