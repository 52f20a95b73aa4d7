//! The calls under `/manage/v2`.

use serde_json::{Value, json};

use super::shapes;
use crate::simulator::fields::Fields;
use crate::simulator::node::Node;
use crate::simulator::reply::{self, Outcome, Refusal};
use crate::simulator::user::{Enrolment, User};

pub fn realms(node: &Node, mut fields: Fields) -> Outcome {
    let with_count: bool = fields.take("withUserCount")?;
    fields.finish()?;
    let count = with_count.then(|| node.domain().users.count());
    Ok(json!([{ "Realm": shapes::realm(), "UserCount": count }]))
}

pub fn user_list(node: &Node, fields: Fields) -> Outcome {
    shapes::finish_with_realm(fields, "realm")?;
    let domain = node.domain();
    Ok(domain.users.sorted().into_iter().map(summary).collect())
}

pub fn profile(node: &Node, fields: Fields) -> Outcome {
    let waits_for_a_login = node.domain().enables_at_first_login;
    with_user(node, fields, |user| {
        let mut profile = summary(user);
        if waits_for_a_login && user.last_success.is_none() {
            profile["TwoFactorAuthEnabled"] = false.into();
        }
        profile["AuthenticationTypes"] = shapes::types(user.enrolment);
        profile
    })
}

pub fn set_types(node: &Node, mut fields: Fields) -> Outcome {
    let enrolment = shapes::read_types(fields.flags("authenticationTypes")?)?;
    with_user(node, fields, |user| {
        user.enrolment = enrolment;
        Value::Null
    })
}

pub fn create_user(node: &Node, mut fields: Fields) -> Outcome {
    let name: String = fields.take("username")?;
    fields.take::<String>(node.options.dialect.key("phoneNumber"))?;
    shapes::finish_with_realm(fields, "realm")?;
    let users = &mut node.domain().users;
    if users.find(&name).is_some() {
        return Err(Refusal::Malformed);
    }
    users.add(&name, Enrolment::NONE);
    Ok(Value::Null)
}

pub fn provision(node: &Node, fields: Fields) -> Outcome {
    with_user(node, fields, |user| user.provision_app().into())
}

pub fn deprovision(node: &Node, fields: Fields) -> Outcome {
    with_user(node, fields, |user| {
        user.deprovision();
        Value::Null
    })
}

/// Reads the last keys, `username` and `realm`, and acts on that user.
fn with_user(node: &Node, mut fields: Fields, act: impl FnOnce(&mut User) -> Value) -> Outcome {
    let name: String = fields.take("username")?;
    shapes::finish_with_realm(fields, "realm")?;
    let mut domain = node.domain();
    let user = domain.users.find(&name).ok_or(Refusal::UnknownUser)?;
    Ok(act(user))
}

fn summary(user: &User) -> Value {
    json!({
        "Name": user.name,
        "TwoFactorAuthEnabled": user.enrolment != Enrolment::NONE,
        "AccountLocked": user.locked,
        "LastSuccessfulAuthentication": reply::time(user.last_success),
    })
}
