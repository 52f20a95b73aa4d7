//! The two ways to the help desk, the control socket and the console, and what the console shows.

use std::sync::{Arc, LazyLock, Mutex, MutexGuard};
use std::time::Duration;

use axum::Router;
use nix::unistd::{Uid, geteuid};
use tempfile::TempDir;
use tokio::runtime::Runtime;
use tokio::sync::Semaphore;

use super::web::{between, exchange, has_markup};
use super::{LIMITS, signed};
use crate::console::routes;
use crate::console::state::Console;
use crate::harness::Harness;
use crate::harness::fake_backends::password_of;
use crate::harness::settings::{SECRET, client_section, load};
use crate::helpdesk::Helpdesk;
use crate::helpdesk::control::serve::Call;
use crate::history::Record;
use crate::radius::{Secret, code};
use crate::support::lock;

/// In an input, these stand for what only the browser knows.
const COOKIE: u8 = 1;
const FORM_TOKEN: u8 = 2;
const ONLY_WHEN_SIGNED_IN: &str = "action=\"/logout\"";

struct Desk {
    runtime: Runtime,
    harness: Harness,
    helpdesk: Arc<Helpdesk>,
    console: Router,
    operator: Mutex<Browser>,
    #[cfg_attr(fuzzing, expect(dead_code, reason = "only the test clears it away"))]
    folder: TempDir,
}

static DESK: LazyLock<Desk> = LazyLock::new(|| {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime.enable_time().build().expect("a runtime");
    let console = "[console]\nlisten = '127.0.0.1:0'\noperators = 'bob-group'\n";
    let limits = LIMITS.replace("challenge_timeout = \"100ms\"", "");
    let folder = TempDir::new().expect("a scratch folder");
    let file = folder.path().join("history.db");
    let history = format!("[history]\nfile = {file:?}\nkeep = '1s'\nmax_size = '1MB'\n");
    let settings = limits + console + &history + &client_section(1, "");
    let harness = runtime.block_on(Harness::start(&settings, None));
    let history = load(&settings).history;
    let helpdesk = Helpdesk::new(&harness.server, "config.toml".as_ref(), history, None);
    let helpdesk = Arc::new(helpdesk);
    let console = runtime.block_on(async { Console::new(helpdesk.clone(), Duration::ZERO) });
    Desk {
        console: routes::all(&Arc::new(console)),
        operator: Mutex::default(),
        folder,
        runtime,
        harness,
        helpdesk,
    }
});

/// Every question gets one answer in JSON, and another account's gets a refusal.
pub fn control(data: &[u8]) {
    let stranger = Uid::from_raw(geteuid().as_raw() + 1);
    for caller in [geteuid(), stranger] {
        let mut output = Vec::new();
        let stream = tokio::io::join(data, &mut output);
        let call = Call::new(stream, DESK.helpdesk.clone(), Arc::new(Semaphore::new(1)));
        DESK.runtime
            .block_on(call.serve(caller))
            .expect("a stream in memory");
        let first_line = output
            .split(|byte| *byte == b'\n')
            .next()
            .unwrap_or_default();
        let answer: Result<serde_json::Value, String> =
            serde_json::from_slice(first_line).expect("an answer");
        assert!(answer.is_err() || caller != stranger);
    }
}

/// The bytes as a stranger's request, which is shown nothing, and then as an operator's.
/// Neither gets its own markup back.
pub fn console(data: &[u8]) {
    let mut stranger = Browser::default();
    stranger.get("/login");
    let shown = stranger.send(data);
    assert!(!shown.contains(ONLY_WHEN_SIGNED_IN) && !has_markup(&shown));

    assert!(!has_markup(&signed_in_operator().send(data)));
}

/// The bytes as the attributes of a login and of an accounting record, and as a record from another
/// server. No page that shows them has their markup.
pub fn history(data: &[u8]) {
    pages_after(data);
}

pub(super) fn pages_after(data: &[u8]) -> String {
    let mut operator = signed_in_operator();
    let secret = Secret::new(SECRET.as_bytes());
    for kind in [code::ACCESS_REQUEST, code::ACCOUNTING_REQUEST] {
        let request = signed(kind, data, None, &secret);
        let _ = DESK
            .runtime
            .block_on(async { DESK.harness.send(1, &request).await });
    }
    if let Ok(record) = serde_json::from_slice::<Record>(data)
        && let Some(history) = &DESK.harness.server.recorder.history
    {
        history.record(record);
    }
    let pages = [
        "/",
        "/logins",
        "/sessions",
        "/people/alice",
        "/find?search=0.0.0.0/0",
        "/report?since=1h",
    ]
    .map(|path| operator.get(path));
    assert!(!pages.iter().any(|page| has_markup(page)));
    operator.get("/logins.csv");
    pages.concat()
}

#[cfg(test)]
pub(super) fn clear_away() {
    std::fs::remove_dir_all(DESK.folder.path()).unwrap();
}

fn signed_in_operator() -> MutexGuard<'static, Browser> {
    let mut operator = lock(&DESK.operator);
    if !operator.get("/nothing").contains(ONLY_WHEN_SIGNED_IN) {
        operator.sign_in();
    }
    operator
}

#[derive(Default)]
struct Browser {
    cookie: String,
    token: String,
}

impl Browser {
    /// What follows the first blank line is sent as the body, with its length.
    fn send(&mut self, input: &[u8]) -> String {
        let mut request = Vec::new();
        for byte in input {
            match *byte {
                COOKIE => request.extend(self.cookie.as_bytes()),
                FORM_TOKEN => request.extend(self.token.as_bytes()),
                other => request.push(other),
            }
        }
        let Some(head) = request.windows(4).position(|four| four == b"\r\n\r\n") else {
            return String::new();
        };
        let length = format!("\r\nContent-Length: {}", request.len() - head - 4);
        request.splice(head..head, length.bytes());
        let settings = DESK
            .helpdesk
            .console_settings()
            .expect("a [console] section");
        let reply = DESK
            .runtime
            .block_on(exchange(&DESK.console, &settings.web, &request));
        if let Some(cookie) = between(&reply, "set-cookie: ", ';') {
            self.cookie = cookie.into();
        }
        if let Some(token) = between(&reply, "name=\"token\" value=\"", '"') {
            self.token = token.into();
        }
        reply
    }

    fn ask(&mut self, method: &str, path: &str, body: &str) -> String {
        let cookie = &self.cookie;
        let request = format!(
            "{method} {path} HTTP/1.1\r\nHost: 127.0.0.1\r\nCookie: {cookie}\r\n\r\n{body}"
        );
        self.send(request.as_bytes())
    }

    fn get(&mut self, path: &str) -> String {
        self.ask("GET", path, "")
    }

    fn sign_in(&mut self) {
        let code = rand::random_range(100_000..1_000_000).to_string();
        let mut facts = lock(&DESK.harness.world.0);
        *facts = Default::default();
        facts.unused_codes.insert(("bob".into(), code.clone()));
        drop(facts);
        self.get("/login");
        let form = format!("token={}&name=bob", self.token);
        let prompt = self.ask(
            "POST",
            "/login",
            &format!("{form}&password={}", password_of("bob")),
        );
        let state = between(&prompt, "name=\"state\" value=\"", '"').expect(&prompt);
        self.ask(
            "POST",
            "/login",
            &format!("{form}&state={state}&code={code}"),
        );
        let page = self.get("/sessions");
        assert!(page.contains(ONLY_WHEN_SIGNED_IN), "{page}");
    }
}
