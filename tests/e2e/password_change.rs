//! Changing a lapsed password at the prompt.

use esa_radius::simulator::{Enrolment, PushAnswer};

use crate::account_states::{PPOLICY, minutes_from_now, policy};
use crate::redis::{pair, state};
use crate::support::device::Device;
use crate::support::freeradius::{self, FreeRadius, Manner};
use crate::support::guide::{self, Guide};
use crate::support::lab::Lab;
use crate::support::namespace::isolated;
use crate::support::process::{command, run, succeed};
use crate::support::redis::Redis;
use crate::support::relay::{Relay, Trouble};
use crate::support::samba::Samba;
use crate::support::slapd::{SUFFIX, Setup, Slapd, person, plaintext, section};
use crate::support::wire::*;
use crate::support::{MARK, PASSWORD, assert_has};
use crate::vpn_and_pam::{openconnect, start_ocserv};

const NEW: &str = "new-s3cret-Grüße-1";
const CLIENTS: &str = "[[client]]\npassword_change = true\n[[client]]\n";

/// `reset`, `expired` and `spent` have lapsed. `expired` has one grace login left, and `spent` none.
fn directory(lab: &Lab) -> Slapd {
    let long_ago = format!("pwdChangedTime: {}", minutes_from_now(-120));
    let spent = format!("{long_ago}\npwdGraceUseTime: {}", minutes_from_now(-1));
    let mut entries = policy(
        "usual",
        "pwdMaxAge: 3600\npwdGraceAuthNLimit: 1\npwdCheckQuality: 2\npwdMinLength: 8\npwdInHistory: 3",
    );
    for (name, state) in [
        ("reset", "pwdReset: TRUE"),
        ("expired", &long_ago),
        ("spent", &spent),
    ] {
        entries += &person(name, state);
        let hard_token = true;
        lab.esa.add_user(
            name,
            Enrolment {
                hard_token,
                ..Enrolment::PUSH
            },
        );
    }
    let setup = Setup {
        global: "moduleload ppolicy",
        database: &format!("access to * by self write by * read\n{PPOLICY}"),
        ..Setup::default()
    };
    Slapd::with(&setup, &entries)
}

fn dn(name: &str) -> String {
    format!("uid={name},{SUFFIX}")
}

/// Gives the old password, and then each answer in turn. Returns the last reply.
#[track_caller]
fn converse(device: &Device, name: &str, answers: &[&str]) -> Reply {
    let mut reply = device.log_in(name, PASSWORD);
    for answer in answers {
        reply = device.answer(name, answer, &reply.is(CHALLENGE));
    }
    reply
}

#[test]
#[ignore = "needs slapd"]
fn slapd_changes_a_reset_or_expired_password_after_the_second_factor() {
    let lab = Lab::v2();
    let slapd = directory(&lab);
    let server = lab.serve(&(CLIENTS.to_owned() + &section(&slapd.ldaps())));
    lab.run("doctor", "").says("supports password changes");
    lab.run("why reset", "").says("log in through c1");
    lab.run("why spent", "").never_says("log in through c1");
    server.device(2).log_in("reset", PASSWORD).is(REJECT);
    let device = server.device(1);
    assert_eq!(device.log_in("reset", "wrong").is(REJECT).contents(), []);
    assert_eq!(device.log_in("spent", PASSWORD).is(REJECT).contents(), []);
    server.logged("password_expired");

    // A new password in the place of the code is only a wrong code.
    converse(&device, "reset", &[NEW, NEW, NEW]).is(REJECT);
    assert!(slapd.accepts(&dn("reset")));

    let asked = converse(&device, "reset", &[&lab.code("reset")]).is(CHALLENGE);
    assert_eq!(
        asked.message(),
        "Your password must be changed. Enter a new password: "
    );
    let again = device.answer("reset", NEW, &asked).is(CHALLENGE);
    assert_eq!(again.message(), "Enter the new password again: ");
    device.answer("reset", NEW, &asked).is(REJECT);
    device.answer("reset", NEW, &again).is(ACCEPT);
    assert_eq!(
        server.logged("password_changed")["factors"],
        "password+code"
    );
    assert!(slapd.accepts_with(&dn("reset"), NEW) && !slapd.accepts(&dn("reset")));

    // The only grace login must last through a refusal.
    lab.esa.auto_answer("expired", Some(PushAnswer::Approve));
    let refused = converse(&device, "expired", &["push", "s3cret", "s3cret"]).is(CHALLENGE);
    assert_eq!(
        refused.message(),
        "That password is too short. Enter a new password: "
    );
    server.logged_detail("new_password_refused", "it is too short");
    let again = device.answer("expired", NEW, &refused);
    device.answer("expired", NEW, &again).is(ACCEPT);
    assert_eq!(
        server.logged("password_changed")["factors"],
        "password+push"
    );
    assert!(slapd.accepts_with(&dn("expired"), NEW));
}

