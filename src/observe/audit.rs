//! One line for each decision.

use std::borrow::Cow;
use std::fmt::Debug;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use serde::{Serialize, Serializer};
use tracing::Level;

use crate::login::{Audit, Class, Origin, Reason};
use crate::pki::particulars;
use crate::support::time::Time;
use crate::support::{clock, text};

/// Which reply a request got, if any.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Outcome {
    Accept,
    Challenge,
    Reject,
    Silent,
}

impl Outcome {
    pub fn name(self) -> &'static str {
        self.into()
    }
}

/// How one request was answered and why, for the audit line and the metrics.
pub struct Decision<'a> {
    pub outcome: Outcome,
    pub reason: Reason,
    pub detail: Option<&'a str>,
    pub client: &'a Arc<str>,
    /// Its name in the client's `devices_file`.
    pub device: Option<&'a str>,
    pub source: SocketAddr,
    /// The name as typed, with any code cut off.
    pub login: &'a str,
    pub outer_identity: Option<&'a str>,
    pub station: &'a str,
    /// Of a device's request.
    pub origin: Option<&'a Origin>,
    pub nas: Option<&'a str>,
    pub protocol: &'static str,
    pub audit: &'a Audit,
    pub duration: Duration,
}

fn millis(duration: Duration) -> f64 {
    duration.as_micros() as f64 / 1000.0
}

impl Decision<'_> {
    fn factors(&self) -> String {
        match [self.audit.first_factor, self.audit.second_factor] {
            [Some(first), Some(second)] => [first, second].join("+"),
            [first, second] => first.or(second).unwrap_or_default().to_owned(),
        }
    }

    pub fn line(&self) -> AuditLine<'_> {
        let audit = self.audit;
        let reason = self.reason;
        let account = audit.account.as_deref();
        let is_break_glass = reason == Reason::BreakGlass;
        let needs_explaining = is_break_glass || reason.class() != Class::Progress;
        let is_warning = is_break_glass
            || reason == Reason::BypassCode
            || reason == Reason::PasswordChangeUnknown
            || reason.class() == Class::Outage;
        let detail = self.detail.or(audit.detail.as_deref());
        let detail = detail.or(needs_explaining.then_some(reason.meaning()));
        AuditLine {
            time: clock::settled(),
            level: if is_warning { "WARN" } else { "INFO" },
            message: "decision",
            outcome: self.outcome.name(),
            reason: reason.name(),
            break_glass: is_break_glass.then_some(true),
            one_factor: reason.is_one_factor().then_some(true),
            user: account.map_or(self.login, |account| &account.name),
            login: self.login,
            outer_identity: self.outer_identity,
            store: account
                .map(|account| &*account.store)
                .filter(|store| !store.is_empty()),
            client: self.client,
            device: self.device,
            source: self.source,
            station: Some(self.station).filter(|station| !station.is_empty()),
            nas: self.nas,
            protocol: self.protocol,
            factors: self.factors(),
            rule: audit.rule.as_deref(),
            exemption: audit.exemption.as_deref(),
            duration_ms: millis(self.duration),
            detail: match (detail, &audit.certificate) {
                (Some(cause), Some(certificate)) if reason.class() != Class::Progress => {
                    Some(format!("{cause}; {}", particulars(certificate)).into())
                }
                _ => detail.map(Cow::Borrowed),
            },
        }
    }
}

/// The fields of a decision, as the audit log and the history both have them.
#[derive(Serialize)]
pub struct AuditLine<'a> {
    pub time: Time,
    level: &'static str,
    message: &'static str,
    pub outcome: &'static str,
    pub reason: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) break_glass: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    one_factor: Option<bool>,
    pub user: &'a str,
    login: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    outer_identity: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub store: Option<&'a str>,
    pub client: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    device: Option<&'a str>,
    #[serde(serialize_with = "write_source")]
    source: SocketAddr,
    #[serde(skip_serializing_if = "Option::is_none")]
    station: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    nas: Option<&'a str>,
    protocol: &'static str,
    pub factors: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    rule: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    exemption: Option<&'a str>,
    duration_ms: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    detail: Option<Cow<'a, str>>,
}

/// As `Display` has it, which spends a fifth of a line's work on these five numbers.
fn write_source<S: Serializer>(source: &SocketAddr, serializer: S) -> Result<S::Ok, S::Error> {
    let SocketAddr::V4(source) = source else {
        return source.serialize(serializer);
    };
    let mut text = String::with_capacity("255.255.255.255:65535".len());
    let mut digits = itoa::Buffer::new();
    for (octet, separator) in source.ip().octets().into_iter().zip(['.', '.', '.', ':']) {
        text += digits.format(octet);
        text.push(separator);
    }
    text += digits.format(source.port());
    serializer.serialize_str(&text)
}

impl AuditLine<'_> {
    /// One object, with no line break.
    pub fn json(&self) -> String {
        text::json(self)
    }

    pub(super) fn level(&self) -> Level {
        if self.level == Level::WARN.as_str() {
            Level::WARN
        } else {
            Level::INFO
        }
    }

    pub(super) fn write_as_text(&self) {
        macro_rules! line {
            ($level:expr) => {
                tracing::event!(
                    target: TO_STDERR, $level,
                    message = self.message,
                    outcome = self.outcome,
                    reason = self.reason,
                    break_glass = self.break_glass,
                    one_factor = self.one_factor,
                    user = self.user,
                    login = self.login,
                    outer_identity = self.outer_identity,
                    store = self.store,
                    client = self.client,
                    device = self.device,
                    source = %self.source,
                    station = self.station,
                    nas = self.nas,
                    protocol = self.protocol,
                    factors = self.factors,
                    rule = self.rule,
                    exemption = self.exemption,
                    duration_ms = self.duration_ms,
                    detail = self.detail.as_deref(),
                )
            };
        }
        if self.level() == Level::WARN {
            line!(Level::WARN);
        } else {
            line!(Level::INFO);
        }
    }
}

/// Of an audit line that is not for the audit file.
pub(super) const TO_STDERR: &str = "esa_radius::audit::stderr";

#[cfg(test)]
mod tests {
    use super::*;

    proptest::proptest! {
        #[test]
        fn a_source_is_written_as_the_standard_library_does(source: SocketAddr) {
            let written = write_source(&source, serde_json::value::Serializer).unwrap();
            assert_eq!(written, source.to_string());
        }
    }
}
