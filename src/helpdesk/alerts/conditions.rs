//! What is wrong now: back ends, certificates and lists, the disk, and `recheck`'s alarm.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use super::lasting::Condition;
use crate::helpdesk::Helpdesk;
use crate::helpdesk::status::Backend;
use crate::notify::{Event, Message};
use crate::pki::revocation::{self, Notice};
use crate::support::lock;
use crate::support::text::printable;
use crate::support::time::Time;

pub const REDIS_IS_DOWN: &str = "down redis";
const DAY: Duration = Duration::from_secs(24 * 60 * 60);
/// A certificate is told of once at each of these, and at its end.
const DAYS_LEFT: [u32; 4] = [0, 1, 7, 30];

fn of_backend(name: &str, servers: &[Backend]) -> Vec<Condition> {
    let down: Vec<_> = servers.iter().filter(|server| !server.up).collect();
    if down.is_empty() {
        return Vec::new();
    }
    let cause = |server: &&Backend| {
        format!(
            "{} {}",
            server.server,
            printable(server.cause.as_deref().unwrap_or("is down"))
        )
        .trim()
        .to_owned()
    };
    let causes = down.iter().map(cause).collect::<Vec<_>>().join("; ");
    let (label, meaning) = match name {
        "esa" => (
            "ESA".into(),
            "People cannot log in at this server, or at any other that has lost it too. Only break-glass and bypass codes, exemptions and remembered second factors work.",
        ),
        "redis" => (
            "Redis".into(),
            "Logins go on. Each server counts wrong tries by itself, and a login must stay with one server.",
        ),
        _ => (
            format!("The store {name}"),
            "Its people cannot log in at this server, or at any other that has lost it too. Nor can those of a store that comes after it.",
        ),
    };
    let advice =
        "Check that it is running and can be reached. `esa-radius doctor` says what fails.";
    let is_total = down.len() == servers.len();
    let partial = Message::new(
        Event::Outage,
        format!("{label} has lost a server"),
        [
            &format!(
                "{} of its {} servers cannot be used: {causes}.",
                down.len(),
                servers.len()
            ),
            "Logins go on with the others.",
            advice,
        ],
    );
    let mut conditions = vec![Condition {
        key: format!("degraded {name}"),
        message: (!is_total).then_some(partial),
        all_clear: Some(Message::all_clear(
            Event::Outage,
            format!("{label} has all its servers again"),
            ["Each of them answers.", "One can fail with no outage."],
        )),
    }];
    conditions.extend(is_total.then(|| Condition {
        key: format!("down {name}"),
        message: Some(Message::new(
            Event::Outage,
            format!("{label} is down"),
            [
                &format!("This server cannot use it: {causes}."),
                meaning,
                advice,
            ],
        )),
        all_clear: Some(Message::all_clear(
            Event::Outage,
            format!("{label} is up again"),
            ["It answers.", "The outage is over."],
        )),
    }));
    conditions
}

/// No probe shows it, since ESA answers.
fn of_bad_replies() -> Condition {
    Condition {
        key: "bad replies".into(),
        message: Some(Message::new(
            Event::Outage,
            "ESA's replies are not understood",
            [
                "Several people's logins have ended in `esa_bad_reply`, and ESA has confirmed nobody since.",
                "People cannot log in. ESA may have been upgraded, or be failing within.",
                "Run `esa-radius doctor --user` with the name of someone who is enrolled.",
            ],
        )),
        all_clear: Some(Message::all_clear(
            Event::Outage,
            "ESA confirms people again".into(),
            ["A login has passed.", "The outage is over."],
        )),
    }
}

fn of_certificate(name: &str, end: Time) -> Option<Condition> {
    let days = DAYS_LEFT
        .into_iter()
        .find(|days| end <= Time::now().plus(DAY * *days))?;
    let verb = if days == 0 { "has ended" } else { "ends soon" };
    Some(Condition {
        key: format!("certificate {name} {} {days}", end.0),
        message: Some(Message::new(
            Event::Expiry,
            format!("The {name} certificate {verb}"),
            [
                &format!("Its end is at {}.", end.local()),
                "From then on, whatever checks it refuses to connect.",
                "Renew it. If it is this server's own, reload.",
            ],
        )),
        all_clear: None,
    })
}

