use base64::prelude::*;
use esa_radius::simulator::{Call, Enrolment, PushAnswer};

use crate::support::lab::Lab;
use crate::support::wire::*;
use crate::support::{PASSWORD, assert_has};

#[test]
fn a_code_is_appended_in_each_of_the_forms() {
    let lab = Lab::v1();
    let server = lab.serve(
        "client = [{ mode = 'append' }, { mode = 'append', delimiter = ',' }, { profile = 'opnsense' }, {},\n\
         { mode = 'append', code_length = 6 }]",
    );
    let code = || lab.code("token");
    let static_challenge = || {
        format!(
            "SCRV1:{}:{}",
            BASE64_STANDARD.encode(PASSWORD),
            BASE64_STANDARD.encode(code())
        )
    };
    server.device(1).append("app", &lab.code("app")).is(ACCEPT);
    for (number, field, expected) in [
        (1, format!("{PASSWORD}{}", code()), ACCEPT),
        (2, format!("{PASSWORD},{}", code()), ACCEPT),
        (3, format!("{}{PASSWORD}", code()), ACCEPT),
        (1, static_challenge(), ACCEPT),
        (4, static_challenge(), ACCEPT),
        (1, format!("wrong{}", code()), REJECT),
        (1, format!("{PASSWORD}000000"), REJECT),
        (2, format!("{PASSWORD}{}", code()), REJECT),
        (4, format!("{PASSWORD}{}", code()), REJECT),
        (5, format!("{PASSWORD}{}", code()), REJECT),
    ] {
        assert_eq!(
            server.device(number).log_in("token", &field).code,
            expected,
            "{number} {field}"
        );
    }
}

#[test]
fn a_password_with_digits_or_the_delimiter_works_and_costs_one_guess() {
    let lab = Lab::v1();
    let server = lab.serve("client = [{ mode = 'append' }, { mode = 'append', delimiter = ',' }]");
    for (number, name, password, delimiter) in [
        (1, "digits", "pw20241231", ""),
        (2, "comma", "a,123456", ","),
    ] {
        lab.add_user(
            name,
            password,
            Enrolment {
                hard_token: true,
                ..Enrolment::APP
            },
            &[],
        );
        let (device, before) = (server.device(number), lab.esa.calls(Call::Authenticate));
        device.log_in(name, password).is(REJECT);
        server.logged("code_missing");
        device
            .log_in(name, &format!("{password}{delimiter}000000"))
            .is(REJECT);
        for code in [lab.esa.app_code(name), lab.esa.token_code(name)] {
            device
                .log_in(name, &format!("{password}{delimiter}{}", code.unwrap()))
                .is(ACCEPT);
        }
        assert_eq!(lab.esa.calls(Call::Authenticate) - before, 3);
    }
}

#[test]
fn a_text_user_sends_the_password_alone_and_then_both() {
    for lab in [Lab::v1(), Lab::v2()] {
        let server = lab.serve("client = [{ mode = 'append' }]");
        assert_has(
            &server
                .device(1)
                .log_in("sms", PASSWORD)
                .is(REJECT)
                .message(),
            "sent by text",
        );
        server.device(1).append("sms", &lab.code("sms")).is(ACCEPT);
        assert_eq!(lab.esa.outbox().len(), 1);
    }
}

#[test]
fn a_used_or_stale_code_is_rejected_and_esa_sees_it_once() {
    let lab = Lab::v1();
    let server = lab.serve("client = [{ mode = 'append' }]");
    let (device, code) = (server.device(1), lab.code("token"));
    device.append("token", &code).is(ACCEPT);
    for _ in 0..20 {
        device.append("token", &code).is(REJECT);
        device.append("token", "000000").is(REJECT);
    }
    assert_eq!(lab.esa.calls(Call::Authenticate), 2);
    device.append("token", &lab.code("token")).is(ACCEPT);
}

#[test]
fn otp_only_takes_a_code_or_the_word_sms() {
    let lab = Lab::v1();
    let server = lab.serve("client = [{ mode = 'otp-only' }, { mode = 'otp-only', stores = [] }]");
    lab.run("check", "")
        .exits(0)
        .says("a code alone gets a user in");
    for number in [1, 2] {
        let device = server.device(number);
        assert_has(
            &device.log_in("sms", "SMS").is(REJECT).message(),
            "sent by text",
        );
        device.log_in("sms", &lab.code("sms")).is(ACCEPT);
        assert_eq!(server.logged("code_accepted")["factors"], "device+code");
        for field in [PASSWORD, ""] {
            device.log_in("app", field).is(REJECT);
        }
    }
    lab.run("user disable token", "").exits(0);
    server
        .device(1)
        .log_in("token", &lab.code("token"))
        .is(REJECT);
}

#[test]
fn an_exemption_waives_only_the_second_factor_and_is_named() {
    let lab = Lab::v1();
    let server = lab.serve(
        "[[client]]\nexempt = [{ name = 'robot', user = 'NONE' }, { name = 'visitors', group = 'guests' },\n\
         { name = 'office', group = 'staff', network = '10.0.0.0/8' }]",
    );
    let device = server.device(1);
    let from = |name, kind, address| Request::new(name, PASSWORD).with(kind, address);
    for (request, exemption) in [
        (Request::new("none", PASSWORD), "robot"),
        (Request::new("sms", PASSWORD), "visitors"),
        (from("app", CALLING_STATION_ID, "10.1.2.3"), "office"),
        (from("app", 66, "10.1.2.3"), "office"),
    ] {
        device.ask(&request).is(ACCEPT);
        assert_eq!(server.logged("exempt")["exemption"], exemption);
    }
    device.log_in("none", "wrong").is(REJECT);
    assert_eq!(lab.esa.connections(), 0);
    device
        .ask(&from("app", 66, "192.0.2.1").with(CALLING_STATION_ID, "10.1.2.3"))
        .is(CHALLENGE);
    device
        .ask(&from("app", CALLING_STATION_ID, "10.1.2.3.evil"))
        .is(CHALLENGE);
    device.challenge("app");
}

#[test]
fn a_typed_code_an_appended_code_and_a_push_earn_the_same_attributes() {
    let lab = Lab::v2();
    lab.esa.auto_answer("push", Some(PushAnswer::Approve));
    let client = |mode| {
        format!(
            "[[client]]\nmode = '{mode}'\ngroup_attribute = 'Class'\nrule = [{{ group = 'staff', vlan = 9 }}]\n"
        )
    };
    let server = lab.serve(&["challenge", "append", "push"].map(client).concat());
    let typed = server
        .device(1)
        .two_steps("push", &lab.code("push"))
        .contents();
    assert_eq!(typed.len(), 4);
    assert_eq!(
        server
            .device(2)
            .append("push", &lab.code("push"))
            .is(ACCEPT)
            .contents(),
        typed
    );
    assert_eq!(
        server
            .device(3)
            .log_in("push", PASSWORD)
            .is(ACCEPT)
            .contents(),
        typed
    );
}
