//! The v2 API, of ESA 2.8 and later and of the cloud. `docs/esa.md` says what is unconfirmed.

mod reply;

use std::sync::Arc;

use async_trait::async_trait;
use serde_json::{Value, json};

use self::reply::{Types, boolean, field, record, records};
use super::http::{Call, Http, Payload, Rights, Route};
use super::{
    Error, Esa, Management, Methods, Push, PushStatus, Record, Result, Started, Texting, User,
    missing,
};
use crate::support::failover::Health;

pub struct V2(pub Arc<Http>);

#[derive(Clone, Copy, PartialEq)]
enum Deliver {
    Nothing,
    Text,
    Push,
}

impl V2 {
    fn realm(&self, id: Option<&str>) -> Value {
        let settings = &self.0.settings;
        json!({ "Type": settings.realm_type, "Id": id.unwrap_or(&settings.realm) })
    }

    async fn call(&self, call: Call<'_>, about_a_user: bool) -> Result<(Value, &str)> {
        let (reply, server) = self.0.call(call).await.map_err(|error| match error {
            Error::Status(status)
                if about_a_user && status == self.0.settings.unknown_user_status =>
            {
                Error::UserNotFound
            }
            // v2's error statuses are unknown, so this may be about the user and not the request.
            Error::BadRequest if about_a_user && self.0.settings.unknown_user_status == 400 => {
                Error::UserNotFound
            }
            Error::BadRequest => Error::Status(400),
            other => other,
        })?;
        match field(&reply, "error") {
            Some(error) if !error.is_null() && error != "ERROR_NONE" => Err(Error::BadReply(
                "it reports an error as v1 does; is `api` right?".into(),
            )),
            _ => Ok((reply, server)),
        }
    }

    async fn auth(
        &self,
        name: &'static str,
        user: User<'_>,
        server: Route<'_>,
        fields: impl IntoIterator<Item = (&'static str, Value)>,
    ) -> Result<(Value, &str)> {
        let settings = &self.0.settings;
        let who = [
            ("realm", self.realm(user.realm)),
            ("username", user.name.into()),
        ];
        let extra =
            (settings.extra.iter()).map(|(key, value)| (key.clone(), value.as_str().into()));
        let known = (who.into_iter().chain(fields))
            .filter_map(|(name, value)| Some((settings.keys.get(name)?.clone(), value)));
        let call = Call {
            name,
            rights: Rights::Auth,
            payload: Payload::json(&extra.chain(known).collect::<Value>()),
            server,
        };
        self.call(call, true).await
    }

    async fn manage(&self, name: &'static str, body: Value) -> Result<Value> {
        let about_a_user = body.get("username").is_some();
        let call = Call {
            name,
            rights: Rights::Management,
            payload: Payload::json(&body),
            server: Route::Prefer(None),
        };
        Ok(self.call(call, about_a_user).await?.0)
    }

    fn about(&self, name: &str, realm: Option<&str>) -> Value {
        json!({ "realm": self.realm(realm), "username": name })
    }

    async fn start_with(&self, user: User<'_>, deliver: Deliver) -> Result<(Types, Value, &str)> {
        let flags = [
            ("send_sms", (deliver == Deliver::Text).into()),
            ("send_push", (deliver == Deliver::Push).into()),
        ];
        let (reply, server) = (self.auth("start", user, Route::Prefer(user.server), flags)).await?;
        Ok((Types::read(&reply, "SuccessfulTwoFaTypes")?, reply, server))
    }

    async fn enrolled_types(&self, name: &str, realm: Option<&str>) -> Result<Types> {
        let profile = self.manage("profile", self.about(name, realm)).await?;
        Types::read(&profile, "AuthenticationTypes")
    }

    /// The call replaces the user's types, so those already there are sent again.
    async fn add_types(&self, name: &str, add: impl FnOnce(&mut Types)) -> Result<()> {
        let mut types = self.enrolled_types(name, None).await?;
        add(&mut types);
        let mut body = self.about(name, None);
        body["authenticationTypes"] = types.to_json();
        self.manage("set_types", body).await.map(drop)
    }
}

#[async_trait]
impl Esa for V2 {
    async fn start(&self, user: User<'_>, texting: Texting) -> Result<Started> {
        let mut deliver = match texting {
            Texting::IfNeeded => Deliver::Nothing,
            Texting::Requested => Deliver::Text,
        };
        let (mut types, _, mut server) = self.start_with(user, deliver).await?;
        if deliver == Deliver::Nothing && !types.app && !types.token {
            deliver = Deliver::Text;
            let user = User {
                server: Some(server),
                ..user
            };
            (types, _, server) = self.start_with(user, deliver).await?;
        }
        // The start call reports only what it sent; the profile has the rest, if it may be read.
        let enrolled = match self.0.settings.management {
            Some(_) => self.enrolled_types(user.name, user.realm).await.ok(),
            None => None,
        };
        let texted = deliver == Deliver::Text && types.sms;
        let might_push = types.app || !(types.token || texted);
        Ok(Started {
            methods: Methods {
                app: types.app,
                token: types.token,
                texted,
                can_text: !texted && enrolled.unwrap_or(types).sms,
                can_push: enrolled.map_or(types.push || might_push, |enrolled| enrolled.push),
            },
            // All-false may mean that a text could not be sent.
            unenrolled: false,
            server: server.to_owned(),
        })
    }

