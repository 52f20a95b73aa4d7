//! A made-up history, from the first of last month until now. Each record says that it is.

use std::sync::Arc;
use std::time::Duration;

use jiff::tz::TimeZone;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::company::{ENROLLED, OPERATOR, SERVICE_ACCOUNT, UNENROLLED, USED_EXEMPTION};
use crate::cli::exit::Result;
use crate::directory::{Account, local};
use crate::history::{self, Accounting, AccountingKind, Record, Session};
use crate::login::{self, Audit, Class, Reason};
use crate::observe::{Action, Change, Decision, Operator, Outcome};
use crate::support::period::{Period, When, last_month};
use crate::support::time::Time;

const LABEL: &str = "made up for the demo";
const CLIENT: &str = "vpn";
const MINUTE: Duration = Duration::from_secs(60);
const HOUR: Duration = MINUTE.saturating_mul(60);
const DAY: Duration = HOUR.saturating_mul(24);

struct Story {
    records: Vec<Record>,
    random: StdRng,
    now: Time,
}

pub fn write(settings: &history::Settings) -> Result<()> {
    let zone = TimeZone::system();
    let period = Period::typed(Some(When::Month(last_month(&zone))), None, &zone)?;
    let first_day = period.since.unwrap_or_default();
    let mut story = Story {
        records: Vec::new(),
        random: StdRng::seed_from_u64(1),
        now: Time::now(),
    };
    // So that the month is whole in a browser's zone too.
    let begins = first_day.minus(DAY);
    for day in 0..=(story.now.since(begins).as_secs() / DAY.as_secs()) as u32 {
        story.add_day(begins.plus(DAY * day));
    }
    story.add_incidents(first_day);
    story.add_open_sessions();
    story.records.sort_by_key(Record::time);
    Ok(history::record_made_up(settings, begins, &story.records)?)
}

/// Each with their number, and the way in which they usually get in.
fn people() -> impl Iterator<Item = (u8, (&'static str, Reason))> {
    let enrolled = ENROLLED.map(|name| (name, Reason::CodeAccepted));
    let others = UNENROLLED.map(|name| (name, Reason::UnenrolledAllowed));
    (10..).zip(enrolled.into_iter().chain(others))
}

impl Story {
    fn add_day(&mut self, midnight: Time) {
        let weekday = midnight
            .plus(12 * HOUR)
            .date_in(&TimeZone::system())
            .weekday();
        let is_weekend = weekday.to_monday_one_offset() > 5;
        for (number, (name, reason)) in people() {
            let chance = match (is_weekend, reason) {
                (true, _) => 0.12,
                (false, Reason::CodeAccepted) => 0.9,
                (false, _) => 0.35,
            };
            let start = midnight.plus(7 * HOUR + MINUTE * self.random.random_range(0..240));
            let end = start.plus(MINUTE * self.random.random_range(30..540));
            if !self.random.random_bool(chance) || end > self.now.minus(3 * HOUR) {
                continue;
            }
            if self.random.random_bool(0.08) {
                self.add_decision(start.minus(MINUTE), name, number, Reason::WrongPassword);
            }
            self.add_decision(start, name, number, reason);
            self.add_session(name, number, start, Some(end));
        }
        self.add_decision(
            midnight.plus(2 * HOUR),
            SERVICE_ACCOUNT,
            200,
            Reason::Exempt,
        );
    }

    fn add_incidents(&mut self, first_day: Time) {
        let outage = first_day.plus(11 * DAY + 12 * HOUR);
        for (number, (name, _)) in people().take(8) {
            self.add_decision(
                outage.plus(MINUTE * 3 * u32::from(number)),
                name,
                number,
                Reason::EsaUnreachable,
            );
        }
        self.add_decision(outage.plus(45 * MINUTE), OPERATOR, 10, Reason::BreakGlass);
        let lost_phone = first_day.plus(18 * DAY + 13 * HOUR);
        self.add_change(lost_phone, "bypass", "dave", "he has lost his phone");
        self.add_decision(lost_phone.plus(5 * MINUTE), "dave", 13, Reason::BypassCode);
        self.add_change(lost_phone.plus(DAY), "enrol", "dave", "on his new phone");
        self.add_change(
            first_day.plus(4 * DAY + 9 * HOUR),
            "unblock",
            "bob",
            "after wrong passwords",
        );
    }

    fn add_open_sessions(&mut self) {
        for (number, (name, reason)) in people().skip(2).step_by(3) {
            let start = self.now.minus(MINUTE * self.random.random_range(2..55));
            self.add_decision(start, name, number, reason);
            self.add_session(name, number, start, None);
        }
    }

    fn add_decision(&mut self, time: Time, name: &str, number: u8, reason: Reason) {
        if time > self.now {
            return;
        }
        let (second_factor, exemption) = match reason {
            Reason::CodeAccepted => (Some("code"), None),
            Reason::BreakGlass => (Some("break-glass"), None),
            Reason::BypassCode => (Some("bypass"), None),
            Reason::Exempt => (None, Some(USED_EXEMPTION)),
            Reason::UnenrolledAllowed => (None, Some(login::UNENROLLED)),
            _ => (None, None),
        };
        let audit = Audit {
            account: Some(Arc::new(account(name))),
            first_factor: (reason != Reason::WrongPassword).then_some("password"),
            second_factor,
            exemption: exemption.map(String::from),
            ..Audit::default()
        };
        let decision = Decision {
            outcome: if reason.class() == Class::Progress {
                Outcome::Accept
            } else {
                Outcome::Reject
            },
            reason,
            detail: Some(LABEL),
            client: &CLIENT.into(),
            device: None,
            source: ([127, 0, 0, 2], 50_000).into(),
            login: name,
            outer_identity: None,
            station: &home(number),
            origin: None,
            nas: None,
            protocol: "pap",
            audit: &audit,
            duration: Duration::ZERO,
        };
        let mut line = decision.line();
        line.time = time;
        self.records.push(Record::of(&line, line.json(), &audit));
    }

    fn add_session(&mut self, name: &str, number: u8, start: Time, end: Option<Time>) {
        let session = Session {
            user: name.into(),
            client: CLIENT.into(),
            nas: "made-up".into(),
            device: "127.0.0.2".into(),
            source: "127.0.0.2".into(),
            session_id: self.records.len().to_string(),
            ..Session::default()
        };
        // No two people have one address on one day, and each address goes round.
        let host = 2 + (i64::from(number) + start.0 / DAY.as_millis() as i64) % 19;
        let begun = Accounting {
            kind: AccountingKind::Start,
            time: start,
            station: home(number),
            address: format!("10.8.0.{host}"),
            bytes_in: self.random.random_range(1_000_000..90_000_000),
            ..session.stop("")
        };
        let stop = end.map(|time| Accounting {
            time,
            ..session.stop("User-Request")
        });
        let both = [begun].into_iter().chain(stop);
        self.records
            .extend(both.map(|record| Record::Accounting(record.into())));
    }

    fn add_change(&mut self, time: Time, name: &str, user: &str, detail: &str) {
        let action = Action {
            name,
            account: Some(&account(user)),
            detail: Some(&format!("{detail}; {LABEL}")),
            ..Action::default()
        };
        let by = Operator {
            name: OPERATOR.into(),
            ..Operator::default()
        };
        self.records
            .push(Record::of_change_at(time, &Change::from(&action), &by));
    }
}

fn account(name: &str) -> Account {
    Account {
        name: name.into(),
        store: local::STORE_NAME.into(),
        ..Account::default()
    }
}

fn home(number: u8) -> String {
    format!("198.51.100.{number}")
}
