use crate::support::lab::Lab;
use crate::support::process::{Finished, command, run};
use crate::support::{PASSWORD, SECRET};

const DICTIONARIES: &str = "/usr/share/freeradius";

pub fn radclient(lab: &Lab, port: u16, kind: &str, attributes: &str) -> Finished {
    let secret = lab.write("radclient.secret", SECRET);
    let line = format!(
        "radclient -x -t 30 -d {DICTIONARIES} -S {} 127.0.0.1:{port} {kind}",
        secret.display()
    );
    run(&mut command(&line), attributes)
}

fn login(password: &str) -> String {
    format!("User-Name=token,User-Password={password},Message-Authenticator=0x00")
}

#[test]
#[ignore = "needs radclient"]
fn radclient_logs_in_probes_and_accounts() {
    let lab = Lab::v1();
    let server = lab.serve("");
    let first =
        radclient(&lab, server.port(), "auth", &login(PASSWORD)).says("Received Access-Challenge");
    let state = first
        .text
        .lines()
        .find(|line| line.trim().starts_with("State ="))
        .unwrap();
    let answer = format!("{},{state}", login(&lab.code("token")));
    radclient(&lab, server.port(), "auth", &answer)
        .exits(0)
        .says("Received Access-Accept");
    radclient(&lab, server.port(), "auth", &answer)
        .exits(1)
        .says("Received Access-Reject");
    radclient(&lab, server.port(), "status", "Message-Authenticator=0x00").exits(0);
    let port = server.addresses("accounting")[0].port();
    radclient(&lab, port, "acct", "User-Name=token,Acct-Status-Type=Stop").exits(0);
    assert!(
        server
            .process
            .stdout()
            .contains(r#""Acct-Status-Type":"Stop""#)
    );
}

#[test]
#[ignore = "needs radclient"]
fn radclient_reads_back_vendor_tagged_and_salted_attributes() {
    let attributes = [
        ("Cisco-AVPair", "\"shell:priv-lvl=15\""),
        ("ASA-Privilege-Level", "15"),
        ("CP-Gaia-SuperUser-Access", "1"),
        ("F5-LTM-User-Role", "Guest"),
        ("Fortinet-Client-IP-Address", "192.0.2.1"),
        ("Management-Privilege-Level", "15"),
        ("Framed-IPv6-Prefix", "2001:db8::/48"),
        ("Tunnel-Type:3", "L2TP"),
        ("Tunnel-Server-Endpoint:3", "\"192.0.2.9\""),
        ("Tunnel-Password:3", "\"a tunnel password of three blocks\""),
        ("MS-MPPE-Send-Key", "0x00112233445566778899aabbccddeeff"),
        // From Debian's files: vendors with wider type and length fields.
        ("USR-Channel", "7"),
        ("Lucent-Max-Shared-Users", "8"),
        ("SN-VPN-Name", "\"starent\""),
        ("WiMAX-Hotline-Indicator", "\"wimax\""),
    ];
    let lab = Lab::v1();
    let reply = attributes
        .map(|(name, value)| format!("'{name}' = '{}'\n", value.trim_matches('"')))
        .concat();
    let server = lab.serve(&format!("server.dictionaries = ['{DICTIONARIES}/dictionary']\n[[client]]\nmode = 'append'\n[client.reply]\n{reply}"));
    let field = format!("{PASSWORD}{}", lab.code("token"));
    let output = radclient(&lab, server.port(), "auth", &login(&field)).exits(0);
    attributes.iter().fold(output, |output, (name, value)| {
        output.says(&format!("\t{name} = {value}\n"))
    });
}

#[test]
#[ignore = "needs radclient"]
fn the_built_in_dictionaries_agree_with_radclients() {
    let vendors = include_str!("../../dictionaries/dictionary.vendors").lines();
    let texts = vendors.filter_map(
        |line| match line.split_whitespace().collect::<Vec<_>>()[..] {
            ["ATTRIBUTE", name, _, "string"] => Some(name),
            _ => None,
        },
    );
    let names: Vec<_> = texts.collect();
    let lab = Lab::v1();
    let reply: String = names.iter().map(|name| format!("{name} = 'x'\n")).collect();
    let server = lab.serve(&format!(
        "[[client]]\nmode = 'append'\n[client.reply]\n{reply}[[client.rule]]\nvlan = 20"
    ));
    let output = radclient(
        &lab,
        server.port(),
        "auth",
        &login(&format!("{PASSWORD}{}", lab.code("token"))),
    );
    let output = names.iter().fold(output, |output, name| {
        output.says(&format!("\t{name} = \"x\""))
    });
    output
        .says("Tunnel-Type:0 = VLAN")
        .says("Tunnel-Medium-Type:0 = IEEE-802")
        .says("Tunnel-Private-Group-Id:0 = \"20\"");
}

#[test]
#[ignore = "needs freeradius-common"]
fn every_dictionary_of_debians_loads_and_an_odd_type_fails_only_where_it_is_used() {
    let files = std::fs::read_dir(DICTIONARIES)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let files: Vec<_> = files.filter(|path| path.is_file()).collect();
    assert!(files.len() > 200);
    let lab = Lab::v1();
    for file in &files {
        lab.configure(&format!("server.dictionaries = [{file:?}]"));
        lab.run("check", "").exits(0);
    }
    lab.configure(&format!(
        "server.dictionaries = {files:?}\nclient = [{{ reply = {{ WiMAX-Capability = 'x' }} }}]"
    ));
    lab.run("check", "")
        .exits(1)
        .says("WiMAX-Capability cannot be encoded");
}

#[test]
#[ignore = "needs radtest"]
fn ms_chap_version_1_is_refused_with_a_reason() {
    let lab = Lab::v1();
    let server = lab.serve("client = [{ mschapv2 = true }]");
    let line = format!(
        "radtest -d {DICTIONARIES} -t mschap app {PASSWORD} 127.0.0.1:{} 0 {SECRET} 0 127.0.0.1",
        server.port()
    );
    run(&mut command(&line), "").says("Received Access-Reject");
    server.logged_detail("unsupported_protocol", "MS-CHAP version 1");
}
