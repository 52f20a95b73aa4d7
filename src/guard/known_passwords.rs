//! What earlier tries have shown about a person's password, which saves the directory failed binds.

use std::time::Duration;

use data_encoding::HEXLOWER;

use super::{Guard, Person, keyed_digest};
use crate::state::{Key, Operation, Recent, Reply, Table};

const RIGHT_LIFETIME: Duration = Duration::from_secs(30 * 24 * 60 * 60);
const MAX_WRONG_PASSWORDS: usize = 16;

/// Which of a person's passwords is the current one, as far as their store shows.
#[derive(Clone, Copy)]
pub struct PasswordVersion<'a> {
    /// Changes when the password does.
    pub revision: &'a str,
    /// The store may be calling the right password wrong.
    pub may_be_locked: bool,
}

/// The wrong passwords that a person has just sent, and how their right one was typed.
pub struct KnownPasswords<'a> {
    guard: &'a Guard<'a>,
    person: &'a Person<'a>,
    version: PasswordVersion<'a>,
    /// Keyed digests of the revision and the length of the last right password, with a space between.
    shape: String,
    usual_code_length: Option<usize>,
    wrong: Recent,
}

impl<'a> KnownPasswords<'a> {
    pub(super) fn questions(person: &Person<'_>) -> [Operation; 2] {
        [
            person.in_store(Table::PasswordShapes),
            person.in_esa(Table::CodeLengths),
        ]
        .map(Operation::Get)
    }

    pub(super) fn read(
        guard: &'a Guard<'a>,
        person: &'a Person<'a>,
        version: PasswordVersion<'a>,
        [shape, code_length]: [Reply; 2],
    ) -> Self {
        let state = &guard.records.state;
        let shape = shape
            .value()
            .or_else(|| state.peek(person.in_store(Table::PasswordShapes)));
        let code_length = code_length.value().unwrap_or_default();
        let wrong = state.peek(person.in_store(Table::WrongPasswords));
        Self {
            guard,
            person,
            version,
            shape: String::from_utf8(shape.unwrap_or_default()).unwrap_or_default(),
            usual_code_length: code_length.first().copied().map(usize::from),
            wrong: Recent::read(&wrong.unwrap_or_default()),
        }
    }

    /// The length of the appended code with which the person's password was last right.
    pub fn usual_code_length(&self) -> Option<usize> {
        self.usual_code_length
    }

    /// Whether the current password has been given rightly before.
    pub fn has_been_right(&self) -> bool {
        self.shape
            .starts_with(&self.shape_digest(self.version.revision))
    }

    pub fn has_usual_length(&self, password: &str) -> bool {
        self.shape.ends_with(&self.length_digest(password))
    }

    pub fn is_known_wrong(&self, password: &str) -> bool {
        !self.wrong.is_empty() && self.wrong.contains(&self.wrong_digest(password))
    }

    /// `code_length` is that of the code that came with it, if other lengths could have.
    pub fn note_right(&self, password: &str, code_length: Option<usize>) {
        let shape = format!(
            "{} {}",
            self.shape_digest(self.version.revision),
            self.length_digest(password)
        );
        self.put(
            self.person.in_store(Table::PasswordShapes),
            shape.into_bytes(),
        );
        if let Some(length) = code_length {
            self.put(self.person.in_esa(Table::CodeLengths), vec![length as u8]);
        }
    }

    /// It is remembered for a window, so that a device which keeps sending it counts once in each.
    pub fn note_wrong(&self, password: &str) {
        if self.version.may_be_locked {
            return;
        }
        self.guard.records.state.run_alone(Operation::Add {
            key: self.person.in_store(Table::WrongPasswords),
            member: self.wrong_digest(password),
            life: self.guard.limits.window,
            cap: MAX_WRONG_PASSWORDS,
        });
    }

    fn put(&self, key: Key, value: Vec<u8>) {
        let life = RIGHT_LIFETIME;
        self.guard.write(Operation::Put { key, value, life });
    }

    fn length_digest(&self, password: &str) -> String {
        self.shape_digest(&password.len().to_string())
    }

    fn shape_digest(&self, fact: &str) -> String {
        HEXLOWER.encode(
            &self
                .guard
                .digest::<4>(&["password shape", &self.person.name, fact]),
        )
    }

    fn wrong_digest(&self, password: &str) -> String {
        let parts = [&self.person.name, self.version.revision, password];
        HEXLOWER.encode(&keyed_digest::<16>(&*self.guard.records.own_key, &parts))
    }
}
