//! First contact with an ESA server of unknown ways.

use esa_radius::simulator::{Dialect, Edition, Fault, Generations, PushAnswer, REALM};

use crate::esa_editions::editions;
use crate::support::lab::{Lab, MANAGEMENT, RUNTIME};
use crate::support::process::Finished;
use crate::support::{MARK, assert_has};

fn speaking(generations: Generations) -> Edition {
    Edition {
        generations,
        ..Edition::default()
    }
}

/// The lines that `doctor` offers, as changes to a lab's configuration.
fn offered_lines(output: &Finished) -> String {
    let (_, after) = output
        .stdout
        .split_once("These [esa] lines")
        .expect(&output.text);
    let lines = after
        .lines()
        .skip(1)
        .take_while(|line| line.starts_with("        "));
    lines
        .filter(|line| !line.trim().starts_with('#'))
        .map(|line| format!("esa.{}\n", line.trim()))
        .collect()
}

#[test]
fn from_either_guess_the_lines_that_it_prints_lead_to_a_login() {
    for edition in editions() {
        for lab in [Lab::v1(), Lab::v2()] {
            lab.esa.play(edition);
            lab.configure(&format!("{MANAGEMENT}esa.realm = 'unset'"));
            let lines = offered_lines(&lab.run("doctor", ""));
            let is_v1 = edition.generations == Generations::V1;
            assert_has(&lines, if is_v1 { "api = \"v1\"" } else { REALM });

            let realm = if is_v1 { "esa.realm = 'unset'" } else { "" };
            let server = lab.serve(&format!("{MANAGEMENT}{lines}{realm}"));
            lab.run("doctor", "").exits(0).says("All checks passed");
            assert!(lab.esa.outbox().is_empty() && lab.esa.pending_pushes() == 0);
            server.device(1).two_steps("token", &lab.code("token"));
        }
    }
}

#[test]
fn v1_against_a_start_call_that_gives_v2s_reply_fails_and_names_v2() {
    let lab = Lab::v1();
    lab.esa.play(speaking(Generations::BothApart));
    let server = lab.serve("");
    lab.run("doctor", "")
        .exits(1)
        .says("it speaks v1 and v2")
        .says("api = \"v2\"");
    server.device(1).log_in("token", crate::support::PASSWORD);
    server.logged_detail("esa_bad_reply", "api = \"v2\"");

    let server = lab.serve("esa.paths.start = '/auth/v1/start2fa'");
    lab.run("doctor", "").exits(0);
    server.device(1).two_steps("token", &lab.code("token"));
}

#[test]
fn a_call_at_another_candidate_path_is_found() {
    let renamed = (
        "/auth/v2/CheckPushChallengeNew".into(),
        "/auth/v2/CheckPushChallenge".into(),
    );
    let lab = Lab::v2_with(Dialect {
        renamed_paths: vec![renamed],
        ..Dialect::default()
    });
    let client = "client = [{ mode = 'push' }]\n";
    lab.configure(client);
    let lines = offered_lines(&lab.run("doctor", "").exits(1).says("push cannot work"));
    lab.esa.auto_answer("push", Some(PushAnswer::Approve));
    let server = lab.serve(&format!("{client}{lines}"));
    server
        .device(1)
        .log_in("push", crate::support::PASSWORD)
        .is(crate::support::wire::ACCEPT);
}

#[test]
fn what_would_refuse_every_login_fails() {
    let renamed = |usual: &str| vec![(usual.to_owned(), format!("{usual}Other"))];
    for (dialect, finding) in [
        (
            Dialect {
                renamed_paths: renamed("/auth/v2/Authenticate"),
                ..Dialect::default()
            },
            "is not there",
        ),
        (
            Dialect {
                renamed_keys: renamed("sendSms"),
                ..Dialect::default()
            },
            "[esa.keys]",
        ),
        (
            Dialect {
                renamed_keys: renamed("otp"),
                ..Dialect::default()
            },
            "[esa.keys]",
        ),
        (
            Dialect {
                required_keys: vec!["source".into()],
                ..Dialect::default()
            },
            "[esa.keys]",
        ),
    ] {
        let lab = Lab::v2_with(dialect);
        lab.configure("");
        lab.run("doctor", "").exits(1).says(finding);
    }
    for lab in [Lab::v1(), Lab::v2()] {
        let stranger = RUNTIME.block_on(lab.esa.replica()).unwrap();
        stranger.play(speaking(Generations::Neither));
        lab.configure(&format!("esa.urls = {:?}", [stranger.url(), lab.esa.url()]));
        lab.run("doctor", "")
            .exits(1)
            .says("does not serve ESA's API");
        lab.configure("");
        for fault in [
            Fault::Status(500),
            Fault::Status(404),
            Fault::ApiFault,
            Fault::Body("<html>".into()),
        ] {
            lab.esa.set_fault(Some(fault));
            lab.run("doctor", "").exits(1);
        }
    }
}

#[test]
fn an_upstreams_realm_is_checked_like_a_directorys() {
    let lab = Lab::v2();
    let upstream = "[[upstream]]\nname = 'nps'\nservers = ['127.0.0.1:1']\ntimeout = '100ms'\n\
        secret = 'upstream-s3cret-0123456789'\nrealm = 'another'";
    lab.configure(&format!("{MANAGEMENT}{upstream}"));
    lab.run("doctor", "").exits(1).says("has no realm another");
}

#[test]
fn what_only_a_real_user_can_show_is_not_called_passed() {
    let lab = Lab::v2();
    lab.configure("esa.realm = 'another'");
    lab.run("doctor", "")
        .exits(0)
        .says("doctor --user")
        .never_says("All checks passed");
    lab.configure("esa.realm = 'unset'");
    lab.run("doctor", "").exits(1).says("v2 needs a `realm`");
    lab.configure("client = [{ unenrolled = 'allow' }]");
    lab.run("doctor", "").exits(1).says("management_username");
}

#[test]
fn the_report_has_paths_statuses_and_fields_but_no_name_code_or_secret() {
    let lab = Lab::v2();
    lab.add_user(
        "zebedee",
        "pw",
        esa_radius::simulator::Enrolment::HARD_TOKEN,
        &[],
    );
    lab.configure(MANAGEMENT);
    let code = lab.code("zebedee");
    lab.run("doctor --user zebedee --report report.json", &code)
        .exits(0)
        .says("bug report");
    let text = lab.read("report.json");
    for private in [MARK, "zebedee", &code, REALM, "corp.example", "127.0.0.1"] {
        assert!(!text.contains(private), "{private} is in:\n{text}");
    }
    let report: serde_json::Value = serde_json::from_str(&text).unwrap();
    assert_has(
        report["servers"][0]["apidoc"].as_str().unwrap(),
        "POST /auth/v2/Authenticate",
    );
    let last = report["calls_about_a_real_user"]
        .as_array()
        .unwrap()
        .last()
        .unwrap();
    assert_eq!(last["path"], "/auth/v2/Authenticate");
    assert_eq!(last["status"], 200);
    assert_eq!(
        last["request"],
        "{realm: {Type: text, Id: text}, username: text, otp: text}"
    );
    assert_eq!(last["reply"], "{Authenticated: boolean}");
    assert_has(&text, "ERROR_USER_NOT_FOUND");
}
