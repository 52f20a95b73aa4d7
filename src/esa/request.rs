//! The calls of both generations, as they are sent.

use bytes::Bytes;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use super::{Api, Error, Operation, Result, Settings, User};
use crate::net::failover::PROBE_NAME;
use crate::person::EsaName;

const NOBODYS_CODE: &str = "000000";
pub const MADE_UP_REALM: &str = "00000000-0000-4000-8000-000000000000";
/// In a value of `[esa.extra]`.
const ADDRESS: &str = "{address}";

/// What v2's start call is asked to send. v1's decides for itself.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Delivery {
    Nothing,
    Text,
    Push,
}

/// What a call carries beside its path, which also decides its HTTP method.
#[derive(Clone)]
pub enum Payload {
    Json(Bytes),
    /// A GET, with this as the last segment of the path.
    Segment(String),
    /// A GET of the path alone.
    Nothing,
}

/// One call, ready for any server.
#[derive(Clone)]
pub struct Request {
    pub operation: Operation,
    pub path: String,
    pub payload: Payload,
    /// The user's own realm, if they have one.
    pub realm: Option<String>,
}

/// A JSON object of so few fields that hashing their keys would cost more than writing them.
#[derive(Default)]
struct Body<'a>(Vec<(&'a str, Value)>);

impl<'a> Body<'a> {
    fn value_of(&mut self, key: &str) -> Option<&mut Value> {
        let (_, value) = self.0.iter_mut().find(|(known, _)| *known == key)?;
        Some(value)
    }

    fn set(&mut self, key: &'a str, value: Value) {
        match self.value_of(key) {
            Some(earlier) => *earlier = value,
            None => self.0.push((key, value)),
        }
    }
}

impl Serialize for Body<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(key, value)| (key, value)))
    }
}

/// Asking about nobody sends no text, and touches no real user's count of failures. The name is
/// fixed, since ESA may register each that it is asked about.
pub fn nobody(realm: Option<&str>) -> User<'_> {
    User {
        name: EsaName::new(PROBE_NAME),
        realm,
        server: None,
        address: None,
    }
}

impl Settings {
    fn request(&self, operation: Operation, realm: Option<&str>, body: &impl Serialize) -> Request {
        let json = serde_json::to_vec(body).unwrap_or_default();
        Request {
            operation,
            path: self.paths.get(&operation).cloned().unwrap_or_default(),
            payload: Payload::Json(json.into()),
            realm: realm.map(String::from),
        }
    }

    pub(super) fn realm_object(&self, id: Option<&str>) -> Value {
        json!({ "Type": self.realm_type, "Id": id.unwrap_or(&self.realm) })
    }

    /// `fields` are named as in `[esa.keys]`, which are also v1's own names.
    fn auth(
        &self,
        operation: Operation,
        user: User<'_>,
        fields: Vec<(&'static str, Value)>,
    ) -> Request {
        let mut body = Body::default();
        let mut add = |name: &'static str, value| {
            body.set(self.keys.get(name).map_or(name, String::as_str), value);
        };
        if self.api == Api::V2 {
            add("realm", self.realm_object(user.realm));
        }
        add("username", user.name.text().into());
        for (name, value) in fields {
            add(name, value);
        }
        for (key, value) in self.extra.iter().filter(|_| self.api == Api::V2) {
            let value = match user.address {
                Some(address) => value.replace(ADDRESS, &address.to_string()),
                None if value.contains(ADDRESS) => continue,
                None => value.clone(),
            };
            if body.value_of(key).is_none() {
                body.set(key, value.into());
            }
        }
        self.request(operation, user.realm, &body)
    }

    pub(super) fn start(&self, user: User<'_>, delivery: Delivery) -> Request {
        let flags = match self.api {
            Api::V1 => Vec::new(),
            Api::V2 => vec![
                ("send_sms", (delivery == Delivery::Text).into()),
                ("send_push", (delivery == Delivery::Push).into()),
            ],
        };
        self.auth(Operation::Start, user, flags)
    }

    pub(super) fn authenticate(&self, user: User<'_>, code: &str) -> Request {
        self.auth(Operation::Authenticate, user, vec![("otp", code.into())])
    }

    pub(super) fn check_push(&self, user: User<'_>, id: Value) -> Request {
        self.auth(Operation::CheckPush, user, vec![("challenge_id", id)])
    }

    /// The call that shows whether a server can do `operation` for anyone.
    pub(super) fn about_nobody(&self, operation: Operation, realm: Option<&str>) -> Request {
        match operation {
            Operation::Start => self.start(nobody(realm), Delivery::Nothing),
            _ => self.authenticate(nobody(realm), NOBODYS_CODE),
        }
    }

    pub(super) fn manage(&self, operation: Operation, body: &Value) -> Request {
        self.request(operation, None, body)
    }

    pub(super) fn management_body(&self, name: EsaName<'_>, realm: Option<&str>) -> Value {
        let name = name.text();
        match self.api {
            Api::V1 => json!({ "username": name }),
            Api::V2 => json!({ "realm": self.realm_object(realm), "username": name }),
        }
    }

    /// ESA needs a number only for texts.
    pub(super) fn create_user(&self, name: EsaName<'_>, realm: Option<&str>) -> Request {
        let mut body = self.management_body(name, realm);
        if let Some(key) = self.keys.get("phone_number") {
            body[key] = "".into();
        }
        self.manage(Operation::CreateUser, &body)
    }

    pub(super) fn realms(&self) -> Request {
        self.manage(Operation::Realms, &json!({ "withUserCount": true }))
    }

    pub(super) fn profile(&self, name: EsaName<'_>, realm: Option<&str>) -> Result<Request> {
        const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');
        let mut request = self.manage(Operation::Profile, &self.management_body(name, realm));
        if self.api == Api::V1 {
            // URL rules would resolve these to another path, however they were encoded.
            if matches!(name.text(), "" | "." | "..") {
                return Err(Error::UserNotFound);
            }
            request.payload =
                Payload::Segment(utf8_percent_encode(name.text(), ESCAPED).to_string());
        }
        Ok(request)
    }
}

impl Request {
    /// The same path with no key at all, to which no server can do anything.
    pub fn emptied(&self) -> Self {
        Self {
            payload: Payload::Json(Bytes::from_static(b"{}")),
            ..self.clone()
        }
    }

    pub fn at(&self, path: &str) -> Self {
        Self {
            path: path.to_owned(),
            ..self.clone()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn of_two_fields_with_one_key_the_later_is_sent_and_an_extra_never_replaces_one() {
        let text = "[local]\nfile = 'users.toml'\n\
            [[client]]\nname = 'vpn'\naddresses = ['192.0.2.1']\nsecret = 'a-long-enough-shared-secret'\n\
            [esa]\napi = 'v2'\nurls = ['https://esa.invalid']\nusername = 'api'\npassword = 'api'\n\
            keys = { username = 'name', send_sms = 'send', send_push = 'send' }\nextra = { name = 'x', more = 'y' }";
        let settings = crate::config::load_draft(text.into()).unwrap().esa;
        let user = User {
            name: EsaName::new("alice"),
            realm: None,
            server: None,
            address: None,
        };
        let Payload::Json(body) = settings.start(user, Delivery::Push).payload else {
            panic!("the start call has a body");
        };
        assert!(
            body.ends_with(br#","name":"alice","send":true,"more":"y"}"#),
            "{body:?}"
        );
    }
}
