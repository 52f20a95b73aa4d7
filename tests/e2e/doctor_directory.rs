//! `doctor` passes no set-up in which nobody can log in, or in which a rule is dead.

use std::time::Duration;

use crate::support::lab::Lab;
use crate::support::namespace::isolated;
use crate::support::process::succeed;
use crate::support::redis::Redis;
use crate::support::relay::{Relay, Trouble};
use crate::support::slapd::{SUFFIX, Slapd, group, person, plaintext, section};

fn directory() -> Slapd {
    let empty = format!("dn: ou=empty,{SUFFIX}\nobjectClass: organizationalUnit\nou: empty\n\n");
    Slapd::start(
        &[person("bob", "uid: robert"), group("vpn", "uid=bob"), empty].concat(),
        false,
    )
}

#[test]
#[ignore = "needs slapd"]
fn a_directory_in_which_nobody_can_be_found_fails() {
    let (lab, slapd) = (Lab::v1(), directory());
    let right = section(&slapd.ldaps());
    for (settings, cure) in [
        (
            right.replace("openldap", "active-directory"),
            "kind = \"openldap\"",
        ),
        (
            right.replace("base_dn = '", "base_dn = 'ou=empty,"),
            "finds no user",
        ),
        (
            right.replace("base_dn = '", "base_dn = 'ou=absent,"),
            "correct base_dn",
        ),
        (right.clone() + "name_attribute = 'mail'", "finds no user"),
        (
            right.clone() + "user_filter = '(&(uid={username})(title=vpn))'",
            "user_filter",
        ),
        (
            right.clone()
                + "group_base_dn = 'ou=absent,dc=example,dc=test'\n[[client]]\ngroup_attribute = 'Class'",
            "group_base_dn",
        ),
    ] {
        lab.configure(&settings);
        lab.run("doctor", "").exits(1).says(cure);
    }
    lab.configure(&right);
    lab.run("doctor", "").exits(0).says("All checks passed");
}

#[test]
#[ignore = "needs slapd"]
fn a_rule_that_can_match_nobody_fails() {
    let (lab, slapd) = (Lab::v1(), directory());
    let with =
        |keys: &str| lab.configure(&format!("{}[[client]]\n{keys}", section(&slapd.ldaps())));
    for (keys, finding) in [
        ("rule = [{ group = 'vpm' }]", "no store has the group vpm"),
        (
            "rule = [{ group = ['vpn', 'cn=x,dc=example,dc=test'], deny = true }]",
            "no store has the group cn=x",
        ),
        (
            "rule = [{ group = 'vpn', store = 'local' }]",
            "no store has the group vpn",
        ),
        (
            "exempt = [{ group = 'robots' }]",
            "no store has the group robots",
        ),
        (
            "rule = [{ user = 'robert', deny = true }]",
            "own name for this person, bob",
        ),
        (
            "rule = [{ user = 'bob@corp.example', deny = true }]",
            "own name for this person, bob",
        ),
    ] {
        with(keys);
        lab.run("doctor", "").exits(1).says(finding);
    }
    with("rule = [{ group = ['VPN', 'staff', 'cn=vpn,dc=example,dc=test'], user = 'Bob' }]");
    lab.run("doctor", "").exits(0).says("All checks passed");
}

#[test]
#[ignore = "needs slapd"]
fn a_slow_search_for_groups_is_traced_to_its_index() {
    let (lab, slapd) = (Lab::v1(), directory());
    let relay = Relay::to(slapd.port);
    relay.set(Trouble::SlowRequest(
        "uniqueMember",
        Duration::from_millis(300),
    ));
    lab.configure(&(section(&plaintext(&[relay.port])) + "[[client]]\nrule = [{ group = 'vpn' }]"));
    lab.run("doctor", "")
        .exits(1)
        .says("olcDbIndex: uniqueMember eq");
}

#[test]
fn a_client_whose_only_store_is_empty_fails() {
    let lab = Lab::v1();
    lab.configure("");
    lab.write("users.toml", "version = 1\n");
    lab.run("doctor", "").exits(1).says("esa-radius user add");
}

#[test]
#[ignore = "needs Redis"]
fn a_redis_account_must_have_every_command_that_logins_need() {
    let lab = Lab::v1();
    let redis = Redis::start(
        "user few on >redis-s3cret ~* +eval +info +hset +hmget\n\
         user hosted on >redis-s3cret ~* +@all -info\n\
         user enough on >redis-s3cret ~esa-radius:* +eval +info +get +set +del +pttl +decr +hset +hmget",
    );
    let settings = |name: &str| {
        format!(
            "[state]\nredis = ['{}']\nusername = '{name}'\npassword = 'redis-s3cret'\ntimeout = '5s'",
            redis.url()
        )
    };
    for (name, finding) in [
        ("few", "may not run SET GET PTTL DECR DEL"),
        ("hosted", "Redis Enterprise"),
    ] {
        assert_eq!(
            lab.serve(&settings(name)).metric("backend_up", "redis"),
            0.0
        );
        lab.run("doctor", "").exits(1).says(finding);
    }
    let server = lab.serve(&settings("enough"));
    server.device(1).two_steps("token", &lab.code("token"));
    assert!(server.lines("Redis is lost").is_empty());
    lab.run("doctor", "").exits(0).says("All checks passed");
}

#[test]
#[ignore = "needs root"]
fn as_root_it_tries_the_files_as_the_service_would() {
    isolated(|| {
        succeed("adduser --quiet --system --group --no-create-home esa-radius");
        succeed("mkdir -p /etc/systemd/system/esa-radius.service.d /var/log/radius");
        succeed("chown esa-radius /var/log/radius");
        let unit = include_str!("../../systemd/esa-radius.service");
        std::fs::write("/etc/systemd/system/esa-radius.service", unit).unwrap();
        let lab = Lab::v1();
        succeed(&format!("chmod 755 {}", lab.folder.path().display()));
        let secret = lab.write("esa.secret", "auth-s3cret");
        let doctor = |more: &str| {
            lab.configure(&format!("esa.password = {{ file = 'esa.secret' }}\n{more}"));
            lab.run("doctor", "")
        };
        doctor("").exits(0).says("esa-radius can read and write");

        succeed(&format!("chmod 640 {}", secret.display()));
        doctor("")
            .exits(1)
            .says("esa-radius cannot read")
            .says("esa.secret");
        succeed(&format!("chgrp esa-radius {}", secret.display()));

        let audit = "log.audit_file = '/var/log/radius/audit.jsonl'";
        doctor(audit)
            .exits(1)
            .says("ReadWritePaths=/var/log/radius");
        let drop_in = "[Service]\nReadWritePaths=/var/log/radius\n";
        std::fs::write(
            "/etc/systemd/system/esa-radius.service.d/override.conf",
            drop_in,
        )
        .unwrap();
        doctor(audit).exits(0).says("All checks passed");
        succeed("touch /var/log/radius/audit.jsonl");
        doctor(audit).exits(1).says("esa-radius cannot write");
    });
}
