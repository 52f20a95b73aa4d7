//! The v1 API, as ESET's API User Guide for version 2.7 gives it.

use std::sync::Arc;

use async_trait::async_trait;
use serde_json::Value;

use super::http::{Call, Http, Payload, Rights, Route};
use super::{
    Error, Esa, Management, Methods, Push, PushStatus, Record, Result, Started, Texting, User,
    missing,
};
use crate::support::failover::Health;
use crate::support::text::printable;

pub struct V1(pub Arc<Http>);

fn about(username: &str, otp: Option<&str>) -> Payload<'static> {
    #[derive(serde::Serialize)]
    struct Body<'a> {
        username: &'a str,
        #[serde(skip_serializing_if = "Option::is_none")]
        otp: Option<&'a str>,
    }
    Payload::json(&Body { username, otp })
}

impl V1 {
    /// Opens the envelope: API errors come with HTTP 200, and only `error` decides.
    async fn call(
        &self,
        name: &'static str,
        rights: Rights,
        payload: Payload<'_>,
        server: Option<&str>,
    ) -> Result<(Record, &str)> {
        let call = Call {
            name,
            rights,
            payload,
            server: Route::Prefer(server),
        };
        let (Value::Object(mut reply), server) = self.0.call(call).await? else {
            return Err(Error::BadReply("not a JSON object".into()));
        };
        let message = reply.shift_remove("error_message");
        match reply.shift_remove("error").as_ref().and_then(Value::as_str) {
            Some("ERROR_NONE") => Ok((reply, server)),
            Some("ERROR_USER_NOT_FOUND") => Err(Error::UserNotFound),
            // Free text about a code check might quote the code.
            Some("ERROR_FAULT") if name == "authenticate" => {
                Err(Error::Fault("see ESA's own log".into()))
            }
            Some("ERROR_FAULT") => {
                let message = message.as_ref().and_then(Value::as_str);
                Err(Error::Fault(printable(message.unwrap_or_default())))
            }
            _ => Err(missing("error", "a documented value")),
        }
    }

    async fn manage(&self, call: &'static str, name: &str) -> Result<Record> {
        let payload = about(name, None);
        Ok(self.call(call, Rights::Management, payload, None).await?.0)
    }
}

#[async_trait]
impl Esa for V1 {
    async fn start(&self, user: User<'_>, _: Texting) -> Result<Started> {
        let payload = about(user.name, None);
        let (reply, server) = (self.call("start", Rights::Auth, payload, user.server)).await?;
        let expected = reply.get("expected_otp").and_then(Value::as_array);
        let expected = expected.ok_or_else(|| missing("expected_otp", "a list"))?;
        let has = |kind: &str| expected.iter().any(|listed| listed == kind);
        let methods = Methods {
            app: has("APP"),
            token: has("HARD_TOKEN"),
            texted: has("SMS"),
            ..Methods::default()
        };
        if !expected.is_empty() && !methods.has_code() {
            return Err(missing("expected_otp", "a list of documented values"));
        }
        Ok(Started {
            methods,
            unenrolled: expected.is_empty(),
            server: server.to_owned(),
        })
    }

    async fn verify(&self, user: User<'_>, code: &str) -> Result<bool> {
        let payload = about(user.name, Some(code));
        let (reply, _) = (self.call("authenticate", Rights::Auth, payload, user.server)).await?;
        (reply.get("authenticated").and_then(Value::as_bool))
            .ok_or_else(|| missing("authenticated", "true or false"))
    }

    fn supports_push(&self) -> bool {
        false
    }

    async fn push(&self, _: User<'_>) -> Result<Option<Push>> {
        Err(Error::Unsupported("v1", "push"))
    }

    async fn poll(&self, _: User<'_>, _: &Push) -> Result<PushStatus> {
        Err(Error::Unsupported("v1", "push"))
    }

    /// In v1 only the start call says so.
    async fn is_unenrolled(&self, _: User<'_>) -> Result<bool> {
        Ok(false)
    }

    fn health(&self) -> Vec<Health> {
        self.0.health()
    }

    async fn check_servers(&self) {
        self.0.check_servers().await;
    }
}

#[async_trait]
impl Management for V1 {
    async fn profile(&self, name: &str) -> Result<Record> {
        let call = self.call("profile", Rights::Management, Payload::Segment(name), None);
        Ok(call.await?.0)
    }

    async fn unlock(&self, name: &str) -> Result<()> {
        self.manage("unlock", name).await.map(drop)
    }

    async fn deprovision(&self, name: &str) -> Result<()> {
        self.manage("deprovision", name).await.map(drop)
    }

    async fn provision_app(&self, name: &str) -> Result<String> {
        let reply = self.manage("provision_app", name).await?;
        let url = reply.get("installation_url").and_then(Value::as_str);
        (url.map(str::to_owned)).ok_or_else(|| missing("installation_url", "text"))
    }

    async fn provision_sms(&self, name: &str) -> Result<()> {
        self.manage("provision_sms", name).await.map(drop)
    }

    async fn realms(&self) -> Result<Vec<Record>> {
        Err(Error::Unsupported("v1", "realms; they came with v2"))
    }

    async fn users(&self) -> Result<Vec<Record>> {
        Err(Error::Unsupported("v1", "user list; it came with v2"))
    }
}
