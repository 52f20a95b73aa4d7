//! The console's guards, by plain HTTP.

use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use esa_radius::simulator::{Call, PushAnswer};

use crate::break_glass::authenticator;
use crate::helpdesk::throttle;
use crate::sessions::{START, record, send};
use crate::support::lab::{Lab, MANAGEMENT, RUNTIME};
use crate::support::slapd::{Slapd, person, plaintext, section};
use crate::support::visitor::{Visitor, between};
use crate::support::wire::*;
use crate::support::{PASSWORD, assert_has, guess, until};

/// `token` is an operator, `app` and `push` are viewers, and `sms` is neither.
pub const CONSOLE: &str = "history.file = 'history.db'\nconsole.listen = '127.0.0.1:0'\n\
    console.operators = ['netadmins']\nconsole.viewers = ['staff']\n";
const PAGES: [&str; 13] = [
    "/",
    "/logins",
    "/logins.csv",
    "/people",
    "/people/app",
    "/people/app/enrol",
    "/people/app/bypass",
    "/people/app/invite",
    "/report",
    "/report.html?since=1d",
    "/report.json?since=1d",
    "/find?search=10.8.0.7",
    "/sessions",
];

#[test]
fn nothing_is_shown_before_both_factors() {
    let lab = Lab::v1();
    let server = lab.serve(CONSOLE);
    let mut visitor = Visitor::of(&server);
    let prompt = visitor.give_password("token", PASSWORD);
    let prompt = visitor.give_code("token", &prompt, "00000000");
    for path in PAGES {
        let reply = visitor.get(path);
        assert!(
            reply.contains("location: /login") && reply.ends_with("\r\n\r\n"),
            "{reply}"
        );
    }
    assert_has(&visitor.post("/people/app/unblock", ""), "location: /login");

    let mut before = visitor.clone();
    let reply = visitor.give_code("token", &prompt, &lab.code("token"));
    for part in [
        "HttpOnly; SameSite=Lax",
        "default-src 'none'",
        "frame-ancestors 'none'",
        "no-store",
    ] {
        assert_has(&reply, part);
    }
    for path in PAGES {
        assert_has(&visitor.get(path), "HTTP/1.1 200");
    }
    assert!(!before.is_signed_in(), "the cookie changes with the login");
    assert_eq!(server.logged("code_accepted")["client"], "console");

    let mut copy = visitor.clone();
    visitor.post("/logout", "");
    assert!(!copy.is_signed_in());
}

#[test]
fn anyone_else_is_refused_alike_and_before_esa_and_throttles_are_shared() {
    let lab = Lab::v1();
    let server = lab.serve(CONSOLE);
    throttle(&server, "app");
    for (name, password, reason) in [
        ("sms", PASSWORD, "no_rule"),
        ("nobody", PASSWORD, "unknown_user"),
        ("token", "wrong", "wrong_password"),
        ("token", "", "empty_password"),
        ("app", PASSWORD, "password_throttled"),
    ] {
        let mut visitor = Visitor::of(&server);
        assert_has(&visitor.give_password(name, password), "That did not work");
        assert_eq!(server.logged(reason)["client"], "console");
        assert!(!visitor.is_signed_in());
    }
    assert_eq!(lab.esa.calls(Call::Start), 0);
}

#[test]
fn a_prompt_from_radius_cannot_be_answered_here() {
    let lab = Lab::v1();
    let server = lab.serve(CONSOLE);
    let challenge = server.device(1).challenge("token");
    let mut visitor = Visitor::of(&server);
    visitor.get("/login");
    let fields = format!(
        "name=token&state={}&code={}",
        challenge.texts(STATE)[0],
        lab.code("token")
    );
    visitor.post("/login", &fields);
    server.logged("unknown_state");
    assert!(!visitor.is_signed_in());
}

#[test]
fn a_push_or_in_an_outage_a_break_glass_code_signs_in() {
    let lab = Lab::v2();
    lab.configure("");
    let app = authenticator(&lab, "token");
    let server = lab.serve(CONSOLE);
    for answer in [PushAnswer::Decline, PushAnswer::Approve] {
        lab.esa.auto_answer("push", Some(answer));
        let mut visitor = Visitor::of(&server);
        let prompt = visitor.give_password("push", PASSWORD);
        visitor.give_code("push", &prompt, "push");
        assert_eq!(visitor.is_signed_in(), answer == PushAnswer::Approve);
    }

    RUNTIME.block_on(lab.esa.stop());
    let mut visitor = Visitor::of(&server);
    let prompt = visitor.give_password("token", PASSWORD);
    visitor.give_code("token", &prompt, &app(0));
    server.device(1).log_in("app", PASSWORD).is(REJECT);
    for span in ["hour", "day", "month"] {
        let overview = visitor.get(&format!("/?span={span}"));
        assert_has(&overview, "People cannot log in");
        assert_has(
            between(&overview, "id=\"break-glass\"", "</section>").unwrap(),
            "token",
        );
        for counted in [
            "2</strong> accepted",
            "1</strong> rejected",
            "1</strong> met an outage",
        ] {
            assert_has(&overview, counted);
        }
    }
}

