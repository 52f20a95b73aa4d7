use super::*;

async fn faulty(fault: Fault) -> Rig {
    let rig = Rig::new(Enrolment::SMS).await;
    rig.esa.set_fault(Some(fault));
    rig
}

#[tokio::test]
async fn canned_replies_replace_the_call_until_cleared() {
    let rig = faulty(Fault::Status(503)).await;
    assert_eq!(send(rig.start_ann()).await, (503, Value::Null));
    rig.esa.set_fault(Some(Fault::Body("[1]".into())));
    assert_eq!(send(rig.start_ann()).await, (200, json!([1])));
    for fault in [Fault::ApiFault, Fault::TextNotSent] {
        rig.esa.set_fault(Some(fault));
        assert_eq!(send(rig.start_ann()).await.1["error"], "ERROR_FAULT");
    }
    assert_eq!((rig.esa.calls(Call::Start), rig.esa.outbox().len()), (4, 0));
    rig.esa.set_fault(None);
    assert_eq!(send(rig.start_ann()).await.1["error"], "ERROR_NONE");
}

#[tokio::test]
async fn a_redirect_names_its_location() {
    let rig = faulty(Fault::Redirect("/elsewhere".into())).await;
    let reply = rig.start_ann().send().await.unwrap();
    assert_eq!(reply.status(), 307);
    assert_eq!(reply.headers()["Location"], "/elsewhere");
}

#[tokio::test]
async fn a_hang_outlasts_the_client() {
    let rig = faulty(Fault::Hang).await;
    let request = rig.start_ann().timeout(Duration::from_millis(300));
    assert!(request.send().await.unwrap_err().is_timeout());
}

#[tokio::test]
async fn a_cut_reply_has_a_head_but_half_a_body() {
    let rig = faulty(Fault::CutMidReply).await;
    let reply = rig.start_ann().send().await.unwrap();
    assert!(!reply.bytes().await.unwrap_err().is_timeout());
}

#[tokio::test]
async fn garbage_does_not_parse() {
    let rig = faulty(Fault::Garbage).await;
    let error = rig.start_ann().send().await.unwrap_err();
    assert!(format!("{error:?}").contains("Parse"), "{error:?}");
}

#[tokio::test]
async fn an_endless_body_keeps_coming() {
    let rig = faulty(Fault::EndlessBody).await;
    let mut reply = rig.start_ann().send().await.unwrap();
    let mut received = 0;
    while received < 4 << 20 {
        let chunk = reply.chunk().await.unwrap();
        assert!(chunk.is_some(), "ended after {received} bytes");
        received += chunk.unwrap().len();
    }
}

#[tokio::test]
async fn closing_after_acting_still_sends_the_text() {
    let rig = faulty(Fault::CloseAfterActing).await;
    assert!(!rig.start_ann().send().await.unwrap_err().is_timeout());
    assert_eq!(rig.esa.outbox().len(), 1);
}

#[tokio::test]
async fn a_delay_holds_the_reply_back() {
    let rig = Rig::new(Enrolment::APP).await;
    let delay = Duration::from_millis(200);
    let began = std::time::Instant::now();
    rig.esa.set_delay(delay);
    assert_eq!(send(rig.start_ann()).await.0, 200);
    assert!(began.elapsed() >= delay);
}
