//! What is recorded outlasts a wrong clock and a full disk, and every change is in it.

use std::fs;
use std::net::SocketAddr;
use std::os::unix::fs::{MetadataExt, chown};
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use esa_radius::simulator::Enrolment;
use nix::sys::signal::Signal;
use serde_json::Value;

use crate::break_glass::authenticator;
use crate::console::CONSOLE;
use crate::lockout::{APPEND, HOME, fail, log_in};
use crate::redis::state;
use crate::sessions::{INTERIM, START, record, send};
use crate::support::device::Device;
use crate::support::ds389::Ds389;
use crate::support::lab::{Lab, MANAGEMENT, RUNTIME};
use crate::support::namespace::isolated;
use crate::support::process::{free_port, run, succeed};
use crate::support::redis::Redis;
use crate::support::server::{Server, json_lines};
use crate::support::slapd::{SUFFIX, plaintext, section};
use crate::support::visitor::Visitor;
use crate::support::wire::*;
use crate::support::{MARK, PASSWORD, assert_has, until};

const RECORDS: &str = "history.file = 'history.db'\nlog.audit_file = 'audit.jsonl'\n";

fn history(lab: &Lab, flags: &str) -> Vec<Value> {
    json_lines(&lab.run(&format!("log --json {flags}"), "").exits(0).stdout)
}

fn stop(mut server: Server) {
    server.process.signal(Signal::SIGTERM);
    server.process.finish();
}

/// Its wall clock is off by what the file `clock` says at each moment, such as `+120d`.
fn on_a_false_clock(lab: &Lab, arguments: &str) -> Command {
    let library = succeed("find /usr/lib -name libfaketimeMT.so.1");
    let mut command = lab.command(arguments);
    command
        .env("LD_PRELOAD", library.trim())
        .env("FAKETIME_TIMESTAMP_FILE", lab.path("clock"))
        .env("FAKETIME_NO_CACHE", "1")
        .env("FAKETIME_DONT_FAKE_MONOTONIC", "1");
    command
}

fn set_clock(lab: &Lab, offset: &str) {
    fs::rename(lab.write("clock.draft", offset), lab.path("clock")).unwrap();
}

/// Longer than the history's pause between two rounds of deleting.
fn let_it_delete() {
    std::thread::sleep(Duration::from_millis(2600));
}

#[test]
#[ignore = "needs libfaketime"]
fn a_clock_that_is_wrong_for_some_seconds_deletes_nothing_and_is_reported() {
    let lab = Lab::v1();
    lab.configure(&format!("{RECORDS}{APPEND}"));
    set_clock(&lab, "+0");
    let server = Server::start(&lab, &mut on_a_false_clock(&lab, "serve"));
    assert_eq!(log_in(&lab, &server, HOME, "token"), ACCEPT);
    for (round, offset) in ["+120d", "-120d"].into_iter().enumerate() {
        set_clock(&lab, offset);
        assert_eq!(log_in(&lab, &server, "192.0.2.1", "token"), ACCEPT);
        let_it_delete();
        set_clock(&lab, "+0");
        let_it_delete();
        server.await_lines("the clock has jumped", 2 * round + 2);
    }
    assert_eq!(
        server.lines("the clock has jumped")[0]["by"],
        "120 days ahead"
    );
    lab.run("status", "").says("Clock: it jumped 120 days");
    for number in 0..4 {
        fail(&server, &format!("203.0.113.{number}"), "token");
    }
    assert_eq!(
        log_in(&lab, &server, HOME, "token"),
        ACCEPT,
        "it is still familiar"
    );
    stop(server);

    set_clock(&lab, "+120d");
    for _ in 0..2 {
        let server = Server::start(&lab, &mut on_a_false_clock(&lab, "serve"));
        server.await_lines("the clock is far ahead", 2);
        let_it_delete();
        stop(server);
    }
    run(&mut on_a_false_clock(&lab, "log"), "").says(HOME);
    assert_eq!(history(&lab, "--outcome accept --since 1h").len(), 4);
    assert_eq!(history(&lab, "--last 1")[0]["station"], HOME);
    assert_has(&lab.read("familiar-places.jsonl"), HOME);
}

