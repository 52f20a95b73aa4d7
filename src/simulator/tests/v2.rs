use super::*;

const AUTHENTICATE: &str = "/auth/v2/Authenticate";

async fn start(rig: &Rig, sms: bool, push: bool) -> Value {
    let body = v2_ann(json!({ "sendSms": sms, "sendPush": push, "custom": "vpn" }));
    rig.post(START, body).await.1
}

async fn poll(rig: &Rig, name: &str, started: &Value) -> (u16, Value) {
    let body = v2_ann(json!({ "username": name, "challengeId": started["PushChallengeId"] }));
    rig.post("/auth/v2/CheckPushChallengeNew", body).await
}

async fn manage(rig: &Rig, method: &str, body: Value) -> Value {
    let (status, reply) = rig.post(&format!("/manage/v2/{method}"), body).await;
    assert_eq!(status, 200, "{method}");
    reply
}

#[tokio::test]
async fn start_reports_only_what_it_sent() {
    let rig = Rig::new(Enrolment {
        sms: true,
        ..Enrolment::PUSH
    })
    .await;
    for (sms, push) in [(false, false), (true, false), (false, true)] {
        assert_eq!(
            start(&rig, sms, push).await["SuccessfulTwoFaTypes"],
            json!({ "SoftTokens": true, "SoftTokensPush": push, "Sms": sms, "HardTokens": false })
        );
    }
    rig.esa.set_fault(Some(Fault::TextNotSent));
    assert_eq!(
        start(&rig, true, false).await["SuccessfulTwoFaTypes"]["Sms"],
        false
    );
    assert_eq!((rig.esa.outbox().len(), rig.esa.pushes_sent("ann")), (1, 1));
}

#[tokio::test]
async fn a_push_waits_for_its_answer() {
    let rig = Rig::new(Enrolment::PUSH).await;
    for (answer, result) in [
        (PushAnswer::Approve, 1),
        (PushAnswer::Decline, 2),
        (PushAnswer::TimeOut, 3),
    ] {
        let started = start(&rig, false, true).await;
        assert_eq!(poll(&rig, "ann", &started).await.1["Result"], 0);
        assert_eq!(rig.esa.pending_pushes(), 1);
        assert!(rig.esa.answer_push("ANN", answer));
        assert_eq!(poll(&rig, "ann", &started).await.1["Result"], result);
    }
    rig.esa.auto_answer("ann", Some(PushAnswer::Approve));
    let started = start(&rig, false, true).await;
    assert_eq!(poll(&rig, "ann", &started).await.1["Result"], 1);
    assert!(!rig.esa.answer_push("ann", PushAnswer::Decline));
}

#[tokio::test]
async fn a_push_belongs_to_one_user_and_one_server() {
    let rig = Rig::new(Enrolment::PUSH).await;
    rig.esa.add_user("bob", Enrolment::PUSH);
    let started = start(&rig, false, true).await;
    assert_eq!(poll(&rig, "bob", &started).await.0, 404);
    assert_eq!(poll(&rig.replica().await, "ann", &started).await.0, 404);
}

#[tokio::test]
async fn errors_are_http_statuses_with_a_message() {
    let rig = Rig::new(Enrolment::APP).await;
    rig.esa.lock("ann");
    for (keys, expected) in [
        (json!({ "otp": "1" }), 409),
        (json!({ "otp": "1", "username": "bob" }), 404),
        (
            json!({ "otp": "1", "realm": { "Type": "auth", "Id": "other" } }),
            404,
        ),
    ] {
        let (status, reply) = rig.post(AUTHENTICATE, v2_ann(keys)).await;
        assert_eq!(status, expected);
        assert!(reply["Message"].is_string());
    }
}

#[tokio::test]
async fn management_lists_and_changes_users() {
    let rig = Rig::new(Enrolment::NONE).await;
    let realms = manage(&rig, "GetRealms", json!({ "withUserCount": true })).await;
    assert_eq!(realms[0]["UserCount"], 1);
    let users = manage(&rig, "GetUserList", json!({ "realm": realms[0]["Realm"] })).await;
    assert_eq!(users[0]["Name"], "Ann");
    assert_eq!(users[0]["TwoFactorAuthEnabled"], false);

    for (types, enrolment) in [
        (json!(["HardTokens"]), Enrolment::HARD_TOKEN),
        (json!({ "Sms": true, "SoftTokens": false }), Enrolment::SMS),
    ] {
        let body = v2_ann(json!({ "authenticationTypes": types }));
        manage(&rig, "SetAuthenticationTypes", body).await;
        assert_eq!(rig.esa.enrolment("ann"), Some(enrolment));
    }
    assert!(
        manage(&rig, "Provision", v2_ann(json!({})))
            .await
            .is_string()
    );
    let profile = manage(&rig, "GetUserProfile", v2_ann(json!({}))).await;
    assert_eq!(profile["AuthenticationTypes"]["SoftTokens"], true);
    manage(&rig, "Deprovision", v2_ann(json!({}))).await;
    assert_eq!(rig.esa.enrolment("ann"), Some(Enrolment::NONE));
}

#[tokio::test]
async fn a_dialect_refuses_the_usual_guesses() {
    let dialect = Dialect {
        renamed_paths: vec![(AUTHENTICATE.into(), "/verify".into())],
        renamed_keys: vec![("otp".into(), "code".into())],
        required_keys: vec!["origin".into()],
        lowercase_replies: true,
    };
    let rig = Rig::with_dialect(Enrolment::APP, dialect).await;
    let code = rig.esa.app_code("ann");
    let fluent = json!({ "code": code, "origin": "vpn" });
    for (path, keys, status) in [
        (AUTHENTICATE, fluent.clone(), 404),
        ("/verify", json!({ "otp": code, "origin": "vpn" }), 400),
        ("/verify", json!({ "code": code }), 400),
    ] {
        assert_eq!(rig.post(path, v2_ann(keys)).await.0, status);
    }
    let accepted = json!({ "authenticated": true });
    assert_eq!(rig.post("/verify", v2_ann(fluent)).await, (200, accepted));
}
