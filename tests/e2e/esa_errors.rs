use esa_radius::simulator::{Call, Dialect, Enrolment, Fault, PushAnswer};

use crate::support::lab::{Lab, RUNTIME, user_entry};
use crate::support::pki::Authority;
use crate::support::server::Server;
use crate::support::wire::*;
use crate::support::{PASSWORD, until};

fn body(json: &str) -> Fault {
    Fault::Body(json.into())
}

/// A fault may have marked ESA as down.
fn recover(lab: &Lab, server: &Server) {
    lab.esa.set_fault(None);
    until("a login", || {
        server.device(1).log_in("token", PASSWORD).code == CHALLENGE
    });
}

#[test]
fn each_error_of_the_start_call_is_a_reject_with_its_own_reason() {
    let lab = Lab::v1();
    let server = lab.serve("client = [{ unenrolled = 'allow' }]");
    let elsewhere = RUNTIME.block_on(lab.esa.replica()).unwrap();
    for (fault, reason) in [
        (Fault::Status(400), "esa_bad_request"),
        (Fault::Status(401), "esa_no_credentials"),
        (Fault::Status(403), "esa_wrong_credentials"),
        (Fault::Status(500), "esa_server_fault"),
        (Fault::Status(404), "esa_http_status"),
        (Fault::Redirect(elsewhere.url()), "esa_http_status"),
        (Fault::ApiFault, "esa_fault"),
        (
            body(r#"{"error":"ERROR_USER_NOT_FOUND","expected_otp":[]}"#),
            "esa_user_not_found",
        ),
        (
            body(r#"{"error":"ERROR_FAULT","expected_otp":[]}"#),
            "esa_fault",
        ),
        (
            body(r#"{"error":"ERROR_NEW","expected_otp":[]}"#),
            "esa_bad_reply",
        ),
        (body(r#"{"expected_otp":[]}"#), "esa_bad_reply"),
        (body(r#"{"error":"ERROR_NONE"}"#), "esa_bad_reply"),
        (
            body(r#"{"error":"ERROR_NONE","expected_otp":null}"#),
            "esa_bad_reply",
        ),
        (
            body(r#"{"error":"ERROR_NONE","expected_otp":["PUSH"]}"#),
            "esa_bad_reply",
        ),
        (body(""), "esa_bad_reply"),
    ] {
        lab.esa.set_fault(Some(fault));
        server.device(1).log_in("none", PASSWORD).is(REJECT);
        server.logged(reason);
        recover(&lab, &server);
    }
    assert_eq!(elsewhere.connections(), 0, "a redirect is not followed");
}

#[test]
fn only_an_explicit_yes_admits() {
    let v1 = [
        r#"{"error":"ERROR_NONE"}"#,
        r#"{"error":"ERROR_NONE","authenticated":"true"}"#,
        r#"{"error":"ERROR_NONE","authenticated":1}"#,
        r#"{"error":"ERROR_FAULT","authenticated":true}"#,
        r#"{"authenticated":true}"#,
        "true",
    ];
    let v2 = [
        "{}",
        r#"{"Authenticated":"true"}"#,
        r#"{"Authenticated":null}"#,
        r#"{"Authenticated":true,"authenticated":false}"#,
        r#"{"Authenticated":true,"error":"ERROR_FAULT"}"#,
        "<html>true</html>",
    ];
    for (lab, replies) in [(Lab::v1(), v1), (Lab::v2(), v2)] {
        let server = lab.serve("client = [{ mode = 'append' }]");
        for reply in replies {
            lab.esa.set_fault(Some(body(reply)));
            assert_eq!(
                server.device(1).append("token", &lab.code("token")).code,
                REJECT,
                "{reply}"
            );
        }
    }
}

#[test]
fn unenrolled_allow_admits_only_those_whom_esa_says_have_no_second_factor() {
    let management =
        "esa = { management_username = 'manage', management_password = 'manage-s3cret' }";
    for (lab, rights, expected) in [
        (Lab::v1(), "", ACCEPT),
        (Lab::v2(), management, ACCEPT),
        (Lab::v2(), "", REJECT),
    ] {
        lab.write(
            "users.toml",
            lab.read("users.toml") + &user_entry("stranger", PASSWORD, &[]),
        );
        let server = lab.serve(&format!(
            "{rights}\nclient = [{{}}, {{ unenrolled = 'allow' }}]"
        ));
        server.device(1).log_in("none", PASSWORD).is(REJECT);
        server.device(2).log_in("none", PASSWORD).is(expected);
        server.device(2).log_in("stranger", PASSWORD).is(REJECT);
        server.logged("esa_user_not_found");
        lab.esa.set_fault(Some(Fault::TextNotSent));
        server.device(2).log_in("sms", PASSWORD).is(REJECT);
    }
}

#[test]
fn a_user_whom_esa_has_locked_is_refused() {
    for lab in [Lab::v1(), Lab::v2()] {
        let code = lab.code("token");
        lab.esa.lock("token");
        lab.serve("client = [{ mode = 'append' }]")
            .device(1)
            .append("token", &code)
            .is(REJECT);
    }
}

#[test]
fn credentials_go_only_to_a_trusted_certificate_and_never_through_a_proxy() {
    let lab = Lab::v1();
    Authority::new(lab.folder.path(), "other");
    let pin = |fingerprint: String| {
        format!("esa = {{ ca_file = 'unset', pin_sha256 = ['{fingerprint}'] }}")
    };
    for untrusting in ["esa.ca_file = 'other.pem'".into(), pin("00".repeat(32))] {
        let server = lab.serve(&untrusting);
        server.device(1).log_in("app", PASSWORD).is(REJECT);
        server.logged("esa_untrusted");
    }
    assert_eq!(lab.esa.calls(Call::Start), 0);
    lab.configure(&pin(lab.esa.fingerprint()));
    let proxy = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let mut serve = lab.command("serve");
    serve
        .env(
            "HTTPS_PROXY",
            format!("http://{}", proxy.local_addr().unwrap()),
        )
        .env("NO_PROXY", "");
    Server::start(&lab, &mut serve).device(1).challenge("app");
}

#[test]
fn v2_logs_in_by_app_text_and_token() {
    let lab = Lab::v2();
    let server = lab.serve("");
    for name in ["app", "sms", "token"] {
        let challenge = server.device(1).challenge(name);
        server
            .device(1)
            .answer(name, &lab.code(name), &challenge)
            .is(ACCEPT);
    }
    assert_eq!(
        (lab.esa.outbox().len(), lab.esa.calls(Call::Management)),
        (1, 0)
    );
}

#[test]
fn the_unconfirmed_paths_and_keys_of_v2_can_be_corrected() {
    let pair = |usual: &str, theirs: &str| (usual.to_owned(), theirs.to_owned());
    let lab = Lab::v2_with(Dialect {
        renamed_paths: vec![pair("/auth/v2/Authenticate", "/auth/v2/Verify")],
        renamed_keys: vec![pair("sendPush", "push"), pair("challengeId", "id")],
        required_keys: vec!["source".into()],
        lowercase_replies: true,
    });
    lab.esa.add_user("push", Enrolment::PUSH);
    lab.esa.auto_answer("push", Some(PushAnswer::Approve));
    lab.serve("").device(1).log_in("push", PASSWORD).is(REJECT);
    let server = lab.serve(
        "[esa]\npaths.authenticate = '/auth/v2/Verify'\nkeys = { send_push = 'push', challenge_id = 'id' }\nextra.source = 'custom'",
    );
    server.device(1).two_steps("push", &lab.code("push"));
    server.device(1).two_steps("push", "push");
}

#[test]
fn the_status_of_an_unknown_user_is_no_outage() {
    let lab = Lab::v2();
    let server = lab.serve("esa.unknown_user_status = 500");
    lab.esa.set_fault(Some(Fault::Status(500)));
    server.device(1).log_in("app", PASSWORD).is(REJECT);
    server.logged("esa_user_not_found");
    assert!(server.lines("server is down").is_empty());
}
