//! The console, in Chromium.

use std::process::Command;

use esa_radius::simulator::Enrolment;
use nix::sys::signal::Signal;

use crate::console::CONSOLE;
use crate::helpdesk::throttle;
use crate::support::browser::Browser;
use crate::support::lab::{BINARY, Lab, MANAGEMENT};
use crate::support::pki::Authority;
use crate::support::process::Process;
use crate::support::server::Server;
use crate::support::wire::*;
use crate::support::{PASSWORD, eventually, until};

pub fn sign_in(browser: &Browser, name: &str, password: &str, code: &str) {
    browser.type_in("name", name);
    browser.type_in("password", &format!("{password}\n"));
    browser.type_in("code", &format!("{code}\n"));
    browser.shows("Sign out");
}

pub fn url(server: &Server, scheme: &str, path: &str) -> String {
    format!("{scheme}://{}{path}", server.addresses("console")[0])
}

#[test]
#[ignore = "needs Chromium"]
fn an_operator_watches_a_login_arrive_and_lets_a_throttled_user_in() {
    let lab = Lab::v1();
    lab.add_user("bob", PASSWORD, Enrolment::HARD_TOKEN, &[]);
    Authority::new(lab.folder.path(), "ca").issue("console", &["127.0.0.1"]);
    let server = lab.serve(&format!(
        "{CONSOLE}{MANAGEMENT}console.certificate = 'console.pem'\nconsole.key = 'console.key'\n\
         client = [{{ rule = [{{ name = 'everyone', reply = {{ Filter-Id = 'inside' }} }}] }}]"
    ));
    let browser = Browser::start("Asia/Kathmandu");
    browser.open(&url(&server, "https", "/logins?client=c1"));
    sign_in(&browser, "token", PASSWORD, &lab.code("token"));
    browser.shows("No login matches");

    server
        .device(1)
        .two_steps("bob", &lab.code("bob"))
        .is(ACCEPT);
    browser.shows("bob");
    assert_eq!(
        browser.script("return document.querySelectorAll('details.login').length"),
        1
    );
    browser.press("bob");
    for part in [
        "Code requested",
        "password+code",
        "everyone",
        "Filter-Id = \"inside\"",
        " ms",
    ] {
        browser.shows(part);
    }
    let zone = browser.script("return document.querySelector('time').title");
    assert!(zone.as_str().unwrap().contains("+5:45"), "{zone}");

    throttle(&server, "bob");
    browser.press("Overview");
    browser.shows("People can log in");
    browser.press("bob");
    browser.shows("Cannot log in");
    browser.press("Unblock");
    browser.shows("bob is unblocked");
    server
        .device(1)
        .two_steps("bob", &lab.code("bob"))
        .is(ACCEPT);
    assert_eq!(server.await_lines("unblock", 1)[0]["by"], "token");

    browser.open(&url(&server, "https", "/people/none"));
    browser.press("Enrol…");
    browser.shows("Be sure who is asking");
    assert!(!lab.esa.enrolment("none").unwrap().app);
    browser.press("Enrol none");
    browser.shows("none is enrolled");
    assert!(lab.esa.enrolment("none").unwrap().app);
    assert_eq!(
        browser.script("return document.querySelectorAll('svg.qr').length"),
        1
    );
}

#[test]
#[ignore = "needs Chromium"]
fn a_page_that_is_slow_to_make_is_refreshed_less_often() {
    let lab = Lab::v1();
    let server = lab.serve(CONSOLE);
    let browser = Browser::start("UTC");
    browser.open(&url(&server, "http", "/logins"));
    sign_in(&browser, "app", PASSWORD, &lab.code("app"));
    browser.script(
        "const [realFetch, realTimeout] = [fetch, setTimeout];
         window.fetch = (...request) =>
             new Promise((wake) => realTimeout(wake, 500)).then(() => realFetch(...request));
         window.setTimeout = (wake, ms) => { window.rest = ms; return realTimeout(wake, ms); };",
    );
    until("a longer rest", || {
        browser.script("return window.rest >= 9000") == true
    });
}