fn of_revocation_list(list: &Notice) -> Option<Condition> {
    if list.condition == revocation::Condition::Good {
        return None;
    }
    let (verb, meaning) = if list.refuses_logins() {
        (
            "cannot be used",
            "The certificates that need it are refused.",
        )
    } else {
        (
            "is near its end",
            "Without a newer one, the certificates that need it will be refused.",
        )
    };
    let name = printable(&list.name);
    Some(Condition {
        key: format!("list {} {name} {verb}", list.section),
        message: Some(Message::new(
            Event::Expiry,
            format!("A revocation list {verb}"),
            [
                &format!("The list {name} {}.", printable(&list.to_string())),
                meaning,
                "Have the certificate authority publish a new list, and check that this server can fetch it.",
            ],
        )),
        all_clear: None,
    })
}

fn of_disk(host: &str, troubles: &[String]) -> Option<Condition> {
    (!troubles.is_empty()).then(|| Condition {
        key: format!("disk {host}"),
        message: Some(Message::new(
            Event::Disk,
            format!("The disk of {host} is full, or cannot be written"),
            [
                &format!("{}.", troubles.join("; ")),
                "Logins go on, and audit lines or records of the history may be lost.",
                "Make room on it. `esa-radius status` shows what has been lost.",
            ],
        )),
        all_clear: Some(Message::all_clear(
            Event::Disk,
            format!("The disk of {host} has room again"),
            ["It can be written.", "Records are kept again."],
        )),
    })
}

impl Helpdesk {
    /// `low_disks` are folders with little room, and how many megabytes each has.
    pub(super) fn conditions(&self, host: &str, low_disks: &[(PathBuf, u64)]) -> Vec<Condition> {
        let generation = self.generation();
        let mut by_name: BTreeMap<String, Vec<Backend>> = BTreeMap::new();
        for backend in self.backends_as_last_seen() {
            by_name
                .entry(backend.name.clone())
                .or_default()
                .push(backend);
        }
        let mut conditions: Vec<_> = by_name
            .iter()
            .flat_map(|(name, servers)| of_backend(name, servers))
            .collect();
        conditions.extend(
            self.recorder
                .notable
                .is_esa_misunderstood()
                .then(of_bad_replies),
        );
        for (name, seconds) in generation.certificate_ends() {
            conditions.extend(of_certificate(&name, Time(seconds.saturating_mul(1000))));
        }
        conditions.extend(
            generation
                .settings
                .revocation_lists()
                .iter()
                .filter_map(of_revocation_list),
        );
        conditions.extend(of_disk(host, &self.disk_troubles(low_disks)));
        conditions.extend(lock(&self.recheck_alarms).iter().map(|alarm| Condition {
            key: format!("spared {}", alarm.client),
            message: Some(Message::new(Event::Recheck, format!("Sessions at {} are being spared", alarm.client), [
                &format!("`recheck` would end {} of {} sessions at once, and so ends none. For the first, {}.", alarm.spared, alarm.checked, alarm.first_cause),
                "That is more like a mistake than like people leaving. Meanwhile, real leavers stay connected too.",
                "Look for a mistake in the directory or the rules. If there is none, run `esa-radius disconnect` for those people.",
            ])),
            all_clear: Some(Message::all_clear(Event::Recheck, format!("Sessions at {} are no longer spared", alarm.client), ["Few or none are refused now.", "`recheck` ends sessions again."])),
        }));
        conditions
    }

    fn disk_troubles(&self, low_disks: &[(PathBuf, u64)]) -> Vec<String> {
        let low = |(folder, megabytes): &(PathBuf, u64)| {
            format!("{} has {megabytes} MB free", folder.display())
        };
        let mut troubles: Vec<_> = low_disks.iter().map(low).collect();
        let history = self
            .recorder
            .history
            .iter()
            .filter_map(|history| history.health().trouble);
        troubles.extend(history.map(|cause| format!("The history is not written: {cause}")));
        let losses = self.recorder.logs.iter().flat_map(|logs| logs.losses());
        troubles.extend(losses.filter_map(|loss| {
            Some(format!(
                "The {} log is not written: {}",
                loss.log, loss.trouble?
            ))
        }));
        troubles
    }
}
