//! A report in words and tables, which the text and the HTML both show.

use super::facts::{Change, Counts, Entrant, Report};
use super::outages::{JOINED_WITHIN, Part};
use crate::history::{Gap, GapKind};
use crate::login::Reason;
use crate::support::period::zone_name;
use crate::support::text::{counted, some_of};
use crate::support::time::{Time, roughly};

pub const TITLE: &str = "Two-factor report";

/// Its text may be a stranger's.
pub struct Section {
    pub title: &'static str,
    /// Shown only with rows.
    pub notes: Vec<String>,
    pub headings: &'static [&'static str],
    /// The columns that hold numbers.
    pub numbers: std::ops::Range<usize>,
    pub rows: Vec<Vec<String>>,
}

/// Rounded down, so that only all is 100%.
fn share(counts: &Counts) -> String {
    match (counts.two_factors * 1000).checked_div(counts.logins) {
        Some(1000) => "100%".into(),
        Some(tenths) => format!("{}.{}%", tenths / 10, tenths % 10),
        None => "-".into(),
    }
}

fn whom(change: &Change) -> String {
    match &*change.store {
        "" => change.user.clone(),
        store => format!("{} ({store})", change.user),
    }
}

impl Report {
    fn time(&self, time: Time) -> String {
        time.in_zone(&self.zone)
    }

    /// Fit for the name of a file.
    pub fn days(&self) -> String {
        let day = |time: Time| time.date_in(&self.zone);
        format!("{}-to-{}", day(self.since), day(self.until))
    }

    pub(super) fn scope(&self) -> String {
        format!(
            "From {} to {} ({}). Made at {} from the history of {}.",
            self.time(self.since),
            self.time(self.until),
            zone_name(&self.zone),
            self.time(self.made),
            self.server
        )
    }

    pub(super) fn summary(&self) -> String {
        let total = &self.total;
        if total.logins == 0 {
            return "No login is recorded.".into();
        }
        let mut people = Vec::from_iter(
            self.one_factor
                .iter()
                .map(|each| (&each.entry.user, &each.entry.store)),
        );
        people.dedup();
        format!(
            "{} of {} had two factors. {} got in with one factor.",
            share(total),
            counted(total.logins as usize, "login"),
            counted(people.len(), "account"),
        )
    }

    /// A verdict, and what it rests on.
    pub(super) fn coverage(&self) -> (&'static str, Vec<String>) {
        let gaps = self.gaps.iter().map(|gap| self.in_words(gap));
        let verdict = if self.is_complete {
            "The history covers the whole range, and has lost no record in it."
        } else {
            "This report may be incomplete."
        };
        (verdict, gaps.chain(self.warnings.clone()).collect())
    }

    fn in_words(&self, gap: &Gap) -> String {
        let (since, until) = (self.time(gap.since), self.time(gap.until));
        match gap.kind {
            GapKind::NotKept => format!(
                "The history does not cover {since} to {until}. It began later, or those records have been deleted."
            ),
            GapKind::AttemptsNotKept => format!(
                "Up to {until}, requests that passed no factor were deleted to make room. Refusals and outages may be undercounted."
            ),
            GapKind::Unwatched => format!(
                "Up to {until}, an older release kept the history, and did not note what it lost."
            ),
            GapKind::Stopped => format!(
                "From {since} to {until}, this server was stopped or kept no history. Any logins then may be missing."
            ),
            GapKind::Killed => format!(
                "Between {since} and {until}, this server ended abruptly or could not write the history. Its last records may be missing."
            ),
            GapKind::Lost => format!(
                "From {since} to {until}, the history lost {}.",
                counted(gap.records as usize, "record")
            ),
            GapKind::CutOff => format!(
                "From {since} to {until}, this server was cut off from Redis. Other servers' logins may be missing."
            ),
            GapKind::ClockJump => format!(
                "The clock jumped between {since} and {until}, or this server was suspended. Records may have a wrong time."
            ),
            GapKind::MadeUp => format!("Everything up to {until} is made up, for the demo."),
            GapKind::Unshared => format!(
                "Before {until}, another server could not pass some records on. Its own history has them."
            ),
        }
    }

    pub(super) fn sections(&self) -> [Section; 9] {
        [
            self.clients_section(),
            self.entrants_section("Who got in with one factor", &self.one_factor),
            self.entrants_section("Who got in by break-glass", &self.break_glass),
            self.exemptions_section(),
            self.outages_section(),
            self.stolen_section(),
            self.operators_section(),
            self.changes_section(),
            self.other_events_section(),
        ]
    }

