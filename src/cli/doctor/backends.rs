//! Each LDAP server, ESA server and right, and Redis. Nothing here sends a text or spends a code.

use std::sync::Arc;

use super::Report;
use crate::cli::Result;
use crate::config::Config;
use crate::directory::ldap::{self, Ldap};
use crate::directory::local::Users;
use crate::directory::{self, MsChapResponse};
use crate::esa::{self, Api, Error, Http};
use crate::state::State;
use crate::support::tls::Trust;

const TRUST_CURE: &str = "set ca_file to the certificate's issuer, and use a name that it has; or compare \
    the fingerprint above with the server's own, and put it in pin_sha256";

/// Asking about nobody proves a right, and touches no real user's count of failures.
fn nobody() -> String {
    format!("esa-radius-{:08x}", rand::random::<u32>())
}

pub async fn check(config: &Config, report: &mut Report) -> Result<()> {
    if let Some(local) = &config.local {
        let count = Users::read(&local.file)?.iter().count();
        report.ok(
            "local store",
            format!("{count} in {}", local.file.display()),
        );
    }
    for settings in &config.ldap {
        check_ldap(settings, report).await?;
    }
    for url in &config.esa.urls {
        let urls = vec![url.clone()];
        check_esa(
            url,
            esa::Settings {
                urls,
                ..config.esa.clone()
            },
            report,
        )
        .await?;
    }
    match State::open(&config.state).await.redis_status() {
        None => {}
        Some(Ok(())) => report.ok("redis", "connected, and it runs the scripts"),
        Some(Err(cause)) => report.fail(
            "redis",
            cause,
            "check the address, password and ca_file in [state], and that the account may use EVAL and INFO",
        ),
    }
    Ok(())
}

async fn check_ldap(settings: &ldap::Settings, report: &mut Report) -> Result<()> {
    for endpoint in &settings.endpoints {
        let what = format!("ldap {} {}", settings.name, endpoint.url);
        let endpoints = vec![endpoint.clone()];
        let ldap = Ldap::new(ldap::Settings {
            endpoints,
            ..settings.clone()
        })?;
        let outcome = ldap.check_base().await.map_err(|error| error.to_string());
        if let Some(certificate) = ldap.last_certificate() {
            report.certificate(
                &what,
                &certificate,
                matches!(settings.trust, Trust::Pins(_)),
            );
        }
        let Err(cause) = outcome else {
            report.ok(what, format!("can search {}", settings.base_dn));
            continue;
        };
        let cures = [
            ("certificate", TRUST_CURE),
            (
                "bind_dn",
                "correct bind_dn and bind_password, and check that the account is not locked or expired",
            ),
            (
                "StartTLS",
                "give the directory a certificate, or use an ldaps:// URL",
            ),
            ("search failed", "correct base_dn, and let bind_dn read it"),
        ];
        let cure = cures.iter().find(|(sign, _)| cause.contains(sign));
        let cure = cure.map_or(
            "check the host name, the port and the firewall",
            |(_, cure)| cure,
        );
        report.fail(what, &cause, cure);
    }
    if let Some(winbind) = &settings.winbind {
        let what = format!("winbind {}", settings.name);
        let guess = MsChapResponse {
            challenge: rand::random(),
            response: rand::random(),
        };
        match winbind.check(&nobody(), guess).await {
            Err(directory::Error::Unavailable(cause)) => report.fail(
                what,
                cause,
                "start winbind, join the domain, and add the server's user to the group winbindd_priv",
            ),
            _ => report.ok(what, "ntlm_auth answers"),
        }
    }
    Ok(())
}

pub fn cure(error: &Error, right: &str) -> String {
    match error {
        Error::Untrusted(_) => TRUST_CURE.into(),
        Error::Unreachable(_) | Error::Timeout | Error::Broken(_) | Error::Busy => {
            "check the URL and the firewall, and that the API is enabled in ESA's web console"
                .into()
        }
        Error::BadRequest | Error::NoCredentials | Error::WrongCredentials => format!(
            "in ESA's web console, under Settings > API Credentials, check the account and give it {right} rights"
        ),
        Error::ServerFault(_) | Error::Fault(_) => "see ESA's own log".into(),
        Error::UserNotFound => {
            "check that ESA has the user under this very name, and in this realm".into()
        }
        Error::Status(_) | Error::BadReply(_) | Error::Unsupported(..) => {
            "check `api`, and compare [esa.paths] and [esa.keys] with the server's own /apidoc"
                .into()
        }
    }
}

async fn check_esa(url: &str, settings: esa::Settings, report: &mut Report) -> Result<()> {
    let what = format!("esa {url}");
    let http = Arc::new(Http::new(settings.clone())?);
    let (client, name) = (esa::client(http.clone()), nobody());
    let user = esa::User {
        name: &name,
        realm: None,
        server: None,
    };
    let auth = client.verify(user, "000000").await;
    if let Some(certificate) = http.verifier.last_seen() {
        report.certificate(
            &what,
            &certificate,
            matches!(settings.trust, Trust::Pins(_)),
        );
    }
    match (auth, settings.api) {
        (Ok(true), _) => report.fail(&what, "it accepted a code for a user who does not exist", "check that this URL is really ESA"),
        (Err(Error::UserNotFound), Api::V2) => report.ok(
            &what,
            "Auth rights work. A wrong path or realm would look the same, so confirm with --user",
        ),
        (Ok(false) | Err(Error::UserNotFound), _) => report.ok(&what, "Auth rights work"),
        (Err(error @ (Error::Status(_) | Error::ServerFault(500))), Api::V2) => report.warn(
            &what,
            format!("{error} about a made-up user. If --user works, set unknown_user_status to that status"),
        ),
        (Err(error), _) => {
            report.fail(&what, &error, cure(&error, "Auth"));
            if error != Error::WrongCredentials {
                return Ok(());
            }
        }
    }
    let management = match settings.api {
        Api::V1 => client.profile(&name).await.map(|_| Vec::new()),
        Api::V2 => client.realms().await,
    };
    match management {
        Ok(realms)
            if settings.api == Api::V2
                && !realms.iter().any(|r| {
                    r.get("realm")
                        .is_some_and(|realm| realm["id"] == *settings.realm)
                }) =>
        {
            report.fail(
                what,
                "`realm` is not one of this server's",
                "take an id from `esa-radius esa realms`",
            );
        }
        Ok(_) | Err(Error::UserNotFound) => report.ok(what, "Management rights work"),
        Err(Error::WrongCredentials) if settings.management.is_none() => {
            report.ok(what, "no Management rights, which logins do not need");
        }
        Err(error) if settings.management.is_none() => {
            report.warn(what, format!("management calls fail: {error}"))
        }
        Err(error) => report.fail(what, &error, cure(&error, "Management")),
    }
    Ok(())
}
