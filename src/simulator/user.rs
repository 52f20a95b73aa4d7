//! One user's second factors and lock.

use data_encoding::BASE32_NOPAD;
use jiff::Timestamp;

use super::otp::{App, HardToken};

const FAILURES_THAT_LOCK: u32 = 11;

/// The second factors a user has.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
pub struct Enrolment {
    pub app: bool,
    pub sms: bool,
    pub hard_token: bool,
    pub push: bool,
}

impl Enrolment {
    pub const NONE: Self = Self {
        app: false,
        sms: false,
        hard_token: false,
        push: false,
    };
    pub const APP: Self = Self {
        app: true,
        ..Self::NONE
    };
    pub const SMS: Self = Self {
        sms: true,
        ..Self::NONE
    };
    pub const HARD_TOKEN: Self = Self {
        hard_token: true,
        ..Self::NONE
    };
    /// Push, and the app that receives it.
    pub const PUSH: Self = Self {
        push: true,
        ..Self::APP
    };
}

/// An account as the server sees it, together with the app and token that its owner holds.
#[derive(Default)]
pub struct User {
    pub name: String,
    pub enrolment: Enrolment,
    pub locked: bool,
    pub consecutive_failures: u32,
    pub last_success: Option<Timestamp>,
    pub last_failure: Option<Timestamp>,
    pub auto_answer: Option<PushAnswer>,
    pub codes_sent: usize,
    app: App,
    hard_token: HardToken,
    texted_code: Option<String>,
    recovery_key: Option<String>,
}

impl User {
    pub fn new(name: &str, enrolment: Enrolment) -> Self {
        Self {
            name: name.to_owned(),
            enrolment,
            ..Self::default()
        }
    }

    pub fn app_code(&self, now: Timestamp) -> Option<String> {
        self.app.unused_code(now).filter(|_| self.enrolment.app)
    }

    pub fn token_code(&mut self) -> Option<String> {
        if !self.enrolment.hard_token {
            return None;
        }
        Some(self.hard_token.press())
    }

    /// Voids the code texted before.
    pub fn issue_texted_code(&mut self) -> String {
        let code = format!("{:06}", rand::random_range(0..1_000_000));
        self.texted_code.insert(code).clone()
    }

    /// Voids the key issued before. The prefix makes sure that it has letters.
    pub fn issue_recovery_key(&mut self) -> String {
        let key = format!("RK{}", BASE32_NOPAD.encode(&rand::random::<[u8; 10]>()));
        self.recovery_key.insert(key).clone()
    }

    pub fn authenticate(&mut self, code: &str, now: Timestamp) -> bool {
        let accepted = !self.locked && self.redeem(code, now);
        if accepted {
            self.record_success(now);
        } else {
            self.record_failure(now);
        }
        accepted
    }

    pub fn record_success(&mut self, now: Timestamp) {
        self.consecutive_failures = 0;
        self.last_success = Some(now);
    }

    pub fn unlock(&mut self) {
        self.locked = false;
        self.consecutive_failures = 0;
    }

    /// Gives the app a new secret and returns the URL that installs it.
    pub fn provision_app(&mut self) -> String {
        self.enrolment.app = true;
        self.app = App::default();
        format!("https://esa.example/install/{:016x}", rand::random::<u64>())
    }

    pub fn deprovision(&mut self) {
        self.enrolment = Enrolment::NONE;
        self.app = App::default();
        self.texted_code = None;
        self.recovery_key = None;
    }

    fn redeem(&mut self, code: &str, now: Timestamp) -> bool {
        let spend = |issued: &mut Option<String>| issued.take_if(|it| it == code).is_some();
        (self.enrolment.sms && spend(&mut self.texted_code))
            || (self.enrolment.app && self.app.redeem(code, now))
            || (self.enrolment.hard_token && self.hard_token.redeem(code))
            || spend(&mut self.recovery_key)
    }

    fn record_failure(&mut self, now: Timestamp) {
        self.consecutive_failures = self.consecutive_failures.saturating_add(1);
        self.last_failure = Some(now);
        self.locked |= self.consecutive_failures >= FAILURES_THAT_LOCK;
    }
}

/// User names match without regard to case, as in Active Directory.
pub fn user_key(name: &str) -> String {
    name.to_lowercase()
}

/// What becomes of a push on the phone.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PushAnswer {
    Approve,
    Decline,
    TimeOut,
}
