use std::net::UdpSocket;

use esa_radius::simulator::PushAnswer;

use crate::support::lab::{Lab, RUNTIME};
use crate::support::pki::Authority;
use crate::support::process::free_port;

#[test]
fn a_healthy_setup_passes_with_no_text_and_no_code_spent() {
    for lab in [Lab::v1(), Lab::v2()] {
        let _server = lab.serve(&format!("server.listen = ['127.0.0.1:{}']", free_port()));
        (lab.run("doctor", "").exits(0))
            .says("esa-radius is listening")
            .says(&lab.esa.fingerprint())
            .says("expires")
            .says("Auth rights work")
            .says("no Management rights")
            .says("All checks passed");
        assert!(lab.esa.outbox().is_empty() && lab.esa.pending_pushes() == 0);
    }
}

#[test]
fn each_failure_comes_with_its_cure() {
    let lab = Lab::v2();
    Authority::new(lab.folder.path(), "other");
    let taken = UdpSocket::bind("127.0.0.1:0").unwrap();
    let dead = RUNTIME.block_on(lab.esa.replica()).unwrap();
    RUNTIME.block_on(dead.stop());
    let manager = "management_username = 'manage', management_password";
    for (change, cure) in [
        (
            format!("server.listen = ['{}']", taken.local_addr().unwrap()),
            "choose another port",
        ),
        ("esa.ca_file = 'other.pem'".into(), "put it in pin_sha256"),
        ("esa.password = 'wrong'".into(), "give it Auth rights"),
        (
            format!("esa = {{ {manager} = 'wrong' }}"),
            "give it Management rights",
        ),
        (
            format!("esa = {{ realm = 'other', {manager} = 'manage-s3cret' }}"),
            "esa realms",
        ),
        (
            format!("esa.urls = {:?}", [lab.esa.url(), dead.url()]),
            "check the URL",
        ),
        (
            format!("state.redis = ['redis://{}']", dead.address()),
            "[state]",
        ),
    ] {
        lab.configure(&change);
        lab.run("doctor", "").exits(1).says("To fix it").says(cure);
    }
}

#[test]
fn with_a_user_it_runs_an_exchange_and_prints_field_names_but_no_values() {
    let lab = Lab::v2();
    lab.configure("");
    let code = lab.code("token");
    let report = lab
        .run("doctor --user token", &code)
        .exits(0)
        .says("netadmins")
        .says("Authenticated: boolean");
    assert!(!report.text.contains(&code));
    lab.run("doctor --user token", &code)
        .exits(1)
        .says("ESA refused the code");
    lab.esa.auto_answer("push", Some(PushAnswer::Approve));
    lab.run("doctor --user push", "push")
        .exits(0)
        .says("PushChallengeId: text")
        .says("Result: number");
}
