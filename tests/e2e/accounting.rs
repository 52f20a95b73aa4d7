use serde_json::json;

use crate::support::lab::Lab;
use crate::support::server::json_lines;
use crate::support::wire::*;
use crate::support::{PASSWORD, SECRET};

fn start() -> Request {
    let request = Request::bare(4)
        .with(USER_NAME, "a\"b\n")
        .with(40, 1u32.to_be_bytes());
    request
        .with(8, [192, 0, 2, 7])
        .with(USER_PASSWORD, PASSWORD)
        .with_vendor(9, 1, b"x=1")
        .with_vendor(9, 1, b"y=2")
}

#[test]
fn a_record_is_on_disk_before_it_is_acknowledged_and_a_retransmission_adds_none() {
    let lab = Lab::v1();
    let server = lab.serve("log.accounting_file = 'accounting.jsonl'");
    let device = server.accounting_device();
    let sent = device.send(&start());
    device.receive(&sent).is(5);
    let expected = json!({
        "User-Name": "a\"b\n",
        "Acct-Status-Type": "Start",
        "Framed-IP-Address": "192.0.2.7",
        "Cisco-AVPair": ["x=1", "y=2"],
    });
    assert_eq!(
        json_lines(&lab.read("accounting.jsonl"))[0]["attributes"],
        expected
    );
    device.send_bytes(&sent);
    device.receive(&sent).is(5);
    assert_eq!(json_lines(&lab.read("accounting.jsonl")).len(), 1);
}

#[test]
fn a_full_disk_or_a_wrong_secret_gets_no_acknowledgement() {
    let lab = Lab::v1();
    let server = lab.serve("log.accounting_file = '/dev/full'");
    let device = server.accounting_device();
    device.send(&start());
    server.logged_detail("accounting_unwritten", "No space");
    device.send_bytes(&start().encode(1, &SECRET[1..]));
    server.logged("signature_wrong");
    device.send(&Request::new("app", PASSWORD));
    server.logged("unexpected_code");
    device.hears_nothing();
}
