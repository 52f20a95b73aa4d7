//! The simulator as an HTTPS client sees it.

mod faults;
mod lifecycle;
mod strictness;
mod v1;
mod v2;

use std::time::Duration;

use reqwest::{Client, Method, RequestBuilder};
use serde_json::{Value, json};

use super::*;

const START: &str = "/auth/v2/StartTwoFactorAuthentication";
const V1_AUTHENTICATE: &str = "/auth/v1/authenticate";
/// A colon is legal in a password, though not in a name (RFC 7617 section 2).
const PASSWORD: &str = "pass:word";

/// A simulator whose one user is Ann, and a client that trusts it.
struct Rig {
    esa: Simulator,
    client: Client,
}

impl Rig {
    async fn new(enrolment: Enrolment) -> Self {
        Self::with_dialect(enrolment, Dialect::default()).await
    }

    async fn with_dialect(enrolment: Enrolment, dialect: Dialect) -> Self {
        let accounts = [
            ("both", true, true),
            ("auth", true, false),
            ("manage", false, true),
        ];
        let credentials = Vec::from(accounts.map(|(name, auth, management)| Credential {
            username: name.into(),
            password: PASSWORD.into(),
            auth,
            management,
        }));
        let options = Options {
            credentials,
            dialect,
            ..Options::default()
        };
        let esa = Simulator::start(options).await.unwrap();
        esa.add_user("Ann", enrolment);
        let anchor = reqwest::Certificate::from_pem(esa.certificate_pem().as_bytes()).unwrap();
        let client = Client::builder()
            .tls_certs_only([anchor])
            .no_proxy()
            .redirect(reqwest::redirect::Policy::none())
            .timeout(Duration::from_secs(20))
            .build()
            .unwrap();
        Self { esa, client }
    }

    async fn replica(&self) -> Self {
        Self {
            esa: self.esa.replica().await.unwrap(),
            client: self.client.clone(),
        }
    }

    fn bare(&self, method: Method, path: &str) -> RequestBuilder {
        self.client.request(method, self.esa.url() + path)
    }

    fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.bare(method, path)
            .basic_auth("both", Some(PASSWORD))
            .header("Content-Type", "application/json")
    }

    fn start_ann(&self) -> RequestBuilder {
        self.request(Method::POST, START).body(ann().to_string())
    }

    async fn post(&self, path: &str, body: Value) -> (u16, Value) {
        send(self.request(Method::POST, path).body(body.to_string())).await
    }

    async fn accepts(&self, code: &str) -> bool {
        let body = json!({ "username": "ANN", "otp": code });
        self.post(V1_AUTHENTICATE, body).await.1["authenticated"]
            .as_bool()
            .unwrap()
    }
}

fn ann() -> Value {
    json!({ "username": "ann" })
}

/// A v2 request about Ann, with these keys added or replaced.
fn v2_ann(keys: Value) -> Value {
    let mut body = json!({ "realm": { "Type": "auth", "Id": REALM }, "username": "ann" });
    body.as_object_mut()
        .unwrap()
        .extend(keys.as_object().unwrap().clone());
    body
}

/// The status and the body, which is null if it was empty.
async fn send(request: RequestBuilder) -> (u16, Value) {
    let reply = request.send().await.unwrap();
    let status = reply.status().as_u16();
    match &*reply.bytes().await.unwrap() {
        [] => (status, Value::Null),
        body => (status, serde_json::from_slice(body).unwrap()),
    }
}
