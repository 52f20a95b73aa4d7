//! The calls of the API: their paths, which generations have them, and what each does.

use axum::body::Bytes;

use super::edition::{Edition, Generations};
use super::fields::Fields;
use super::node::{Call, Node};
use super::options::Dialect;
use super::reply::{self, Outcome, Refusal, Reply};
use super::v1;
use super::v2::{auth, manage};

const KEYS: [&str; 7] = [
    "realm",
    "username",
    "otp",
    "sendSms",
    "sendPush",
    "challengeId",
    "phoneNumber",
];

const IN_V1: &[Generations] = &[Generations::V1, Generations::Both, Generations::BothApart];
const IN_V2: &[Generations] = &[Generations::V2, Generations::Both, Generations::BothApart];
const IN_ALL: &[Generations] = &[
    Generations::V1,
    Generations::V2,
    Generations::Both,
    Generations::BothApart,
];

/// One call of the API.
#[derive(Clone, Copy)]
pub struct Endpoint {
    /// Before a dialect renames it.
    pub path: &'static str,
    pub call: Call,
    pub served_by: &'static [Generations],
    pub answer: fn(&Invocation<'_>) -> Reply,
}

/// What one request has brought.
pub struct Invocation<'a> {
    pub node: &'a Node,
    pub edition: Edition,
    pub body: Bytes,
    /// For [`PROFILE`] alone.
    pub name_in_path: &'a str,
    pub can_text: bool,
}

/// The only GET.
pub const PROFILE: Endpoint = v1("/manage/users/v1/profile", Call::Management, |call| {
    if !call.body.is_empty() {
        return reply::v1(Err(Refusal::Malformed));
    }
    reply::v1(v1::profile(call.node, call.name_in_path))
});

pub const POSTED: [Endpoint; 16] = [
    Endpoint {
        served_by: IN_ALL,
        ..v2("/auth/v2/StartTwoFactorAuthentication", Call::Start, start)
    },
    Endpoint {
        served_by: &[Generations::BothApart],
        ..v1("/auth/v1/start2fa", Call::Start, start_v1)
    },
    v1("/auth/v1/authenticate", Call::Authenticate, |call| {
        call.v1(v1::authenticate)
    }),
    v1("/manage/users/v1/unlock", Call::Management, |call| {
        call.v1(v1::unlock)
    }),
    v1("/manage/users/v1/deprovision", Call::Management, |call| {
        call.v1(v1::deprovision)
    }),
    v1(
        "/manage/users/v1/provisionmobileapp",
        Call::Management,
        |call| call.v1(|node, fields| v1::provision_app(node, fields, call.can_text)),
    ),
    v1(
        "/manage/users/v1/provisiontextmessage",
        Call::Management,
        |call| call.v1(v1::provision_text),
    ),
    v2("/auth/v2/Authenticate", Call::Authenticate, |call| {
        call.v2(auth::authenticate)
    }),
    v2("/auth/v2/CheckPushChallengeNew", Call::CheckPush, |call| {
        call.v2(auth::check_push)
    }),
    v2("/manage/v2/GetRealms", Call::Management, |call| {
        call.v2(manage::realms)
    }),
    v2("/manage/v2/GetUserList", Call::Management, |call| {
        call.v2(manage::user_list)
    }),
    v2("/manage/v2/GetUserProfile", Call::Management, |call| {
        call.v2(manage::profile)
    }),
    v2(
        "/manage/v2/SetAuthenticationTypes",
        Call::Management,
        |call| call.v2(manage::set_types),
    ),
    v2("/manage/v2/CreateUser", Call::Management, |call| {
        call.v2(manage::create_user)
    }),
    v2("/manage/v2/Provision", Call::Management, |call| {
        call.v2(manage::provision)
    }),
    v2("/manage/v2/Deprovision", Call::Management, |call| {
        call.v2(manage::deprovision)
    }),
];

const fn v1(path: &'static str, call: Call, answer: fn(&Invocation<'_>) -> Reply) -> Endpoint {
    Endpoint {
        path,
        call,
        served_by: IN_V1,
        answer,
    }
}

const fn v2(path: &'static str, call: Call, answer: fn(&Invocation<'_>) -> Reply) -> Endpoint {
    Endpoint {
        served_by: IN_V2,
        ..v1(path, call, answer)
    }
}

impl Invocation<'_> {
    fn v1(&self, act: impl FnOnce(&Node, Fields) -> Outcome) -> Reply {
        reply::v1(Fields::parse(&self.body).and_then(|fields| act(self.node, fields)))
    }

    fn v2(&self, act: impl FnOnce(&Node, Fields) -> Outcome) -> Reply {
        let outcome = Fields::parse(&self.body).and_then(|fields| act(self.node, fields));
        reply::v2(outcome, &self.node.options.dialect, self.edition)
    }
}

/// Both generations use this path, so on a server that has both only the body tells them apart.
fn start(call: &Invocation<'_>) -> Reply {
    let dialect = &call.node.options.dialect;
    let has_realm = Fields::parse(&call.body).is_ok_and(|fields| fields.has(dialect.key("realm")));
    let is_v2 = match call.edition.generations {
        Generations::Both => has_realm,
        Generations::V2 | Generations::BothApart => true,
        Generations::V1 | Generations::Neither => false,
    };
    if !is_v2 {
        return start_v1(call);
    }
    call.v2(|node, fields| auth::start(node, fields, call.can_text))
}

fn start_v1(call: &Invocation<'_>) -> Reply {
    call.v1(|node, fields| v1::start(node, fields, call.can_text))
}

/// The page at `/apidoc`.
pub fn reference(generations: Generations, dialect: &Dialect) -> String {
    let mut page = String::from("The calls of this simulator, which is not ESA:\n");
    for endpoint in POSTED {
        if endpoint.served_by.contains(&generations) {
            page += &format!("POST {}\n", dialect.path(endpoint.path));
        }
    }
    if PROFILE.served_by.contains(&generations) {
        page += &format!("GET {}/NAME\n", dialect.path(PROFILE.path));
    }
    let keys = KEYS.map(|usual| dialect.key(usual)).join(", ");
    page + &format!("Their keys: {keys}\n")
}