#[test]
#[ignore = "needs slapd"]
fn a_mismatch_the_old_password_and_a_code_are_refused_three_times_in_all() {
    let lab = Lab::v2();
    let slapd = directory(&lab);
    let server = lab.serve(&(CLIENTS.to_owned() + &section(&slapd.ldaps())));
    let device = server.device(1);
    let mut reply = converse(&device, "reset", &[&lab.code("reset"), NEW, "other-s3cret"]);
    assert_has(&reply.message(), "The two did not match.");
    reply = device.answer("reset", PASSWORD, &reply);
    assert_has(&reply.message(), "That password was used before.");
    reply = device.answer("reset", "12345678", &reply).is(REJECT);
    assert_eq!(reply.message(), "Your password was not changed.");
    assert!(slapd.accepts(&dn("reset")));
}

#[test]
#[ignore = "needs slapd"]
fn nothing_changes_under_a_waiver_or_once_the_setting_is_off() {
    let lab = Lab::v2();
    let slapd = directory(&lab);
    let clients = "[[client]]\npassword_change = true\n\
        [[client]]\npassword_change = true\nexempt = [{ user = ['reset', 'expired'] }]\n";
    let server = lab.serve(&(clients.to_owned() + &section(&slapd.ldaps())));
    server.device(2).log_in("reset", PASSWORD).is(REJECT);
    server.logged_detail("password_must_change", "only after a code or a push");
    server.device(2).log_in("expired", PASSWORD).is(ACCEPT);

    let asked = converse(&server.device(1), "reset", &[&lab.code("reset"), NEW]);
    lab.configure(&section(&slapd.ldaps()));
    server.reload();
    server.device(1).answer("reset", NEW, &asked).is(REJECT);
    server.logged("account_changed");
    assert!(slapd.accepts(&dn("reset")));

    lab.configure("client = [{ password_change = true, mode = 'append' }]");
    lab.run("check", "")
        .exits(1)
        .says("need mode = \"challenge\"");
}

#[test]
#[ignore = "needs slapd"]
fn a_lock_that_is_set_between_the_prompts_stops_the_change() {
    let lab = Lab::v2();
    let slapd = directory(&lab);
    let server = lab.serve(&(CLIENTS.to_owned() + &section(&slapd.ldaps())));
    lab.run("why expired", "").says("grace logins");
    for name in ["reset", "expired"] {
        let asked = converse(&server.device(1), name, &[&lab.code(name), NEW]);
        slapd.modify(&format!(
            "dn: {}\nchangetype: modify\nadd: pwdAccountLockedTime\npwdAccountLockedTime: 000001010000Z\n",
            dn(name)
        ));
        server.device(1).answer(name, NEW, &asked).is(REJECT);
        server.logged_detail("password_change_failed", "locked");
        assert!(!slapd.accepts_with(&dn(name), NEW));
    }
}

#[test]
#[ignore = "needs slapd"]
fn a_change_that_gets_no_answer_is_told_as_unknown_and_is_not_sent_again() {
    let lab = Lab::v2();
    let slapd = directory(&lab);
    let relay = Relay::to(slapd.port);
    relay.set(Trouble::CloseOnExtended);
    let server = lab.serve(&(CLIENTS.to_owned() + &section(&plaintext(&[relay.port, slapd.port]))));
    let reply = converse(&server.device(1), "reset", &[&lab.code("reset"), NEW, NEW]).is(REJECT);
    assert_has(&reply.message(), "may or may not have been changed");
    assert_eq!(server.logged("password_change_unknown")["level"], "WARN");
    assert!(slapd.accepts_with(&dn("reset"), NEW));
}