#[test]
#[ignore = "needs libfaketime"]
fn a_clock_that_jumps_back_revives_no_exemption_and_one_that_jumps_ahead_stretches_no_session() {
    let lab = Lab::v1();
    let ended = jiff::Timestamp::now() - jiff::SignedDuration::from_hours(48);
    lab.configure(&format!(
        "{RECORDS}client = [{{ exempt = [{{ user = 'token', until = {} }}] }}]",
        ended.strftime("%F")
    ));
    set_clock(&lab, "+0");
    let server = Server::start(&lab, &mut on_a_false_clock(&lab, "serve"));
    send(&server, &record(START, "token"));
    for offset in ["+0", "-120d", "+120d"] {
        set_clock(&lab, offset);
        server.device(1).challenge("token");
        send(&server, &record(INTERIM, "token"));
    }
    set_clock(&lab, "+0");
    let sessions = json_lines(&lab.run("sessions --json", "").stdout);
    assert!(
        sessions.len() == 1 && sessions[0]["interim_seconds"].is_null(),
        "{sessions:?}"
    );
}

#[test]
#[ignore = "needs libfaketime"]
fn neither_a_command_nor_a_first_start_under_a_wrong_clock_leaves_the_history_open_to_a_jump() {
    for first in ["user enable app", "serve"] {
        let lab = Lab::v1();
        lab.configure(&format!("{RECORDS}{APPEND}"));
        set_clock(&lab, "+120d");
        if first == "serve" {
            let server = Server::start(&lab, &mut on_a_false_clock(&lab, first));
            lab.run("log", "").exits(0);
            stop(server);
        }
        let server = Server::start(&lab, &mut lab.command("serve"));
        assert_eq!(log_in(&lab, &server, HOME, "token"), ACCEPT);
        stop(server);
        if first != "serve" {
            // As a release that kept no steady time left it.
            let database = rusqlite::Connection::open(lab.path("history.db")).unwrap();
            database
                .execute("DELETE FROM notes WHERE name = 'steady_time'", [])
                .unwrap();
            run(&mut on_a_false_clock(&lab, first), "").exits(0);
        }
        let server = Server::start(&lab, &mut on_a_false_clock(&lab, "serve"));
        let_it_delete();
        stop(server);
        assert_eq!(history(&lab, "--outcome accept").len(), 1, "{first}");
    }
}

#[test]
#[ignore = "needs libfaketime and Redis"]
fn doctor_compares_our_clock_with_the_back_ends() {
    let (lab, redis) = (Lab::v1(), Redis::start(""));
    lab.configure(&state(&[&redis], ""));
    for (offset, code, finding) in [
        ("+0", 0, "its clock agrees with ours"),
        ("-150", 0, "min ahead of ours; a code lasts"),
        ("+2h", 1, "its clock is 2 h behind ours"),
    ] {
        set_clock(&lab, offset);
        let output = run(&mut on_a_false_clock(&lab, "doctor"), "").exits(code);
        assert_eq!(output.text.matches(finding).count(), 2, "{}", output.text);
    }
}

#[test]
#[ignore = "needs libfaketime, 389 and root"]
fn doctor_compares_it_with_a_directorys_too() {
    isolated(|| {
        let (lab, directory) = (Lab::v1(), Ds389::start());
        let settings = section(&plaintext(&[directory.port()]));
        lab.configure(&settings.replace(&format!("cn=admin,{SUFFIX}"), "cn=Directory Manager"));
        set_clock(&lab, "+2h");
        let output = run(&mut on_a_false_clock(&lab, "doctor"), "").exits(1);
        let is_about_it =
            |line: &str| line.starts_with("FAIL  ldap") && line.contains("2 h behind");
        assert!(output.text.lines().any(is_about_it), "{}", output.text);
    });
}

const CHANGES: [&str; 11] = [
    "user add ann --password-stdin --group staff",
    "user passwd ann --password-stdin",
    "user groups ann guests",
    "user totp ann",
    "user totp ann --remove",
    "user disable ann",
    "user enable ann",
    "user remove ann",
    "esa provision-sms ann",
    "esa provision-app ann",
    "esa deprovision ann --yes",
];

