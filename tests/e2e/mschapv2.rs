use data_encoding::HEXUPPER;
use esa_radius::simulator::{Enrolment, PushAnswer};
use md5::{Digest, Md5};

use crate::eap::{log_in, wifi_lab};
use crate::support::lab::Lab;
use crate::support::wire::*;
use crate::support::{PASSWORD, SECRET};

const MICROSOFT: u32 = 311;

fn hex(text: &str) -> Vec<u8> {
    HEXUPPER.decode(text.as_bytes()).unwrap()
}

/// RFC 2759, 9.2: "User" with the password "clientPass".
pub fn rfc_request() -> Request {
    let response = [
        &[7, 0][..],
        &hex("21402324255E262A28295F2B3A337C7E"),
        &[0; 8],
        &hex("82309ECD8D708B5EA08FAA3981CD83544233114A3D85D6DF"),
    ];
    (Request::bare(1).signed().with(USER_NAME, "User"))
        .with_vendor(MICROSOFT, 11, &hex("5B5D7C7D7B3F2F3E3C2C602132262628"))
        .with_vendor(MICROSOFT, 25, &response.concat())
}

#[test]
fn the_rfcs_exchange_gets_its_success_message_and_key_only_after_the_push() {
    let lab = Lab::v2();
    lab.esa.add_user("User", Enrolment::PUSH);
    let server = lab.serve("client = [{ mschapv2 = true }, {}]");
    let refused = |number, reason| {
        let reply = server.device(number).ask(&rfc_request()).is(REJECT);
        assert_eq!(reply.all(VENDOR_SPECIFIC).len(), 1);
        assert_eq!(reply.vendor(MICROSOFT, 2), [b"\x07E=691 R=0 V=3"]);
        server.logged(reason);
    };
    lab.run("user add User --password-stdin", "clientPass")
        .exits(0);
    refused(1, "mschapv2_unavailable");
    lab.run("user passwd User --password-stdin --mschapv2", "another")
        .exits(0);
    refused(1, "wrong_password");
    lab.run("user passwd User --password-stdin", "clientPass")
        .exits(0);
    refused(2, "unsupported_protocol");
    assert_eq!(lab.esa.connections(), 0);
    lab.esa.auto_answer("User", Some(PushAnswer::Decline));
    refused(1, "push_declined");

    lab.esa.auto_answer("User", Some(PushAnswer::Approve));
    let device = server.device(1);
    let sent = device.send(&rfc_request());
    let reply = device.receive(&sent).is(ACCEPT);
    assert_eq!(
        reply.vendor(MICROSOFT, 26),
        [b"\x07S=407A5589115FD0D6209F510FE9C04566932CDA56"]
    );
    // RFC 2548, 2.4.2 hides the key of RFC 3079, 3.5.3. The first block holds all but its last byte.
    let (salt, hidden) = reply.vendor(MICROSOFT, 16)[0].split_at(2);
    let pad = Md5::new_with_prefix(SECRET)
        .chain_update(&sent[4..20])
        .chain_update(salt)
        .finalize();
    let plain: Vec<_> = hidden
        .iter()
        .zip(pad)
        .map(|(byte, pad)| byte ^ pad)
        .collect();
    assert_eq!(plain, hex("108B7CDC149B993A1BA118CB153F56DC"));
}

#[test]
#[ignore = "needs eapol_test"]
fn eap_mschapv2_takes_a_code_in_the_name_with_no_tunnel() {
    let lab = wifi_lab();
    let server = lab.serve("client = [{ mschapv2 = true }]");
    let attempt = |code: &str, password| {
        log_in(
            &lab,
            &server,
            ("eap=MSCHAPV2", "1.2"),
            &format!("token,{code}"),
            password,
        )
    };
    attempt(&lab.code("token"), PASSWORD).has_matching_keys(1);
    attempt(&lab.code("token"), "wrong").was_refused();
    let output = attempt("000000", PASSWORD).was_refused();
    assert!(!output.text.contains("EAP-MSCHAPV2: Received success"));
    server.logged("wrong_code");
}
