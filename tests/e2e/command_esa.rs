use esa_radius::simulator::{Call, Enrolment, REALM};

use crate::support::lab::{BINARY, Lab, RUNTIME};
use crate::support::process::{command, run};
use crate::support::server::json_lines;

fn managed(lab: Lab) -> Lab {
    lab.configure(
        "esa = { management_username = 'manage', management_password = 'manage-s3cret' }",
    );
    lab
}

#[test]
fn a_user_is_provisioned_and_deprovisioned_on_both_generations() {
    for lab in [Lab::v1(), Lab::v2()].map(managed) {
        lab.run("esa provision-sms none", "").exits(0);
        lab.run("esa provision-app none", "")
            .exits(0)
            .says("https://");
        let enrolled = Some(Enrolment {
            sms: true,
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
        .exits(0)
        .says("app: would be enrolled");
    assert_eq!(lab.esa.calls(Call::Management), 0);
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
    for arguments in ["esa provision-app none", "user totp app"] {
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
