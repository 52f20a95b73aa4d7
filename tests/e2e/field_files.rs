//! The files that administrators really have, and the slips that they make in their first hour.

use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

use esa_radius::simulator::Enrolment;

use crate::eap::log_in;
use crate::support::eapol::{SERVER_NAME, TTLS_PAP};
use crate::support::lab::{BINARY, Lab, MANAGEMENT};
use crate::support::process::{Process, command, run};
use crate::support::server::Server;
use crate::support::slapd::{Slapd, section};
use crate::support::{MARK, PASSWORD, PATIENCE, assert_has};

const KEY_PASSWORD: &str = "pfx-s3cret-ü";

fn openssl(lab: &Lab, words: &str) {
    let words = words.replace("PASSWORD", &format!("pass:{KEY_PASSWORD}"));
    run(
        command(&format!("openssl {words}")).current_dir(&lab.folder),
        "",
    )
    .exits(0);
}

/// A root in `ca.pem`, which is all that the supplicant trusts, an issuing authority, and a server.
fn lab_with_chain() -> Lab {
    let lab = Lab::v1();
    let new = "req -x509 -newkey rsa:2048 -nodes";
    openssl(
        &lab,
        &format!("{new} -subj /CN=root -keyout ca.key -out ca.pem"),
    );
    openssl(
        &lab,
        &format!(
            "{new} -subj /CN=issuing -keyout issuing.key -out issuing.pem -CA ca.pem -CAkey ca.key"
        ),
    );
    openssl(
        &lab,
        &format!(
            "{new} -days 90 -subj /CN={SERVER_NAME} -keyout radius.key -out radius.pem -CA issuing.pem -CAkey issuing.key \
             -addext basicConstraints=CA:false -addext subjectAltName=DNS:{SERVER_NAME}"
        ),
    );
    lab.write("above.pem", lab.read("ca.pem") + &lab.read("issuing.pem"));
    lab.write("chain.pem", lab.read("above.pem") + &lab.read("radius.pem"));
    lab
}

fn eap(keys: &str) -> String {
    format!(
        "eap = {{ {} }}\nclient = [{{ mode = 'append' }}]",
        keys.replace("PASSWORD", &format!("'{KEY_PASSWORD}'"))
    )
}

fn assert_serves(lab: &Lab, server: &Server, keys: &str) {
    lab.configure(&eap(keys));
    assert_eq!(server.reload()["message"], "reloaded", "{keys}");
    let field = format!("{PASSWORD}{}", lab.code("token"));
    log_in(lab, server, (TTLS_PAP, "1.2"), "token", &field).has_matching_keys(1);
}

fn assert_names_the_password(lab: &Lab, files: &str) {
    for (keys, error) in [
        ("", "set `key_password`"),
        (", key_password = 'other-s3cret'", "is not its password"),
        (", key_password = \"s3cret\\u0000\"", "is not its password"),
    ] {
        lab.configure(&eap(&format!("{files}{keys}")));
        lab.run("check", "").exits(1).says(error).never_says(MARK);
    }
}

#[test]
#[ignore = "needs OpenSSL"]
fn the_servers_own_certificate_may_have_critical_application_policies() {
    let lab = lab_with_chain();
    openssl(
        &lab,
        "req -x509 -key radius.key -subj /CN=radius -out critical.pem \
         -addext 1.3.6.1.4.1.311.21.10=critical,DER:300c300a06082b06010505070301",
    );
    let own = "certificate = 'critical.pem'\nkey = 'radius.key'\n";
    let server = lab.serve(&format!(
        "[eap]\n{own}[radsec]\nlisten = '127.0.0.1:0'\nca_file = 'ca.pem'\n{own}\
         [console]\nlisten = '127.0.0.1:0'\nviewers = 'staff'\n{own}"
    ));
    server.device(1).two_steps("token", &lab.code("token"));
    lab.configure(&format!("[state]\nredis = 'rediss://127.0.0.1'\n{own}"));
    lab.run("check", "").exits(1).says("a critical extension");
}

