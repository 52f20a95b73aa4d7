//! How to reach ESA, and the paths and keys that an operator may correct.

use std::collections::BTreeMap;
use std::time::Duration;

use url::Url;
use zeroize::Zeroizing;

use super::{Api, Operation};
use crate::tls::Trust;

impl Api {
    pub fn name(self) -> &'static str {
        self.into()
    }

    /// Each operation that this generation has, and its usual path.
    pub fn paths(self) -> &'static [(Operation, &'static str)] {
        match self {
            Self::V1 => &[
                // ESET's guide does print `v2` in this one.
                (Operation::Start, "/auth/v2/StartTwoFactorAuthentication"),
                (Operation::Authenticate, "/auth/v1/authenticate"),
                (Operation::Profile, "/manage/users/v1/profile/"),
                (Operation::Unlock, "/manage/users/v1/unlock"),
                (Operation::Deprovision, "/manage/users/v1/deprovision"),
                (
                    Operation::ProvisionApp,
                    "/manage/users/v1/provisionmobileapp",
                ),
                (
                    Operation::ProvisionSms,
                    "/manage/users/v1/provisiontextmessage",
                ),
            ],
            Self::V2 => &[
                (Operation::Start, "/auth/v2/StartTwoFactorAuthentication"),
                (Operation::Authenticate, "/auth/v2/Authenticate"),
                (Operation::CheckPush, "/auth/v2/CheckPushChallengeNew"),
                (Operation::Profile, "/manage/v2/GetUserProfile"),
                (Operation::Realms, "/manage/v2/GetRealms"),
                (Operation::Users, "/manage/v2/GetUserList"),
                (Operation::SetTypes, "/manage/v2/SetAuthenticationTypes"),
                (Operation::CreateUser, "/manage/v2/CreateUser"),
                (Operation::ProvisionApp, "/manage/v2/Provision"),
                (Operation::Deprovision, "/manage/v2/Deprovision"),
            ],
        }
    }

    /// Each key's name in `[esa.keys]`, and its usual spelling.
    pub fn keys(self) -> &'static [(&'static str, &'static str)] {
        match self {
            Self::V1 => &[],
            Self::V2 => &[
                ("realm", "realm"),
                ("username", "username"),
                ("otp", "otp"),
                ("send_sms", "sendSms"),
                ("send_push", "sendPush"),
                ("challenge_id", "challengeId"),
                ("phone_number", "phoneNumber"),
            ],
        }
    }
}

/// An API account, sent by HTTP Basic authentication.
#[derive(Clone, PartialEq)]
pub struct Credentials {
    pub username: String,
    pub password: Zeroizing<String>,
}

/// An HTTP proxy, through which TLS to ESA is tunnelled.
#[derive(Clone, PartialEq)]
pub struct Proxy {
    pub url: Url,
    pub credentials: Option<Credentials>,
}

/// The `[esa]` section, checked and with its defaults filled in.
#[derive(Clone)]
pub struct Settings {
    pub api: Api,
    pub urls: Vec<String>,
    pub auth: Credentials,
    pub management: Option<Credentials>,
    pub trust: Trust,
    pub proxy: Option<Proxy>,
    pub timeout: Duration,
    pub max_connections: usize,
    pub realm: String,
    pub realm_type: String,
    pub unknown_user_status: u16,
    /// Every operation of [`Api::paths`], with the operator's corrections applied.
    pub paths: BTreeMap<Operation, String>,
    /// Every name of [`Api::keys`], likewise.
    pub keys: BTreeMap<&'static str, String>,
    /// Added to every v2 auth call.
    pub extra: Vec<(String, String)>,
}

impl Settings {
    pub const USUAL_UNKNOWN_USER_STATUS: u16 = 404;

    /// The host and port that are connected to for `url`. Behind a proxy, ESA's own name may not be in our DNS.
    pub fn first_hop<'a>(&'a self, url: &'a Url) -> (&'a str, u16) {
        let url = self.proxy.as_ref().map_or(url, |proxy| &proxy.url);
        let port = url.port_or_known_default().unwrap_or_default();
        (url.host_str().unwrap_or_default(), port)
    }

    /// These settings for a generation. The operator's corrections are for their own choice alone.
    pub fn speaking(&self, api: Api) -> Self {
        let mut settings = self.clone();
        if api != self.api {
            settings.api = api;
            settings.paths = api
                .paths()
                .iter()
                .map(|(operation, path)| (*operation, (*path).into()))
                .collect();
            settings.keys = api
                .keys()
                .iter()
                .map(|(name, key)| (*name, (*key).into()))
                .collect();
        }
        settings
    }
}
