use esa_radius::simulator::{Call, Fault, Simulator};

use crate::support::lab::{Lab, RUNTIME};
use crate::support::server::Server;
use crate::support::wire::*;
use crate::support::{PASSWORD, assert_has, until};

fn two_servers(lab: &Lab) -> (Simulator, Server) {
    let second = RUNTIME.block_on(lab.esa.replica()).unwrap();
    let server = lab.serve(&format!("esa.urls = {:?}", [lab.esa.url(), second.url()]));
    (second, server)
}

#[test]
fn a_dead_server_is_skipped_and_probed_and_a_login_stays_where_it_began() {
    let lab = Lab::v1();
    let (second, server) = two_servers(&lab);
    let device = server.device(1);
    let begun_on_first = device.challenge("token");
    RUNTIME.block_on(lab.esa.stop());
    let begun_on_second = device.challenge("token");
    assert_eq!(server.metric("backend_up", &lab.esa.url()), 0.0);
    device
        .answer("token", &lab.code("token"), &begun_on_first)
        .is(ACCEPT);

    RUNTIME.block_on(lab.esa.resume()).unwrap();
    until("the probe", || {
        server.metric("backend_up", &lab.esa.url()) == 1.0
    });
    until("the first server to lead again", || {
        device.challenge("app").code == CHALLENGE && lab.esa.calls(Call::Start) > 1
    });
    device
        .answer("token", &lab.code("token"), &begun_on_second)
        .is(ACCEPT);
    assert_eq!(
        [&lab.esa, &second].map(|esa| esa.calls(Call::Authenticate)),
        [0, 2]
    );
}

#[test]
fn a_call_that_may_have_reached_esa_is_not_repeated_anywhere() {
    let lab = Lab::v1();
    let (second, server) = two_servers(&lab);
    server.device(1).challenge("app");
    lab.esa.set_fault(Some(Fault::CloseAfterActing));
    server.device(1).log_in("sms", PASSWORD).is(REJECT);
    server.logged("esa_connection_broken");
    assert_eq!((lab.esa.outbox().len(), second.calls(Call::Start)), (1, 0));
    server.device(1).challenge("app");
    assert_eq!(second.calls(Call::Start), 1);
}

#[test]
fn an_outage_is_a_reject_or_for_some_clients_silence() {
    let lab = Lab::v1();
    let server = lab.serve("client = [{}, { on_outage = 'silent' }]");
    RUNTIME.block_on(lab.esa.stop());
    assert_has(
        &server
            .device(1)
            .log_in("app", PASSWORD)
            .is(REJECT)
            .message(),
        "unavailable",
    );
    assert_eq!(server.logged("esa_unreachable")["outcome"], "reject");
    let device = server.device(2);
    device.send(&Request::new("app", PASSWORD));
    let second = server.logged("esa_unreachable");
    assert_eq!(second["outcome"], "silent");
    let detail = second["detail"].as_str().unwrap();
    assert_eq!(detail.matches("cannot reach ESA").count(), 1, "{detail}");
    device.hears_nothing();
    device.log_in("app", "wrong").is(REJECT);
}
