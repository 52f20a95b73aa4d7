use crate::support::lab::Lab;
use crate::support::process::{Finished, run};
use crate::support::server::Server;
use crate::support::{MARK, SECRET};

const START: &str = "[esa]\napi = \"v1\"\nurls = [\"https://esa.invalid\"]\nusername = \"api\"\npassword = \"s3cret\"\n\
    ca_file = \"esa.pem\"\n[local]\nfile = \"users.toml\"\n[[client]]\nname = \"vpn\"\naddresses = [\"192.0.2.0/24\"]\n";

fn check(lab: &Lab, text: &str) -> Finished {
    lab.write("config.toml", text);
    let output = lab.run("check", "");
    assert!(!output.text.contains(MARK), "{}", output.text);
    output
}

#[test]
#[expect(clippy::too_many_lines, reason = "it is one table of cases")]
fn each_mistake_has_its_place_and_its_cure_and_never_the_secret() {
    let lab = Lab::v1();
    lab.write("empty", "\r\n");
    lab.write("padded", "s3cret \r\n");
    let with_secret = |rest: &str| format!("secret = \"{SECRET}\"\n{rest}");
    let second = |name, address| {
        with_secret(&format!(
            "[[client]]\nname = \"{name}\"\naddresses = [\"{address}\"]\nsecret = \"x\""
        ))
    };
    for (ending, place, cure) in [
        (
            "secrte = \"s3cret\"".into(),
            "12:1",
            "did you mean \"secret\"",
        ),
        ("secret = \"s3cret".into(), "12:17", "string"),
        ("secret = s3cret".into(), "12:10", "quote"),
        ("secret = \"s3cret\\q\"".into(), "12:18", "'single quotes'"),
        ("secret = “s3cret”".into(), "12:10", "straight quotes"),
        ("secret = [\"s3cret\"]".into(), "12:10", "{ file = \"..\" }"),
        (
            "secret = { file = \"absent\" }".into(),
            "12:19",
            "create it",
        ),
        ("secret = { file = \"empty\" }".into(), "12:19", "is empty"),
        (
            "secret = { env = \"NOT_SET_ANYWHERE\" }".into(),
            "12:18",
            "is not set",
        ),
        (String::new(), "9:1", "needs `secret`"),
        (
            with_secret("mode = \"s3cret\""),
            "13:8",
            "one of \"challenge\"",
        ),
        (with_secret("mode = \"push\""), "13:8", "v1 API has no push"),
        (
            with_secret("profile = \"fortigat\""),
            "13:11",
            "did you mean \"fortigate\"",
        ),
        (
            with_secret("reply = { Cisco-AVPar = \"x\" }"),
            "13:11",
            "did you mean \"Cisco-AVPair\"",
        ),
        (
            with_secret("reply = { Framed-IP-Address = \"s3cret\" }"),
            "13:31",
            "IPv4",
        ),
        (
            with_secret(&format!("reply = {{ Class = \"{}\" }}", "x".repeat(254))),
            "13:19",
            "253",
        ),
        (
            with_secret("[[client.exempt]]\nname = \"all\""),
            "13:1",
            "exempt everyone",
        ),
        (
            with_secret("[[client.rule]]\ngroup = []"),
            "14:9",
            "not empty",
        ),
        (
            with_secret("[[client.rule]]\ngroup = 'CORP\\a'"),
            "14:9",
            "no domain",
        ),
        (
            with_secret("[[client.rule]]\ngroup = 'vpn-*'"),
            "14:9",
            "one whole name",
        ),
        (
            with_secret("[[client.rule]]\nuser = 'a, b'"),
            "14:8",
            "one whole name",
        ),
        (
            with_secret("[server]\nlisten = ['127.0.0.1:1']\naccounting_listen = ['127.0.0.1:1']"),
            "14:10",
            "listed twice",
        ),
        (
            "secret = { file = \"padded\" }".into(),
            "12:19",
            "white space",
        ),
        (
            with_secret("[[client.rule]]\nvlan = 4095"),
            "14:8",
            "from 1 to 4094",
        ),
        (
            with_secret("[limits]\nwindow = \"soon\""),
            "14:10",
            "written like",
        ),
        (
            with_secret("[state]\nredis = \"redis://:s3cret@host\""),
            "14:9",
            "their own settings",
        ),
        (
            second("other", "192.0.2.0/24"),
            "15:14",
            "the client \"vpn\" already has this",
        ),
        (
            second("vpn", "192.0.2.1"),
            "14:8",
            "another client has this name",
        ),
        (second("other", "192.0.2.1/8"), "15:14", "host bits"),
    ] {
        check(&lab, &[START, &ending].concat())
            .exits(1)
            .says(&format!("config.toml:{place}: "))
            .says(cure);
    }
    check(&lab, &[START, &second("inner", "192.0.2.1")].concat())
        .exits(0)
        .says("under 16 bytes");
    for (ending, warning) in [
        (
            with_secret("rule = [{ user = 'bob@corp.example', deny = true }]"),
            "the store's own name",
        ),
        (
            with_secret("rule = [{}, { user = 'bob', deny = true }]"),
            "never used",
        ),
        (with_secret("profile = 'wifi'"), "needs an [eap] section"),
        (second("any", "0.0.0.0"), "no device has the address"),
    ] {
        check(&lab, &[START, &ending].concat())
            .exits(0)
            .says(warning);
    }
    check(&lab, &START.replace("https:", "http:"))
        .exits(1)
        .says("config.toml:3:9: ");
    check(&lab, &START.replace("api = \"v1\"\n", ""))
        .exits(1)
        .says("needs `api`");
}