    fn clients_section(&self) -> Section {
        let row = |name: &str, counts: &Counts| {
            let mut cells = vec![name.to_owned(), share(counts)];
            let numbers = [
                counts.logins,
                counts.two_factors,
                counts.one_factor,
                counts.remembered,
                counts.break_glass,
                counts.resumed,
                counts.refused,
            ];
            cells.extend(numbers.map(|number| number.to_string()));
            cells
        };
        let mut rows = Vec::from_iter(
            self.clients
                .iter()
                .map(|each| row(&each.client, &each.counts)),
        );
        rows.push(row("All clients", &self.total));
        let mut notes = vec![
            "Two factors include those that were remembered from an earlier login, and break-glass codes. A resumed Wi-Fi session is no new login.".to_owned(),
        ];
        let trusting = self
            .clients
            .iter()
            .filter(|each| each.device_checks_password);
        let trusting = Vec::from_iter(trusting.map(|each| &each.client));
        if !trusting.is_empty() {
            notes.push(format!("At {}, the device checks the password, and this server cannot confirm that it did.", some_of(&trusting)));
        }
        Section {
            title: "Logins at each client",
            notes,
            headings: &[
                "Client",
                "Share",
                "Logins",
                "Two factors",
                "One factor",
                "Remembered",
                "Break-glass",
                "Resumed",
                "Refused",
            ],
            numbers: 1..9,
            rows,
        }
    }

    fn entrants_section(&self, title: &'static str, entrants: &[Entrant]) -> Section {
        let row = |Entrant {
                       entry,
                       logins,
                       first,
                       last,
                   }: &Entrant| {
            let ground = match (Reason::named(&entry.reason), &entry.exemption) {
                (Some(Reason::Exempt), Some(name)) => format!("exemption {name}"),
                (Some(Reason::UnenrolledAllowed), _) => "not enrolled".into(),
                (Some(Reason::BreakGlass), _) => "ESA was down".into(),
                _ => entry.reason.replace('_', " "),
            };
            vec![
                entry.user.clone(),
                entry.store.clone(),
                entry.client.clone(),
                ground,
                logins.to_string(),
                self.time(*first),
                self.time(*last),
            ]
        };
        Section {
            title,
            notes: Vec::new(),
            headings: &[
                "User", "Store", "Client", "Ground", "Logins", "First", "Last",
            ],
            numbers: 4..5,
            rows: entrants.iter().map(row).collect(),
        }
    }

    fn exemptions_section(&self) -> Section {
        let rows = self
            .unused_exemptions
            .iter()
            .map(|each| vec![each.client.clone(), each.name.clone(), each.covers.clone()]);
        Section {
            title: "Exemptions that nobody used",
            notes: vec![
                "The configuration has these now, and no login in the range names them.".into(),
            ],
            headings: &["Client", "Exemption", "Covers"],
            numbers: 0..0,
            rows: rows.collect(),
        }
    }

    fn outages_section(&self) -> Section {
        let rows = self.outages.iter().map(|outage| {
            let part = match outage.part {
                Part::Esa => "ESA",
                Part::Directory => "a user store",
                Part::RevocationList => "a revocation list",
                Part::Capacity => "capacity",
            };
            let reasons = Vec::from_iter(outage.reasons.iter().copied()).join(", ");
            vec![
                part.into(),
                self.time(outage.first),
                self.time(outage.last),
                outage.refused.to_string(),
                reasons,
            ]
        });
        Section {
            title: "Outages that logins met",
            notes: vec![format!(
                "Failures under {} apart count as one outage.",
                roughly(JOINED_WITHIN)
            )],
            headings: &["Of", "First", "Last", "Refused", "Reasons"],
            numbers: 3..4,
            rows: rows.collect(),
        }
    }

    fn stolen_section(&self) -> Section {
        let row = |change: &Change| {
            vec![
                self.time(change.time),
                whom(change),
                format!("It was right {}.", change.detail),
            ]
        };
        Section {
            title: "Passwords that were probably stolen",
            notes: Vec::new(),
            headings: &["Time", "User", "Detail"],
            numbers: 0..0,
            rows: self.stolen_passwords.iter().map(row).collect(),
        }
    }

    fn operators_section(&self) -> Section {
        let rows = self.operators.iter().map(|each| {
            vec![
                each.by.clone(),
                each.action.clone(),
                each.done.to_string(),
                each.failed.to_string(),
            ]
        });
        Section {
            title: "What operators did",
            notes: vec!["A file that was edited by hand leaves no record.".into()],
            headings: &["Operator", "Action", "Done", "Failed"],
            numbers: 2..4,
            rows: rows.collect(),
        }
    }

    fn changes_section(&self) -> Section {
        let row = |change: &Change| {
            vec![
                self.time(change.time),
                change.by.clone(),
                change.action.clone(),
                whom(change),
                change.detail.clone(),
            ]
        };
        let left_out = self.changes_left_out.iter().map(|(action, count)| {
            format!("{count} more of \"{action}\" are left out. `esa-radius log --outcome change` has them all.")
        });
        Section {
            title: "Each action",
            notes: left_out.collect(),
            headings: &["Time", "Operator", "Action", "User", "Detail"],
            numbers: 0..0,
            rows: self.changes.iter().map(row).collect(),
        }
    }

    fn other_events_section(&self) -> Section {
        let rows = self
            .other_events
            .iter()
            .map(|(action, count)| vec![action.clone(), count.to_string()]);
        Section {
            title: "What the server and the users did",
            notes: Vec::new(),
            headings: &["Event", "Times"],
            numbers: 1..2,
            rows: rows.collect(),
        }
    }
}
