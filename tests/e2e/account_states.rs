//! Where no bind is made, the entry must give every refusal that a bind would.

use esa_radius::simulator::Enrolment;
use jiff::{SignedDuration, Timestamp};

use crate::support::PASSWORD;
use crate::support::lab::Lab;
use crate::support::server::Server;
use crate::support::slapd::{
    SUFFIX, Setup, Slapd, foreign_schema, person, plaintext, reader, section,
};
use crate::support::wire::*;

const ADMITTED: &str = "code_accepted";
const CLIENTS: &str = "[[client]]\nmode = 'otp-only'\n[[client]]\n";
pub const PPOLICY: &str = "overlay ppolicy\nppolicy_default cn=usual,dc=example,dc=test";

pub fn minutes_from_now(minutes: i64) -> String {
    let time = Timestamp::now() + SignedDuration::from_mins(minutes);
    time.strftime("%Y%m%d%H%M%SZ").to_string()
}

pub fn policy(name: &str, limits: &str) -> String {
    format!(
        "dn: cn={name},{SUFFIX}\nobjectClass: device\nobjectClass: pwdPolicy\ncn: {name}\n\
         pwdAttribute: userPassword\npwdLockout: TRUE\npwdMustChange: TRUE\n{limits}\n\n"
    )
}

/// One user for each case, named `u0` and so on.
fn people(lab: &Lab, cases: &[(String, &str)]) -> String {
    let entry = |(number, (state, _)): (usize, &(String, &str))| {
        lab.esa
            .add_user(&format!("u{number}"), Enrolment::HARD_TOKEN);
        person(&format!("u{number}"), state)
    };
    cases.iter().enumerate().map(entry).collect()
}

#[track_caller]
fn code_alone_gives(lab: &Lab, server: &Server, name: &str, reason: &str) {
    let code = if reason == ADMITTED { ACCEPT } else { REJECT };
    assert_eq!(
        server.device(1).log_in(name, &lab.code(name)).code,
        code,
        "{name}: {reason}"
    );
    server.logged(reason);
}