#[test]
fn each_change_has_an_audit_line_and_a_history_record_with_a_server_or_without() {
    let operator = nix::unistd::User::from_uid(nix::unistd::geteuid())
        .unwrap()
        .unwrap()
        .name;
    for is_running in [false, true] {
        let lab = Lab::v1();
        lab.esa.add_user("ann", Enrolment::NONE);
        lab.configure(&format!("{MANAGEMENT}{RECORDS}"));
        let server = is_running.then(|| Server::start(&lab, &mut lab.command("serve")));
        let changes = [&CHANGES[..], &["esa unlock ann"]].concat();
        for change in &changes {
            run(lab.command(change).env("SUDO_USER", "helper"), PASSWORD).exits(0);
        }
        for no_change in [
            "user list",
            "esa profile ann",
            "esa provision-app ann --dry-run",
            "esa provision-app app",
        ] {
            lab.run(no_change, "").exits(0);
        }
        lab.run("esa deprovision nobody --yes", "").exits(3);

        let audited = || json_lines(&lab.read("audit.jsonl"));
        until("the lines", || audited().len() > changes.len());
        for lines in [audited(), history(&lab, "")] {
            assert_eq!(lines.len(), changes.len() + 1);
            for (line, change) in lines.iter().zip(&changes) {
                assert!(
                    change.starts_with(line["message"].as_str().unwrap()),
                    "{line}"
                );
                assert_eq!(
                    [&line["user"], &line["by"], &line["sudo_user"]],
                    ["ann", &operator, "helper"]
                );
            }
            assert_has(
                lines[changes.len()]["error"].as_str().unwrap(),
                "does not know",
            );
        }
        for secret in [MARK, "https://", "otpauth"] {
            assert!(!lab.read("audit.jsonl").contains(secret));
        }
        lab.run("log --user ANN --outcome change", "")
            .says("for helper; groups: guests");

        if let Some(server) = server {
            lab.run("unblock token", "").exits(0);
            lab.run("reload", "").exits(0);
            let latest = history(&lab, "--last 2");
            assert_eq!(
                [&latest[0]["reason"], &latest[1]["reason"]],
                ["unblock", "config reload"]
            );
            assert!(server.lines("user").is_empty());
        }
    }
}

#[test]
#[ignore = "needs root"]
fn what_root_records_with_no_server_belongs_to_the_service_and_reaches_the_journal() {
    isolated(|| {
        let lab = Lab::v1();
        // A container's user may have no name.
        let nobody = 54_321;
        fs::create_dir("/run/state").unwrap();
        chown("/run/state", Some(nobody), None).unwrap();
        lab.configure(&RECORDS.replace("= '", "= '/run/state/"));
        lab.run("user disable app", "")
            .exits(0)
            .never_says("warning");
        for file in ["history.db", "audit.jsonl"] {
            assert_eq!(
                Path::new("/run/state").join(file).metadata().unwrap().uid(),
                nobody
            );
        }

        succeed("mount -t tmpfs dev /dev");
        let journal = std::os::unix::net::UnixDatagram::bind("/dev/log").unwrap();
        lab.configure("");
        lab.run("user enable app", "").exits(0);
        let mut message = [0; 4096];
        let length = journal.recv(&mut message).unwrap();
        assert_has(
            str::from_utf8(&message[..length]).unwrap(),
            "\"message\":\"user enable\"",
        );
    });
}

#[test]
#[ignore = "needs root"]
fn on_a_full_disk_break_glass_works_once_lines_stay_whole_and_status_and_doctor_say_so() {
    isolated(|| {
        let lab = Lab::v1();
        fs::create_dir("/run/small").unwrap();
        succeed("mount -t tmpfs -o size=2m small /run/small");
        let settings = format!(
            "log.audit_file = '/run/small/audit.jsonl'\nstate.used_codes_file = '/run/small/used.json'\n{APPEND}"
        );
        lab.configure(&settings);
        let app = authenticator(&lab, "token");
        lab.run("doctor", "").exits(0);
        let server = lab.serve(&settings);
        let audit = || fs::read_to_string("/run/small/audit.jsonl").unwrap();
        fail(&server, "", "first");
        until("a page that is partly used", || !audit().is_empty());
        assert!(fs::write("/run/small/filler", vec![0; 4 << 20]).is_err());
        for number in 0..40 {
            fail(&server, "", &format!("name{number}"));
        }
        until("the loss", || {
            server.metric("log_lines_lost_total", "audit") > 0.0
        });
        until("each line, here or there", || {
            json_lines(&audit()).len() + server.lines("decision").len() == 41
        });
        assert!(audit().ends_with('\n'));
        lab.run("status", "")
            .says("The audit log: FAILING: No space left");
        lab.run("doctor", "").exits(1).says("it is full");
        // Its line is longer than what may be left of the file's last page.
        lab.run(&format!("user groups app {}", "g".repeat(250)), "")
            .exits(0)
            .says("may not be recorded");

        RUNTIME.block_on(lab.esa.stop());
        let code = app(0);
        server.device(1).append("token", &code).is(ACCEPT);
        server.device(1).append("token", &code).is(REJECT);
        assert_has(&succeed("ls /run/small"), "spent");
        stop(server);
        fs::remove_file("/run/small/filler").unwrap();
        let server = lab.serve(&settings);
        server.device(1).append("token", &code).is(REJECT);
        server.device(1).append("token", &app(1)).is(ACCEPT);
        until("the file", || audit().contains("\"break_glass\":true"));
        assert!(json_lines(&audit()).len() > 2);
        assert!(!succeed("ls /run/small").contains("spent"));
    });
}

