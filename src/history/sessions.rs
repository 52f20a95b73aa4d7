//! Makes sessions of accounting records, which may come twice, out of order or not at all.

use std::time::Duration;

use rusqlite::{Connection, OptionalExtension, params};
use serde::{Deserialize, Serialize};

use super::Settings;
use super::error::Result;
use super::holdings::{self, Holding};
use super::notes::{add_usage, reckoned_bytes};
use super::record::{Accounting, AccountingKind, user_key};
use crate::guard::Place;
use crate::support::clock;
use crate::support::time::Time;

/// For this long after a Stop, a record with the session's id is a straggler, and no new session.
const STRAGGLERS: Duration = Duration::from_secs(10 * 60);
/// A record that is this much newer than a device's restart shows that its session outlived it.
const RESTART_SLACK: Duration = Duration::from_secs(60);
/// Records of one event may differ by this much in when they put it.
const CLOCK_SLACK: Duration = Duration::from_secs(5);
/// No device's interval is shorter (RFC 2869, 5.16), so an earlier record is an extra one.
const SHORTEST_INTERVAL_SECONDS: u64 = 60;
const MISSED_INTERIMS: u32 = 3;
const SHORTEST_SILENCE: Duration = Duration::from_secs(15 * 60);
const RESTARTED: &str = "the device restarted";
const REPLACED: &str = "its id was used again";

/// One user's connection. Its JSON is part of the database's format, and what `sessions --json` prints.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Session {
    pub user: String,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_user_altered: bool,
    pub client: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub device_name: String,
    pub device: String,
    pub source: String,
    pub nas: String,
    pub session_id: String,
    pub station: String,
    pub address: String,
    /// Empty unless there is more to it than `station` and `address`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub addresses: Vec<Holding>,
    pub started: Time,
    pub last_heard: Time,
    pub has_start: bool,
    pub has_interim: bool,
    /// The longest gap so far between two interim records.
    pub interim_seconds: Option<u64>,
    pub bytes_in: u64,
    pub bytes_out: u64,
    pub ended: Option<Time>,
    pub end_cause: Option<String>,
}

/// A session, and its row.
struct Stored {
    id: i64,
    bytes: i64,
    session: Session,
}

/// A session as it has just been written.
pub struct Saved {
    pub id: i64,
    /// No search for a later time finds it.
    pub end: Time,
    pub session: Session,
}

/// Returns the sessions that it has changed.
pub fn apply(
    connection: &Connection,
    record: &Accounting,
    settings: &Settings,
) -> Result<Vec<Saved>> {
    if record.kind == AccountingKind::Restart {
        return restart(connection, record, settings);
    }
    let restarted = last_restart(connection, record)?;
    let mut changed = Vec::new();
    let mut stored = match latest_with_id(connection, record)? {
        Some(stored) if stored.session.is_subject_of(record, restarted) => stored,
        earlier => {
            if let Some(mut earlier) = earlier.filter(|earlier| earlier.session.ended.is_none()) {
                earlier.session.end(record.time, REPLACED);
                changed.push(save(connection, earlier, settings)?);
            }
            Stored {
                id: 0,
                bytes: 0,
                session: Session::begun_by(record),
            }
        }
    };
    stored.session.take_in(record, restarted);
    changed.push(save(connection, stored, settings)?);
    Ok(changed)
}

fn start_of(record: &Accounting) -> Time {
    record
        .time
        .minus(Duration::from_secs(record.seconds.unwrap_or(0).into()))
}

impl Session {
    /// For a device that gives no Acct-Session-Id.
    pub fn stand_in_id(user: &str, station: &str) -> String {
        format!("{user} {station}")
    }

    pub fn has_own_id(&self) -> bool {
        self.session_id != Self::stand_in_id(&self.user, &self.station)
    }

    pub fn is_at_a_mac_address(&self) -> bool {
        Place::of_mac(&self.station).is_some()
    }

    pub fn holdings(&self) -> Vec<Holding> {
        if self.addresses.is_empty() {
            return Holding::all_of(&self.station, [&self.address]);
        }
        self.addresses.clone()
    }

    /// For a table: each that the VPN gave, and when it was given up.
    pub fn given_addresses(&self) -> Vec<(String, Option<Time>)> {
        let given = self.holdings().into_iter().filter(|held| !held.is_station);
        given.map(|held| (held.address, held.until)).collect()
    }

    /// What tells it from the other open ones.
    pub fn label(&self) -> String {
        [
            &self.client,
            &self.source,
            &self.device,
            &self.nas,
            &self.session_id,
            &self.user,
        ]
        .map(String::as_str)
        .join("\n")
    }

