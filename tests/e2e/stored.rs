//! What each released format stored still opens. The user file's test is with its command.

use std::collections::BTreeMap;

use serde_json::Value;

use crate::break_glass::authenticator;
use crate::helpdesk::{HISTORY, neighbour};
use crate::history::rows;
use crate::redis::{pair, state};
use crate::support::lab::{Lab, RUNTIME};
use crate::support::process::{command, run};
use crate::support::redis::Redis;
use crate::support::wire::*;
use crate::support::{PASSWORD, guess, until};

#[test]
fn used_codes_of_version_1_stay_used() {
    let lab = Lab::v1();
    lab.configure("");
    let app = authenticator(&lab, "token");
    lab.write(
        "used-codes.json",
        include_str!("../stored/used-codes-v1.json"),
    );
    RUNTIME.block_on(lab.esa.stop());
    let server = lab.serve("client = [{ mode = 'append' }]");
    server.device(1).append("token", &app(0)).is(REJECT);
    server.logged("code_reused");
}

#[test]
fn familiar_places_of_version_1_are_familiar() {
    let lab = Lab::v1();
    lab.write(
        "familiar-places.jsonl",
        include_str!("../stored/familiar-places-v1.jsonl"),
    );
    let server = lab.serve("");
    for _ in 0..4 {
        server.device(1).log_in("token", &guess()).is(REJECT);
    }
    let from_home = Request::new("token", PASSWORD).with(CALLING_STATION_ID, "198.51.100.7");
    server.device(1).ask(&from_home).is(CHALLENGE);
}

#[test]
#[ignore = "needs Redis"]
fn redis_entries_of_version_1_still_count() {
    let sample: Value = serde_json::from_str(include_str!("../stored/redis-v1.json")).unwrap();
    let text = |name: &str| sample[name].as_str().unwrap();
    let lab = Lab::v1();
    lab.write("users.toml", text("users"));
    let redis = Redis::start("");
    let replication = redis.ask("info replication");
    let epoch = &replication.split_once("master_replid:").unwrap().1[..40];
    for (key, value) in sample["entries"].as_object().unwrap() {
        let value = value.as_str().unwrap().replace(text("epoch"), epoch);
        let mut set = command(&format!("redis-cli -p {}", redis.port));
        run(&mut set, &format!("set {key} {value} ex 600\n")).says("OK");
    }
    let [server, _] = pair(
        &lab,
        &(state(&[&redis], "") + "[[client]]\n[[client]]\nmode = 'append'"),
    );

    server.device(1).log_in("app", PASSWORD).is(REJECT);
    server.logged("password_throttled");
    server
        .device(2)
        .append("token", text("used_code"))
        .is(REJECT);
    server.logged("code_reused");
    server.device(1).challenge("sms");
    assert!(lab.esa.outbox().is_empty());
    let answer = Request::new("token", lab.code("token")).with(STATE, text("state"));
    server.device(1).ask(&answer).is(ACCEPT);
}

fn has_the_samples_history(lab: &Lab) {
    until("the decisions", || rows(lab, "log").len() == 2);
    assert_eq!(rows(lab, "log --user u0")[0]["reason"], "code_accepted");
    let sessions = rows(lab, "sessions --since 1h");
    assert_eq!(sessions[0]["address"], "10.0.0.7");
    assert_eq!(sessions[0]["end_cause"], "User-Request");
}

#[test]
fn a_history_of_version_1_is_read_and_added_to() {
    let lab = Lab::v1();
    let database = rusqlite::Connection::open(lab.path("history.db")).unwrap();
    database
        .execute_batch(include_str!("../stored/history-v1.sql"))
        .unwrap();
    // The sample must not age past `keep`.
    for table in ["logins", "attempts", "sessions"] {
        database
            .execute(&format!("UPDATE {table} SET time = unixepoch() * 1000"), [])
            .unwrap();
    }
    let server = lab.serve(HISTORY);
    has_the_samples_history(&lab);
    server.device(1).challenge("token");
    assert_eq!(rows(&lab, "log").len(), 3);
}

#[test]
fn a_history_of_version_2_is_searched_and_knows_its_gaps() {
    let lab = Lab::v1();
    let database = rusqlite::Connection::open(lab.path("history.db")).unwrap();
    database
        .execute_batch(include_str!("../stored/history-v2.sql"))
        .unwrap();
    // Its keys go by the time, so it is kept and not moved.
    let _server = lab.serve(&format!("{HISTORY}history.keep = '3660d'"));
    for address in ["198.51.100.7", "10.0.0.7"] {
        assert_eq!(
            rows(&lab, &format!("log --address {address}"))[0]["user"],
            "u0"
        );
    }
    for address in ["10.0.0.8", "10.0.0.9", "2001:db8:1::5"] {
        let sessions = rows(
            &lab,
            &format!("sessions --since 2026-12 --address {address}"),
        );
        assert_eq!(sessions[0]["user"], "u1");
    }
    lab.run("report --since 2026-12", "")
        .says("ended abruptly")
        .says("an older release");
}

#[test]
#[ignore = "needs Redis"]
fn history_batches_of_version_1_are_taken_in() {
    // The sample must not age past `keep`.
    let sample = include_str!("../stored/history-streams-v1.json").replace("2026-", "2126-");
    let streams: BTreeMap<String, Vec<[String; 2]>> = serde_json::from_str(&sample).unwrap();
    let redis = Redis::start("");
    for (key, entries) in streams {
        for entry in entries {
            let mut add = command(&format!("redis-cli -p {} xadd {key} *", redis.port));
            run(add.args(entry), "").exits(0);
        }
    }
    let (lab, _server) = neighbour(&Lab::v1(), &(HISTORY.to_owned() + &state(&[&redis], "")));
    has_the_samples_history(&lab);
}
