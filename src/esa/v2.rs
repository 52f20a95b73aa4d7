//! The v2 API, of ESA 2.8 and later and of the cloud. `docs/setup/esa.md` says what is unconfirmed.

use std::sync::atomic::Ordering::Relaxed;

use async_trait::async_trait;
use serde_json::{Value, json};

use super::request::Delivery;
use super::server::Candidate;
use super::v2_reply::{START_TYPES, Types, are_all_off, boolean, field, record, records};
use super::{
    Error, Esa, Management, Methods, Operation, Push, PushStatus, Record, Result, Servers,
    Standing, Started, Texting, User,
};
use crate::net::failover::Health;
use crate::person::EsaName;

/// The client for the current API, which has push and realms.
pub struct V2(pub Servers);

impl V2 {
    async fn manage(&self, operation: Operation, body: Value) -> Result<Value> {
        let request = self.0.settings().manage(operation, &body);
        self.0.manage(&request, None).await
    }

    fn about(&self, name: EsaName<'_>, realm: Option<&str>) -> Value {
        self.0.settings().management_body(name, realm)
    }

    async fn start_with(
        &self,
        user: User<'_>,
        delivery: Delivery,
    ) -> Result<(Types, Value, Candidate)> {
        let request = self.0.settings().start(user, delivery);
        let (reply, server) = self.0.call_about(user, request).await?;
        Ok((Types::read(&reply, START_TYPES)?, reply, server))
    }

    async fn profile_in(&self, name: EsaName<'_>, realm: Option<&str>) -> Result<Value> {
        let body = self.about(name, realm);
        self.manage(Operation::Profile, body).await
    }

    async fn enrolled_types(&self, name: EsaName<'_>, realm: Option<&str>) -> Result<Types> {
        let profile = self.profile_in(name, realm).await?;
        Types::read(&profile, "AuthenticationTypes")
    }

    /// Whether the call merges or replaces is not known, so each type is sent.
    async fn set_types(&self, name: EsaName<'_>, realm: Option<&str>, types: Types) -> Result<()> {
        let mut body = self.about(name, realm);
        body["authenticationTypes"] = json!(types);
        self.manage(Operation::SetTypes, body).await.map(drop)
    }
}

#[async_trait]
impl Esa for V2 {
    async fn start(&self, user: User<'_>, texting: Texting) -> Result<Started> {
        let mut delivery = match texting {
            Texting::IfNeeded | Texting::Never => Delivery::Nothing,
            Texting::Requested => Delivery::Text,
        };
        let (mut types, _, mut server) = self.start_with(user, delivery).await?;
        if texting == Texting::IfNeeded && !types.app && !types.token {
            delivery = Delivery::Text;
            let first = server.clone();
            let user = User {
                server: Some(first.url()),
                ..user
            };
            (types, _, server) = self.start_with(user, delivery).await?;
        }
        // The start call reports only what it sent; the profile has the rest, if it may be read.
        let enrolled = match self.0.settings().management {
            Some(_) => self.enrolled_types(user.name, user.realm).await.ok(),
            None => None,
        };
        let texted = delivery == Delivery::Text && types.sms;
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
            server: server.url().to_owned(),
        })
    }

    async fn verify(&self, user: User<'_>, code: &str) -> Result<bool> {
        let request = self.0.settings().authenticate(user, code);
        let (reply, _) = self.0.call_about(user, request).await?;
        let is_right = boolean(&reply, "Authenticated")?;
        self.0.unless_locked(user, is_right).await
    }

    fn supports_push(&self) -> bool {
        true
    }

    async fn push(&self, user: User<'_>) -> Result<Option<Push>> {
        let (types, reply, server) = self.start_with(user, Delivery::Push).await?;
        if !types.push {
            return Ok(None);
        }
        match field(&reply, "PushChallengeId") {
            Some(id) if id.is_number() || id.as_str().is_some_and(|id| !id.is_empty()) => {
                Ok(Some(Push {
                    id: id.clone(),
                    server: server.url().to_owned(),
                    address: Some(server.address),
                }))
            }
            _ => Err(Error::missing("PushChallengeId", "text or a number")),
        }
    }

    async fn poll(&self, user: User<'_>, push: &Push) -> Result<PushStatus> {
        let request = self.0.settings().check_push(user, push.id.clone());
        let outcome = self.0.poll(&request, push).await;
        let reply = self.0.name_the_lock(user, outcome).await?;
        match field(&reply, "Result").and_then(Value::as_u64) {
            Some(0) => Ok(PushStatus::Waiting),
            Some(1) => Ok(PushStatus::Approved),
            Some(2) => Ok(PushStatus::Declined),
            Some(3) => Ok(PushStatus::TimedOut),
            _ => Err(Error::missing("Result", "0, 1, 2 or 3")),
        }
    }

    /// `TwoFactorAuthEnabled` may stay false until a method is first used.
    async fn is_unenrolled(&self, user: User<'_>) -> Result<bool> {
        let profile = self.0.profile(user).await?;
        Ok(!boolean(&profile, "TwoFactorAuthEnabled")?
            && are_all_off(&profile, "AuthenticationTypes")?)
    }

    async fn standing(&self, user: User<'_>) -> Result<Standing> {
        let profile = self.profile_in(user.name, user.realm).await?;
        let methods = Types::read(&profile, "AuthenticationTypes")
            .ok()
            .map(|types| {
                let is_any_on = are_all_off(&profile, "AuthenticationTypes") == Ok(false);
                let all = [
                    ("app", types.app),
                    ("push", types.push),
                    ("sms", types.sms),
                    ("token", types.token),
                    ("other", is_any_on && types == Types::default()),
                ];
                let enrolled = all.into_iter().filter(|(_, is_enrolled)| *is_enrolled);
                enrolled.map(|(name, _)| name.to_owned()).collect()
            });
        let is_turned_off = boolean(&profile, "TwoFactorAuthEnabled") == Ok(false);
        let is_waiting = ["WaitingToUseApp", "WaitingToSendApp"]
            .iter()
            .any(|key| boolean(&profile, key) == Ok(true));
        let last_success = field(&profile, "LastSuccessfulAuthentication");
        Ok(Standing {
            is_turned_off,
            is_unused: is_turned_off || is_waiting || last_success == Some(&Value::Null),
            is_locked: boolean(&profile, "AccountLocked").unwrap_or(false),
            methods,
            last_success: last_success
                .filter(|time| !time.is_null())
                .map(Value::to_string),
        })
    }

    async fn has_working_server(&self, realm: Option<&str>) -> bool {
        self.0.has_working_server(realm).await
    }

    fn health(&self) -> Vec<Health> {
        self.0.health()
    }

    async fn check_servers(&self) {
        self.0.check().await;
    }
}