    async fn verify(&self, user: User<'_>, code: &str) -> Result<bool> {
        let server = Route::Prefer(user.server);
        let (reply, _) = (self.auth("authenticate", user, server, [("otp", code.into())])).await?;
        boolean(&reply, "Authenticated")
    }

    fn supports_push(&self) -> bool {
        true
    }

    async fn push(&self, user: User<'_>) -> Result<Option<Push>> {
        let (types, reply, server) = self.start_with(user, Deliver::Push).await?;
        if !types.push {
            return Ok(None);
        }
        match field(&reply, "PushChallengeId") {
            Some(id) if id.is_number() || id.as_str().is_some_and(|id| !id.is_empty()) => {
                let (id, server) = (id.clone(), server.to_owned());
                Ok(Some(Push { id, server }))
            }
            _ => Err(missing("PushChallengeId", "text or a number")),
        }
    }

    async fn poll(&self, user: User<'_>, push: &Push) -> Result<PushStatus> {
        let id = [("challenge_id", push.id.clone())];
        let (reply, _) = (self.auth("check_push", user, Route::Only(&push.server), id)).await?;
        match field(&reply, "Result").and_then(Value::as_u64) {
            Some(0) => Ok(PushStatus::Waiting),
            Some(1) => Ok(PushStatus::Approved),
            Some(2) => Ok(PushStatus::Declined),
            Some(3) => Ok(PushStatus::TimedOut),
            _ => Err(missing("Result", "0, 1, 2 or 3")),
        }
    }

    async fn is_unenrolled(&self, user: User<'_>) -> Result<bool> {
        let profile = (self.manage("profile", self.about(user.name, user.realm))).await?;
        Ok(!boolean(&profile, "TwoFactorAuthEnabled")?)
    }

    fn health(&self) -> Vec<Health> {
        self.0.health()
    }

    async fn check_servers(&self) {
        self.0.check_servers().await;
    }
}

#[async_trait]
impl Management for V2 {
    async fn profile(&self, name: &str) -> Result<Record> {
        record(&self.manage("profile", self.about(name, None)).await?)
    }

    async fn unlock(&self, _: &str) -> Result<()> {
        Err(Error::Unsupported(
            "v2",
            "known unlock call; use ESA's web console",
        ))
    }

    async fn deprovision(&self, name: &str) -> Result<()> {
        (self.manage("deprovision", self.about(name, None)).await).map(drop)
    }

    async fn provision_app(&self, name: &str) -> Result<String> {
        self.add_types(name, |types| types.app = true).await?;
        match self.manage("provision_app", self.about(name, None)).await? {
            Value::String(url) => Ok(url),
            _ => Err(missing("the enrolment URL", "text")),
        }
    }

    async fn provision_sms(&self, name: &str) -> Result<()> {
        self.add_types(name, |types| types.sms = true).await
    }

    async fn realms(&self) -> Result<Vec<Record>> {
        let body = json!({ "withUserCount": true });
        records(&self.manage("realms", body).await?)
    }

    async fn users(&self) -> Result<Vec<Record>> {
        let body = json!({ "realm": self.realm(None) });
        records(&self.manage("users", body).await?)
    }
}
