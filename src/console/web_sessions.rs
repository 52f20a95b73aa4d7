//! Who is signed in to the console.

use std::collections::HashMap;
use std::sync::Mutex;
use std::time::Instant;

use data_encoding::HEXLOWER;
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use subtle::ConstantTimeEq;

use crate::helpdesk::ConsoleSettings;
use crate::login::Grant;
use crate::support::{lock, random_token};

const MAX_SESSIONS: usize = 1000;
const MAX_SESSIONS_EACH: usize = 10;

/// What someone may do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Viewer,
    Operator,
}

/// Someone who has passed both factors.
#[derive(Clone)]
pub struct Visitor {
    pub name: String,
    pub role: Role,
    pub grant: Grant,
    /// When the account and its groups were last looked at.
    pub checked: Instant,
}

struct WebSession {
    visitor: Visitor,
    last_seen: Instant,
    /// What the next page says of the last action.
    notice: Option<Notice>,
    /// What the answer to the latest question must carry.
    confirmation: Option<String>,
}

/// By a digest of their cookies, so that looking one up times nothing secret.
pub struct WebSessions {
    key: [u8; 32],
    open: Mutex<HashMap<String, WebSession>>,
}

impl Default for WebSessions {
    fn default() -> Self {
        Self {
            key: rand::random(),
            open: Mutex::default(),
        }
    }
}

impl WebSessions {
    /// Returns the cookie. At a cap, the session that has been idle longest ends.
    pub fn begin(&self, visitor: Visitor) -> String {
        let mut open = lock(&self.open);
        let is_theirs = |session: &WebSession| session.visitor.name == visitor.name;
        let has_too_many =
            open.values().filter(|session| is_theirs(session)).count() >= MAX_SESSIONS_EACH;
        if has_too_many || open.len() >= MAX_SESSIONS {
            let candidates = open
                .iter()
                .filter(|(_, session)| !has_too_many || is_theirs(session));
            let idlest = candidates
                .min_by_key(|(_, session)| session.last_seen)
                .map(|(id, _)| id.clone());
            open.remove(&idlest.unwrap_or_default());
        }
        let cookie = random_token();
        let session = WebSession {
            visitor,
            last_seen: Instant::now(),
            notice: None,
            confirmation: None,
        };
        open.insert(self.id(&cookie), session);
        cookie
    }

    pub fn visitor(&self, cookie: &str, settings: &ConsoleSettings) -> Option<Visitor> {
        let mut open = lock(&self.open);
        open.retain(|_, session| {
            session.last_seen.elapsed() < settings.idle_timeout
                && session.visitor.grant.age() < settings.max_age
        });
        Some(open.get(&self.id(cookie))?.visitor.clone())
    }

    /// Counts as activity, and returns any notice that is waiting.
    pub fn touch(&self, cookie: &str) -> Option<Notice> {
        self.change(cookie, |session| {
            session.last_seen = Instant::now();
            session.notice.take()
        })?
    }

    pub fn update(&self, cookie: &str, visitor: Visitor) {
        self.change(cookie, |session| session.visitor = visitor);
    }

    pub fn leave_notice(&self, cookie: &str, notice: Notice) {
        self.change(cookie, |session| session.notice = Some(notice));
    }

    pub fn ask_to_confirm(&self, cookie: &str) -> String {
        let token = random_token();
        self.change(cookie, |session| session.confirmation = Some(token.clone()));
        token
    }

    /// True only once, so that reloading a page does nothing again.
    pub fn is_confirmed(&self, cookie: &str, token: &str) -> bool {
        let awaited = self
            .change(cookie, |session| session.confirmation.take())
            .flatten();
        awaited.is_some_and(|awaited| awaited == token)
    }

    pub fn end(&self, cookie: &str) {
        lock(&self.open).remove(&self.id(cookie));
    }

    /// What each form carries, to show that it came from a page made for this cookie.
    pub fn form_token(&self, cookie: &str) -> String {
        self.digest("form", cookie)
    }

    pub fn is_form_token(&self, token: &str, cookie: &str) -> bool {
        self.form_token(cookie)
            .as_bytes()
            .ct_eq(token.as_bytes())
            .into()
    }

    fn change<T>(&self, cookie: &str, change: impl FnOnce(&mut WebSession) -> T) -> Option<T> {
        lock(&self.open).get_mut(&self.id(cookie)).map(change)
    }

    fn id(&self, cookie: &str) -> String {
        self.digest("session", cookie)
    }

    fn digest(&self, purpose: &str, cookie: &str) -> String {
        let mac =
            Hmac::<Sha256>::new_from_slice(&self.key).expect("HMAC takes a key of any length");
        HEXLOWER.encode(
            &mac.chain_update(purpose)
                .chain_update(cookie)
                .finalize()
                .into_bytes(),
        )
    }
}

/// What a page says of the action that led to it.
#[derive(Clone)]
pub enum Notice {
    Done(String),
    Failed(String),
}
