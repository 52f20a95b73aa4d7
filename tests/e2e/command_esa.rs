use esa_radius::simulator::{Dialect, Enrolment, PushAnswer, REALM};

use crate::support::PASSWORD;
use crate::support::lab::{BINARY, Lab, MANAGEMENT, RUNTIME};
use crate::support::process::{command, run};
use crate::support::server::{Server, json_lines};
use crate::support::wire::ACCEPT;

fn managed(lab: Lab) -> Lab {
    lab.configure(
        "esa = { management_username = 'manage', management_password = 'manage-s3cret' }",
    );
    lab
}

#[test]
fn a_user_is_provisioned_and_deprovisioned_on_both_generations() {
    for (lab, push) in [(managed(Lab::v1()), false), (managed(Lab::v2()), true)] {
        lab.run("esa provision-sms none", "").exits(0);
        lab.run("esa provision-app none", "")
            .exits(0)
            .says("https://");
        let enrolled = Some(Enrolment {
            sms: true,
            push,
            ..Enrolment::APP
        });
        assert_eq!(lab.esa.enrolment("none"), enrolled);
        for answer in ["", "n\n"] {
            lab.run("esa deprovision none", answer)
                .exits(1)
                .says("[y/N]");
        }
        assert_eq!(lab.esa.enrolment("none"), enrolled);
        lab.run("esa deprovision none", "y\n").exits(0);
        lab.run("esa deprovision app --yes", "").exits(0);
        assert_eq!(
            ["none", "app"].map(|name| lab.esa.enrolment(name)),
            [Some(Enrolment::NONE); 2]
        );
    }
}

#[test]
fn a_profile_is_readable_or_json_and_its_name_stays_text_in_the_url() {
    let lab = managed(Lab::v1());
    let name = "../é?a=%41#b";
    lab.esa.add_user(name, Enrolment::SMS);
    lab.esa.lock(name);
    lab.run(&format!("esa profile {name}"), "")
        .exits(0)
        .says("credential type       SMS");
    let profile = || {
        json_lines(
            &lab.run(&format!("esa profile {name} --json"), "")
                .exits(0)
                .stdout,
        )
        .remove(0)
    };
    assert!(profile()["username"] == name && profile()["is_locked"] == true);
    lab.run(&format!("esa unlock {name}"), "").exits(0);
    assert_eq!(profile()["is_locked"], false);
}

#[test]
fn exit_codes_tell_the_failures_apart() {
    for (lab, lacking) in [(Lab::v1(), "realms"), (Lab::v2(), "unlock app --dry-run")] {
        lab.configure("");
        lab.run("esa profile app", "")
            .exits(4)
            .says("Management rights");
        let lab = managed(lab);
        lab.run("esa profile nobody --json", "")
            .exits(3)
            .says("\"unknown_user\"");
        lab.run(&format!("esa {lacking}"), "")
            .exits(6)
            .says("API has no");
        RUNTIME.block_on(lab.esa.stop());
        lab.run("esa profile app", "").exits(5);
    }
}

#[test]
fn v2_lists_realms_and_users() {
    let lab = managed(Lab::v2());
    lab.run("esa realms", "").exits(0).says(REALM);
    lab.run("esa users", "")
        .exits(0)
        .says("TWO FACTOR AUTH ENABLED");
    let users = json_lines(&lab.run("esa users --json", "").exits(0).stdout).remove(0);
    assert_eq!(users.as_array().unwrap().len(), 5);
}

#[test]
fn a_file_of_names_gives_one_result_each_and_goes_on_past_a_failure() {
    let lab = managed(Lab::v1());
    let csv = "\u{feff}#TYPE ADUser\r\n\"Name\",\"SamAccountName\"\r\n\"A, B\",\"none\"\r\n\"C\",\"nobody\"\r\n\"D\",\"app\"\r\n";
    lab.write(
        "people.csv",
        Vec::from_iter(csv.encode_utf16().flat_map(u16::to_le_bytes)),
    );
    lab.run("esa provision-sms --from people.csv --dry-run", "")
        .exits(3)
        .says("app: would be enrolled")
        .says("nobody: failed");
    assert!(!lab.esa.enrolment("app").unwrap().sms);
    let output = lab
        .run("esa provision-sms --from people.csv --json", "")
        .exits(3)
        .says("[3/3]")
        .says("2 done, 1 failed");
    let results: Vec<_> = json_lines(&output.stdout)
        .iter()
        .map(|line| format!("{} {}", line["user"], line["ok"]))
        .collect();
    assert_eq!(
        results,
        ["\"none\" true", "\"nobody\" false", "\"app\" true"]
    );
    assert!(lab.esa.enrolment("app").unwrap().sms);
}

#[test]
#[ignore = "needs script"]
fn a_qr_code_is_drawn_at_a_terminal_and_not_into_a_pipe() {
    let lab = managed(Lab::v1());
    for arguments in ["esa provision-app none --replace", "user totp app"] {
        assert!(!lab.run(arguments, "").exits(0).text.contains('▀'));
        let line = format!(
            "'{BINARY}' {arguments} --config {}",
            lab.path("config.toml").display()
        );
        run(
            command("script --quiet --return /dev/null --command").arg(line),
            "",
        )
        .exits(0)
        .says("█▀▀▀▀▀█");
    }
}