#[test]
fn files_as_people_save_them_read_like_clean_ones() {
    let utf16 = |text: &str| {
        format!("\u{feff}{text}")
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect()
    };
    let forms: [fn(&str) -> Vec<u8>; 3] = [
        |text| text.into(),
        |text| format!("\u{feff}{text}").into(),
        utf16,
    ];
    for save in forms {
        let lab = Lab::v1();
        lab.write("vpn.secret", format!("{SECRET}\n"));
        lab.configure("client = [{ secret = { file = 'vpn.secret' } }]");
        for name in ["config.toml", "vpn.secret", "users.toml", "esa.pem"] {
            lab.write(name, save(&lab.read(name).replace('\n', "\r\n")));
        }
        Server::start(&lab, &mut lab.command("serve"))
            .device(1)
            .challenge("app");
    }
}

#[test]
fn secrets_come_from_the_environment_and_from_systemd() {
    let lab = Lab::v1();
    lab.write("vpn", SECRET);
    lab.configure(
        "esa.password = { env = 'ESA_PASSWORD' }\nclient = [{ secret = { credential = 'vpn' } }]",
    );
    let mut serve = lab.command("serve");
    serve
        .env("ESA_PASSWORD", "auth-s3cret")
        .env("CREDENTIALS_DIRECTORY", lab.folder.path());
    Server::start(&lab, &mut serve).device(1).challenge("app");
}

#[test]
fn the_commented_example_loads_with_no_warning() {
    let lab = Lab::v1();
    lab.write("config.toml", include_str!("../../config/example.toml"));
    lab.run("init --eap-name radius.corp.example", "").exits(0);
    for name in ["esa", "ldap", "vpn", "switches", "wifi"] {
        lab.write(&format!("{name}.secret"), SECRET);
    }
    lab.write("esa-ca.pem", lab.read("ca.pem"));
    lab.write("corp-ca.pem", lab.read("ca.pem"));
    let output = run(&mut lab.command("check"), "").exits(0);
    assert_eq!(output.text, output.stdout);
}

/// The error for an unknown key lists the known ones.
#[test]
fn the_reference_has_every_setting() {
    let (lab, reference) = (
        Lab::v2(),
        include_str!("../../docs/reference/configuration.md"),
    );
    let sections = [
        "server", "log", "limits", "prompt", "esa", "local", "eap", "radsec", "state", "history",
        "console",
    ];
    let lists = [
        "ldap = [{ ? }]",
        "upstream = [{ ? }]",
        "client = [{ ? }]",
        "client = [{ rule = [{ ? }] }]",
        "client = [{ exempt = [{ ? }] }]",
    ];
    for place in sections
        .map(|name| format!("{name}.?"))
        .into_iter()
        .chain(lists.map(String::from))
    {
        lab.configure(&place.replace('?', "zzzzzzzzzzzz = 1"));
        let error = lab.run("check", "").exits(1).text;
        for key in error
            .split_once("the keys here are ")
            .unwrap()
            .1
            .trim()
            .split(", ")
        {
            assert!(
                reference.contains(&format!("`{key}`")),
                "docs/reference/configuration.md lacks {key} of {place}"
            );
        }
    }
}

#[test]
fn a_backslash_in_double_quotes_cannot_spoil_a_name_unseen() {
    let lab = Lab::v1();
    let directory = "[[ldap]]\nname = 'corp'\nkind = 'openldap'\nurls = ['ldaps://ldap.invalid']\n\
        ca_file = 'esa.pem'\nbase_dn = 'o=corp'\nbind_password = 'x'\n";
    for ending in [
        r#"rule = [{ user = "CORP\bob", deny = true }]"#,
        r#"rule = [{ user = "CORP\tom", deny = true }]"#,
        r#"rule = [{ group = "CORP\banned", deny = true }]"#,
        r#"rule = [{ group = "cn=a\rb,o=corp", deny = true }]"#,
        r#"exempt = [{ user = "CORP\nina" }]"#,
        r#"group_attribute = 'Class'
           group_filter = "CORP\finance""#,
        &format!(r#"{directory}bind_dn = "CORP\radius""#),
    ] {
        check(&lab, &format!("{START}secret = '{SECRET}'\n{ending}"))
            .exits(1)
            .says("control character")
            .says("'single quotes'");
    }
    check(&lab, &format!(r#"{START}secret = "{SECRET}\bx""#))
        .exits(0)
        .says("warning: ")
        .says("`secret` has a control character");
    let prompt = r#"prompt.app = "Two\nlines""#;
    check(&lab, &format!("{START}secret = '{SECRET}'\n{prompt}")).exits(0);
}
