use hmac::{Hmac, KeyInit, Mac};

use crate::support::lab::{Lab, RUNTIME};
use crate::support::wire::*;
use crate::support::{PASSWORD, assert_has};

/// Enrols the user, and returns what their authenticator app would show, `ahead` steps from now.
pub fn authenticator(lab: &Lab, name: &str) -> impl Fn(u64) -> String + use<> {
    let shown = lab
        .run(&format!("user totp {name}"), "")
        .exits(0)
        .says("otpauth://totp/")
        .stdout;
    let secret = shown
        .split_once("secret=")
        .unwrap()
        .1
        .split('&')
        .next()
        .unwrap();
    let key = data_encoding::BASE32_NOPAD
        .decode(secret.as_bytes())
        .unwrap();
    move |ahead| {
        let step = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs() / 30 + ahead;
        let mac = Hmac::<sha1::Sha1>::new_from_slice(&key)
            .unwrap()
            .chain_update(step.to_be_bytes());
        let digest = mac.finalize().into_bytes();
        let word = *digest[usize::from(digest[19] % 16)..]
            .first_chunk()
            .unwrap();
        format!("{:06}", u32::from_be_bytes(word) % (1 << 31) % 1_000_000)
    }
}

#[test]
fn a_break_glass_code_works_only_in_an_outage_and_only_once_even_across_a_restart() {
    const CLIENTS: &str = "client = [{}, { mode = 'append' }]";
    let lab = Lab::v1();
    lab.configure("");
    let app = authenticator(&lab, "token");
    let server = lab.serve(CLIENTS);
    let (device, code) = (server.device(1), app(0));
    device
        .answer("token", &code, &device.challenge("token"))
        .is(CHALLENGE);
    server.logged("wrong_code");

    RUNTIME.block_on(lab.esa.stop());
    device.log_in("app", PASSWORD).is(REJECT);
    device.log_in("token", "wrong").is(REJECT);
    let challenge = device.challenge("token");
    assert_has(&challenge.message(), "break-glass code");
    let again = device.answer("token", "000000", &challenge).is(CHALLENGE);
    device.answer("token", &code, &again).is(ACCEPT);
    let line = server.logged("break_glass");
    assert!(
        line["level"] == "WARN"
            && line["break_glass"] == true
            && line["factors"] == "password+break-glass"
    );

    drop(server);
    let server = lab.serve(CLIENTS);
    server.device(2).append("token", &code).is(REJECT);
    server.logged("code_reused");
    server.device(2).append("token", &app(1)).is(ACCEPT);
}

#[test]
fn a_code_that_cannot_be_recorded_does_not_admit() {
    let lab = Lab::v1();
    lab.configure("");
    let app = authenticator(&lab, "token");
    RUNTIME.block_on(lab.esa.stop());
    let server = lab.serve("client = [{ mode = 'append' }]");
    for unreadable in ["{", r#"{"version":2,"last_step":{}}"#] {
        lab.write("used-codes.json", unreadable);
        server.device(1).append("token", &app(0)).is(REJECT);
        server.logged("break_glass_unverifiable");
    }
    lab.write(
        "used-codes.json",
        r#"{"version":1,"last_step":{"token":1}}"#,
    );
    server.device(1).append("token", &app(0)).is(ACCEPT);
}

#[test]
fn calls_that_esa_left_unanswered_do_not_use_up_the_way_to_the_prompt() {
    let lab = Lab::v1();
    lab.configure("");
    let app = authenticator(&lab, "token");
    lab.esa.set_fault(Some(esa_radius::simulator::Fault::Hang));
    let server = lab.serve("esa.timeout = '2s'\nlimits.texts = 1");
    for ahead in [0, 1] {
        let challenge = server.device(1).challenge("token");
        server
            .device(1)
            .answer("token", &app(ahead), &challenge)
            .is(ACCEPT);
    }
}

#[test]
fn an_account_that_esa_does_not_know_can_be_checked_and_drilled() {
    const RULE: &str = "client = [{ rule = [{ group = 'staff' }] }]\n";
    let lab = Lab::v2();
    lab.configure(RULE);
    lab.run("user add rescue --group other --password-stdin", PASSWORD)
        .exits(0);
    let app = authenticator(&lab, "rescue");
    lab.run("doctor", "")
        .says("but no client's rules allow them");
    lab.run("user groups rescue staff", "").exits(0);
    lab.run("doctor", "").never_says("no client admits");
    lab.run("why rescue", "").says("has a break-glass code");

    let nobody = crate::support::process::free_port();
    lab.configure(&format!("{RULE}esa.urls = 'https://127.0.0.1:{nobody}'"));
    lab.run("test rescue", &format!("{PASSWORD}\n{}\n", app(0)))
        .exits(0)
        .says("break_glass:");
}
