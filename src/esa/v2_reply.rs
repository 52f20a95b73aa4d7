//! Reading v2 replies, whose keys are matched without regard to case.

use serde::Serialize;
use serde_json::Value;

use super::{Error, Record, Result};

/// The field of the start call's reply that says what was sent.
pub const START_TYPES: &str = "SuccessfulTwoFaTypes";

pub fn is_start_reply(reply: &Value) -> bool {
    field(reply, START_TYPES).is_some()
}

/// v2 has no envelope, so a reply with an error in one must not be read further.
pub fn refuse_envelope(reply: Value) -> Result<Value> {
    match field(&reply, "error") {
        Some(error) if !error.is_null() && error != "ERROR_NONE" => Err(Error::BadReply(
            "it reports an error as v1 does; is `api` right?".into(),
        )),
        _ => Ok(reply),
    }
}

/// `None` also when two keys differ only in case, since either might be meant.
pub fn field<'a>(reply: &'a Value, key: &str) -> Option<&'a Value> {
    let fields = reply.as_object()?;
    let mut matches = fields
        .iter()
        .filter(|(name, _)| name.eq_ignore_ascii_case(key));
    let (_, value) = matches.next()?;
    matches.next().is_none().then_some(value)
}

pub fn boolean(reply: &Value, key: &str) -> Result<bool> {
    let value = field(reply, key).and_then(Value::as_bool);
    value.ok_or_else(|| Error::missing(key, "true or false"))
}

/// A method of a kind that is not known here counts too.
pub fn are_all_off(reply: &Value, key: &str) -> Result<bool> {
    match field(reply, key) {
        Some(Value::Array(names)) => Ok(names.is_empty()),
        Some(Value::Object(flags)) if !flags.is_empty() => {
            Ok(flags.values().all(|flag| *flag == false))
        }
        _ => Err(Error::missing(key, "an object")),
    }
}

/// The factor types in a reply: an object of booleans, or a list of names.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Serialize)]
pub struct Types {
    #[serde(rename = "Sms")]
    pub sms: bool,
    #[serde(rename = "SoftTokens")]
    pub app: bool,
    #[serde(rename = "SoftTokensPush")]
    pub push: bool,
    #[serde(rename = "HardTokens")]
    pub token: bool,
}

impl Types {
    pub fn read(reply: &Value, key: &str) -> Result<Self> {
        let types = field(reply, key).filter(|types| types.is_object() || types.is_array());
        let types = types.ok_or_else(|| Error::missing(key, "an object"))?;
        let has = |name: &str| match types {
            Value::Array(names) => names
                .iter()
                .filter_map(Value::as_str)
                .any(|listed| listed.eq_ignore_ascii_case(name)),
            _ => field(types, name) == Some(&Value::Bool(true)),
        };
        Ok(Self {
            sms: has("Sms"),
            app: has("SoftTokens"),
            push: has("SoftTokensPush"),
            token: has("HardTokens"),
        })
    }
}

/// An object with its keys in snake case, as v1 has them.
pub fn record(value: &Value) -> Result<Record> {
    let object = value.as_object();
    let object = object.ok_or_else(|| Error::missing("the record", "an object"))?;
    let renamed = object.iter().map(|(key, value)| {
        let value = record(value).map_or_else(|_| value.clone(), Value::Object);
        (snake_case(key), value)
    });
    Ok(renamed.collect())
}

pub fn records(value: &Value) -> Result<Vec<Record>> {
    let list = value.as_array();
    let list = list.ok_or_else(|| Error::missing("the reply", "a list"))?;
    list.iter().map(record).collect()
}

fn snake_case(key: &str) -> String {
    let mut snake = String::new();
    let mut after_lower = false;
    for character in key.chars() {
        if character.is_uppercase() && after_lower {
            snake.push('_');
        }
        after_lower = character.is_lowercase();
        snake.extend(character.to_lowercase());
    }
    snake
}
