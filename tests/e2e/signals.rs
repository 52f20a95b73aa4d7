use std::os::unix::net::UnixDatagram;
use std::time::Duration;

use esa_radius::simulator::{Call, Fault};
use nix::sys::signal::Signal;

use crate::support::lab::{Lab, RUNTIME};
use crate::support::load::Load;
use crate::support::server::Server;
use crate::support::wire::*;
use crate::support::{PASSWORD, PATIENCE, SECRET, assert_has, until};

#[test]
fn a_reload_changes_clients_rules_and_back_ends_and_keeps_pending_challenges() {
    let lab = Lab::v1();
    let server = lab.serve("");
    let pending = ["token", "sms"].map(|name| server.device(1).challenge(name));
    let other = RUNTIME.block_on(lab.esa.replica()).unwrap();
    let rule = "rule = [{ group = 'netadmins', reply = { Class = 'new' } }]";
    lab.configure(&format!(
        "esa.urls = ['{}']\nclient = [{{ {rule} }}, {{}}]",
        other.url()
    ));
    assert_eq!(server.reload()["message"], "reloaded");
    assert_eq!(
        server
            .device(1)
            .answer("token", &lab.code("token"), &pending[0])
            .is(ACCEPT)
            .texts(CLASS),
        ["new"]
    );
    server
        .device(1)
        .answer("sms", &lab.code("sms"), &pending[1])
        .is(REJECT);
    server.device(2).challenge("app");
    assert_eq!(other.calls(Call::Start), 1);
}

#[test]
fn reloads_under_load_lose_no_packet() {
    let lab = Lab::v1();
    let server = lab.serve("");
    let tally = Load::logins(&lab, &[server.port()], 4, |load| {
        for _ in 0..10 {
            load.wait_for_accepts(10);
            server.reload();
        }
    });
    assert_eq!((tally.rejected, tally.unanswered), (0, 0));
}

#[test]
fn a_broken_file_leaves_the_old_settings_and_a_fixed_setting_is_named() {
    let lab = Lab::v1();
    let server = lab.serve("");
    lab.configure("client = [{ mdoe = 'append' }]");
    assert_has(
        server.reload()["error"].as_str().unwrap(),
        "unknown key `mdoe`",
    );
    assert_eq!(server.metric("last_reload_failed", ""), 1.0);
    server.device(1).challenge("app");

    lab.configure("server.listen = ['127.0.0.9:0']");
    server.reload();
    assert_eq!(
        server.await_lines("this change needs a restart", 1)[0]["setting"],
        "server.listen"
    );
    assert_eq!(server.metric("last_reload_failed", ""), 0.0);
    server.device(1).challenge("app");
}

#[test]
fn a_secret_is_rotated_with_no_outage() {
    const NEW: &str = "the-new-s3cret-0123456789";
    let lab = Lab::v1();
    let both = format!("secret = '{NEW}', old_secret = '{SECRET}'");
    let server = lab.serve(&format!(
        "client = [{{ {both}, require_message_authenticator = false }}]"
    ));
    let (old, mut new) = (server.device(1), server.device(1));
    new.secret = NEW;
    new.answer("token", &lab.code("token"), &old.challenge("token"))
        .is(ACCEPT);
    for device in [&old, &new] {
        device
            .ask(&Request::new("app", PASSWORD).without(MESSAGE_AUTHENTICATOR))
            .is(CHALLENGE);
    }
    assert_eq!(server.metric("old_secret_requests_total", "c1"), 2.0);
    lab.configure(&format!("client = [{{ secret = '{NEW}' }}]"));
    server.reload();
    old.send(&Request::new("app", PASSWORD));
    server.logged("signature_wrong");
}

#[test]
fn sigterm_finishes_the_requests_in_flight_but_keeps_its_deadline() {
    for (fault, deadline, unfinished) in [(None, "30s", 0), (Some(Fault::Hang), "100ms", 1)] {
        let lab = Lab::v1();
        let mut server = lab.serve(&format!(
            "server.shutdown_timeout = '{deadline}'\nclient = [{{ mode = 'append' }}]"
        ));
        lab.esa.set_delay(Duration::from_secs(2));
        lab.esa.set_fault(fault);
        let device = server.device(1);
        let sent = device.send(&Request::new(
            "token",
            format!("{PASSWORD}{}", lab.code("token")),
        ));
        until("the call", || lab.esa.calls(Call::Authenticate) == 1);
        server.process.signal(Signal::SIGTERM);
        server.process.finish().exits(0);
        assert_eq!(server.lines("stopped")[0]["unfinished"], unfinished);
        if unfinished == 0 {
            device.receive(&sent).is(ACCEPT);
            server.logged("code_accepted");
        }
    }
}

#[test]
fn systemd_hears_of_readiness_the_watchdog_reloads_and_the_stop() {
    let lab = Lab::v1();
    lab.configure("");
    let systemd = UnixDatagram::bind(lab.path("notify")).unwrap();
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    let hear = |word: &str| {
        let mut buffer = [0; 1024];
        until(word, || {
            systemd
                .recv(&mut buffer)
                .is_ok_and(|length| buffer[..length].starts_with(word.as_bytes()))
        });
    };
    // The shell's process id becomes the server's.
    let mut serve = std::process::Command::new("sh");
    serve
        .args(["-c", "WATCHDOG_PID=$$ exec \"$0\" serve --config \"$1\""])
        .arg(&lab.binary)
        .arg(lab.path("config.toml"));
    let server = Server::start(
        &lab,
        serve
            .env("NOTIFY_SOCKET", lab.path("notify"))
            .env("WATCHDOG_USEC", "3000000"),
    );
    ["READY=1", "WATCHDOG=1", "WATCHDOG=1"]
        .into_iter()
        .for_each(hear);
    server.reload();
    ["RELOADING=1", "READY=1"].into_iter().for_each(hear);
    server.process.signal(Signal::SIGTERM);
    hear("STOPPING=1");
}