#[test]
#[ignore = "needs OpenSSL and eapol_test"]
fn a_pfx_loads_in_each_form_that_windows_has_written() {
    let lab = lab_with_chain();
    let server = lab.serve("");
    let export = "pkcs12 -export -in radius.pem -inkey radius.key -certfile above.pem -out radius.pfx -keyex -LMK -CSP Microsoft";
    for form in [
        "-keypbe AES-256-CBC -certpbe AES-256-CBC -macalg sha256",
        "-keypbe PBE-SHA1-3DES -certpbe PBE-SHA1-3DES -macalg sha1",
        "-legacy -keypbe PBE-SHA1-3DES -certpbe PBE-SHA1-RC2-40 -macalg sha1",
    ] {
        openssl(&lab, &format!("{export} {form} -passout pass:"));
        assert_serves(&lab, &server, "certificate = 'radius.pfx'");
        openssl(&lab, &format!("{export} {form} -passout PASSWORD"));
        assert_serves(
            &lab,
            &server,
            "certificate = 'radius.pfx', key_password = PASSWORD",
        );
        assert_names_the_password(&lab, "certificate = 'radius.pfx'");
    }
}

#[test]
#[ignore = "needs OpenSSL and eapol_test"]
fn chains_and_keys_load_in_any_order_and_encoding() {
    let lab = lab_with_chain();
    let server = lab.serve("");
    openssl(
        &lab,
        "crl2pkcs7 -nocrl -certfile chain.pem -outform DER -out der.p7b",
    );
    openssl(&lab, "crl2pkcs7 -nocrl -certfile chain.pem -out pem.p7b");
    let relabelled = lab
        .read("pem.p7b")
        .replace("PKCS7", "CERTIFICATE")
        .replace('\n', "\r\n");
    lab.write(
        "certsrv.p7b",
        Vec::from_iter(relabelled.encode_utf16().flat_map(u16::to_le_bytes)),
    );
    for chain in ["der.p7b", "pem.p7b", "certsrv.p7b", "chain.pem"] {
        assert_serves(
            &lab,
            &server,
            &format!("certificate = '{chain}', key = 'radius.key'"),
        );
    }
    for form in [
        "pkey -outform DER",
        "rsa -traditional -outform DER",
        "rsa -traditional -des3 -passout PASSWORD",
        "rsa -traditional -aes256 -passout PASSWORD",
        "pkcs8 -topk8 -passout PASSWORD",
        "pkcs8 -topk8 -v2 des3 -v2prf hmacWithSHA1 -passout PASSWORD",
        "pkcs8 -topk8 -v1 PBE-SHA1-3DES -passout PASSWORD",
        "pkcs8 -topk8 -outform DER -passout PASSWORD",
    ] {
        openssl(&lab, &format!("{form} -in radius.key -out other.key"));
        assert_serves(
            &lab,
            &server,
            "certificate = 'chain.pem', key = 'other.key', key_password = PASSWORD",
        );
        if form.contains("PASSWORD") {
            let files = "certificate = 'chain.pem', key = 'other.key'";
            assert_names_the_password(&lab, files);
        }
    }
    lab.write("both.pem", lab.read("radius.key") + &lab.read("chain.pem"));
    assert_serves(&lab, &server, "certificate = 'both.pem'");
}

