//! The calls under `/auth/v2`.

use jiff::Timestamp;
use serde_json::json;
use tokio::time::Instant;

use super::shapes;
use crate::simulator::domain::Outbox;
use crate::simulator::fields::Fields;
use crate::simulator::node::Node;
use crate::simulator::reply::{Outcome, Refusal};
use crate::simulator::user::{Enrolment, PushAnswer, User};

pub fn start(node: &Node, mut fields: Fields, can_text: bool) -> Outcome {
    let dialect = &node.options.dialect;
    // A v1 request has no realm and no flags, and a server that binds it to v2's call fills them in.
    if !fields.has(dialect.key("realm")) {
        fields.put(dialect.key("realm"), shapes::realm());
        fields.put(dialect.key("sendSms"), false.into());
        fields.put(dialect.key("sendPush"), false.into());
    }
    let wants_text: bool = fields.take(dialect.key("sendSms"))?;
    let wants_push: bool = fields.take(dialect.key("sendPush"))?;
    with_unlocked_user(node, fields, |user, outbox| {
        let texted = wants_text && user.enrolment.sms && can_text;
        if texted {
            outbox.send_code(user);
        }
        let challenge_id = if wants_push && user.enrolment.push {
            node.pushes().send(user, Instant::now())
        } else {
            None
        };
        let pushed = challenge_id.is_some();
        let successful = Enrolment {
            sms: texted,
            push: pushed,
            ..user.enrolment
        };
        Ok(json!({
            "SuccessfulTwoFaTypes": shapes::types(successful),
            "PushChallengeId": challenge_id,
            "PushIdenticon": pushed.then(|| rand::random_range(100..1000).to_string()),
        }))
    })
}

pub fn authenticate(node: &Node, mut fields: Fields) -> Outcome {
    let code: String = fields.take(node.options.dialect.key("otp"))?;
    with_unlocked_user(node, fields, |user, _| {
        Ok(json!({ "Authenticated": user.authenticate(&code, Timestamp::now()) }))
    })
}

pub fn check_push(node: &Node, mut fields: Fields) -> Outcome {
    let id: String = fields.take(node.options.dialect.key("challengeId"))?;
    with_unlocked_user(node, fields, |user, _| {
        let pushes = node.pushes();
        let challenge = pushes
            .find(&user.name, &id)
            .ok_or(Refusal::UnknownChallenge)?;
        let result = match challenge.answer {
            None => 0,
            Some(PushAnswer::Approve) => {
                user.record_success(Timestamp::now());
                1
            }
            Some(PushAnswer::Decline) => 2,
            Some(PushAnswer::TimeOut) => 3,
        };
        Ok(json!({ "Result": result }))
    })
}

/// Reads the keys that every auth call has, and acts on the user they name.
fn with_unlocked_user(
    node: &Node,
    mut fields: Fields,
    act: impl FnOnce(&mut User, &mut Outbox) -> Outcome,
) -> Outcome {
    let dialect = &node.options.dialect;
    let name: String = fields.take(dialect.key("username"))?;
    for key in &dialect.required_keys {
        fields.take::<String>(key)?;
    }
    fields.optional_string(dialect.key("custom"))?;
    shapes::finish_with_realm(fields, dialect.key("realm"))?;

    let domain = &mut *node.domain();
    domain.register_if_unknown(&name);
    let user = domain.users.find(&name).ok_or(Refusal::UnknownUser)?;
    if user.locked {
        return Err(Refusal::Locked);
    }
    act(user, &mut domain.outbox)
}
