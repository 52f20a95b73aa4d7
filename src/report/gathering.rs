//! Works a report out, in one pass over the range.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;
use jiff::tz::TimeZone;
use serde::Deserialize;

use super::facts::{Activity, Change, ClientCounts, Counts, Entrant, Entry, Exemption, Report};
use super::outages::Outages;
use crate::history::{self, CHANGE, Gap, GapKind, Glimpse, NOT_SHARED, Reader};
use crate::login::{Policy, Reason, UNENROLLED};
use crate::observe::STOLEN_PASSWORD;
use crate::support::period::Period;
use crate::support::time::Time;

const MOST_ENTRANTS: usize = 200_000;
/// Of each action, so that a rollout's invitations hide no bypass code.
const MOST_CHANGES: u64 = 500;

/// What is to be reported on.
pub struct Request {
    range: [Time; 2],
    zone: TimeZone,
    /// Each with whether its device checks the password.
    clients: BTreeMap<String, bool>,
    exemptions: Vec<Exemption>,
    warnings: Vec<String>,
    is_server_running: bool,
}

impl Request {
    pub fn new<'a>(
        period: Period,
        zone: TimeZone,
        policies: impl Iterator<Item = &'a Policy>,
    ) -> Result<Self, &'static str> {
        let now = Time::now();
        let since = period
            .since
            .ok_or("a report needs the start of its range")?;
        if since > now {
            return Err("that range has not begun");
        }
        let mut request = Self {
            range: [since, period.until.unwrap_or(now).min(now)],
            zone,
            clients: BTreeMap::new(),
            exemptions: Vec::new(),
            warnings: Vec::new(),
            is_server_running: false,
        };
        if let Some(until) = period.until.filter(|until| *until > now) {
            let end = until.in_zone(&request.zone);
            request.warnings.push(format!(
                "The range that was asked for is not over until {end}."
            ));
        }
        for policy in policies {
            request
                .clients
                .insert(policy.client.clone(), policy.mode.trusts_device());
            let named = policy
                .exemptions
                .iter()
                .map(|exemption| (exemption.name.as_str(), exemption.to_string()));
            let unenrolled = policy
                .allow_unenrolled
                .then(|| (UNENROLLED, "anyone with no second factor".into()));
            request
                .exemptions
                .extend(named.chain(unenrolled).map(|(name, covers)| Exemption {
                    client: policy.client.clone(),
                    name: name.into(),
                    covers,
                }));
        }
        Ok(request)
    }

    /// It may not have been able to write its `troubles` down.
    pub fn note_running_server(&mut self, troubles: &[String]) {
        self.is_server_running = true;
        self.warnings.extend(
            troubles
                .iter()
                .map(|trouble| format!("At present, {trouble}.")),
        );
    }

    /// With no `reader`, nothing has been recorded yet.
    pub fn gather(self, reader: Option<&Reader>) -> Result<Report, history::Error> {
        let mut tally = Tally::default();
        let mut gaps = vec![Gap::new(GapKind::NotKept, self.range[0], self.range[1])];
        if let Some(reader) = reader {
            gaps = reader.gaps(self.range, self.is_server_running)?;
            let reasons =
                HashMap::from_iter(Reason::ALL.iter().map(|reason| (reason.name(), *reason)));
            reader
                .decisions()
                .visit(self.range, |decision| match decision.outcome {
                    CHANGE => tally.count_change(decision),
                    _ => tally.count_request(decision, reasons.get(decision.reason).copied()),
                })?;
        }
        Ok(tally.into_report(self, gaps))
    }
}

/// The fields of an audit line that a report uses.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Line {
    user: String,
    store: String,
    exemption: Option<String>,
    by: String,
    sudo_user: Option<String>,
    detail: String,
    error: Option<String>,
}

impl Line {
    fn of(decision: &Glimpse<'_>) -> Self {
        serde_json::from_str(decision.line).unwrap_or_default()
    }
}

#[derive(Default)]
struct Tally {
    clients: HashMap<String, Counts>,
    /// How many logins, and the times of the first and the last.
    entrants: BTreeMap<Entry, (u64, Time, Time)>,
    logins_not_listed: u64,
    /// By client and name.
    used_exemptions: BTreeSet<(String, String)>,
    /// By operator and action: how many were done, and how many failed.
    operators: BTreeMap<(String, String), [u64; 2]>,
    actions: BTreeMap<String, u64>,
    changes: Vec<Change>,
    unshared: Vec<Gap>,
    outages: Outages,
}

fn is_by_an_operator(action: &str) -> bool {
    let is_automatic = [STOLEN_PASSWORD, "session recheck", "sessions spared"].contains(&action);
    !is_automatic && !action.starts_with("enrolment ")
}

impl Tally {
    fn count_request(&mut self, decision: &Glimpse<'_>, reason: Option<Reason>) {
        if let Some(reason) = reason {
            self.outages.count(decision.time, reason);
        }
        let counts = match self.clients.get_mut(decision.client) {
            Some(counts) => counts,
            None => self.clients.entry(decision.client.into()).or_default(),
        };
        match (decision.outcome, reason) {
            (
                "accept",
                Some(Reason::CodeAccepted | Reason::PushApproved | Reason::PasswordChanged),
            ) => counts.two_factors += 1,
            ("accept", Some(Reason::Remembered)) => {
                counts.two_factors += 1;
                counts.remembered += 1;
            }
            ("accept", Some(Reason::BreakGlass)) => {
                counts.two_factors += 1;
                counts.break_glass += 1;
                self.list_entrant(decision);
            }
            ("accept", Some(Reason::Resumed)) => {
                counts.resumed += 1;
                self.note_exemption(decision, Line::of(decision).exemption);
            }
            // A newer release's reason is not taken for two factors.
            ("accept", _) => {
                counts.one_factor += 1;
                self.list_entrant(decision);
            }
            ("challenge", _) => {}
            _ => counts.refused += 1,
        }
    }

