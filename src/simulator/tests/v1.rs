use super::*;

const ALL_CODES: Enrolment = Enrolment {
    sms: true,
    hard_token: true,
    ..Enrolment::APP
};

async fn manage(rig: &Rig, action: &str) -> Value {
    let (_, reply) = rig.post(&format!("/manage/users/v1/{action}"), ann()).await;
    assert_eq!(reply["error"], "ERROR_NONE");
    reply
}

async fn profile(rig: &Rig, encoded_name: &str) -> Value {
    let path = format!("/manage/users/v1/profile/{encoded_name}");
    send(rig.request(Method::GET, &path)).await.1
}

#[tokio::test]
async fn every_kind_of_code_works_once() {
    let rig = Rig::new(ALL_CODES).await;
    let (_, reply) = rig.post(START, ann()).await;
    assert_eq!(reply["expected_otp"], json!(["APP", "SMS", "HARD_TOKEN"]));
    for code in [
        rig.esa.outbox().remove(0).code,
        rig.esa.app_code("ann"),
        rig.esa.token_code("ann"),
        rig.esa.recovery_key("ann"),
    ] {
        let code = code.unwrap();
        assert!(rig.accepts(&code).await, "{code}");
        assert!(!rig.accepts(&code).await, "{code}");
    }
}

#[tokio::test]
async fn a_push_only_user_looks_unenrolled_and_a_stranger_is_an_error() {
    let rig = Rig::new(Enrolment {
        push: true,
        ..Enrolment::NONE
    })
    .await;
    let nothing = json!({ "expected_otp": [], "error": "ERROR_NONE", "error_message": "" });
    assert_eq!(rig.post(START, ann()).await, (200, nothing));
    assert_eq!(rig.esa.pushes_sent("ann"), 1);
    let (status, reply) = rig.post(START, json!({ "username": "bob" })).await;
    assert_eq!(
        (status, &reply["error"]),
        (200, &json!("ERROR_USER_NOT_FOUND"))
    );
}

#[tokio::test]
async fn the_eleventh_wrong_code_in_a_row_locks_until_unlocked() {
    let rig = Rig::new(ALL_CODES).await;
    assert!(!rig.accepts("wrong").await);
    assert!(rig.accepts(&rig.esa.token_code("ann").unwrap()).await);
    for _ in 0..11 {
        assert!(!rig.esa.is_locked("ann"));
        assert!(!rig.accepts("wrong").await);
    }
    let locked = profile(&rig, "ann").await;
    assert_eq!(locked["is_locked"], true);
    assert_eq!(locked["consecutive_failures"], 11);
    assert_eq!(
        locked["last_failure"].as_str().unwrap().len(),
        "2014-01-01T00:00:00".len()
    );

    let code = rig.esa.app_code("ann").unwrap();
    assert!(!rig.accepts(&code).await);
    assert_eq!(rig.post(START, ann()).await.1["expected_otp"][0], "APP");
    assert_eq!(rig.esa.outbox(), []);
    manage(&rig, "unlock").await;
    assert!(rig.accepts(&code).await);
}

#[tokio::test]
async fn management_changes_the_enrolment() {
    let rig = Rig::new(Enrolment::NONE).await;
    let provisioned = manage(&rig, "provisionmobileapp").await;
    let url = provisioned["installation_url"].as_str().unwrap();
    assert!(rig.esa.outbox()[0].body.ends_with(url));
    manage(&rig, "provisiontextmessage").await;
    assert_eq!(
        profile(&rig, "ann").await["credential_type"],
        json!(["APP", "SMS"])
    );
    let code = rig.esa.app_code("ann").unwrap();
    manage(&rig, "deprovision").await;
    assert_eq!(rig.esa.enrolment("ann"), Some(Enrolment::NONE));
    assert!(!rig.accepts(&code).await);
}

#[tokio::test]
async fn the_name_in_a_profile_path_is_percent_decoded() {
    let rig = Rig::new(Enrolment::NONE).await;
    rig.esa.add_user("Zoë b/c", Enrolment::APP);
    assert_eq!(
        profile(&rig, "ZO%C3%8B%20b%2Fc").await["username"],
        "Zoë b/c"
    );
}