#[test]
#[ignore = "needs slapd and ldapwhoami"]
fn each_state_of_ppolicy_is_judged_as_slapd_judges_it() {
    let at = |name: &str, minutes| format!("{name}: {}", minutes_from_now(minutes));
    let under =
        |name: &str, state: String| format!("pwdPolicySubentry: cn={name},{SUFFIX}\n{state}");
    let cases = [
        (String::new(), ADMITTED),
        ("pwdAccountLockedTime: 20200101000000Z".into(), ADMITTED),
        (at("pwdAccountLockedTime", -10), "account_locked"),
        (at("pwdAccountLockedTime", 60), ADMITTED),
        (
            "pwdAccountLockedTime: 000001010000Z".into(),
            "account_locked",
        ),
        (
            under("for-good", at("pwdAccountLockedTime", -9999)),
            "account_locked",
        ),
        (at("pwdAccountTmpLockoutEnd", 10), "account_locked"),
        (at("pwdAccountTmpLockoutEnd", -10), ADMITTED),
        (at("pwdStartTime", 60), "account_restricted"),
        (at("pwdEndTime", -1), "account_expired"),
        (
            at("pwdStartTime", -1) + "\n" + &at("pwdEndTime", 60),
            ADMITTED,
        ),
        (at("pwdChangedTime", -30), ADMITTED),
        (at("pwdChangedTime", -90), "password_expired"),
        (under("graceful", at("pwdChangedTime", -90)), ADMITTED),
        (
            under(
                "graceful",
                at("pwdChangedTime", -90) + "\n" + &at("pwdGraceUseTime", -1),
            ),
            "password_expired",
        ),
        (
            under("graceful", at("pwdChangedTime", -900)),
            "password_expired",
        ),
        (under("idle", at("pwdLastSuccess", -90)), "account_locked"),
        (under("idle", at("pwdLastSuccess", -30)), ADMITTED),
        (under("idle", at("pwdChangedTime", -90)), "account_locked"),
        (under("lax", at("pwdAccountLockedTime", -10)), ADMITTED),
        (under("lax", at("pwdLastSuccess", -90)), ADMITTED),
    ];
    let lab = Lab::v1();
    let entries = [
        policy("usual", "pwdLockoutDuration: 1800\npwdMaxAge: 3600"),
        policy("for-good", "pwdLockoutDuration: 0"),
        policy(
            "graceful",
            "pwdMaxAge: 3600\npwdGraceAuthNLimit: 1\npwdGraceExpiry: 7200",
        ),
        policy("idle", "pwdMaxIdle: 3600"),
        policy("lax", "pwdMaxIdle: 3600").replace("pwdLockout: TRUE", "pwdLockout: FALSE"),
        people(&lab, &cases),
    ];
    let setup = Setup {
        global: "moduleload ppolicy",
        database: &format!("lastbind on\n{PPOLICY}"),
        ..Setup::default()
    };
    let slapd = Slapd::with(&setup, &entries.concat());
    let ldap = section(&plaintext(&[slapd.port]));
    let server = lab.serve(&format!(
        "{ldap}password_policy_dn = 'cn=usual,{SUFFIX}'\n{CLIENTS}"
    ));
    for (number, (state, reason)) in cases.iter().enumerate() {
        code_alone_gives(&lab, &server, &format!("u{number}"), reason);
        let is_accepted = slapd.accepts(&format!("uid=u{number},{SUFFIX}"));
        assert_eq!(
            is_accepted,
            *reason == ADMITTED,
            "slapd disagrees about {state}"
        );
    }
    server.device(2).log_in("u12", PASSWORD).is(REJECT);
    server.logged("password_expired");

    lab.configure(&format!("{ldap}{CLIENTS}"));
    lab.run("doctor", "").says("set password_policy_dn");
}

#[test]
#[ignore = "needs slapd"]
fn a_lone_policy_is_the_default_and_a_reset_password_admits_nobody() {
    let lab = Lab::v1();
    let cases = [
        ("pwdAccountLockedTime: 20200101000000Z".to_owned(), ADMITTED),
        ("pwdReset: TRUE".to_owned(), "password_must_change"),
    ];
    let entries =
        policy("usual", "pwdLockoutDuration: 1800") + &people(&lab, &cases) + &reader(SUFFIX);
    let setup = Setup {
        global: "moduleload ppolicy",
        database: &format!(
            "access to attrs=pwdAccountLockedTime by * none\naccess to * by * read\n{PPOLICY}"
        ),
        ..Setup::default()
    };
    let slapd = Slapd::with(&setup, &entries);
    let settings = section(&plaintext(&[slapd.port])) + CLIENTS;
    let server = lab.serve(&settings);
    code_alone_gives(&lab, &server, "u0", ADMITTED);
    code_alone_gives(&lab, &server, "u1", "password_must_change");
    server.device(2).log_in("u1", PASSWORD).is(REJECT);
    server.logged("password_must_change");
    server.device(2).log_in("u1", "wrong").is(REJECT);
    server.logged("wrong_password");

    let blind = lab.serve(&settings.replace("cn=admin", "cn=reader"));
    code_alone_gives(&lab, &blind, "u0", "account_restricted");
    lab.run("doctor", "")
        .exits(1)
        .says("let bind_dn read pwdAccountLockedTime");
}

