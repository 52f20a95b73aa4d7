//! `init` at a terminal, which `script` provides.

use esa_radius::simulator::{Edition, Enrolment, Generations, REALM};

use crate::console_browser::sign_in;
use crate::support::browser::Browser;
use crate::support::device::Device;
use crate::support::lab::{BINARY, Lab};
use crate::support::namespace::isolated;
use crate::support::process::{Finished, Process, command, free_port, run, succeed};
use crate::support::samba::Samba;
use crate::support::slapd::{ADMIN_PASSWORD, SUFFIX, Slapd, person};
use crate::support::webhook::Webhook;
use crate::support::{MARK, PASSWORD, assert_has, until};

/// Someone at the terminal.
pub struct Administrator {
    init: Process,
    read_up_to: usize,
}

impl Administrator {
    pub fn runs_init(lab: &Lab) -> Self {
        let line = format!(
            "exec {BINARY} init --config {}",
            lab.path("site/config.toml").display()
        );
        let init = Process::start(command("script --quiet --return /dev/null --command").arg(line));
        Self {
            init,
            read_up_to: 0,
        }
    }

    /// Waits until the terminal has shown this, and has stopped at a question.
    #[track_caller]
    fn sees(&mut self, text: &str) -> &mut Self {
        until(text, || {
            let has_ended = !self.init.is_running();
            let screen = self.init.stdout();
            let news = &screen[self.read_up_to..];
            has_ended || (news.contains(text) && (news.ends_with(": ") || news.ends_with("] ")))
        });
        assert_has(&self.init.stdout()[self.read_up_to..], text);
        self
    }

    #[track_caller]
    pub fn answers(&mut self, question: &str, answer: &str) -> &mut Self {
        self.sees(question);
        // Echo is turned off just after the question is shown.
        std::thread::sleep(std::time::Duration::from_millis(100));
        self.read_up_to = self.init.stdout().len();
        self.init.feed(&format!("{answer}\n"));
        self
    }

    pub fn trusts_esa(&mut self, lab: &Lab) -> &mut Self {
        self.answers("ESA's server", lab.esa.url().trim_start_matches("https://"))
            .sees(&lab.esa.fingerprint())
            .answers("The file of the authority", "")
            .answers("Is it the same?", "y")
    }

    pub fn wants_no_extras(&mut self) -> &mut Self {
        self.answers("its operators", "")
            .answers("mail, chat or none", "")
    }

    pub fn leaves(&mut self) -> Finished {
        until("the end", || !self.init.is_running());
        let finished = self.init.finish();
        let (questions, _) = finished.text.split_once("wrote ").unwrap_or_default();
        assert_names_no_setting(questions);
        finished
    }
}

/// Of those that the reference lists, as no sentence would have them.
#[track_caller]
fn assert_names_no_setting(screen: &str) {
    let quoted = include_str!("../../docs/reference/configuration.md")
        .split('`')
        .skip(1)
        .step_by(2);
    for name in quoted.filter(|name| {
        name.chars()
            .all(|each| each.is_ascii_alphanumeric() || each == '_')
    }) {
        let forms = [format!("`{name}`"), format!("{name} = ")];
        let is_named = forms.iter().any(|form| screen.contains(form))
            || (name.contains('_') && screen.contains(name));
        assert!(!is_named, "{name} is in:\n{screen}");
    }
}

fn shared_secret(screen: &str) -> &'static str {
    let (_, rest) = screen.split_once("Shared secret").unwrap();
    rest.split_whitespace().next().unwrap().to_owned().leak()
}

