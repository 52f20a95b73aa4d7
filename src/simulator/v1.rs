//! The calls of ESA 2.7 and earlier.

use jiff::Timestamp;
use serde_json::{Value, json};
use tokio::time::Instant;

use super::domain::Outbox;
use super::fields::Fields;
use super::node::Node;
use super::reply::{self, Outcome, Refusal};
use super::user::{Enrolment, User};

/// From a range that is reserved for fiction.
const MOBILE_NUMBER: &str = "12025550100";

pub fn start(node: &Node, fields: Fields, can_text: bool) -> Outcome {
    with_user(node, fields, |user, outbox| {
        // A locked user still has their factors listed: an empty list would let them in.
        if !user.locked {
            if user.enrolment.sms {
                if !can_text {
                    return Err(Refusal::ServerFault);
                }
                outbox.send_code(user);
            } else if user.enrolment.push {
                node.pushes().send(user, Instant::now());
            }
        }
        Ok(json!({ "expected_otp": credential_types(user.enrolment) }))
    })
}

pub fn authenticate(node: &Node, mut fields: Fields) -> Outcome {
    let code: String = fields.take("otp")?;
    with_user(node, fields, |user, _| {
        Ok(json!({ "authenticated": user.authenticate(&code, Timestamp::now()) }))
    })
}

pub fn profile(node: &Node, name: &str) -> Outcome {
    let mut domain = node.domain();
    let user = domain.users.find(name).ok_or(Refusal::UnknownUser)?;
    Ok(json!({
        "username": user.name,
        "mobile_number": MOBILE_NUMBER,
        "is_locked": user.locked,
        "last_success": reply::time(user.last_success),
        "last_failure": reply::time(user.last_failure),
        "consecutive_failures": user.consecutive_failures,
        "credential_type": credential_types(user.enrolment),
    }))
}

pub fn unlock(node: &Node, fields: Fields) -> Outcome {
    with_user(node, fields, |user, _| {
        user.unlock();
        Ok(Value::Null)
    })
}

pub fn deprovision(node: &Node, fields: Fields) -> Outcome {
    with_user(node, fields, |user, _| {
        user.deprovision();
        Ok(Value::Null)
    })
}

pub fn provision_app(node: &Node, fields: Fields, can_text: bool) -> Outcome {
    with_user(node, fields, |user, outbox| {
        if !can_text {
            return Err(Refusal::ServerFault);
        }
        let url = user.provision_app();
        outbox.send(user, format!("Install the app from {url}"), None);
        Ok(json!({ "installation_url": url }))
    })
}

pub fn provision_text(node: &Node, fields: Fields) -> Outcome {
    with_user(node, fields, |user, _| {
        user.enrolment.sms = true;
        Ok(Value::Null)
    })
}

/// Reads the last key, `username`, and acts on that user.
fn with_user(
    node: &Node,
    mut fields: Fields,
    act: impl FnOnce(&mut User, &mut Outbox) -> Outcome,
) -> Outcome {
    let name: String = fields.take("username")?;
    fields.finish()?;
    let domain = &mut *node.domain();
    let user = domain.users.find(&name).ok_or(Refusal::UnknownUser)?;
    act(user, &mut domain.outbox)
}

/// v1 has no word for push.
fn credential_types(enrolment: Enrolment) -> Vec<&'static str> {
    [
        (enrolment.app, "APP"),
        (enrolment.sms, "SMS"),
        (enrolment.hard_token, "HARD_TOKEN"),
    ]
    .into_iter()
    .filter_map(|(enrolled, word)| enrolled.then_some(word))
    .collect()
}