#[test]
#[ignore = "needs Chromium"]
fn a_viewer_markup_a_forged_form_and_an_ended_session_change_nothing() {
    let lab = Lab::v1();
    let server = lab.serve(CONSOLE);
    let markup = "\"><img src=x onerror=window.ran=1><b id=injected>x</b>";
    let request = Request::new(markup, "wrong").with(CALLING_STATION_ID, markup);
    server.device(1).ask(&request).is(REJECT);
    throttle(&server, "sms");
    let browser = Browser::start("UTC");
    browser.open(&url(&server, "http", "/logins"));
    sign_in(&browser, "app", PASSWORD, &lab.code("app"));
    let is_inert =
        || browser.script("return !window.ran && !document.getElementById('injected')") == true;
    browser.press("injected");
    assert!(is_inert());
    browser.script("document.querySelector('details[open] a').click()");
    browser.shows("Cannot log in");
    browser.shows(markup);
    assert!(is_inert());

    browser.open(&url(&server, "http", "/people/sms"));
    assert!(!browser.text().contains("Unblock"));
    browser.script("document.querySelector('form[method=post]').action = '/people/sms/unblock'");
    browser.press("Sign out");
    browser.shows("Only an operator may do that");
    browser.press("Sign out");

    sign_in(&browser, "token", PASSWORD, &lab.code("token"));
    let form = format!(
        "<form method=post action={}><button>Win</button></form>",
        url(&server, "http", "/people/sms/unblock")
    );
    browser.open(&format!("data:text/html,{form}"));
    browser.press("Win");
    browser.shows("Nothing was changed");

    // A page that refreshes itself does not keep the session alive.
    browser.open(&url(&server, "http", "/logins"));
    lab.configure(&format!("{CONSOLE}console.idle_timeout = '5s'"));
    server.reload();
    browser.shows("Your session has ended");
    assert!(server.lines("unblock").is_empty());
}

#[test]
#[ignore = "needs Chromium"]
fn the_demos_console_has_something_to_mend_and_fits_a_phone() {
    let mut demo = Process::start(Command::new(BINARY).arg("demo"));
    let word_after = |lead: &str| {
        eventually(lead, || {
            let text = demo.stdout();
            Some(
                text.rsplit_once(lead)?
                    .1
                    .split_whitespace()
                    .next()?
                    .trim_end_matches('.')
                    .to_owned(),
            )
        })
    };
    let address = word_after("The console is at ");
    let last_lines = demo.stdout().rsplit("\n\n").next().unwrap().to_owned();
    assert!(
        last_lines.contains(&address) && last_lines.contains("Sign in as alice"),
        "{last_lines}"
    );
    let browser = Browser::start("UTC");
    browser.open(&address);
    sign_in(
        &browser,
        "alice",
        &word_after("with the password "),
        &word_after("The code is now "),
    );
    for part in [
        "made up",
        "Spray",
        "bob",
        "4 wrong passwords",
        "carol",
        "probably stolen",
        "heidi",
    ] {
        browser.shows(part);
    }
    browser.press("Unblock address");
    browser.shows("is unblocked");

    for (presses, part) in [
        (&["People"][..], "10 of 20 are enrolled"),
        (&["Sessions"], "Connected"),
        (&["Report", "Last month"], "is made up, for the demo"),
    ] {
        for label in presses {
            browser.press(label);
        }
        browser.shows(part);
    }
    assert!(!browser.text().contains("was stopped"));
    for part in ["bypass code", "old-supplier", "esa_unreachable"] {
        browser.shows(part);
    }

    browser.narrow_to(375);
    for path in [
        "",
        "logins",
        "people/bob",
        "sessions",
        "report?since=30d",
        "find?search=10.8.0.7",
    ] {
        browser.open(&format!("{address}{path}"));
        let fits = "return innerWidth <= 375 && document.documentElement.scrollWidth <= innerWidth";
        until(path, || browser.script(fits) == true);
    }
    demo.signal(Signal::SIGINT);
    demo.finish().exits(0);
}