    /// The record that ends it now, for when the device has said so in another way.
    pub fn stop(&self, cause: &str) -> Accounting {
        Accounting {
            kind: AccountingKind::Stop,
            time: clock::settled(),
            client: self.client.clone(),
            device_name: self.device_name.clone(),
            device: self.device.clone(),
            source: self.source.clone(),
            nas: self.nas.clone(),
            session_id: self.session_id.clone(),
            user: self.user.clone(),
            is_user_altered: self.is_user_altered,
            station: String::new(),
            address: String::new(),
            more_addresses: Vec::new(),
            seconds: None,
            bytes_in: 0,
            bytes_out: 0,
            end_cause: cause.to_owned(),
        }
    }

    fn begun_by(record: &Accounting) -> Self {
        Self {
            client: record.client.clone(),
            device_name: record.device_name.clone(),
            device: record.device.clone(),
            source: record.source.clone(),
            nas: record.nas.clone(),
            session_id: record.session_id.clone(),
            started: start_of(record),
            last_heard: record.time,
            ..Self::default()
        }
    }

    /// Devices use their ids again, above all after a restart.
    fn is_subject_of(&self, record: &Accounting, restarted: Option<Time>) -> bool {
        let is_start = record.kind == AccountingKind::Start;
        let is_anothers = !self.user.is_empty()
            && !record.user.is_empty()
            && user_key(&self.user) != user_key(&record.user);
        let began_later =
            record.seconds.is_some() && start_of(record).since(self.started) > RESTART_SLACK;
        if is_anothers && (is_start || began_later || self.ended.is_some()) {
            return false;
        }
        if self.ended_before_start_of(record) {
            return false;
        }
        let spans_restart =
            restarted.is_some_and(|time| self.started <= time && time <= start_of(record));
        if spans_restart && is_start {
            return false;
        }
        let over_since = self.ended.unwrap_or(self.last_heard);
        let is_much_later = start_of(record).since(over_since) > STRAGGLERS;
        !(is_much_later && (is_start || self.ended.is_some() || record.seconds.is_some()))
    }

    /// A first Start with no Acct-Delay-Time may be a straggler, whenever it comes.
    fn ended_before_start_of(&self, record: &Accounting) -> bool {
        let Some(ended) = self
            .ended
            .filter(|ended| record.time.since(*ended) > CLOCK_SLACK)
        else {
            return false;
        };
        match record.kind {
            AccountingKind::Start => self.has_start,
            _ => record.seconds.is_some() && start_of(record) >= ended.minus(CLOCK_SLACK),
        }
    }

    fn take_in(&mut self, record: &Accounting, restarted: Option<Time>) {
        if record.time >= self.last_heard {
            let mut holdings = self.holdings();
            holdings::take_in(&mut holdings, record, self.last_heard);
            let given = holdings.iter().filter(|held| !held.is_station).count();
            if given > 1 || holdings.len() - given > 1 {
                self.addresses = holdings;
            }
        }
        for (field, value) in [
            (&mut self.user, &record.user),
            (&mut self.station, &record.station),
            (&mut self.address, &record.address),
        ] {
            if !value.is_empty() && (field.is_empty() || record.time >= self.last_heard) {
                field.clone_from(value);
            }
        }
        self.is_user_altered |= record.is_user_altered;
        self.bytes_in = self.bytes_in.max(record.bytes_in);
        self.bytes_out = self.bytes_out.max(record.bytes_out);
        let gap = record.time.since(self.last_heard).as_secs();
        let is_interim = record.kind == AccountingKind::Interim;
        if is_interim && self.has_interim && gap >= SHORTEST_INTERVAL_SECONDS {
            self.interim_seconds = self.interim_seconds.max(Some(gap));
        }
        self.has_interim |= is_interim;
        self.has_start |= record.kind == AccountingKind::Start;
        self.started = self.started.min(start_of(record));
        self.last_heard = self.last_heard.max(record.time);

        let was_cut_off = self.end_cause.as_deref() == Some(RESTARTED);
        if record.kind == AccountingKind::Stop && (self.ended.is_none() || was_cut_off) {
            self.end(
                record.time,
                if record.end_cause.is_empty() {
                    "stopped"
                } else {
                    &record.end_cause
                },
            );
        } else if let Some(restarted) = restarted {
            if was_cut_off && record.time.since(restarted) > RESTART_SLACK {
                self.ended = None;
                self.end_cause = None;
            } else if self.ended.is_none() && self.last_heard < restarted {
                self.end(restarted, RESTARTED);
            }
        }
    }

    fn end(&mut self, time: Time, cause: &str) {
        self.ended = Some(time);
        self.end_cause = Some(cause.to_owned());
    }

    /// When it is taken to have ended, if no more is heard of it.
    fn expires(&self, settings: &Settings) -> Time {
        let usual_gap = self.interim_seconds.map(Duration::from_secs);
        let missed = usual_gap
            .map(|gap| (gap * MISSED_INTERIMS).max(SHORTEST_SILENCE.min(settings.silent_session)));
        self.last_heard
            .plus(missed.unwrap_or(settings.silent_session))
    }
}

