//! `[[notify]]`, and the recipe for a SIEM.

use std::io::{BufRead, BufReader};
use std::net::TcpListener;

use esa_radius::simulator::{Enrolment, Fault, PushAnswer};
use serde_json::Value;

use crate::break_glass::authenticator;
use crate::console::CONSOLE;
use crate::redis::{pair, state};
use crate::support::exim::Exim;
use crate::support::lab::{Lab, RUNTIME};
use crate::support::pki::Authority;
use crate::support::process::{Process, command, run};
use crate::support::redis::Redis;
use crate::support::visitor::{Visitor, between};
use crate::support::webhook::Webhook;
use crate::support::wire::*;
use crate::support::{MARK, PASSWORD, PATIENCE, assert_has, eventually, guess, until};

const HOSTILE: &str = "<!channel> =?utf-8?q?x?= @here *b* [x](http:x) <at>all&";

fn issue_bypass(lab: &Lab, name: &str) {
    let mut line = lab.command("bypass --reason lost");
    run(line.arg(name), "").exits(0);
}

#[test]
#[ignore = "needs Redis"]
fn one_outage_is_one_message_and_one_all_clear_from_two_servers() {
    let (lab, hook, mut redis) = (Lab::v2(), Webhook::start(), Redis::start(""));
    lab.configure("");
    let app = authenticator(&lab, "token");
    let servers = pair(&lab, &(state(&[&redis], "") + &hook.section("")));
    RUNTIME.block_on(lab.esa.stop());
    for server in &servers {
        server.device(1).log_in("app", PASSWORD).is(REJECT);
    }
    let message = hook.gets("ESA is down");
    assert_eq!(message["event"], "outage");
    assert_has(message["meaning"].as_str().unwrap(), "cannot log in");
    servers[0].device(1).two_steps("token", &app(0));
    assert_eq!(hook.gets("token has logged in")["event"], "break-glass");
    RUNTIME.block_on(lab.esa.resume()).unwrap();
    assert_eq!(hook.gets("ESA is up again")["all_clear"], true);

    redis.process.kill();
    hook.gets("Redis is down");
    redis.restart();
    hook.gets("Redis is up again");
    assert_eq!(
        hook.titles(),
        [
            "ESA is down",
            "token has logged in by break-glass",
            "ESA is up again",
            "Redis is down",
            "Redis is up again"
        ]
    );
}

#[test]
fn a_reload_gives_no_all_clear_and_replies_that_are_not_understood_are_an_outage() {
    let (lab, hook) = (Lab::v2(), Webhook::start());
    RUNTIME.block_on(lab.esa.stop());
    let server = lab.serve(&hook.section(""));
    hook.gets("ESA is down");
    for seconds in 1..=14 {
        lab.configure(&format!("esa.timeout = '{seconds}s'\n{}", hook.section("")));
        server.reload();
        std::thread::sleep(std::time::Duration::from_secs(1));
    }
    assert_eq!(hook.titles(), ["ESA is down"]);
    RUNTIME.block_on(lab.esa.resume()).unwrap();
    hook.gets("ESA is up again");

    lab.esa.set_fault(Some(Fault::ApiFault));
    for name in ["app", "sms", "token"] {
        server.device(1).log_in(name, PASSWORD).is(REJECT);
    }
    hook.gets("replies are not understood");
    lab.esa.set_fault(None);
    server.device(1).two_steps("token", &lab.code("token"));
    hook.gets("ESA confirms people again");
}

