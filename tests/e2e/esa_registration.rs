//! An ESA that registers each unknown user whom it is asked about.

use esa_radius::simulator::{Dialect, Edition, Enrolment, Fault, Generations, PushAnswer};

use crate::break_glass::authenticator;
use crate::support::PASSWORD;
use crate::support::lab::{Lab, MANAGEMENT, user_entry};
use crate::support::wire::*;

const NOBODY: &str = "esa-radius-probe";
const CLIENTS: &str = "client = [{}, { mode = 'append' }, { mode = 'push' }]\n";

fn for_each_server(test: impl Fn(&Lab, &str) + Sync) {
    std::thread::scope(|scope| {
        for locked_status in [400, 403, 409, 500] {
            let test = &test;
            let thread = std::thread::Builder::new().name(format!("HTTP {locked_status}"));
            let each_account = move || {
                for rights in ["", MANAGEMENT] {
                    let generations = Generations::V2;
                    let lab = Lab::playing(Edition {
                        generations,
                        locked_status,
                        ..Edition::default()
                    });
                    lab.esa.register_unknown_users(Enrolment::PUSH);
                    test(&lab, &format!("{rights}{CLIENTS}"));
                }
            };
            thread.spawn_scoped(scope, each_account).unwrap();
        }
    });
}

#[test]
fn doctor_leaves_one_made_up_user_and_passes_even_once_that_is_locked() {
    for_each_server(|lab, settings| {
        lab.configure(settings);
        let before = lab.esa.user_names().len();
        for _ in 0..2 {
            lab.run("doctor", "")
                .exits(0)
                .says("register unknown users by itself");
        }
        lab.esa.lock(NOBODY);
        lab.run("doctor", "")
            .exits(0)
            .says("register unknown users by itself");
        assert_eq!(lab.esa.user_names().len(), before + 1);
    });
}

#[test]
fn a_real_users_lock_is_no_outage_though_the_made_up_user_is_locked_too() {
    for_each_server(|lab, settings| {
        lab.configure("");
        let app = authenticator(lab, "token");
        lab.esa.add_user(NOBODY, Enrolment::PUSH);
        lab.esa.auto_answer("push", Some(PushAnswer::Approve));
        for name in [NOBODY, "token"] {
            lab.esa.lock(name);
        }
        let server = lab.serve(settings);
        server.device(2).append("token", &app(0)).is(REJECT);
        server.device(1).log_in("token", PASSWORD).is(REJECT);
        assert!(server.lines("server is down").is_empty());
        server.device(1).two_steps("app", &lab.code("app"));
        server.device(3).log_in("push", PASSWORD).is(ACCEPT);

        lab.esa.set_fault(Some(Fault::Status(500)));
        server.device(2).append("token", &app(0)).is(ACCEPT);
        lab.esa.set_fault(None);
        server.device(1).challenge("app");
        crate::support::until("its return", || server.metric("backend_up", "esa") == 1.0);
    });
}

#[test]
fn the_made_up_user_is_sent_no_code_that_could_lock_it() {
    for_each_server(|lab, settings| {
        lab.configure("");
        let app = authenticator(lab, "token");
        let server = lab.serve(&settings.replace(
            "{ mode = 'push' }",
            "{ mode = 'append', second_factors = ['push'] }",
        ));
        lab.run("doctor", "").exits(0);
        for _ in 0..12 {
            server.device(3).append("token", &app(0)).is(REJECT);
        }
        lab.esa.lock("token");
        server.device(2).append("token", &app(0)).is(REJECT);
        assert_eq!(lab.esa.codes_sent_for(NOBODY), 0);
    });
}

#[test]
fn a_reload_does_not_forget_that_esa_knows_the_made_up_user() {
    for_each_server(|lab, settings| {
        lab.configure("");
        let app = authenticator(lab, "token");
        let server = lab.serve(settings);
        lab.esa.lock("token");
        server.device(2).append("token", &app(0)).is(REJECT);
        lab.esa.lock(NOBODY);
        server.reload();
        server.device(2).append("token", &app(0)).is(REJECT);
        assert!(server.lines("server is down").is_empty());
    });
}

#[test]
fn someone_whom_it_has_just_registered_has_no_way_in() {
    for_each_server(|lab, settings| {
        lab.write(
            "users.toml",
            lab.read("users.toml") + &user_entry("stranger", PASSWORD, &[]),
        );
        let server = lab.serve(&settings.replace("{}", "{ unenrolled = 'allow' }"));
        let prompt = server.device(1).challenge("stranger");
        server
            .device(1)
            .answer("stranger", "000000", &prompt)
            .is(CHALLENGE);
        assert_eq!(lab.esa.enrolment("stranger"), Some(Enrolment::PUSH));
    });
}

#[test]
fn doctor_prints_what_the_apidoc_has_beside_each_guess() {
    let lab = Lab::v2();
    lab.configure("");
    lab.run("doctor", "")
        .says("has each path and key")
        .never_says("NOT FOUND");
    let lab = Lab::v1();
    lab.configure("");
    lab.run("doctor", "").says("has each path and key");

    let pair = |usual: &str, theirs: &str| (usual.to_owned(), theirs.to_owned());
    let lab = Lab::v2_with(Dialect {
        renamed_paths: vec![pair("/manage/v2/CreateUser", "/manage/v2/CreateUserV2")],
        renamed_keys: vec![pair("challengeId", "pushChallengeId")],
        ..Dialect::default()
    });
    lab.configure("");
    lab.run("doctor", "")
        .says("NOT FOUND; it has /manage/v2/CreateUserV2")
        .says("NOT FOUND; it has pushChallengeId");
}
