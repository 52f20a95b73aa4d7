//! Searches, beside a plain reading of the same generated records.

use std::net::IpAddr;
use std::path::Path;
use std::time::Duration;

use ipnet::IpNet;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rusqlite::Connection;

use super::database::Database;
use super::record::Decision;
use super::*;
use crate::support::period::Period;
use crate::support::time::Time;

const MINUTE: i64 = 60_000;
const SOUGHT: [&str; 7] = [
    "198.51.100.7/32",
    "198.51.100.0/30",
    "10.8.0.3/32",
    "10.8.0.0/29",
    "2001:db8::5/128",
    "2001:db8::/126",
    "0.0.0.0/0",
];

fn settings(folder: &Path) -> Settings {
    Settings {
        file: folder.join("history.db"),
        keep: Duration::MAX,
        max_bytes: 1 << 30,
        silent_session: Duration::from_secs(3600),
    }
}

/// A login, and if it was accepted its session.
struct Visit {
    user: String,
    start: Time,
    own: IpAddr,
    /// With the session's end.
    given: Option<(IpAddr, Time)>,
}

impl Visit {
    fn generated(number: usize, random: &mut StdRng) -> Self {
        let host = random.random_range(1..9);
        let own = if random.random() {
            format!("198.51.100.{host}")
        } else {
            format!("2001:db8::{host}")
        };
        let start = Time(1_700_000_000_000 + random.random_range(0..20_000 * MINUTE));
        let end = Time(start.0 + (1 << random.random_range(10..30)));
        let given = IpAddr::from([10, 8, 0, random.random_range(1..20)]);
        Self {
            user: format!("user{number}"),
            start,
            own: own.parse().unwrap(),
            given: random.random_bool(0.7).then_some((given, end)),
        }
    }

    fn is_in(&self, network: IpNet) -> bool {
        network.contains(&self.own)
            || self
                .given
                .is_some_and(|(given, _)| network.contains(&given))
    }

    fn records(&self) -> Vec<Record> {
        // As strongSwan writes it.
        let station = format!("{}[4500]", self.own);
        let (outcome, reason) = match self.given {
            Some(_) => ("accept", "code_accepted"),
            None => ("reject", "wrong_password"),
        };
        let mut records = vec![Record::Decision(Decision {
            time: self.start,
            user: self.user.clone(),
            client: "vpn".into(),
            outcome: outcome.into(),
            reason: reason.into(),
            is_proven: self.given.is_some(),
            line: serde_json::json!({ "user": self.user, "login": self.user, "station": station })
                .to_string(),
        })];
        if let Some((given, end)) = self.given {
            let session = Session {
                user: self.user.clone(),
                client: "vpn".into(),
                session_id: self.user.clone(),
                ..Session::default()
            };
            let start = Accounting {
                kind: AccountingKind::Start,
                time: self.start,
                station,
                address: given.to_string(),
                ..session.stop("")
            };
            let stop = Accounting {
                time: end,
                ..session.stop("")
            };
            records.extend([start, stop].map(|record| Record::Accounting(record.into())));
        }
        records
    }
}

/// With `knows_given` false, a login is found only by the user's own address.
fn assert_searches_agree(settings: &Settings, visits: &[Visit], knows_given: bool) {
    let reader = Reader::open(settings).unwrap().unwrap();
    let mut random = StdRng::seed_from_u64(2);
    for round in 0..70 {
        let network: IpNet = SOUGHT[round % SOUGHT.len()].parse().unwrap();
        let since = visits[random.random_range(0..visits.len())].start;
        let until = Time(since.0 + [0, 90, 9000][round % 3] * MINUTE);
        let names = |wanted: &dyn Fn(&Visit) -> bool| {
            Vec::from_iter(
                visits
                    .iter()
                    .filter(|visit| wanted(visit))
                    .map(|visit| visit.user.clone()),
            )
        };
        let only_rejects = round % 5 == 0;
        let filter = Filter {
            address: Some(Addresses::Network(network)),
            outcome: only_rejects.then(|| "reject".into()),
            since: Some(since),
            until: Some(until),
            ..Filter::default()
        };
        let expected = names(&|visit| {
            (since..=until).contains(&visit.start)
                && (network.contains(&visit.own) || (knows_given && visit.is_in(network)))
                && !(only_rejects && visit.given.is_some())
        });
        let users =
            |rows: Result<Vec<Row>>| Vec::from_iter(rows.unwrap().into_iter().map(|row| row.user));
        assert_eq!(
            users(reader.decisions().page_after(&filter, None)),
            expected,
            "{network}"
        );
        assert_eq!(
            users(reader.decisions().latest(&filter, 5)),
            expected[expected.len().saturating_sub(5)..]
        );

        for address in [filter.address, None] {
            let expected = names(&|visit| {
                visit.start <= until
                    && visit.given.is_some_and(|(_, end)| end >= since)
                    && (address.is_none() || visit.is_in(network))
            });
            let filter = SessionFilter {
                address,
                period: Period {
                    since: Some(since),
                    until: Some(until),
                },
                ..SessionFilter::default()
            };
            let found = reader.sessions(&filter).unwrap();
            assert_eq!(
                Vec::from_iter(found.into_iter().map(|session| session.user)),
                expected
            );
        }
    }
}