#[test]
fn an_action_needs_our_own_form_and_an_operator_who_still_is_one() {
    let lab = Lab::v1();
    let server = lab.serve(&format!("{CONSOLE}{MANAGEMENT}"));
    let mut operator = Visitor::signed_in(&lab, &server, "token");
    let mut viewer = Visitor::signed_in(&lab, &server, "app");
    lab.esa.lock("sms");
    for path in [
        "/people/sms/unlock",
        "/people/sms/unblock",
        "/people/sms/enrol",
        "/unblock",
    ] {
        assert_has(
            &viewer.post(path, "confirmed=yes&address=192.0.2.1"),
            "Only an operator",
        );
    }
    let unlock = "/people/sms/unlock";
    let mut with_anothers_token = Visitor {
        token: viewer.token.clone(),
        ..operator.clone()
    };
    let mut from_elsewhere = Visitor {
        more_headers: "Origin: http://127.0.0.1:1\r\n".into(),
        ..operator.clone()
    };
    for forger in [&mut with_anothers_token, &mut from_elsewhere] {
        assert_has(&forger.post(unlock, ""), "403 Forbidden");
    }
    assert_has(&operator.get(unlock), "404 Not Found");
    assert_has(&operator.post("/people//unblock", ""), "404 Not Found");
    assert_has(
        &operator.post("/people/sms/enrol", ""),
        "Be sure who is asking",
    );
    assert!(lab.esa.is_locked("sms") && !lab.esa.enrolment("sms").unwrap().app);

    operator.post(unlock, "");
    assert!(!lab.esa.is_locked("sms"));
    let question = operator.get("/people/none/enrol");
    let answer = format!(
        "confirmed={}",
        between(&question, "name=\"confirmed\" value=\"", "\"").unwrap()
    );
    let page = operator.post("/people/none/enrol", &answer);
    assert_has(
        &operator.post("/people/none/enrol", &answer),
        "Be sure who is asking",
    );
    assert_has(&operator.get("/people/nobody/enrol"), "404 Not Found");
    let url = between(&page, "id=\"installation-url\">", "<").unwrap();
    operator.get("/logins.csv");
    for action in ["unlock", "enrol", "export"] {
        until(action, || {
            server
                .lines(action)
                .iter()
                .any(|line| line["by"] == "token")
        });
    }
    assert_eq!(server.await_lines("action refused", 5).len(), 5);
    for action in ["unblock", "unlock"] {
        operator.post(&format!("/people/nobody/{action}"), "");
        until(action, || {
            server
                .lines(action)
                .iter()
                .any(|line| line["user"] == "nobody" && line["error"].is_string())
        });
    }
    assert!(!server.process.text().contains(url));

    let users = lab.read("users.toml");
    lab.write("users.toml", users.replace("\"netadmins\", ", ""));
    until("the demotion", || {
        operator.post(unlock, "").contains("Only an operator")
    });
    lab.write("users.toml", "broken");
    until("the outage", || {
        operator.post(unlock, "").contains("cannot be checked now")
    });
    lab.write("users.toml", users);
    lab.run("user disable token", "").exits(0);
    until("the end", || {
        operator.post(unlock, "").contains("location: /login?ended")
    });
    assert!(!operator.is_signed_in());
}

#[test]
fn a_session_ends_at_its_age_however_busy() {
    let lab = Lab::v1();
    let server = lab.serve(&format!("{CONSOLE}console.max_age = '2s'"));
    let mut visitor = Visitor::signed_in(&lab, &server, "token");
    until("the end", || !visitor.is_signed_in());
}

#[test]
fn it_answers_to_its_own_names_and_takes_small_forms_only() {
    let lab = Lab::v1();
    let server = lab.serve(&format!(
        "{CONSOLE}console.hosts = ['Console.Corp.Example']"
    ));
    for (host, part) in [
        ("localhost:1", "200 OK"),
        ("console.corp.example", "; Secure"),
        ("console.corp.example", "set-cookie: __Host-"),
        ("rebound.example", "421 Misdirected"),
        ("192.0.2.1", "421 Misdirected"),
        ("", "400 Bad Request"),
        ("x@localhost", "400 Bad Request"),
        ("localhost\r\nHost: localhost", "400 Bad Request"),
    ] {
        assert_has(
            &Visitor {
                host: host.into(),
                ..Visitor::of(&server)
            }
            .get("/login"),
            part,
        );
    }
    assert_has(
        &Visitor::of(&server).post("/login", &"x".repeat(9000)),
        "413",
    );
    assert_has(
        &Visitor::of(&server).post("/login", "name=token"),
        "403 Forbidden",
    );
}

