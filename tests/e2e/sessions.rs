//! Who is connected, from accounting records that come twice, out of order or not at all.

use crate::helpdesk::HISTORY;
use crate::history::rows;
use crate::support::lab::Lab;
use crate::support::process::{command, run};
use crate::support::server::Server;
use crate::support::wire::*;
use crate::support::{SECRET, until};

pub const START: u32 = 1;
const STOP: u32 = 2;
pub const INTERIM: u32 = 3;
const ON: u32 = 7;
const OFF: u32 = 8;
const NAS_IP_ADDRESS: u8 = 4;
const NAS_IDENTIFIER: u8 = 32;
const STATUS_TYPE: u8 = 40;
pub const DELAY_TIME: u8 = 41;
pub const SESSION_ID: u8 = 44;
pub const SESSION_TIME: u8 = 46;
const ACCOUNTING_RESPONSE: u8 = 5;

pub fn record(kind: u32, user: &str) -> Request {
    Request::bare(4)
        .with(STATUS_TYPE, kind.to_be_bytes())
        .with(USER_NAME, user)
        .with(SESSION_ID, format!("id-{user}"))
}

pub fn send(server: &Server, request: &Request) {
    server
        .accounting_device()
        .ask(request)
        .is(ACCOUNTING_RESPONSE);
}

fn connected(lab: &Lab) -> Vec<String> {
    let sessions = rows(lab, "sessions");
    sessions
        .iter()
        .map(|session| session["user"].as_str().unwrap().to_owned())
        .collect()
}

#[test]
#[ignore = "needs radclient"]
fn a_session_runs_from_radclients_start_to_its_stop() {
    let lab = Lab::v1();
    let server = lab.serve(HISTORY);
    let secret = lab.write("secret", SECRET);
    let radclient = |attributes: &str| {
        let line = format!(
            "radclient -S {} {} acct",
            secret.display(),
            server.addresses("accounting")[0]
        );
        let input = format!("User-Name = TOKEN, Acct-Session-Id = 7, {attributes}\n");
        run(&mut command(&line), &input).exits(0);
    };
    radclient("Acct-Status-Type = Start, Framed-IP-Address = 10.0.0.7");
    radclient("Acct-Status-Type = Interim-Update, Acct-Input-Octets = 5, Acct-Input-Gigawords = 1");
    lab.run("sessions --user token", "")
        .says("10.0.0.7")
        .says("connected");
    assert!(rows(&lab, "sessions --user app").is_empty());
    radclient("Acct-Status-Type = Stop, Acct-Terminate-Cause = Idle-Timeout");
    lab.run("sessions", "").says("Nobody is connected");
    lab.run("sessions --since 1h --csv", "")
        .says("4294967301")
        .says("Idle-Timeout");
}

#[test]
fn the_order_and_the_number_of_records_make_no_difference() {
    let lab = Lab::v1();
    let server = lab.serve(HISTORY);
    for (user, kinds) in [
        ("twice", &[START, START, INTERIM][..]),
        ("no-start", &[INTERIM]),
        ("late-start", &[STOP, START]),
        ("late-interim", &[START, STOP, INTERIM, STOP]),
    ] {
        for kind in kinds {
            send(&server, &record(*kind, user));
        }
    }
    assert_eq!(connected(&lab), ["twice", "no-start"]);
    assert_eq!(rows(&lab, "sessions --since 1h").len(), 4);
}

#[test]
fn a_devices_restart_ends_its_own_earlier_sessions() {
    for kind in [ON, OFF] {
        let lab = Lab::v1();
        let server = lab.serve(HISTORY);
        let at = |device: &str, seconds_ago: u32, request: Request| {
            let request = request
                .with(NAS_IDENTIFIER, device)
                .with(DELAY_TIME, seconds_ago.to_be_bytes());
            send(&server, &request);
        };
        at("one", 100, record(START, "before"));
        at("two", 90, record(START, "elsewhere"));
        at("one", 0, record(START, "after"));
        at(
            "one",
            50,
            Request::bare(4).with(STATUS_TYPE, kind.to_be_bytes()),
        );
        at("one", 80, record(START, "straggler"));
        assert_eq!(connected(&lab), ["elsewhere", "after"]);

        at("one", 0, record(START, "before"));
        assert_eq!(connected(&lab).len(), 3, "an id may be used again");
    }
}

#[test]
fn a_session_whose_stop_never_comes_ends() {
    let lab = Lab::v1();
    let server = lab.serve(&format!("{HISTORY}history.silent_session = '1s'"));
    send(&server, &record(START, "token"));
    until("the session to end", || connected(&lab).is_empty());
    lab.run("sessions --since 1h", "").says("no Stop came");
}

fn delayed(seconds: u32, request: Request) -> Request {
    request.with(DELAY_TIME, seconds.to_be_bytes())
}

#[test]
fn an_id_that_is_used_again_soon_is_a_new_session() {
    let lab = Lab::v1();
    let server = lab.serve(HISTORY);
    for user in ["again", "start-lost", "gone"] {
        send(&server, &delayed(300, record(START, user)));
        send(&server, &delayed(120, record(STOP, user)));
    }
    send(&server, &delayed(20, record(START, "again")));
    send(
        &server,
        &record(INTERIM, "start-lost").with(SESSION_TIME, 10u32.to_be_bytes()),
    );
    send(
        &server,
        &record(INTERIM, "gone")
            .without(USER_NAME)
            .with(USER_NAME, "another"),
    );
    assert_eq!(connected(&lab), ["again", "start-lost", "another"]);
    assert_eq!(rows(&lab, "sessions --since 1h --user gone").len(), 1);
}

#[test]
fn only_two_interim_records_show_an_interval() {
    let lab = Lab::v1();
    let server = lab.serve(HISTORY);
    for (user, interims) in [("early", &[1995][..]), ("regular", &[1900, 1800])] {
        send(&server, &delayed(2000, record(START, user)));
        for seconds_ago in interims {
            send(&server, &delayed(*seconds_ago, record(INTERIM, user)));
        }
    }
    assert_eq!(connected(&lab), ["early"]);
}

#[test]
fn a_device_need_not_name_itself_alike_in_each_record() {
    let lab = Lab::v1();
    let server = lab.serve(HISTORY);
    send(
        &server,
        &record(START, "stopped").with(NAS_IDENTIFIER, "one"),
    );
    send(&server, &record(STOP, "stopped"));
    let start = record(START, "cut-off").with(NAS_IP_ADDRESS, [192, 0, 2, 1]);
    send(&server, &start.with(NAS_IDENTIFIER, "two"));
    assert_eq!(connected(&lab), ["cut-off"]);
    let restart = Request::bare(4).with(STATUS_TYPE, ON.to_be_bytes());
    send(&server, &restart.with(NAS_IDENTIFIER, "two"));
    assert!(connected(&lab).is_empty());
}

#[test]
fn at_the_cap_sessions_that_are_over_go_first() {
    let lab = Lab::v1();
    let server = lab.serve(&format!("{HISTORY}history.max_size = '1MB'"));
    send(&server, &record(START, "stays"));
    let device = server.accounting_device();
    for number in 0..200 {
        device
            .ask(&record(STOP, &format!("user{number}")))
            .is(ACCOUNTING_RESPONSE);
    }
    assert_eq!(connected(&lab), ["stays"]);
    assert!(rows(&lab, "sessions --since 1h").len() < 200);
}
