//! RD Gateway checks the password itself, and asks only for the second factor.

use esa_radius::simulator::PushAnswer;

use crate::support::PASSWORD;
use crate::support::lab::Lab;
use crate::support::wire::*;

const CALLED_STATION_ID: u8 = 30;
const SETTINGS: &str = "local.domains = ['CORP']\n\
    client = [{ profile = 'rd-gateway', rule = [{ group = 'staff' }] }, { mode = 'push' }, { mode = 'otp-only' }]";

fn from_gateway(name: &str) -> Request {
    Request::bare(1)
        .signed()
        .with(USER_NAME, format!("CORP\\{name}"))
        .with(CALLED_STATION_ID, "UserAuthType:PW")
        .with(PROXY_STATE, "nps")
}

#[test]
fn a_name_alone_earns_a_push_and_only_its_approval_admits() {
    let lab = Lab::v2();
    let server = lab.serve(SETTINGS);
    let gateway = server.device(1);
    lab.esa.auto_answer("push", Some(PushAnswer::Decline));
    gateway.ask(&from_gateway("push")).is(REJECT);
    server.logged("push_declined");
    lab.esa.auto_answer("push", Some(PushAnswer::Approve));
    let accept = gateway.ask(&from_gateway("push")).is(ACCEPT);
    assert_eq!(accept.texts(PROXY_STATE), ["nps"]);
    assert_eq!(server.logged("push_approved")["factors"], "device+push");
    lab.run("test push", "").exits(0).says("<- Access-Accept");
}

#[test]
fn no_push_goes_to_someone_whom_the_store_or_the_rules_refuse() {
    let lab = Lab::v2();
    let server = lab.serve(SETTINGS);
    lab.run("user disable push", "").exits(0);
    for (name, reason) in [
        ("push", "account_disabled"),
        ("sms", "no_rule"),
        ("stranger", "unknown_user"),
        ("token,123456", "unknown_user"),
    ] {
        server.device(1).ask(&from_gateway(name)).is(REJECT);
        server.logged(reason);
    }
    assert_eq!(lab.esa.connections(), 0);
    server.device(1).ask(&from_gateway("token")).is(REJECT);
    server.logged("no_second_factor");
}

#[test]
fn the_mode_is_never_inferred_and_never_overlooks_a_password() {
    let lab = Lab::v2();
    lab.esa.auto_answer("push", Some(PushAnswer::Approve));
    let server = lab.serve(SETTINGS);
    for (client, request) in [
        (2, from_gateway("push")),
        (3, from_gateway("push")),
        (1, from_gateway("push").with(USER_PASSWORD, "wrong")),
        (1, from_gateway("push").with(USER_PASSWORD, PASSWORD)),
        (
            1,
            from_gateway("push").with(EAP_MESSAGE, [2, 0, 0, 6, 1, b'a']),
        ),
        (1, from_gateway("push").with_vendor(311, 25, &[0; 50])),
    ] {
        server.device(client).ask(&request).is(REJECT);
        server.logged("unsupported_protocol");
    }
    let gateway = server.device(1);
    gateway.send(
        &from_gateway("push")
            .without(MESSAGE_AUTHENTICATOR)
            .without(PROXY_STATE),
    );
    server.logged_detail("signature_missing", "tick the box");
    gateway.hears_nothing();
    assert_eq!(lab.esa.pushes_sent("push"), 0);
}

#[test]
fn check_says_what_is_trusted_and_refuses_what_would_be_unsafe() {
    let lab = Lab::v2();
    lab.configure(SETTINGS);
    lab.run("check", "")
        .exits(0)
        .says("trusts the device to have checked it");
    for (settings, cause) in [
        (
            "require_message_authenticator = false",
            "needs signed requests",
        ),
        ("mschapv2 = true", "MS-CHAPv2 cannot work"),
        ("stores = []", "nothing could find"),
    ] {
        lab.configure(&format!("[[client]]\nmode = 'push-only'\n{settings}"));
        lab.run("check", "").exits(1).says(cause);
    }
    let lab = Lab::v1();
    lab.configure(SETTINGS);
    lab.run("check", "").exits(1).says("has no push");
}
