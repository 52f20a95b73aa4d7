//! The nested objects that the auth and management sides have in common.

use serde_json::{Value, json};

use crate::simulator::domain::REALM;
use crate::simulator::fields::Fields;
use crate::simulator::reply::Refusal;
use crate::simulator::user::Enrolment;

const REALM_NAME: &str = "corp.example";
const REALM_TYPE: &str = "auth";

pub fn realm() -> Value {
    json!({ "Id": REALM, "Name": REALM_NAME, "Type": REALM_TYPE })
}

/// Reads a request's last key, so that a malformed request is reported ahead of a wrong realm.
pub fn finish_with_realm(mut fields: Fields, key: &str) -> Result<(), Refusal> {
    let mut realm: Fields = fields.take(key)?;
    let kind: String = realm.take("Type")?;
    let id: String = realm.take("Id")?;
    // A realm from `GetRealms` may be sent back as it came.
    realm.optional_string("Name")?;
    realm.finish()?;
    fields.finish()?;
    if kind != REALM_TYPE || !id.eq_ignore_ascii_case(REALM) {
        return Err(Refusal::UnknownRealm);
    }
    Ok(())
}

pub fn types(enrolment: Enrolment) -> Value {
    json!({
        "SoftTokens": enrolment.app,
        "SoftTokensPush": enrolment.push,
        "Sms": enrolment.sms,
        "HardTokens": enrolment.hard_token,
    })
}

pub fn read_types(mut flags: Fields) -> Result<Enrolment, Refusal> {
    let enrolment = Enrolment {
        app: flags.flag("SoftTokens")?,
        push: flags.flag("SoftTokensPush")?,
        sms: flags.flag("Sms")?,
        hard_token: flags.flag("HardTokens")?,
    };
    flags.finish()?;
    Ok(enrolment)
}
