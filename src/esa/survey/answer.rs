//! What a server's answer to one call about a made-up user shows.

use std::sync::atomic::Ordering::Relaxed;

use serde_json::Value;

use crate::esa::operation::Rights;
use crate::esa::request::Request;
use crate::esa::response::Response;
use crate::esa::server::{Server, interpret};
use crate::esa::transcript::shape;
use crate::esa::{Api, Error, Operation, Result, Settings, v2_reply};

/// What one reply shows about whether a call can work.
#[derive(Clone, PartialEq)]
pub enum Answer {
    /// A reply that the client can read.
    Understood,
    /// v2 has no other way to say that it does not know the user.
    ErrorStatus {
        status: u16,
        /// A request with no keys got another answer, so the server has read this one.
        is_about_the_request: bool,
    },
    /// The same as for a path that no server has.
    Missing,
    OtherGeneration,
    AdmitsAnyone,
    Refused(Error),
}

impl Answer {
    pub(super) async fn to(
        server: &Server,
        settings: &Settings,
        request: &Request,
        no_such_call: &Response,
    ) -> Result<Self> {
        // Wrong codes would lock a made-up user whom ESA has registered, so only the path is tried.
        if request.operation == Operation::Authenticate && server.knows_nobody.load(Relaxed) {
            let response = server.send(&request.emptied(), Some(Rights::Auth)).await?;
            let is_missing =
                matches!(response.status, 404 | 405) && are_alike(&response, no_such_call);
            return Ok(if is_missing {
                Self::Missing
            } else {
                Self::Understood
            });
        }
        let response = server.send(request, Some(Rights::Auth)).await?;
        if response.is_success() {
            let is_about_a_user = settings.api == Api::V2 && request.operation == Operation::Start;
            let answer = Self::in_reply(settings, request.operation, &response);
            if is_about_a_user && answer == Self::Understood {
                server.knows_nobody.store(true, Relaxed);
            }
            return Ok(answer);
        }
        if settings.api == Api::V2 && server.has_locked_nobody(request, &response).await {
            server.knows_nobody.store(true, Relaxed);
            return Ok(Self::Understood);
        }
        let to_nonsense = server.send(&request.emptied(), Some(Rights::Auth)).await?;
        let is_generic = are_alike(&response, &to_nonsense);
        let is_like_any_path = is_generic && are_alike(&response, no_such_call);
        let status = response.status;
        Ok(match (settings.api, status) {
            (_, 404 | 405) if is_like_any_path => Self::Missing,
            (Api::V2, 400 | 402..=428 | 430..) if !is_like_any_path => Self::ErrorStatus {
                status,
                is_about_the_request: !is_generic || status == 404,
            },
            _ => Self::Refused(Error::of_status(settings.api, status)),
        })
    }

    fn in_reply(settings: &Settings, operation: Operation, response: &Response) -> Self {
        let json = response.json().unwrap_or_default();
        let is_the_others = match settings.api {
            Api::V1 => v2_reply::is_start_reply(&json),
            Api::V2 => {
                json.get("error").is_some_and(Value::is_string) && !v2_reply::is_start_reply(&json)
            }
        };
        if is_the_others {
            return Self::OtherGeneration;
        }
        let reply = match interpret(settings, operation, response) {
            Ok(reply) => reply,
            Err(Error::UserNotFound) => return Self::Understood,
            Err(error) => return Self::Refused(error),
        };
        let key = operation.verdict_key(settings.api).unwrap_or_default();
        match v2_reply::field(&reply, key) {
            Some(yes) if *yes == true || *yes == 1 => Self::AdmitsAnyone,
            Some(Value::Null) | None => Self::Refused(Error::missing(key, "of the expected type")),
            Some(_) => Self::Understood,
        }
    }

    pub fn can_work(&self) -> bool {
        matches!(self, Self::Understood | Self::ErrorStatus { .. })
    }
}

fn are_alike(one: &Response, other: &Response) -> bool {
    let form = |response: &Response| (response.status, response.json().as_ref().map(shape));
    form(one) == form(other)
}
