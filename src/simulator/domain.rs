//! What every server of one domain shares: its users and the texts sent to them.

use std::collections::{HashMap, VecDeque};

use super::user::{Enrolment, User, user_key};

/// The id of the default realm.
pub const REALM: &str = "5d1c7a3e-9b42-4f08-a6d7-2e8c41f0b953";

const MAX_USERS: usize = 1_000_000;
const MAX_TEXTS: usize = 10_000;

/// A text message that a real server would have sent to a phone.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Text {
    pub user: String,
    pub body: String,
    /// The one-time code in the body, if it has one.
    pub code: Option<String>,
}

/// The state that replicas have in common.
#[derive(Default)]
pub struct Domain {
    pub users: Users,
    pub outbox: Outbox,
    /// What an unknown user is registered with, by the first auth call about them.
    pub default_enrolment: Option<Enrolment>,
    /// `TwoFactorAuthEnabled` is false until a user's first login.
    pub enables_at_first_login: bool,
}

impl Domain {
    pub fn register_if_unknown(&mut self, name: &str) {
        if let Some(enrolment) = self.default_enrolment
            && self.users.find(name).is_none()
        {
            self.users.add(name, enrolment);
        }
    }
}

/// The accounts of a domain, found by name in any letter case.
#[derive(Default)]
pub struct Users(HashMap<String, User>);

impl Users {
    pub fn add(&mut self, name: &str, enrolment: Enrolment) {
        let key = user_key(name);
        if self.0.len() < MAX_USERS || self.0.contains_key(&key) {
            self.0.insert(key, User::new(name, enrolment));
        }
    }

    pub fn find(&mut self, name: &str) -> Option<&mut User> {
        self.0.get_mut(&user_key(name))
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    pub fn sorted(&self) -> Vec<&User> {
        let mut users: Vec<_> = self.0.values().collect();
        users.sort_unstable_by_key(|user| &user.name);
        users
    }
}

/// The latest texts, oldest first.
#[derive(Default)]
pub struct Outbox(VecDeque<Text>);

impl Outbox {
    pub fn send_code(&mut self, user: &mut User) {
        let code = user.issue_texted_code();
        self.send(user, format!("Your one-time code is {code}"), Some(code));
    }

    pub fn texts(&self) -> Vec<Text> {
        self.0.iter().cloned().collect()
    }

    pub fn send(&mut self, user: &User, body: String, code: Option<String>) {
        if self.0.len() == MAX_TEXTS {
            self.0.pop_front();
        }
        self.0.push_back(Text {
            user: user.name.clone(),
            body,
            code,
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_outbox_forgets_its_oldest_text() {
        let mut outbox = Outbox::default();
        outbox.send_code(&mut User::new("first", Enrolment::SMS));
        let mut later = User::new("later", Enrolment::SMS);
        for _ in 0..MAX_TEXTS {
            outbox.send_code(&mut later);
        }
        assert_eq!(outbox.texts().len(), MAX_TEXTS);
        assert_eq!(outbox.texts()[0].user, "later");
    }
}