    fn note_exemption(&mut self, decision: &Glimpse<'_>, name: Option<String>) {
        self.used_exemptions
            .extend(name.map(|name| (decision.client.into(), name)));
    }

    fn list_entrant(&mut self, decision: &Glimpse<'_>) {
        let line = Line::of(decision);
        self.note_exemption(decision, line.exemption.clone());
        let entry = Entry {
            user: line.user,
            store: line.store,
            client: decision.client.into(),
            reason: decision.reason.into(),
            exemption: line.exemption,
        };
        if self.entrants.len() >= MOST_ENTRANTS && !self.entrants.contains_key(&entry) {
            self.logins_not_listed += 1;
            return;
        }
        let time = decision.time;
        let (logins, first, last) = self.entrants.entry(entry).or_insert((0, time, time));
        (*logins, *first, *last) = (*logins + 1, time.min(*first), time.max(*last));
    }

    fn count_change(&mut self, decision: &Glimpse<'_>) {
        let (action, time) = (decision.reason, decision.time);
        let count = self.actions.entry(action.into()).or_default();
        *count += 1;
        if action == NOT_SHARED {
            self.unshared
                .extend((*count <= MOST_CHANGES).then(|| Gap::new(GapKind::Unshared, time, time)));
            return;
        }
        let line = Line::of(decision);
        let by = match line.sudo_user {
            Some(person) => format!("{person} as {}", line.by),
            None => line.by,
        };
        if is_by_an_operator(action) {
            let tries = self
                .operators
                .entry((by.clone(), action.into()))
                .or_default();
            tries[usize::from(line.error.is_some())] += 1;
        }
        if *count <= MOST_CHANGES && (is_by_an_operator(action) || action == STOLEN_PASSWORD) {
            // Its first part says who did it.
            let (_, detail) = line.detail.split_once("; ").unwrap_or_default();
            self.changes.push(Change {
                time,
                by,
                action: action.into(),
                user: line.user,
                store: line.store,
                detail: detail.into(),
            });
        }
    }

    fn into_report(mut self, mut request: Request, mut gaps: Vec<Gap>) -> Report {
        gaps.append(&mut self.unshared);
        self.actions.remove(NOT_SHARED);
        if self.logins_not_listed > 0 {
            request.warnings.push(format!(
                "The lists of people end at {MOST_ENTRANTS} lines, and lack {} logins. Choose a shorter range.",
                self.logins_not_listed
            ));
        }
        let entrants = self
            .entrants
            .into_iter()
            .map(|(entry, (logins, first, last))| Entrant {
                entry,
                logins,
                first,
                last,
            });
        let (break_glass, one_factor) =
            entrants.partition(|entrant| entrant.entry.reason == Reason::BreakGlass.name());
        let (stolen_passwords, changes) = self
            .changes
            .into_iter()
            .partition(|change| change.action == STOLEN_PASSWORD);
        let (by_operators, other_events): (BTreeMap<_, _>, _) = self
            .actions
            .into_iter()
            .partition(|(action, _)| is_by_an_operator(action));
        let left_out = by_operators
            .into_iter()
            .filter(|(_, count)| *count > MOST_CHANGES);
        let operators = self
            .operators
            .into_iter()
            .map(|((by, action), [done, failed])| Activity {
                by,
                action,
                done,
                failed,
            });
        request.exemptions.retain(|exemption| {
            !self
                .used_exemptions
                .contains(&(exemption.client.clone(), exemption.name.clone()))
        });
        let (clients, total) = by_client(&self.clients, &request.clients);
        let host = nix::unistd::gethostname().unwrap_or_default();
        Report {
            since: request.range[0],
            until: request.range[1],
            made: Time::now(),
            server: host.to_string_lossy().into(),
            zone: request.zone,
            is_complete: gaps.is_empty() && request.warnings.is_empty(),
            gaps,
            warnings: request.warnings,
            total,
            clients,
            one_factor,
            break_glass,
            unused_exemptions: request.exemptions,
            operators: operators.collect(),
            changes,
            changes_left_out: left_out
                .map(|(action, count)| (action, count - MOST_CHANGES))
                .collect(),
            stolen_passwords,
            other_events,
            outages: self.outages.joined(),
        }
    }
}

/// Each that is configured or has had a request, and their total.
fn by_client(
    seen: &HashMap<String, Counts>,
    configured: &BTreeMap<String, bool>,
) -> (Vec<ClientCounts>, Counts) {
    let with_share = |mut counts: Counts| {
        counts.logins = counts.two_factors + counts.one_factor;
        counts.two_factor_share =
            (counts.logins > 0).then(|| counts.two_factors as f64 / counts.logins as f64);
        counts
    };
    let names = BTreeSet::from_iter(seen.keys().chain(configured.keys()));
    let clients = names.into_iter().map(|name| ClientCounts {
        client: name.clone(),
        device_checks_password: configured.get(name) == Some(&true),
        counts: with_share(seen.get(name).copied().unwrap_or_default()),
    });
    let sum = |field: fn(&Counts) -> u64| seen.values().map(field).sum();
    let total = Counts {
        two_factors: sum(|counts| counts.two_factors),
        one_factor: sum(|counts| counts.one_factor),
        remembered: sum(|counts| counts.remembered),
        break_glass: sum(|counts| counts.break_glass),
        resumed: sum(|counts| counts.resumed),
        refused: sum(|counts| counts.refused),
        ..Counts::default()
    };
    (clients.collect(), with_share(total))
}