#[test]
#[ignore = "needs Samba, Chromium, script and root"]
fn from_nothing_to_an_accept_with_active_directory_and_no_editor() {
    isolated(|| {
        let (samba, lab, chat) = (Samba::start(), Lab::v2(), Webhook::start());
        Samba::add_user("bob", "");
        succeed("samba-tool group add vpn-users");
        succeed("samba-tool group addmembers vpn-users bob");
        lab.esa.add_user("bob", Enrolment::HARD_TOKEN);
        let mut admin = Administrator::runs_init(&lab);
        admin
            .answers("ESA's server", &format!("127.0.0.1:{}", free_port()))
            .sees("cannot connect")
            .trusts_esa(&lab)
            .answers("account's name", "both")
            .answers("Its password", "wrong-s3cret")
            .sees("API Credentials")
            .answers("anyway?", "")
            .answers("account's name", "both")
            .answers("Its password", "both-s3cret")
            .answers("A domain controller", "[::1]:636")
            .answers(
                "The file of the authority",
                samba.ca_file().to_str().unwrap(),
            )
            .answers("one of those names", "n")
            .answers("A domain controller", "127.0.0.1")
            .answers("The file of the authority", "/nowhere.cer")
            .sees("cannot read /nowhere.cer")
            .answers(
                "The file of the authority",
                samba.ca_file().to_str().unwrap(),
            )
            .sees("active-directory")
            .answers("An ordinary account", "radius")
            .answers("Its password", "wrong-s3cret")
            .sees("were refused")
            .answers("anyway?", "n")
            .answers("An ordinary account", "radius")
            .answers("Its password", PASSWORD)
            .answers("[DC=corp,DC=example]", "OU=Nowhere,DC=corp,DC=example")
            .answers("anyway?", "n")
            .answers("Change the account", "n")
            .answers("Where the users are", "")
            .sees("CORP or corp.example")
            .answers("Your device", "fortigat")
            .answers("did you mean \"fortigate\"", "fortigate")
            .answers("The address", "127.0.0.1")
            .answers("The group", "vpn-user")
            .answers("no directory has the group", "")
            .answers("The group", "vpn-users")
            .answers("its operators", "vpn-admins")
            .answers("no directory has the group", "")
            .answers("its operators", "vpn-users")
            .answers("as browsers will reach it", "https://radius")
            .answers("Write only a name", "127.0.0.1")
            .answers("mail, chat or none", "chat")
            .answers("webhook's URL", "http://chat.corp.example/s3cret")
            .answers("must be an https:// URL", "chat")
            .answers("webhook's URL", &chat.url)
            .sees("a test message has been sent")
            .answers("someone who is enrolled", "CORP\\bob")
            .answers("Password", PASSWORD)
            .answers("Enter the code", &lab.code("bob"));
        let screen = admin
            .leaves()
            .exits(0)
            .says("<- Access-Accept")
            .never_says(MARK)
            .never_says("warning")
            .text;
        let secret = shared_secret(&screen);
        assert_has(&screen, &format!("set secret {secret}"));
        assert!(!lab.read("site/config.toml").contains(MARK));

        let config = lab.path("site/config.toml");
        assert_has(
            &succeed(&format!("{BINARY} doctor --config {}", config.display())),
            "All checks passed",
        );
        let mut server = Process::start(command(&format!("{BINARY} serve --config")).arg(config));
        server.wait_for("ready");
        let mut device = Device::new([127, 0, 0, 1], ([127, 0, 0, 1], 1812).into());
        device.secret = secret;
        let accept = device.two_steps("bob@corp.example", &lab.code("bob"));
        assert_eq!(accept.vendor(12356, 1), [b"vpn-users"]);
        assert_eq!(chat.taken().len(), 1);
        assert_has(
            &lab.read("site/config.toml"),
            r#"stores = ["local", "corp"]"#,
        );
        assert_has(&screen, "open the console, https://127.0.0.1:8443");
        let browser = Browser::start("UTC");
        browser.open("https://127.0.0.1:8443/logins");
        sign_in(&browser, "bob", PASSWORD, &lab.code("bob"));
        browser.shows("fortigate");
        drop((browser, server));

        assert_the_domains_guid_is_offered_as_the_realm(&lab);
    });
}

/// With no Management rights.
fn assert_the_domains_guid_is_offered_as_the_realm(lab: &Lab) {
    std::fs::remove_dir_all(lab.path("site")).unwrap();
    let shown = succeed(
        "ldbsearch -H ldaps://127.0.0.1 --option=tlsverifypeer=no_check --simple-bind-dn=radius@corp.example --password=pw-s3cret -s base -b DC=corp,DC=example objectGUID",
    );
    let guid = shown
        .split_once("objectGUID: ")
        .unwrap()
        .1
        .lines()
        .next()
        .unwrap();
    Administrator::runs_init(lab)
        .trusts_esa(lab)
        .answers("account's name", "auth")
        .answers("Its password", "auth-s3cret")
        .answers("A domain controller", "127.0.0.1")
        .answers("The file of the authority", "")
        .answers("Is it the same?", "y")
        .answers("An ordinary account", "CORP\\radius")
        .answers("Its password", PASSWORD)
        .answers("Where the users are", "")
        .sees(&format!("The realm [{guid}]"));
    assert_eq!(std::fs::read_dir(lab.path("site")).unwrap().count(), 0);
}