#[async_trait]
impl Management for V2 {
    async fn profile(&self, name: EsaName<'_>) -> Result<Record> {
        record(&self.profile_in(name, None).await?)
    }

    async fn unlock(&self, _: EsaName<'_>) -> Result<()> {
        Err(Error::Unsupported(
            "v2",
            "known unlock call; use ESA's web console",
        ))
    }

    async fn deprovision(&self, name: EsaName<'_>) -> Result<()> {
        self.manage(Operation::Deprovision, self.about(name, None))
            .await
            .map(drop)
    }

    async fn confirm_profiles(&self, realm: Option<&str>) -> Result<()> {
        if self.0.finds_profiles.load(Relaxed) {
            return Ok(());
        }
        let users = self.users(realm).await?;
        let Some(name) = users.iter().find_map(|user| user.get("name")?.as_str()) else {
            return Ok(());
        };
        match self.profile_in(EsaName::new(name), realm).await {
            Err(Error::UserNotFound) => Err(Error::BadReply(
                "it has no profile of a user whom it lists; correct `profile` in [esa.paths]"
                    .into(),
            )),
            found => found.map(|_| self.0.finds_profiles.store(true, Relaxed)),
        }
    }

    async fn create_user(&self, name: EsaName<'_>, realm: Option<&str>) -> Result<()> {
        let request = self.0.settings().create_user(name, realm);
        self.0.manage(&request, None).await.map(drop)
    }

    async fn provision_app(&self, name: EsaName<'_>, realm: Option<&str>) -> Result<String> {
        let before = self.enrolled_types(name, realm).await?;
        let with_app = Types {
            app: true,
            push: true,
            ..before
        };
        self.set_types(name, realm, with_app).await?;
        let error = match self
            .manage(Operation::ProvisionApp, self.about(name, realm))
            .await
        {
            Ok(Value::String(url)) => return Ok(url),
            Ok(_) => Error::missing("the enrolment URL", "text"),
            Err(error) => error,
        };
        // Or they would be asked for a code that they cannot give, and pass for enrolled.
        let _ = self.set_types(name, realm, before).await;
        Err(error)
    }

    async fn remove_app(&self, name: EsaName<'_>, realm: Option<&str>) -> Result<bool> {
        let without_app = Types {
            app: false,
            push: false,
            ..self.enrolled_types(name, realm).await?
        };
        self.set_types(name, realm, without_app)
            .await
            .map(|()| true)
    }

    async fn provision_sms(&self, name: EsaName<'_>) -> Result<()> {
        let before = self.enrolled_types(name, None).await?;
        let with_sms = Types {
            sms: true,
            ..before
        };
        self.set_types(name, None, with_sms).await
    }

    async fn realms(&self) -> Result<Vec<Record>> {
        records(&self.0.manage(&self.0.settings().realms(), None).await?)
    }

    async fn users(&self, realm: Option<&str>) -> Result<Vec<Record>> {
        let body = json!({ "realm": self.0.settings().realm_object(realm) });
        records(&self.manage(Operation::Users, body).await?)
    }
}