#[test]
#[ignore = "needs OpenSSL"]
fn every_place_that_names_a_certificate_takes_them_and_a_wrong_file_is_called_what_it_is() {
    let lab = lab_with_chain();
    openssl(
        &lab,
        "pkcs12 -export -in radius.pem -inkey radius.key -out radius.pfx -passout PASSWORD",
    );
    openssl(
        &lab,
        "crl2pkcs7 -nocrl -certfile above.pem -certfile esa.pem -outform DER -out all.p7b",
    );
    let own = format!("certificate = 'radius.pfx'\nkey_password = '{KEY_PASSWORD}'\n");
    let trust = "ca_file = 'all.p7b'\n";
    lab.configure(&format!(
        "[esa]\n{trust}[radsec]\n{own}{trust}[state]\nredis = 'rediss://127.0.0.1'\n{own}{trust}\
         [console]\nlisten = '127.0.0.1:0'\nviewers = 'staff'\n{own}{}",
        section(&format!("urls = 'ldaps://127.0.0.1'\n{own}{trust}"))
    ));
    lab.run("check", "").exits(0);
    lab.serve("esa.ca_file = 'all.p7b'")
        .device(1)
        .two_steps("token", &lab.code("token"));

    openssl(
        &lab,
        "req -new -key radius.key -subj /CN=radius -out radius.csr",
    );
    lab.write("store.sst", b"\0\0\0\0CERT\x20\0\0\0");
    lab.write("cut.pem", &lab.read("chain.pem")[..2000]);
    openssl(
        &lab,
        "x509 -req -in radius.csr -signkey radius.key -out v1.pem",
    );
    openssl(&lab, "x509 -in radius.pem -outform DER -out radius.cer");
    let bytes = |name| std::fs::read(lab.path(name)).unwrap();
    lab.write("cut.pfx", &bytes("radius.pfx")[..900]);
    lab.write("cut.cer", &bytes("radius.cer")[..300]);
    lab.write("mixed.cer", [bytes("radius.cer"), bytes("ca.pem")].concat());
    for (keys, error) in [
        ("certificate = 'cut.pfx'", "damaged or cut short"),
        ("certificate = 'cut.cer'", "damaged or cut short"),
        ("certificate = 'mixed.cer'", "in the same form"),
        ("certificate = 'v1.pem', key = 'radius.key'", "version 1"),
        ("certificate = 'radius.csr'", "a request for a certificate"),
        ("certificate = 'store.sst'", "as .p7b"),
        ("certificate = 'cut.pem'", "damaged or cut short"),
        ("certificate = 'users.toml'", "it is none of"),
        ("certificate = 'radius.key'", "a key, and no certificate"),
        ("certificate = 'radius.pem'", "needs `key`"),
        (
            "certificate = 'radius.pem', key = 'ca.pem'",
            "no private key",
        ),
        (
            "certificate = 'radius.pem', key = 'ca.key'",
            "not the key of that certificate",
        ),
    ] {
        lab.configure(&eap(keys));
        lab.run("check", "").exits(1).says(error);
    }
    lab.configure("esa.ca_file = 'radius.pfx'");
    lab.run("check", "").exits(1).says("without its key");
}

#[test]
#[ignore = "needs OpenSSL"]
fn joined_binary_files_are_all_read_and_a_renewed_certificate_is_preferred() {
    let lab = lab_with_chain();
    let mut joined = Vec::new();
    for days in [5, 400] {
        let words = format!(
            "req -x509 -key radius.key -subj /CN=radius -days {days} -outform DER -out {days}.cer"
        );
        openssl(&lab, &words);
        joined.extend(std::fs::read(lab.path(&format!("{days}.cer"))).unwrap());
    }
    lab.write("both.cer", joined);
    lab.configure(&eap("certificate = '5.cer', key = 'radius.key'"));
    lab.run("check", "").exits(0).says("expires at 2");
    lab.configure(&eap("certificate = 'both.cer', key = 'radius.key'"));
    lab.run("check", "").exits(0).never_says("expires");
}

#[test]
fn a_pasted_second_section_is_named_as_such() {
    let lab = Lab::v1();
    lab.configure("");
    lab.write(
        "config.toml",
        lab.read("config.toml") + "[server] # metrics\nthreads = 2\n",
    );
    lab.run("check", "")
        .exits(1)
        .says("move these lines into that one");
}

#[test]
fn mschapv2_with_a_directory_that_cannot_check_it_is_warned_of_beside_a_local_store() {
    let lab = Lab::v2();
    let directory = section("urls = 'ldaps://127.0.0.1'");
    lab.configure(&format!("client = [{{ profile = 'rras' }}]\n{directory}"));
    lab.run("check", "")
        .exits(0)
        .says("one of its directories cannot check");
}

#[test]
fn a_list_of_users_gives_the_right_names_or_the_true_cause_and_a_dry_run_agrees() {
    let lab = Lab::v1();
    lab.configure(MANAGEMENT);
    let from = |contents: &[u8], flags: &str| {
        lab.write("list", contents);
        lab.run(&format!("esa provision-sms --from list {flags}"), "")
    };
    let table = b"\r\nName       SamAccountName\r\n----       --------------\r\nApp, Alice app\r\n";
    assert_eq!(
        from(table, "--dry-run").exits(0).stdout,
        "app: would be enrolled in text messages\n"
    );
    lab.esa.add_user("guest@partner.example", Enrolment::NONE);
    let principals = b"UserPrincipalName\napp@corp.example\nguest@partner.example\n";
    for flags in ["--dry-run", ""] {
        let output = from(principals, flags)
            .exits(3)
            .says("is SamAccountName")
            .stdout;
        assert_eq!(output.matches("failed").count(), 1);
        from(b"PK\x03\x04\x14\0\x06\0\xff", flags)
            .exits(1)
            .says("Save As, and then CSV");
    }
}

