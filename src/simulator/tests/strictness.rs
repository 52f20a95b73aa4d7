use super::*;

#[tokio::test]
async fn bad_credentials_get_the_documented_status_and_no_body() {
    let rig = Rig::new(Enrolment::APP).await;
    let bare = || rig.bare(Method::POST, START);
    for (request, status) in [
        (bare(), 401),
        (bare().header("Authorization", "Basic !"), 400),
        (bare().header("Authorization", "Basic YWJj"), 400),
        (bare().bearer_auth("YTpi"), 400),
        (bare().basic_auth("both", Some("wrong")), 403),
    ] {
        assert_eq!(send(request).await, (status, Value::Null));
    }
    assert_eq!(rig.esa.calls(Call::Start), 0);
}

#[tokio::test]
async fn each_side_needs_its_own_right() {
    let rig = Rig::new(Enrolment::APP).await;
    let unlock = "/manage/users/v1/unlock";
    for (account, path, status) in [
        ("auth", START, 200),
        ("auth", unlock, 403),
        ("manage", START, 403),
        ("manage", unlock, 200),
    ] {
        let request = rig
            .bare(Method::POST, path)
            .basic_auth(account, Some(PASSWORD))
            .header("Content-Type", "application/json; charset=utf-8")
            .body(ann().to_string());
        assert_eq!(send(request).await.0, status, "{account} at {path}");
    }
    assert_eq!(rig.esa.calls(Call::Management), 2);
}

#[tokio::test]
async fn paths_methods_media_types_and_sizes_are_checked() {
    let rig = Rig::new(Enrolment::APP).await;
    let profile = "/manage/users/v1/profile/ann";
    for (request, status) in [
        (rig.request(Method::POST, &START.to_lowercase()), 404),
        (rig.request(Method::POST, &format!("{START}/")), 404),
        (rig.request(Method::GET, &format!("{profile}?x")), 404),
        (rig.request(Method::GET, &format!("{profile}/x")), 404),
        (rig.request(Method::GET, &format!("{profile}%ff")), 400),
        (rig.request(Method::GET, profile).body("{}"), 400),
        (rig.request(Method::GET, START), 405),
        (rig.request(Method::POST, profile), 405),
        (
            rig.bare(Method::GET, profile)
                .basic_auth("both", Some(PASSWORD)),
            415,
        ),
        (rig.request(Method::POST, START).body("{"), 400),
        (
            rig.request(Method::POST, START)
                .body(" ".repeat(16 * 1024 + 1)),
            413,
        ),
    ] {
        let description = format!("{request:?}");
        assert_eq!(send(request).await, (status, Value::Null), "{description}");
    }
}

#[tokio::test]
async fn unknown_missing_and_mistyped_keys_are_refused_before_any_effect() {
    let rig = Rig::new(Enrolment::SMS).await;
    let lowercase_realm = json!({ "type": "auth", "id": REALM });
    for (path, body) in [
        (START, json!([])),
        (START, json!({ "Username": "ann" })),
        (START, json!({ "username": "ann", "sendSms": true })),
        (V1_AUTHENTICATE, ann()),
        (V1_AUTHENTICATE, json!({ "username": "ann", "otp": 123456 })),
        (START, v2_ann(json!({ "sendSms": true }))),
        (
            START,
            v2_ann(json!({ "sendSms": true, "sendPush": "false" })),
        ),
        (
            START,
            v2_ann(json!({ "sendSms": true, "sendPush": false, "custom": 1 })),
        ),
        (
            START,
            v2_ann(json!({ "sendSms": true, "sendPush": false, "extra": "" })),
        ),
        (
            "/manage/v2/Deprovision",
            v2_ann(json!({ "realm": lowercase_realm })),
        ),
        (
            "/manage/v2/SetAuthenticationTypes",
            v2_ann(json!({ "authenticationTypes": ["sms"] })),
        ),
    ] {
        assert_eq!(
            rig.post(path, body.clone()).await,
            (400, Value::Null),
            "{body}"
        );
    }
    assert_eq!(rig.esa.outbox(), []);
    assert_eq!(rig.esa.enrolment("ann"), Some(Enrolment::SMS));
}