#[test]
fn a_password_is_called_stolen_only_at_an_unfamiliar_place_and_not_for_a_slip() {
    let (lab, hook) = (Lab::v2(), Webhook::start());
    let server = lab.serve(&format!(
        "{CONSOLE}console.url = 'https://console.corp.example'\n{}[[client]]\n[[client]]\nmode = 'push'",
        hook.section("events = ['stolen-password']")
    ));
    let (home, away) = ("198.51.100.7", "203.0.113.9");
    let answer_wrongly = |name, place, count| {
        let device = server.device(1).calling_from(place);
        let mut prompt = device.challenge(name);
        for _ in 0..count {
            prompt = device.answer(name, "000000", &prompt);
        }
    };
    server
        .device(1)
        .calling_from(home)
        .two_steps("token", &lab.code("token"));
    answer_wrongly("token", home, 3);
    answer_wrongly("sms", away, 2);
    answer_wrongly("app", away, 3);
    let message = hook.gets("The password of app");
    assert_has(message["happened"].as_str().unwrap(), "from 203.0.113.9");
    assert_eq!(
        message["link"],
        "https://console.corp.example/people/app?store=local"
    );
    answer_wrongly("app", away, 1);
    issue_bypass(&lab, "none");
    lab.esa.auto_answer("push", Some(PushAnswer::Decline));
    server
        .device(2)
        .calling_from(away)
        .log_in("push", PASSWORD)
        .is(REJECT);
    hook.gets("the push was declined");
    assert_eq!(hook.taken().len(), 2);

    let overview = Visitor::signed_in(&lab, &server, "token").get("/");
    let card = between(&overview, "id=\"stolen\"", "</section>").expect(&overview);
    assert_eq!(card.matches("It was right at c").count(), 2, "{card}");
}

#[test]
#[ignore = "needs OpenSSL"]
fn a_spray_a_refused_reload_a_full_disk_and_a_certificates_end_are_told() {
    let (lab, hook) = (Lab::v2(), Webhook::start());
    Authority::new(lab.folder.path(), "ca").enrol("console", |request| {
        request.host("console.corp.example").expired()
    });
    let server = lab.serve(&format!(
        "{CONSOLE}console.certificate = 'console.pem'\nconsole.key = 'console.key'\n\
         log.audit_file = '/dev/full'\nlimits.spray_names = 3\n{}",
        hook.section("")
    ));
    for name in ["app", "sms", "token"] {
        server
            .device(1)
            .calling_from("203.0.113.9")
            .log_in(name, &guess())
            .is(REJECT);
    }
    lab.write("config.toml", "secret = 'half-s3cret");
    server.reload();
    for (event, title) in [
        ("spray", "A password spray from 203.0.113.9"),
        ("reload", "A reload was refused"),
        ("disk", "The audit log is not written"),
        ("expiry", "The console certificate has ended"),
    ] {
        let message = hook.gets(title);
        assert_eq!(message["event"], event);
        assert_has(
            message["link"].as_str().unwrap(),
            "https://console.corp.example:",
        );
        assert!(!message.to_string().contains(MARK));
    }
}

#[test]
#[ignore = "needs Exim"]
fn a_name_stays_text_in_slack_teams_and_a_mail() {
    let (lab, exim) = (Lab::v2(), Exim::start());
    let [slack, teams] = [(); 2].map(|()| Webhook::start());
    lab.add_user(HOSTILE, PASSWORD, Enrolment::APP, &[]);
    let _server = lab.serve(&format!(
        "{CONSOLE}{}{}{}[[notify]]\nmail = ['noc@corp.example', 'x@other.example']",
        exim.section(),
        slack.section("format = 'slack'"),
        teams.section("format = 'teams'"),
    ));
    issue_bypass(&lab, HOSTILE);
    let message = slack.gets("bypass code");
    let (link, texts) = message["blocks"].as_array().unwrap().split_last().unwrap();
    assert!(
        texts
            .iter()
            .all(|block| block["text"]["type"] == "plain_text")
            && message["mrkdwn"] == false
    );
    assert_has(
        link["text"]["text"].as_str().unwrap(),
        "/people/%3C%21channel%3E%20%3D%3F",
    );
    assert_eq!(message.to_string().matches('<').count(), 1);

    let card = teams.gets("bypass code")["attachments"][0]["content"].take();
    let is_a_run = |block: &Value| block["inlines"][0]["type"] == "TextRun";
    assert!(card["body"].as_array().unwrap().iter().all(is_a_run));
    assert_has(
        card["body"][0]["inlines"][0]["text"].as_str().unwrap(),
        HOSTILE,
    );

    let mail = eventually("the mail", || exim.messages().pop());
    assert_has(&mail, "Subject: esa-radius: <!channel> = ?utf-8");
    assert_has(&mail, "What to do:");
    lab.run("notify --test", "")
        .exits(1)
        .says("notify-1: sent")
        .says("(noc@corp.example): sent")
        .says("(x@other.example): FAILED");
}