#[test]
fn a_break_glass_login_is_in_the_journal_as_well_as_the_audit_file() {
    for format in ["json", "text"] {
        let lab = Lab::v1();
        lab.configure("");
        let app = authenticator(&lab, "token");
        let address = SocketAddr::from(([127, 0, 0, 1], free_port()));
        let server = lab.serve(&format!(
            "{RECORDS}log.format = '{format}'\nserver.listen = '{address}'\n{APPEND}"
        ));
        let device = Device::new([127, 0, 0, 1], address);
        device.append("token", &lab.code("token")).is(ACCEPT);
        RUNTIME.block_on(lab.esa.stop());
        device.append("token", &app(0)).is(ACCEPT);
        until("both", || {
            server.process.stderr().contains("break_glass")
                && lab.read("audit.jsonl").contains("break_glass")
        });
        assert_eq!(server.process.stderr().matches("decision").count(), 1);
        assert_eq!(json_lines(&lab.read("audit.jsonl")).len(), 2);
    }
}

#[test]
fn what_a_terminal_would_act_on_or_hide_is_escaped_everywhere() {
    const SLY: [char; 5] = ['\u{9b}', '\u{202e}', '\u{200b}', '\u{7f}', '\u{e0041}'];
    let lab = Lab::v1();
    let server = lab.serve(&format!(
        "{CONSOLE}log = {{ audit_file = 'audit.jsonl', accounting_file = 'accounting.jsonl' }}"
    ));
    let text = format!("a{}z", String::from_iter(SLY));
    server
        .device(1)
        .ask(&Request::new("ad\u{200b}min\u{202e}", "wrong").with(NAS_IDENTIFIER, &text))
        .is(REJECT);
    send(&server, &record(START, &text));
    lab.run("user add a\u{200b}b --password-stdin", PASSWORD)
        .exits(0);
    let mut visitor = Visitor::signed_in(&lab, &server, "token");
    let mut outputs = vec![visitor.get("/logins"), visitor.get("/sessions")];
    for command in [
        "log",
        "log --json",
        "log --csv",
        "sessions",
        "sessions --json",
        "user list",
    ] {
        outputs.push(lab.run(command, "").exits(0).stdout);
    }
    outputs.extend(["audit.jsonl", "accounting.jsonl"].map(|file| lab.read(file)));
    for output in outputs {
        assert!(output.contains("200b") && !output.contains(SLY), "{output}");
    }
    assert_eq!(json_lines(&lab.read("audit.jsonl"))[0]["nas"], text);
}

#[test]
#[ignore = "needs libfaketime"]
fn a_report_does_not_vouch_for_the_time_that_a_clock_has_jumped_over() {
    let lab = Lab::v1();
    lab.configure(&format!("{RECORDS}{APPEND}"));
    set_clock(&lab, "-30d");
    let server = Server::start(&lab, &mut on_a_false_clock(&lab, "serve"));
    assert_eq!(log_in(&lab, &server, HOME, "token"), ACCEPT);
    set_clock(&lab, "+0");
    // The new time is believed after a minute.
    std::thread::sleep(Duration::from_secs(60));
    until("the caveat", || {
        lab.run("report --since 20d --until 10d", "")
            .text
            .contains("The clock jumped")
    });
}