#[test]
#[ignore = "needs slapd"]
fn a_hidden_policy_or_state_admits_nobody() {
    let hidden_policy = format!("access to dn=cn=usual,{SUFFIX} by * none");
    let hidden = |attribute| format!("access to attrs={attribute} by * none");
    let expired = format!("pwdChangedTime: {}", minutes_from_now(-90));
    for (access, state) in [
        (
            hidden_policy.clone(),
            format!("{expired}\npwdPolicySubentry: cn=usual,{SUFFIX}"),
        ),
        (
            format!("{hidden_policy}\n{}", hidden("pwdAccountLockedTime")),
            "pwdAccountLockedTime: 000001010000Z".into(),
        ),
        (hidden("pwdMaxAge"), expired.clone()),
        (hidden("pwdChangedTime"), expired.clone()),
        (
            "access to attrs=pwdChangedTime by * search".into(),
            expired.clone(),
        ),
        (hidden("pwdReset"), "pwdReset: TRUE".into()),
        (hidden("pwdEndTime"), "pwdEndTime: 20200101000000Z".into()),
    ] {
        let lab = Lab::v1();
        let entries =
            policy("usual", "pwdMaxAge: 3600") + &people(&lab, &[(state, "")]) + &reader(SUFFIX);
        let setup = Setup {
            global: "moduleload ppolicy",
            database: &format!("{access}\naccess to * by * read\n{PPOLICY}"),
            ..Setup::default()
        };
        let slapd = Slapd::with(&setup, &entries);
        let ldap = section(&plaintext(&[slapd.port])).replace("cn=admin", "cn=reader");
        code_alone_gives(
            &lab,
            &lab.serve(&(ldap + CLIENTS)),
            "u0",
            "account_restricted",
        );
        if access == hidden_policy {
            lab.run("doctor", "")
                .says("bind_dn sees no policy")
                .never_says("All checks passed");
        }
    }
}

#[test]
#[ignore = "needs slapd"]
fn the_states_of_389_and_freeipa_are_read() {
    let failed = |count, minutes| {
        format!(
            "krbLoginFailedCount: {count}\nkrbLastFailedAuth: {}",
            minutes_from_now(minutes)
        )
    };
    let at = |name: &str, minutes| format!("{name}: {}", minutes_from_now(minutes));
    let cases = [
        ("nsAccountLock: TRUE".to_owned(), "account_disabled"),
        ("nsAccountLock: false".to_owned(), ADMITTED),
        (at("krbPrincipalExpiration", -1), "account_expired"),
        (at("krbPrincipalExpiration", 60), ADMITTED),
        (failed(6, -1), "account_locked"),
        (failed(5, -1), ADMITTED),
        (
            failed(3, -60) + "\nkrbPwdPolicyReference: cn=unseen",
            "account_restricted",
        ),
        (failed(6, -11), ADMITTED),
        (
            failed(6, -2) + "\n" + &at("krbLastAdminUnlock", -1),
            ADMITTED,
        ),
        (at("accountUnlockTime", 10), "account_locked"),
        (
            at("accountUnlockTime", 10) + "\npasswordRetryCount: 0",
            ADMITTED,
        ),
        (at("passwordExpirationTime", -1), "password_expired"),
        (
            "passwordExpirationTime: 19700101000000Z".to_owned(),
            "password_must_change",
        ),
    ];
    let schema = foreign_schema(
        &[
            "nsAccountLock",
            "krbPrincipalExpiration",
            "krbLoginFailedCount",
            "krbLastFailedAuth",
            "krbLastAdminUnlock",
            "krbPwdPolicyReference",
            "accountUnlockTime",
            "passwordRetryCount",
            "passwordExpirationTime",
        ],
        &[],
    );
    let lab = Lab::v1();
    let setup = Setup {
        global: &schema,
        ..Setup::default()
    };
    let slapd = Slapd::with(&setup, &people(&lab, &cases));
    let server = lab.serve(&(section(&plaintext(&[slapd.port])) + CLIENTS));
    for (number, (_, reason)) in cases.iter().enumerate() {
        code_alone_gives(&lab, &server, &format!("u{number}"), reason);
    }
    server.device(2).log_in("u0", PASSWORD).is(REJECT);
    server.logged("account_disabled");
}