#[test]
#[ignore = "needs slapd and script"]
fn it_finds_v1_and_openldap_and_makes_a_certificate_for_wifi() {
    let lab = Lab::playing(Edition {
        generations: Generations::V1,
        ..Edition::default()
    });
    let slapd = Slapd::start(&person("token", ""), false);
    std::fs::create_dir(lab.path("site")).unwrap();
    lab.write("site/ldap.secret", "left over");
    let mut admin = Administrator::runs_init(&lab);
    admin
        .trusts_esa(&lab)
        .answers("account's name", "auth")
        .answers("Its password", "auth-s3cret")
        .answers(
            "A domain controller",
            &format!("ldap://127.0.0.1:{}", slapd.port),
        )
        .answers("The file of the authority", "")
        .answers("Is it the same?", "no")
        .answers(
            "A domain controller",
            &format!("127.0.0.1:{}", slapd.tls_port),
        )
        .answers(
            "The file of the authority",
            slapd.ca_file().to_str().unwrap(),
        )
        .answers("The DN of an account", &format!("cn=admin,{SUFFIX}"))
        .answers("Its password", ADMIN_PASSWORD)
        .answers(&format!("[{SUFFIX}]"), "")
        .answers("Your device", "rd-gateway")
        .answers("v1 API has no push", "wifi")
        .answers("The address", "wifi.corp.example")
        .answers("The address", "127.0.0.0/24, fd00::5")
        .answers("The group", "")
        .answers("802.1X certificate", "radius.corp.example")
        .answers("its operators", "")
        .answers("mail, chat or none", "mail")
        .answers("The mail server", "mail.corp.example")
        .answers(
            "The mail server",
            &format!("smtp://127.0.0.1:{}", free_port()),
        )
        .sees("FAIL  mail")
        .answers("anyway?", "y")
        .answers("The sender", "radius")
        .answers("The sender", "radius@corp.example")
        .answers("The recipient", "noc@corp.example")
        .answers("The file of the authority", "")
        .answers("The account on the mail server", "")
        .sees("FAIL  notification")
        .answers("anyway?", "y")
        .answers("someone who is enrolled", "token")
        .answers(
            "Password and code",
            &format!("{PASSWORD}{}", lab.code("token")),
        );
    admin
        .leaves()
        .exits(0)
        .says("<- Access-Accept")
        .says("Give ca.pem to the supplicants");
    let written = lab.read("site/config.toml");
    for line in [
        "api = \"v1\"",
        "kind = \"openldap\"",
        "ca_file = \"ldap-ca.pem\"",
        "[eap]",
        "mail = \"noc@corp.example\"",
        "[::]:1812",
        "{ file = \"2-ldap.secret\" }",
    ] {
        assert_has(&written, line);
    }
}

#[test]
#[ignore = "needs script"]
fn with_no_directory_it_adds_a_user_and_with_no_answers_it_writes_the_template() {
    let lab = Lab::v2();
    let mut admin = Administrator::runs_init(&lab);
    admin
        .trusts_esa(&lab)
        .answers("account's name", "auth")
        .answers("Its password", "auth-s3cret")
        .answers("A domain controller", "")
        .answers("The realm", REALM)
        .answers("Your device", "")
        .answers("The address", "127.0.0.1")
        .answers("its operators", "admins")
        .answers("as browsers will reach it", "radius.corp.example")
        .answers("mail, chat or none", "")
        .answers("A user to add", "token")
        .answers("one of the console's operators", "y")
        .answers("Password", PASSWORD)
        .answers("Again", PASSWORD)
        .answers("Password", PASSWORD)
        .answers("Enter the code", &lab.code("token"));
    admin.leaves().exits(0).says("<- Access-Accept");
    assert_has(&lab.read("site/users.toml"), "admins");

    std::fs::remove_dir_all(lab.path("site")).unwrap();
    let mut admin = Administrator::runs_init(&lab);
    admin
        .answers("ESA's server", "")
        .leaves()
        .exits(0)
        .says("Put ESA's address");
}

#[test]
#[ignore = "needs script"]
fn a_pasted_page_is_cut_off_and_an_interrupted_login_still_ends_with_the_settings() {
    const CONTROL_C: &str = "\x03";
    const CONTROL_D: &str = "\x04";
    let lab = Lab::v2();
    for key in [CONTROL_C, CONTROL_D] {
        let mut admin = Administrator::runs_init(&lab);
        admin
            .answers("ESA's server", &format!("{}/apidoc", lab.esa.url()))
            .answers("Is /apidoc the prefix", "")
            .answers("The file of the authority", "")
            .answers("Is it the same?", "y")
            .answers("account's name", "both")
            .answers("Its password", "both-s3cret")
            .answers("A domain controller", "")
            .answers("Your device", "")
            .answers("The address", "0.0.0.0/0")
            .wants_no_extras()
            .sees("any host can be this client")
            .answers("A user to add", "token")
            .sees("Password");
        std::thread::sleep(std::time::Duration::from_millis(100));
        admin.init.feed(key);
        if key == CONTROL_D {
            admin.sees("end of file").init.feed(key);
        }
        admin.leaves().says("RADIUS server   THIS-SERVER");
        let again = run(
            command(&format!("{BINARY} init --config")).arg(lab.path("site/config.toml")),
            "",
        );
        again
            .exits(1)
            .says("config.toml, ")
            .says("vpn.secret, ")
            .says("esa.secret");
        std::fs::remove_dir_all(lab.path("site")).unwrap();
    }
}