#[test]
#[ignore = "needs slapd and Redis"]
fn another_server_can_go_on_and_redis_and_the_history_hold_no_password() {
    let (lab, redis) = (Lab::v2(), Redis::start("rdbcompression no"));
    let slapd = directory(&lab);
    let settings = [
        "history.file = 'history.db'\n",
        &state(&[&redis], ""),
        CLIENTS,
        &section(&slapd.ldaps()),
    ];
    let servers = pair(&lab, &settings.concat());
    let mut reply = servers[0].device(1).challenge("reset");
    for (server, answer) in [(1, lab.code("reset").as_str()), (0, NEW), (1, NEW)] {
        let stored = redis.dump();
        let key = reply.texts(STATE)[0].split_once('.').unwrap().1;
        assert!(stored.contains("challenges") && !stored.contains(MARK) && !stored.contains(key));
        reply = servers[server].device(1).answer("reset", answer, &reply);
    }
    reply.is(ACCEPT);
    servers[1].logged("password_changed");
    lab.run("log --json", "")
        .says("new_password_requested")
        .never_says(MARK);

    // A State whose key is wrong or missing opens nothing.
    for spoil in [
        |state: &str| state[..32].to_owned(),
        |state: &str| state[..33].to_owned() + &"A".repeat(22),
    ] {
        let device = servers[0].device(1);
        let entries = format!(
            "dn: {}\nchangetype: modify\nreplace: pwdReset\npwdReset: TRUE\n",
            dn("reset")
        );
        slapd.modify(&entries);
        let asked = device.log_in("reset", NEW).is(CHALLENGE);
        let answer =
            Request::new("reset", lab.code("reset")).with(STATE, spoil(asked.texts(STATE)[0]));
        device.ask(&answer).is(REJECT);
        servers[0].logged("unknown_state");
    }
}

#[test]
#[ignore = "needs slapd and FreeRADIUS"]
fn behind_an_upstream_the_new_password_must_pass_there_too() {
    let lab = Lab::v2();
    let slapd = directory(&lab);
    let nps = FreeRadius::start(Manner::Usual, "");
    let settings = [
        CLIENTS,
        &section(&(slapd.ldaps() + "\nupstream = 'nps'")),
        &freeradius::section(&[nps.port], ""),
    ];
    let server = lab.serve(&settings.concat());
    let reply = converse(&server.device(1), "reset", &[&lab.code("reset"), NEW, NEW]).is(REJECT);
    assert_has(&reply.message(), "Your password was changed.");
    server.logged("password_changed_only");
    assert_eq!(nps.asked().len(), 1);
    let asked = converse(&server.device(1), "expired", &[&lab.code("expired")]);
    assert_has(&asked.message(), "must be changed");
}

#[test]
#[ignore = "needs Samba, slapd, ocserv, openconnect, pam_radius, pamtester and root"]
fn openconnect_and_pam_change_passwords_in_samba_and_slapd() {
    isolated(|| {
        guide::add_server_address();
        let (samba, lab) = (Samba::start(), Lab::v1());
        for name in ["vpn", "ssh", "old", "kiosk"] {
            Samba::add_user(name, "--must-change-at-next-login");
            lab.esa.add_user(name, Enrolment::HARD_TOKEN);
        }
        Samba::replace("kiosk", "userWorkstations: KIOSK1");
        succeed("samba-tool domain passwordsettings set --complexity=on --min-pwd-age=0");
        let slapd = directory(&lab);
        let openldap = section(&slapd.ldaps()).replace("name = 'corp'", "name = 'unix'");
        let stores = ["password_change = true\n", &samba.section(), &openldap].concat();
        let guide = Guide::of("pam_radius");
        let server = lab.serve(&guide.server_settings(&stores));
        guide.install("/etc/pam_radius_auth.conf", "");
        guide.install("/etc/pam.d/sshd", "");
        let _ocserv = start_ocserv(&lab);
        let pam = |name: &str, answers: &str| {
            run(
                &mut command(&format!("pamtester sshd {name} authenticate")),
                answers,
            )
        };
        let answers = |name| {
            format!(
                "{PASSWORD}\n{}\ns3cret\ns3cret\n{NEW}\n{NEW}\n",
                lab.code(name)
            )
        };

        pam("ssh", "wrong\n").exits(1);
        server.logged("wrong_password");
        pam("ssh", &answers("ssh"))
            .exits(0)
            .says("That password is not allowed.");
        pam("expired", &answers("expired"))
            .exits(0)
            .says("That password is too short.");
        for name in ["vpn", "reset"] {
            openconnect(&lab, name, &answers(name))
                .exits(0)
                .says("Your password must be changed.")
                .says("COOKIE=");
        }
        pam("vpn", &format!("{NEW}\n{}\n", lab.code("vpn"))).exits(0);

        // The lapsed password has hidden this restriction.
        pam("kiosk", &answers("kiosk")).exits(1);
        server.logged_detail("password_changed_only", "workstation");

        Samba::expire_password("old");
        pam("old", "wrong\n").exits(1);
        server.logged("wrong_password");
        lab.run("why old", "").says("the password has expired");
        pam("old", &answers("old")).exits(0);
    });
}