#[test]
fn a_search_finds_what_a_plain_reading_does_before_during_and_after_the_upgrade() {
    let folder = tempfile::tempdir().unwrap();
    let settings = settings(folder.path());
    let mut random = StdRng::seed_from_u64(1);
    let mut visits: Vec<_> = (0..900)
        .map(|number| Visit::generated(number, &mut random))
        .collect();
    visits.sort_by_key(|visit| visit.start);
    let records = |visits: &[Visit]| Vec::from_iter(visits.iter().flat_map(Visit::records));
    let (older, newer) = visits.split_at(800);
    Database::open(&settings)
        .unwrap()
        .write(&records(older), &[])
        .unwrap();
    assert_searches_agree(&settings, older, true);

    let old_folder = tempfile::tempdir().unwrap();
    let old = self::settings(old_folder.path());
    let connection = Connection::open(&old.file).unwrap();
    connection
        .execute_batch(include_str!("schema_1.sql"))
        .unwrap();
    connection
        .execute("ATTACH ? AS new", [settings.file.to_str()])
        .unwrap();
    for table in ["logins", "attempts", "sessions"] {
        connection
            .execute(
                &format!("INSERT INTO {table} SELECT * FROM new.{table}"),
                [],
            )
            .unwrap();
    }
    assert_searches_agree(&old, older, false);

    Database::open(&old)
        .unwrap()
        .write(&records(newer), &[])
        .unwrap();
    let mut steps = 0;
    while !Reader::open(&old).unwrap().unwrap().decisions().is_indexed {
        assert_searches_agree(&old, &visits, false);
        Database::open(&old).unwrap().index_some().unwrap();
        steps += 1;
    }
    assert_eq!(steps, 4);
    assert_searches_agree(&old, &visits, true);
}

#[test]
fn a_rare_outcome_reason_or_address_is_found_without_reading_the_usual_rows() {
    let folder = tempfile::tempdir().unwrap();
    let settings = settings(folder.path());
    Database::open(&settings).unwrap();
    let rows = "
        INSERT INTO logins VALUES (0, 0, 'bob', 'vpn', 'reject', 'wrong_code', '{}', 0);
        WITH RECURSIVE numbers (id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM numbers WHERE id < 20000)
        INSERT INTO logins SELECT id, id, 'bob', 'vpn', 'accept', 'code_accepted', '{}', 0 FROM numbers;
        INSERT INTO addresses SELECT id, iif(id = 7, x'040a000007', x'040a010001'), 0 FROM logins";
    Connection::open(&settings.file)
        .unwrap()
        .execute_batch(rows)
        .unwrap();
    let reader = Reader::open(&settings).unwrap().unwrap();
    // It then allows fewer steps than there are rows.
    let reader = reader.giving_up_after(Duration::ZERO).unwrap();
    let count = |outcome: Option<&str>, reasons: &[&str], address: &str| {
        let filter = Filter {
            outcome: outcome.map(String::from),
            reasons: reasons.iter().map(ToString::to_string).collect(),
            address: address.parse().ok(),
            ..Filter::default()
        };
        reader
            .decisions()
            .latest(&filter, 5)
            .map(|rows| rows.len())
            .ok()
    };
    assert_eq!(count(Some("reject"), &[], ""), Some(1));
    assert_eq!(count(Some("silent"), &[], ""), Some(0));
    assert_eq!(count(None, &["wrong_code", "exempt"], ""), Some(1));
    assert_eq!(count(Some("accept"), &["code_accepted"], ""), Some(5));
    assert_eq!(count(None, &[], "10.0.0.0/24"), Some(1));
    assert_eq!(count(None, &["push_approved"], ""), None);
}

#[test]
fn a_batch_of_any_size_keeps_each_row_whole_in_its_table_and_in_order() {
    let folder = tempfile::tempdir().unwrap();
    let settings = settings(folder.path());
    let mut database = Database::open(&settings).unwrap();
    let mut expected = Vec::new();
    for size in 0..20 {
        let mut records = Vec::new();
        for table in ["logins", "attempts", "logins"] {
            for _ in 0..size {
                let id = expected.len() as i64 + 1;
                let line = format!(r#"{{"user":"user{id}"}}"#);
                expected.push((id, table.to_owned(), format!("user{id}"), line.clone()));
                records.push(Record::Decision(Decision {
                    time: Time::now(),
                    user: format!("user{id}"),
                    client: "vpn".into(),
                    outcome: "reject".into(),
                    reason: "wrong_code".into(),
                    is_proven: table == "logins",
                    line,
                }));
            }
        }
        database.write(&records, &[]).unwrap();
    }
    let connection = Connection::open(&settings.file).unwrap();
    let select = "SELECT id, 'logins', user, line FROM logins
        UNION ALL SELECT id, 'attempts', user, line FROM attempts ORDER BY id";
    let mut select = connection.prepare(select).unwrap();
    let rows = select.query_map([], |row| row.try_into()).unwrap();
    let rows: Vec<(i64, String, String, String)> = rows.map(|row| row.unwrap()).collect();
    assert_eq!(rows, expected);
}
