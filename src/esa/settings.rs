//! How to reach ESA, and the paths and keys that an operator may correct.

use std::collections::BTreeMap;
use std::time::Duration;

use zeroize::Zeroizing;

use crate::support::tls::Trust;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Api {
    V1,
    V2,
}

impl Api {
    /// Each call's name in `[esa.paths]`, and its usual path.
    pub fn paths(self) -> &'static [(&'static str, &'static str)] {
        match self {
            Self::V1 => &[
                // ESET's guide does print `v2` in this one.
                ("start", "/auth/v2/StartTwoFactorAuthentication"),
                ("authenticate", "/auth/v1/authenticate"),
                ("profile", "/manage/users/v1/profile/"),
                ("unlock", "/manage/users/v1/unlock"),
                ("deprovision", "/manage/users/v1/deprovision"),
                ("provision_app", "/manage/users/v1/provisionmobileapp"),
                ("provision_sms", "/manage/users/v1/provisiontextmessage"),
            ],
            Self::V2 => &[
                ("start", "/auth/v2/StartTwoFactorAuthentication"),
                ("authenticate", "/auth/v2/Authenticate"),
                ("check_push", "/auth/v2/CheckPushChallengeNew"),
                ("profile", "/manage/v2/GetUserProfile"),
                ("realms", "/manage/v2/GetRealms"),
                ("users", "/manage/v2/GetUserList"),
                ("set_types", "/manage/v2/SetAuthenticationTypes"),
                ("provision_app", "/manage/v2/Provision"),
                ("deprovision", "/manage/v2/Deprovision"),
            ],
        }
    }

    /// Each key's name in `[esa.keys]`, and its usual spelling in auth calls.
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
            ],
        }
    }
}

#[derive(Clone)]
pub struct Credentials {
    pub username: String,
    pub password: Zeroizing<String>,
}

#[derive(Clone)]
pub struct Settings {
    pub api: Api,
    pub urls: Vec<String>,
    pub auth: Credentials,
    pub management: Option<Credentials>,
    pub trust: Trust,
    pub timeout: Duration,
    pub max_connections: usize,
    pub realm: String,
    pub realm_type: String,
    pub unknown_user_status: u16,
    /// Every name of [`Api::paths`], with the operator's corrections applied.
    pub paths: BTreeMap<&'static str, String>,
    /// Every name of [`Api::keys`], likewise.
    pub keys: BTreeMap<&'static str, String>,
    /// Added to every v2 auth call.
    pub extra: Vec<(String, String)>,
}
