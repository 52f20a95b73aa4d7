//! HTTP Basic authentication (RFC 7617) and rights.

use axum::http::StatusCode;
use axum::http::header::{AUTHORIZATION, HeaderMap, HeaderValue};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::node::Call;
use super::options::Credential;

pub fn identify<'a>(
    headers: &HeaderMap,
    credentials: &'a [Credential],
) -> Result<&'a Credential, StatusCode> {
    let header = headers.get(AUTHORIZATION).ok_or(StatusCode::UNAUTHORIZED)?;
    let (username, password) = parse_basic(header).ok_or(StatusCode::BAD_REQUEST)?;
    credentials
        .iter()
        .find(|known| known.username == username && known.password == password)
        .ok_or(StatusCode::FORBIDDEN)
}

pub fn has_right(credential: &Credential, call: Call) -> bool {
    match call {
        Call::Start | Call::Authenticate | Call::CheckPush => credential.auth,
        Call::Management => credential.management,
    }
}

fn parse_basic(header: &HeaderValue) -> Option<(String, String)> {
    let (scheme, encoded) = header.to_str().ok()?.split_once(' ')?;
    if !scheme.eq_ignore_ascii_case("Basic") {
        return None;
    }
    let decoded = String::from_utf8(STANDARD.decode(encoded).ok()?).ok()?;
    let (username, password) = decoded.split_once(':')?;
    Some((username.to_owned(), password.to_owned()))
}
