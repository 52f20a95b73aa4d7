//! The findings of the checks, and what they add up to.

use std::fmt::Display;
use std::time::Duration;

use crate::support::text::printable;
use crate::support::time::{Time, roughly};
use crate::support::unix_seconds;
use crate::tls::{self, Certificate, Trust};

const EXPIRY_WARNING_DAYS: i64 = 30;
const DOUBTFUL_CLOCK: Duration = Duration::from_secs(10);
/// Kerberos allows no more.
const WRONG_CLOCK: Duration = Duration::from_secs(5 * 60);

/// What one check has found.
pub enum Finding {
    Ok {
        subject: String,
        text: String,
    },
    Warning {
        subject: String,
        text: String,
    },
    Failure {
        subject: String,
        text: String,
        cure: String,
    },
    /// More about the finding before.
    Detail(String),
}

/// Passes each finding on as it is made, and counts those that decide the summary.
pub struct Checklist {
    show: Box<dyn Fn(Finding) + Send + Sync>,
    pub failures: usize,
    /// What may be wrong, and only a real user's login can show.
    pub unconfirmed: usize,
    /// What may be wrong, and no login can show.
    pub unknowable: usize,
}

impl Checklist {
    pub fn new(show: impl Fn(Finding) + Send + Sync + 'static) -> Self {
        Self {
            show: Box::new(show),
            failures: 0,
            unconfirmed: 0,
            unknowable: 0,
        }
    }

    pub fn ok(&self, what: impl Display, finding: impl Display) {
        (self.show)(Finding::Ok {
            subject: what.to_string(),
            text: finding.to_string(),
        });
    }

    pub fn warn(&self, what: impl Display, finding: impl Display) {
        (self.show)(Finding::Warning {
            subject: what.to_string(),
            text: finding.to_string(),
        });
    }

    pub fn cannot_know(&mut self, what: impl Display, finding: impl Display) {
        self.unknowable += 1;
        self.warn(what, finding);
    }

    pub fn cannot_confirm(&mut self, what: impl Display, finding: impl Display) {
        self.unconfirmed += 1;
        self.warn(what, finding);
    }

    pub fn fail(&mut self, what: impl Display, finding: impl Display, cure: impl Display) {
        self.failures += 1;
        (self.show)(Finding::Failure {
            subject: what.to_string(),
            text: finding.to_string(),
            cure: cure.to_string(),
        });
    }

    pub fn add(&self, text: impl Display) {
        (self.show)(Finding::Detail(text.to_string()));
    }

    /// `theirs` is what a back end has just given as its time.
    pub fn clock(&mut self, what: impl Display, theirs: Time) {
        let ours = Time::now();
        let (gap, side) = match theirs.since(ours) {
            Duration::ZERO => (ours.since(theirs), "behind"),
            gap => (gap, "ahead of"),
        };
        let finding = format!("its clock is {} {side} ours", roughly(gap));
        if gap > WRONG_CLOCK {
            self.fail(what, finding, "correct whichever is wrong, and use NTP; codes, certificates and account expiry all depend on the time");
        } else if gap > DOUBTFUL_CLOCK {
            self.warn(what, format!("{finding}; a code lasts only 30 s"));
        } else {
            self.ok(what, "its clock agrees with ours");
        }
    }

    /// `trust` is how we judge a server's certificate, and `None` for one of our own.
    pub fn certificate(
        &mut self,
        what: impl Display,
        certificate: &Certificate,
        trust: Option<&Trust>,
    ) {
        let end = tls::expiry(certificate).unwrap_or(0);
        let days_left = (end - unix_seconds().cast_signed()).div_euclid(24 * 60 * 60);
        let finding = format!(
            "certificate for {}, expires {}, SHA-256 {}",
            printable(&tls::names(certificate).join(", ")),
            jiff::Timestamp::from_second(end)
                .unwrap_or_default()
                .strftime("%Y-%m-%d"),
            tls::show_fingerprint(certificate),
        );
        // A pinned certificate works past its end.
        let is_pinned = matches!(trust, Some(Trust::Pins(_)));
        match days_left {
            ..0 if !is_pinned => self.fail(what, finding, "it has expired; renew it"),
            ..EXPIRY_WARNING_DAYS => self.warn(what, finding),
            _ => self.ok(what, finding),
        }
    }

    pub fn summary(&self) -> String {
        match (self.failures, self.unconfirmed) {
            (0, 0) if self.unknowable > 0 => "No check failed, but see the warnings above.".into(),
            (0, 0) => "All checks passed.".into(),
            (0, _) => {
                "No check failed, but only a real login can confirm what is warned of above. \
                       Run: esa-radius doctor --user NAME"
                    .into()
            }
            (failures, _) => format!("Checks that failed: {failures}."),
        }
    }
}