fn stored(row: &rusqlite::Row<'_>) -> rusqlite::Result<Stored> {
    Ok(Stored {
        id: row.get(0)?,
        bytes: row.get(1)?,
        session: serde_json::from_str(&row.get::<_, String>(2)?).unwrap_or_default(),
    })
}

fn latest_with_id(connection: &Connection, record: &Accounting) -> Result<Option<Stored>> {
    let mut select = connection.prepare_cached(
        "SELECT id, bytes, details FROM sessions
         WHERE client = ?1 AND device = ?2 AND (?3 IN (nas, '') OR nas = '') AND session_id = ?4
             AND coalesce(details ->> 'device_name', '') IN (?5, '')
         ORDER BY id DESC LIMIT 1",
    )?;
    let key = params![
        record.client,
        record.device,
        record.nas,
        record.session_id,
        record.device_name
    ];
    Ok(select.query_row(key, stored).optional()?)
}

/// A device with a secret of its own speaks only for itself, whatever address it states.
fn restart_scope(record: &Accounting) -> String {
    match &*record.device_name {
        "" => record.client.clone(),
        name => format!("{}\n{name}", record.client),
    }
}

/// A restart that names no NAS-Identifier concerns the whole device.
fn last_restart(connection: &Connection, record: &Accounting) -> Result<Option<Time>> {
    let mut select = connection.prepare_cached(
        "SELECT max(time) FROM restarts WHERE client = ? AND device = ? AND nas IN (?, '')",
    )?;
    let time: Option<i64> = select.query_row(
        params![restart_scope(record), record.device, record.nas],
        |row| row.get(0),
    )?;
    Ok(time.map(Time))
}

/// A restart that gives a NAS-Identifier and no address is known by that and by its source.
fn restart(
    connection: &Connection,
    record: &Accounting,
    settings: &Settings,
) -> Result<Vec<Saved>> {
    let mut note = connection.prepare_cached(
        "INSERT INTO restarts VALUES (?, ?, ?, ?) ON CONFLICT DO UPDATE SET time = max(time, excluded.time)",
    )?;
    note.execute(params![
        restart_scope(record),
        record.device,
        record.nas,
        record.time.0
    ])?;
    let mut select = connection.prepare_cached(
        "SELECT id, bytes, details FROM sessions
         WHERE client = ?1 AND ended IS NULL AND time <= ?4 AND (
             (device = ?2 AND ?3 IN (nas, ''))
             OR (?3 != '' AND nas = ?3 AND details ->> 'source' = ?2))
             AND coalesce(details ->> 'device_name', '') IN (?5, '')",
    )?;
    let device = params![
        record.client,
        record.device,
        record.nas,
        record.time.0,
        record.device_name
    ];
    let open: Vec<_> = select
        .query_map(device, stored)?
        .collect::<rusqlite::Result<_>>()?;
    let mut changed = Vec::new();
    for mut stored in open {
        stored.session.end(record.time, RESTARTED);
        changed.push(save(connection, stored, settings)?);
    }
    Ok(changed)
}

/// From the first to the last of `ids`.
pub fn with_ids(connection: &Connection, ids: [i64; 2]) -> Result<Vec<Saved>> {
    let mut select = connection.prepare_cached(
        "SELECT id, bytes, details, max(time, coalesce(ended, expires)) FROM sessions WHERE id BETWEEN ? AND ?",
    )?;
    let rows = select.query_map(ids, |row| {
        let Stored { id, session, .. } = stored(row)?;
        let end = Time(row.get(3)?);
        Ok(Saved { id, end, session })
    })?;
    Ok(rows.collect::<rusqlite::Result<_>>()?)
}

/// With the id 0, as a new row.
fn save(connection: &Connection, stored: Stored, settings: &Settings) -> Result<Saved> {
    let session = &stored.session;
    let details = serde_json::to_string(session).unwrap_or_default();
    // The columns and their indexes repeat about as much text as the details have.
    let bytes = reckoned_bytes(2 * details.len());
    let mut replace = connection.prepare_cached(
        "REPLACE INTO sessions VALUES (nullif(?, 0), ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
    )?;
    replace.execute(params![
        stored.id,
        session.last_heard.0,
        user_key(&session.user),
        session.client,
        session.device,
        session.nas,
        session.session_id,
        session.expires(settings).0,
        session.ended.map(|time| time.0),
        details,
        bytes,
    ])?;
    let id = connection.last_insert_rowid();
    add_usage(connection, "sessions", bytes - stored.bytes)?;
    Ok(Saved {
        id,
        end: session
            .last_heard
            .max(session.ended.unwrap_or(session.expires(settings))),
        session: stored.session,
    })
}