#[test]
fn someone_whom_esa_lacks_is_created_and_can_then_log_in_by_push() {
    let lab = managed(Lab::v2());
    let entry = crate::support::lab::user_entry("hire", PASSWORD, &[]);
    lab.write("users.toml", lab.read("users.toml") + &entry);
    lab.run("esa provision-app hire", "")
        .exits(0)
        .says("created in ESA");
    lab.run("esa provision-app CORP\\other", "")
        .exits(3)
        .says("plain logon name");
    assert_eq!(lab.esa.user_names().len(), 6);

    lab.esa.auto_answer("hire", Some(PushAnswer::Approve));
    let server = lab.serve("client = [{ mode = 'push' }]");
    server.device(1).log_in("hire", PASSWORD).is(ACCEPT);
}

#[test]
fn those_who_have_the_app_keep_it_and_a_dry_run_says_just_what_the_real_one_does() {
    for lab in [Lab::v1(), Lab::v2()].map(managed) {
        lab.write("people.txt", "app\npush\nsms\nhire\n");
        let state = || ["app", "push", "sms", "hire"].map(|name| lab.esa.enrolment(name));
        let results = |flags: &str| {
            let output = lab.run(
                &format!("esa provision-app --from people.txt --json {flags}"),
                "",
            );
            let facts = |line: &serde_json::Value| {
                ["ok", "skipped", "created"].map(|key| line[key] == true)
            };
            (
                output.code,
                json_lines(&output.stdout)
                    .iter()
                    .map(facts)
                    .collect::<Vec<_>>(),
            )
        };
        let (before, code) = (state(), lab.code("app"));
        let foreseen = results("--dry-run");
        assert_eq!(state(), before);
        assert_eq!(results(""), foreseen);
        assert_eq!(
            foreseen.1[..3],
            [
                [true, true, false],
                [true, true, false],
                [true, false, false]
            ]
        );
        assert_eq!(state()[..2], before[..2]);
        let server = Server::start(&lab, &mut lab.command("serve"));
        server.device(1).two_steps("app", &code);

        let code = lab.code("push");
        lab.run("esa provision-app push --replace", "")
            .exits(0)
            .says("https://");
        let device = server.device(1);
        assert_ne!(
            device.answer("push", &code, &device.challenge("push")).code,
            ACCEPT
        );
    }
}

#[test]
fn an_enrolment_that_fails_halfway_leaves_the_user_as_they_were() {
    let lab = managed(Lab::v2_with(Dialect {
        renamed_paths: vec![("/manage/v2/Provision".into(), "/manage/v2/Other".into())],
        ..Dialect::default()
    }));
    assert_ne!(lab.run("esa provision-app sms", "").code, Some(0));
    assert_eq!(lab.esa.enrolment("sms"), Some(Enrolment::SMS));
}

#[test]
fn nobody_is_created_on_a_wrong_path_or_in_a_realm_that_may_be_wrong() {
    let lab = Lab::v2();
    for (settings, code, cause) in [
        (
            "esa.paths.profile = '/manage/v2/Wrong'",
            1,
            "correct `profile`",
        ),
        ("local.realm = 'another'", 3, "--realm"),
    ] {
        lab.configure(&format!("{MANAGEMENT}{settings}"));
        for flag in ["", "--dry-run"] {
            lab.run(&format!("esa provision-app hire {flag}"), "")
                .exits(code)
                .says(cause);
        }
    }
    assert_eq!(lab.esa.enrolment("hire"), None);
    lab.run(&format!("esa provision-app hire --realm {REALM}"), "")
        .exits(0)
        .says("created");
}

#[test]
fn an_app_that_was_never_used_can_be_replaced_while_the_others_stay() {
    let lab = managed(Lab::v2());
    lab.esa.enable_at_first_login();
    let server = Server::start(&lab, &mut lab.command("serve"));
    server.device(1).two_steps("app", &lab.code("app"));
    lab.write("people.txt", "app\npush\n");
    lab.run("esa provision-app --from people.txt", "")
        .says("2 skipped")
        .says("--replace-unused");
    lab.run("esa provision-app --from people.txt --replace-unused", "")
        .says("app: skipped")
        .says("push: enrolled");
}

#[test]
fn deprovision_warns_where_a_password_alone_would_then_get_in() {
    let lab = Lab::v1();
    for (settings, is_warned) in [("", false), ("client = [{ unenrolled = 'allow' }]", true)] {
        lab.configure(&format!("{MANAGEMENT}{settings}"));
        let output = lab.run("esa deprovision app --dry-run", "").exits(0).text;
        assert_eq!(output.contains("a password alone gets in at c1"), is_warned);
    }
    lab.configure(&format!("{MANAGEMENT}client = [{{ mode = 'mistyped' }}]"));
    lab.run("esa deprovision app --dry-run", "")
        .exits(0)
        .says("not known whether a password alone");
}