#[test]
fn filters_page_and_export() {
    let lab = Lab::v1();
    let server = lab.serve(CONSOLE);
    let mut visitor = Visitor::signed_in(&lab, &server, "token");
    for number in 0..120 {
        server
            .device(1)
            .log_in(&format!("=name{number}"), "")
            .is(REJECT);
        std::thread::sleep(Duration::from_millis(1));
    }
    let latest = visitor.get("/logins?outcome=reject");
    assert!(latest.contains("=name119") && !latest.contains("=name0"));
    let until = between(&latest, "outcome=reject&amp;before=", "\"").unwrap();
    for field in ["before", "until"] {
        let older = visitor.get(&format!("/logins?outcome=reject&{field}={until}"));
        assert!(older.contains("=name0") && !older.contains("=name119"));
    }
    let csv = visitor.get("/logins.csv?reason=empty_password&since=1h");
    assert_eq!(csv.matches("\n2").count(), 120);
    assert!(csv.contains("'=name0") && !csv.contains(",="));
    assert_has(&visitor.get("/logins?since=soon"), "400 Bad Request");
}

#[test]
fn logins_go_on_if_the_console_is_full_or_cannot_start() {
    let lab = Lab::v1();
    let server = lab.serve(CONSOLE);
    let _idle: Vec<_> = (0..200)
        .map(|_| TcpStream::connect(server.addresses("console")[0]).unwrap())
        .collect();
    server
        .device(1)
        .two_steps("token", &lab.code("token"))
        .is(ACCEPT);

    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let server =
        lab.serve(&CONSOLE.replace("127.0.0.1:0", &taken.local_addr().unwrap().to_string()));
    assert_eq!(server.lines("cannot start the console").len(), 1);
    server
        .device(1)
        .two_steps("token", &lab.code("token"))
        .is(ACCEPT);
}

#[test]
fn settings_that_would_open_it_up_are_refused() {
    let lab = Lab::v1();
    for (settings, cause) in [
        (
            "console = { listen = '0.0.0.0:8443', viewers = ['staff'] }",
            "in the clear",
        ),
        (
            "console = { listen = '127.0.0.1:8443' }",
            "nobody could log in",
        ),
        (
            "console = { listen = '127.0.0.1:8443', operators = ['*'] }",
            "one whole name",
        ),
        (
            &format!("{CONSOLE}client = [{{ name = 'console' }}]"),
            "rename it",
        ),
    ] {
        lab.configure(settings);
        lab.run("check", "").exits(1).says(cause);
    }
}

#[test]
#[ignore = "needs slapd"]
fn a_button_acts_on_its_own_rows_person_and_not_on_a_namesake() {
    let lab = Lab::v1();
    let slapd = Slapd::start(&person("app", ""), false);
    let clients = "[[client]]\nstores = ['corp']";
    let server = lab.serve(&format!(
        "{CONSOLE}{}{clients}",
        section(&plaintext(&[slapd.port]))
    ));
    let mut operator = Visitor::signed_in(&lab, &server, "token");
    throttle(&server, "app");
    for _ in 0..4 {
        Visitor::of(&server).give_password("app", &guess());
    }
    lab.run("status", "")
        .says("unblock --store corp app")
        .says("unblock --store local app");
    for store in ["corp", "local"] {
        let action = format!("/people/app/unblock?store={store}");
        assert_has(&operator.get("/"), &action);
        assert_has(
            &operator.get(&format!("/people/app?store={store}")),
            "4 wrong passwords",
        );
        operator.post(&action, "");
        assert!(!operator.get("/").contains(&action));
    }
}

#[test]
fn sessions_are_listed_and_are_on_their_persons_page() {
    let lab = Lab::v1();
    let server = lab.serve(CONSOLE);
    let mut visitor = Visitor::signed_in(&lab, &server, "token");
    send(
        &server,
        &record(START, "APP").with(CALLING_STATION_ID, "<i>home"),
    );
    for path in ["/sessions", "/sessions?user=app&since=1h", "/people/app"] {
        assert_has(&visitor.get(path), "&lt;i&gt;home");
    }
    assert_has(&visitor.get("/sessions?user=sms"), "No session is known");
}