#[test]
fn what_a_dead_receiver_missed_comes_later_with_a_digest_and_its_url_is_never_shown() {
    let (lab, hook, picky) = (Lab::v2(), Webhook::start(), Webhook::start());
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let never = format!(
        "[[notify]]\nwebhook = 'http://{}/s3cret'\n",
        silent.local_addr().unwrap()
    );
    let names = lab.add_crowd(8);
    let server = lab.serve(&[hook.section(""), picky.section("name = 'picky'"), never].concat());
    hook.answer_with(503);
    picky.answer_with(400);
    for name in &names {
        issue_bypass(&lab, name);
    }
    server.device(1).two_steps("token", &lab.code("token"));
    let status = || lab.run("status", "").never_says(MARK).text;
    until("the failure", || {
        status().contains("notify-1: 0 sent, 8 waiting, 0 lost; FAILING: it answered HTTP 503")
    });
    hook.answer_with(200);
    let digest = hook.gets("5 messages about bypass codes");
    assert_has(digest["happened"].as_str().unwrap(), "user7 has been given");
    assert_eq!(hook.taken().len(), 4);
    until("the count", || {
        status().contains("notify-1: 8 sent, 0 waiting, 0 lost\n")
    });
    assert!(
        !between(&status(), "picky:", "\n")
            .unwrap()
            .contains(" 0 lost")
    );

    for url in ["http://chat.corp.example/s3cret", "s3cret"] {
        lab.configure(&format!("[[notify]]\nwebhook = '{url}'"));
        lab.run("check", "")
            .exits(1)
            .says("an https:// URL")
            .never_says(MARK);
    }
}

#[test]
#[ignore = "needs rsyslog"]
fn the_manuals_recipe_forwards_each_audit_line_as_json() {
    let lab = Lab::v2();
    let server = lab.serve("log.audit_file = 'audit.jsonl'");
    let siem = TcpListener::bind("127.0.0.1:0").unwrap();
    let recipe = between(
        include_str!("../../docs/setup/notifications.md"),
        "```rsyslog\n",
        "```",
    )
    .unwrap();
    let at = lab.folder.path().display();
    let recipe = recipe
        .replace("/var/log/esa-radius", &at.to_string())
        .replace("siem.corp.example", "127.0.0.1")
        .replace("5140", &siem.local_addr().unwrap().port().to_string());
    lab.write(
        "rsyslog.conf",
        format!("global(workDirectory=\"{at}\")\n{recipe}"),
    );
    server
        .device(1)
        .log_in("Zoë \"x\" \\ y", &guess())
        .is(REJECT);
    let _rsyslog = Process::start(&mut command(&format!(
        "rsyslogd -n -f {at}/rsyslog.conf -i {at}/rsyslog.pid"
    )));
    server.device(1).two_steps("token", &lab.code("token"));
    siem.set_nonblocking(true).unwrap();
    let (stream, _) = eventually("rsyslog", || siem.accept().ok());
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let lines: Vec<_> = BufReader::new(stream)
        .lines()
        .take(3)
        .map(Result::unwrap)
        .collect();
    assert_eq!(lines, Vec::from_iter(lab.read("audit.jsonl").lines()));
}
