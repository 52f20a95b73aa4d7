use crate::eap::wifi_lab;
use crate::support::eapol::EAP_SECTION;
use crate::support::lab::{Lab, RUNTIME};
use crate::support::load::Load;
use crate::support::pki::Authority;
use crate::support::process::{command, run, succeed};
use crate::support::server::json_lines;
use crate::support::wire::*;
use crate::support::{PASSWORD, assert_has, until};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

#[test]
fn metrics_count_outcomes_name_no_user_and_are_all_in_the_manual() {
    let lab = wifi_lab();
    Authority::new(lab.folder.path(), "corp").revoke("corp.crl", &[], 100);
    let eap = EAP_SECTION.replace(
        '}',
        ", methods = 'tls', client_ca_file = 'corp.pem', crl_files = 'corp.crl' }",
    );
    let server = lab.serve(&format!(
        "{eap}client = [{{ secret = 'new-s3cret', old_secret = '{}' }}]",
        crate::support::SECRET
    ));
    server.device(9).send(&Request::bare(1));
    server.device(1).two_steps("token", &lab.code("token"));
    server.device(1).log_in("mallory", "wrong").is(REJECT);
    server.device(1).challenge("app");
    for (name, label, value) in [
        (
            "decisions_total",
            r#"client="c1",outcome="accept",reason="code_accepted""#,
            1.0,
        ),
        (
            "decisions_total",
            r#"outcome="reject",reason="unknown_user""#,
            1.0,
        ),
        ("esa_seconds_count", "", 3.0),
        ("directory_seconds_count", "", 4.0),
        ("table_entries", r#"table="challenges""#, 1.0),
        ("backend_up", r#"backend="esa""#, 1.0),
    ] {
        assert_eq!(server.metric(name, label), value, "{name} {label}");
    }
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs_f64();
    let days = (server.metric("certificate_expiry_timestamp_seconds", "\"eap\"") - now) / 86_400.0;
    assert!((818.0..820.0).contains(&days), "{days}");

    let page = server.get("/metrics");
    assert!(!page.contains("mallory") && !page.contains("token"));
    for line in page.lines().filter_map(|line| line.strip_prefix("# TYPE ")) {
        assert_has(
            include_str!("../../docs/run/monitoring.md"),
            line.split_once(' ').unwrap().0,
        );
    }
    for rest in include_str!("../../config/alerts.yml")
        .split("esa_radius_")
        .skip(1)
    {
        assert_has(
            &page,
            &format!(
                "esa_radius_{}",
                rest.split(|c: char| !c.is_alphabetic() && c != '_')
                    .next()
                    .unwrap()
            ),
        );
    }
}

#[test]
fn readiness_follows_the_back_ends_and_health_does_not() {
    let lab = Lab::v1();
    let server = lab.serve("");
    assert_has(&server.get("/readyz"), "200 OK");
    RUNTIME.block_on(lab.esa.stop());
    server.device(1).log_in("app", PASSWORD).is(REJECT);
    assert!(
        ["503", "down: esa"]
            .iter()
            .all(|part| server.get("/readyz").contains(part))
    );
    assert_has(&server.get("/healthz"), "200 OK");
    RUNTIME.block_on(lab.esa.resume()).unwrap();
    until("readiness", || server.get("/readyz").contains("200 OK"));
}

#[test]
fn the_audit_file_has_documented_fields_and_is_reopened_even_by_a_refused_reload() {
    let lab = Lab::v1();
    let server = lab.serve("log.audit_file = 'audit.jsonl'\nclient = [{ rule = [{ group = 'staff' }], exempt = [{ user = 'app' }] }]");
    let log_in = || {
        server
            .device(1)
            .ask(
                &Request::new("app", PASSWORD)
                    .with(32, "nas")
                    .with(CALLING_STATION_ID, "x"),
            )
            .is(ACCEPT);
        until("the line", || {
            json_lines(&lab.read("audit.jsonl")).len() == 1
        });
    };
    log_in();
    for field in json_lines(&lab.read("audit.jsonl"))[0]
        .as_object()
        .unwrap()
        .keys()
    {
        assert_has(
            include_str!("../../docs/run/logs.md"),
            &format!("`{field}`"),
        );
    }
    std::fs::rename(lab.path("audit.jsonl"), lab.path("audit.1")).unwrap();
    lab.write("config.toml", "[");
    server.reload();
    log_in();
    assert_eq!(json_lines(&lab.read("audit.1")).len(), 1);
}

#[test]
fn a_decision_has_the_same_fields_in_text_as_in_json() {
    let lab = Lab::v1();
    let client = "client = [{ rule = [{ group = 'staff' }], exempt = [{ user = 'app' }] }]";
    let mut server = lab.serve(client);
    let device = server.device(1);
    let request = Request::new("app", PASSWORD)
        .with(32, "nas")
        .with(CALLING_STATION_ID, "x");
    device.ask(&request).is(ACCEPT);
    let json = server.logged("exempt");

    lab.configure(&format!("log.format = 'text'\n{client}"));
    server.process.signal(nix::sys::signal::SIGHUP);
    server.process.wait_for("INFO reloaded");
    device.ask(&request).is(ACCEPT);
    server.process.wait_for("INFO decision");
    let log = server.process.stderr();
    let text = log
        .lines()
        .find(|line| line.contains("INFO decision"))
        .unwrap();
    let named = text
        .split(' ')
        .filter_map(|word| Some(word.split_once('=')?.0));
    let in_text: Vec<_> = ["time", "level", "message"]
        .into_iter()
        .chain(named)
        .collect();
    let in_json: Vec<_> = json.as_object().unwrap().keys().collect();
    assert_eq!(in_json, in_text);
}

#[test]
fn sigusr1_reopens_the_logs_and_leaves_the_settings_alone() {
    let lab = Lab::v1();
    let server = lab.serve("log.audit_file = 'audit.jsonl'");
    lab.configure("log.audit_file = 'audit.jsonl'\nclient = [{ rule = [{ deny = true }] }]");
    std::fs::rename(lab.path("audit.jsonl"), lab.path("audit.1")).unwrap();
    server.process.signal(nix::sys::signal::SIGUSR1);
    until("a line in the new file", || {
        server.device(1).two_steps("token", &lab.code("token"));
        lab.read("audit.jsonl").contains("code_accepted")
    });
    assert!(server.lines("reload").is_empty());
}

#[test]
fn a_full_or_stuck_log_disk_stalls_no_login_and_lost_lines_are_counted() {
    let lab = Lab::v1();
    let server = lab.serve("log.audit_file = '/dev/full'");
    server.device(1).two_steps("token", &lab.code("token"));
    until("the count", || {
        server.metric("log_lines_lost_total", "audit") == 2.0
    });

    nix::unistd::mkfifo(&lab.path("stuck"), nix::sys::stat::Mode::S_IRWXU).unwrap();
    let _never_read = std::fs::File::options()
        .read(true)
        .write(true)
        .open(lab.path("stuck"))
        .unwrap();
    let server = lab.serve("log.audit_file = 'stuck'");
    let long_line = Request::new("\x01".repeat(253), "x");
    let flood = Load::flood(&server, 1, move |_| long_line.clone());
    until("the queue to fill", || {
        server.metric("log_lines_lost_total", "audit") > 0.0
    });
    drop(flood);
    until("the flood to drain", || {
        server.metric("table_entries", "in_flight") == 0.0
    });
    server.device(1).two_steps("token", &lab.code("token"));
}

#[test]
#[ignore = "needs promtool"]
fn promtool_accepts_the_alert_rules() {
    assert_has(
        &succeed(&format!("promtool check rules {ROOT}/config/alerts.yml")),
        "SUCCESS",
    );
}

#[test]
#[ignore = "needs systemd-analyze"]
fn the_units_exposure_is_at_most_one_and_a_half() {
    let line = format!(
        "systemd-analyze security --offline=true --threshold=15 {ROOT}/systemd/esa-radius.service"
    );
    run(&mut command(&line), "")
        .exits(0)
        .says("Overall exposure level");
}
