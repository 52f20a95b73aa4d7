//! Whose fault it is when a call fails: the server's, or one user's.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::operation::Rights;
use super::request::Request;
use super::server::Candidate;
use super::{Api, Error, Settings};
use crate::net::failover::Condition;

/// Tells one user's trouble from a server's, and marks the server if it is to blame.
pub async fn find_cause(
    settings: &Settings,
    member: &Candidate,
    request: &Request,
    error: Error,
) -> Error {
    match error {
        Error::Unreachable(_) => blame(member, error),
        Error::Busy | Error::TooManyRequests { .. } | Error::Unsupported(..) => error,
        Error::UserNotFound if settings.api == Api::V1 => error,
        // A web server that is not ESA answers 404.
        Error::UserNotFound => unless_lifeless(member, error).await,
        Error::BadReply(_) => {
            if request.operation.rights() == Rights::Auth {
                member.demote(&error);
            }
            unless_lifeless(member, error).await
        }
        // Logins can go on without Management rights.
        _ if request.operation.rights() == Rights::Management => {
            unless_lifeless(member, error).await
        }
        Error::Timeout => {
            compare_with_nobody(member, request, error, member.server.check_deadline()).await
        }
        // ESA may take longer over an unknown user, whom it must look for.
        _ => compare_with_nobody(member, request, error, settings.timeout).await,
    }
}

/// A server that does not answer is passed over. One that answers wrongly is still tried last,
/// since a mistake of ours about its ways must not shut everyone out.
pub fn blame(member: &Candidate, error: Error) -> Error {
    let cause = error.to_string();
    if matches!(error, Error::Unreachable(_)) || error.is_uncertain() {
        member.set(Condition::Down(cause));
    } else {
        member.set(Condition::Failing(cause));
    }
    error
}

/// The error gives way to the server's only where that cannot make a call be acted on twice.
async fn unless_lifeless(member: &Candidate, error: Error) -> Error {
    let was_not_acted_on = error == Error::UserNotFound || error.allows_another_server();
    let (own, may_stand_for_it) = match member.server.sign_of_life().await {
        Ok(()) | Err(Error::Busy) => return error,
        Err(Error::NotTheApi(status @ 500..)) => (Error::ServerFault(status), was_not_acted_on),
        // A web server that is not ESA has a page for everything.
        Err(own @ Error::NotTheApi(_)) => {
            (own, was_not_acted_on || matches!(error, Error::BadReply(_)))
        }
        Err(silence) => (silence, false),
    };
    let own = blame(member, own);
    if may_stand_for_it { own } else { error }
}

/// An error about one user is an outage only if the same call about a made-up user fails too.
async fn compare_with_nobody(
    member: &Candidate,
    request: &Request,
    error: Error,
    deadline: Duration,
) -> Error {
    let realm = request.realm.as_deref();
    let answer = member
        .server
        .ask_about_nobody(request.operation, realm, deadline)
        .await;
    if answer.is_err_and(|other| fails_alike(&error, &other)) {
        member.server.note_failure_for_all(request.operation, realm);
        return blame(member, error);
    }
    member.server.note_success();
    member.vouch();
    // It may fail only where it has real work to do, which a made-up user is not.
    let may_be_its_own =
        error.is_uncertain() || matches!(error, Error::ServerFault(_) | Error::Fault(_));
    if may_be_its_own && member.server.has_just_failed_a_user.swap(true, Relaxed) {
        member.demote(&error);
    }
    error.refusal().map_or(error, Error::UserRefused)
}

pub fn vouch_for(member: &Candidate) {
    member.server.has_just_failed_a_user.store(false, Relaxed);
    member.server.note_success();
    member.vouch();
}

/// A server that refuses two users in two ways is telling them apart, and so it is working.
fn fails_alike(real: &Error, made_up: &Error) -> bool {
    match (real, made_up) {
        (_, Error::Unreachable(_) | Error::Timeout | Error::Broken(_) | Error::NotTheApi(_))
        | (Error::ServerFault(_) | Error::Timeout | Error::Broken(_), Error::ServerFault(_))
        | (Error::Fault(_) | Error::Timeout | Error::Broken(_), Error::Fault(_)) => true,
        _ => real == made_up,
    }
}
