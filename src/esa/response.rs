//! What a server has answered.

use std::time::{Duration, SystemTime};

use bytes::Bytes;
use reqwest::header::{DATE, HeaderMap, RETRY_AFTER};
use serde_json::Value;

use super::{Error, Operation, Result};
use crate::support::text::printable;

/// A whole reply, of any status.
#[derive(Clone)]
pub struct Response {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl Response {
    /// An empty body is null. .NET may put a byte-order mark before its JSON.
    pub fn json(&self) -> Option<Value> {
        let after_mark = self.body.strip_prefix(b"\xef\xbb\xbf");
        match after_mark.unwrap_or(&self.body) {
            [] => Some(Value::Null),
            json => serde_json::from_slice(json).ok(),
        }
    }

    pub fn is_success(&self) -> bool {
        matches!(self.status, 200 | 204)
    }

    /// By the server's clock.
    pub fn date(&self) -> Option<SystemTime> {
        httpdate::parse_http_date(self.headers.get(DATE)?.to_str().ok()?).ok()
    }

    /// RFC 9110, 10.2.3: a number of seconds, or a date.
    pub fn retry_after(&self) -> Option<Duration> {
        let text = self.headers.get(RETRY_AFTER)?.to_str().ok()?.trim();
        if let Ok(seconds) = text.parse() {
            return Some(Duration::from_secs(seconds));
        }
        let date = httpdate::parse_http_date(text).ok()?;
        let now = self.date().unwrap_or_else(SystemTime::now);
        Some(date.duration_since(now).unwrap_or_default())
    }
}

/// API errors come with HTTP 200, and only `error` decides.
pub fn open_envelope(operation: Operation, reply: Value) -> Result<Value> {
    let Value::Object(mut reply) = reply else {
        return Err(Error::BadReply("not a JSON object".into()));
    };
    let (mut error, mut message) = (None, None);
    reply.retain(|key, value| {
        match key.as_str() {
            "error" => error = Some(value.take()),
            "error_message" => message = Some(value.take()),
            _ => return true,
        }
        false
    });
    match error.as_ref().and_then(Value::as_str) {
        Some("ERROR_NONE") => Ok(reply.into()),
        Some("ERROR_USER_NOT_FOUND") => Err(Error::UserNotFound),
        // Free text about a code check might quote the code.
        Some("ERROR_FAULT") if operation == Operation::Authenticate => {
            Err(Error::Fault("see ESA's own log".into()))
        }
        Some("ERROR_FAULT") => {
            let message = message.as_ref().and_then(Value::as_str);
            Err(Error::Fault(printable(message.unwrap_or_default())))
        }
        None if super::v2_reply::is_start_reply(&reply.into()) => Err(Error::BadReply(
            "it is v2's reply; set api = \"v2\" in [esa]".into(),
        )),
        _ => Err(Error::missing("error", "a documented value")),
    }
}
