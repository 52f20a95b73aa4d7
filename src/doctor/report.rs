//! `doctor --report`: what a maintainer needs to correct the ESA client.
//!
//! Calls are kept as shapes, so no value is in them. A server's reference is free text, and a key
//! may be a name, so every name and secret that we know of is also struck out.

use std::path::Path;

use serde_json::{Value, json};
use url::Url;

use crate::config::Config;
use crate::esa::Call;
use crate::esa::survey::Survey;
use crate::support::error::AnyResult;

const FORMAT_VERSION: u32 = 1;
const STRUCK_OUT: &str = "[removed]";

/// What ESA's servers answered, and the private words to strike out before it is written.
pub struct Report {
    settings: Value,
    servers: Vec<Value>,
    real_user_calls: Vec<Call>,
    private: Vec<String>,
}

impl Report {
    pub fn new(config: &Config) -> Self {
        let esa = &config.esa;
        let mut private = vec![esa.realm.clone()];
        for account in [&esa.auth].into_iter().chain(&esa.management) {
            private.extend([account.username.clone(), account.password.to_string()]);
        }
        let urls = esa.urls.iter().filter_map(|url| Url::parse(url).ok());
        private.extend(urls.filter_map(|url| url.host_str().map(String::from)));
        private.extend(
            config
                .stores
                .ldap
                .iter()
                .flat_map(|ldap| ldap.domains.clone()),
        );
        let extra_keys: Vec<_> = esa.extra.iter().map(|(key, _)| key).collect();
        Self {
            settings: json!({
                "api": esa.api.name(),
                "has_realm": !esa.realm.is_empty(),
                "has_management_account": esa.management.is_some(),
                "unknown_user_status": esa.unknown_user_status,
                "extra_keys": extra_keys,
            }),
            servers: Vec::new(),
            real_user_calls: Vec::new(),
            private,
        }
    }

    pub fn add_server(
        &mut self,
        survey: Option<&Survey>,
        calls: Vec<Call>,
        apidoc: Option<String>,
    ) {
        if let Some(survey) = survey {
            for realm in survey.realms.iter().flatten() {
                self.private.extend([realm.id.clone(), realm.name.clone()]);
            }
        }
        self.servers.push(json!({
            "speaks_v1": survey.map(|survey| survey.v1.can_work()),
            "speaks_v2": survey.map(|survey| survey.v2.can_work()),
            "calls_about_a_made_up_user": calls,
            "apidoc": apidoc,
        }));
    }

    pub fn add_real_user_calls(&mut self, name: &str, calls: Vec<Call>) {
        self.private.push(name.to_owned());
        self.real_user_calls.extend(calls);
    }

    pub fn write(mut self, path: &Path) -> AnyResult<()> {
        let mut report = json!({
            "version": FORMAT_VERSION,
            "esa_radius": env!("CARGO_PKG_VERSION"),
            "settings": self.settings,
            "servers": self.servers,
            "calls_about_a_real_user": self.real_user_calls,
        });
        // A longer one may hold a shorter one.
        self.private
            .sort_by_key(|word| std::cmp::Reverse(word.len()));
        self.private.retain(|word| !word.is_empty());
        strike_out_within(&mut report, &self.private);
        std::fs::write(path, format!("{report:#}\n"))
            .map_err(|error| format!("cannot write {}: {error}", path.display()).into())
    }
}

/// Only these fields hold text that came from a server.
fn strike_out_within(value: &mut Value, private: &[String]) {
    match value {
        Value::Array(items) => {
            for item in items {
                strike_out_within(item, private);
            }
        }
        Value::Object(fields) => {
            for (key, field) in fields {
                match (key.as_str(), field) {
                    ("apidoc" | "reply", Value::String(text)) => {
                        for word in private {
                            *text = strike_out(text, word);
                        }
                    }
                    (_, other) => strike_out_within(other, private),
                }
            }
        }
        _ => {}
    }
}

/// Whole words in any letter case, so that an account named `auth` leaves `/auth/v2` readable.
fn strike_out(text: &str, word: &str) -> String {
    let mut kept = String::new();
    let mut copied_to = 0;
    for (start, _) in text
        .to_ascii_lowercase()
        .match_indices(&word.to_ascii_lowercase())
    {
        let end = start + word.len();
        let before = &text[..start];
        let after = &text[end..];
        let is_in_a_word =
            before.ends_with(char::is_alphanumeric) || after.starts_with(char::is_alphanumeric);
        let is_api_segment =
            before.ends_with('/') && !before.ends_with("//") && after.starts_with('/');
        let is_the_apis_own = is_api_segment && ["auth", "manage", "api"].contains(&word);
        if !is_in_a_word && !is_the_apis_own {
            kept += &text[copied_to..start];
            kept += STRUCK_OUT;
            copied_to = end;
        }
    }
    kept + &text[copied_to..]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_private_word_goes_and_the_api_s_own_words_stay() {
        for (text, word, expected) in [
            ("https://ESA1.corp/x", "esa1.corp", "https://[removed]/x"),
            (
                "as auth: /auth/v2/Authenticate",
                "auth",
                "as [removed]: /auth/v2/Authenticate",
            ),
            ("{zoë: text}", "zoë", "{[removed]: text}"),
        ] {
            assert_eq!(strike_out(text, word), expected);
        }
    }
}