#[test]
fn the_help_says_that_the_list_of_users_is_one_array() {
    let lab = Lab::v2();
    lab.configure(MANAGEMENT);
    lab.run("esa users --help", "")
        .says("one array for `users`");
    let listed: serde_json::Value =
        serde_json::from_str(&lab.run("esa users --json", "").stdout).unwrap();
    assert_eq!(listed.as_array().unwrap().len(), 5);
}

#[test]
fn an_invisible_character_and_a_misplaced_key_are_named() {
    let lab = Lab::v1();
    for (line, name) in [
        (
            "format =\u{a0}\"json\"",
            "2:9: this is a no-break space (U+00A0)",
        ),
        (
            "\u{a0}\u{a0}format = \"json\"",
            "2:1: this is a no-break space",
        ),
        (
            "format = \"json\"\u{200b}",
            "an invisible character (U+200B)",
        ),
    ] {
        lab.write("config.toml", format!("[log]\n{line}\n"));
        lab.run("check", "").exits(1).says(name);
    }
    for (settings, home) in [
        (
            "client = [{ password_failures = 9 }]",
            "it belongs in [limits]",
        ),
        (
            "client = [{ rule = [{ mode = 'push' }] }]",
            "it belongs in [[client]], above",
        ),
        ("client = [{ vlan = 20 }]", "it belongs in [[client.rule]]"),
    ] {
        lab.configure(settings);
        lab.run("check", "")
            .exits(1)
            .says(home)
            .never_says("the keys here");
    }
}

#[test]
#[ignore = "needs slapd"]
fn ldaps_on_the_plain_port_is_blamed_on_the_scheme() {
    let (lab, slapd) = (Lab::v1(), Slapd::start("", false));
    let urls = slapd
        .ldaps()
        .replace(&slapd.tls_port.to_string(), &slapd.port.to_string());
    lab.configure(&section(&urls));
    lab.run("doctor", "")
        .exits(1)
        .says("says ldaps://, but this port speaks plain LDAP")
        .never_says("firewall");
}

#[test]
fn a_short_password_gets_a_warning() {
    let lab = Lab::v1();
    lab.configure("");
    lab.run("user add bob --password-stdin", "a")
        .exits(0)
        .says("warning: a password of under 8");
    lab.run("user passwd bob --password-stdin", PASSWORD)
        .exits(0)
        .never_says("warning");
}

#[test]
fn lines_for_the_journal_have_their_priorities() {
    let lab = Lab::v1();
    lab.configure("log.format = 'text'\nclient = [{ sign_replies = false }]");
    let serve = |stream: &str| {
        let script = format!("JOURNAL_STREAM={stream} exec {BINARY} serve --config config.toml");
        let mut server = Process::start(command("sh -c").arg(script).current_dir(&lab.folder));
        server.wait_for("ready");
        server.stderr()
    };
    let log = serve("$(stat -L -c %d:%i /proc/$$/fd/2)");
    assert!(log.contains(" WARN ") && log.contains(" INFO "));
    for line in log.lines() {
        assert!(
            line.starts_with(if line.contains(" WARN ") {
                "<4>"
            } else {
                "<6>"
            }),
            "{line}"
        );
    }
    assert!(!serve("1:1").contains("<6>"));
}

#[test]
fn an_abstract_notify_socket_is_told_of_readiness() {
    let name = format!("esa-radius-test-{}", std::process::id());
    let socket = UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(&name).unwrap()).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let lab = Lab::v1();
    lab.configure("");
    let _server = Server::start(
        &lab,
        lab.command("serve")
            .env("NOTIFY_SOCKET", format!("@{name}")),
    );
    let mut message = [0; 64];
    let length = socket.recv(&mut message).unwrap();
    assert_has(str::from_utf8(&message[..length]).unwrap(), "READY=1");
}
