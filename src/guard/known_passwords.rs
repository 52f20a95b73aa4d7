//! What earlier tries have shown about a person's password, which saves the directory failed binds.

use std::time::Duration;

use data_encoding::HEXLOWER;

use super::digests::keyed_digest;
use super::{Guard, Person};
use crate::state::{Key, Operation, Recent, Reply, Table};

const RIGHT_LIFETIME: Duration = Duration::from_secs(30 * 24 * 60 * 60);
const SHAPE_BYTES: usize = 4;
const MAX_REMEMBERED: usize = 32;
/// No digest of a password is kept for longer, however high the limit is.
const MOST_WINDOWS: u32 = 10;
const WRONG: &str = "wrong";
const PASSED_OVER: &str = "passed over";

/// Which of a person's passwords is the current one, as far as their store shows.
#[derive(Clone, Copy)]
pub struct PasswordVersion<'a> {
    /// Changes when the password does.
    pub revision: &'a str,
    /// The store may be calling the right password wrong.
    pub may_be_locked: bool,
}

/// How well the person's last right password stands for the current one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum LastRight {
    Never,
    /// The password may have changed since.
    EarlierRevision,
    ThisRevision,
}

/// The wrong passwords that a person has just sent, and how their right one was typed.
pub struct KnownPasswords<'a> {
    guard: &'a Guard<'a>,
    person: &'a Person<'a>,
    version: PasswordVersion<'a>,
    /// Keyed digests of the revision and the length of the last right password, with a space between.
    shape: String,
    usual_code_length: Option<usize>,
    /// Keyed digests of wrong passwords, and of readings that were passed over.
    lately: Recent,
}

impl<'a> KnownPasswords<'a> {
    pub(super) fn questions(guard: &Guard<'_>, person: &Person<'_>) -> [Operation; 3] {
        if !guard.limits.has_appended_codes {
            return [const { Operation::Nothing }; 3];
        }
        [
            Operation::Get(person.in_store(Table::PasswordShapes)),
            person.ask_inherited(Table::PasswordShapes, Operation::Get),
            Operation::Get(person.in_esa(Table::CodeLengths)),
        ]
    }

    pub(super) fn read(
        guard: &'a Guard<'a>,
        person: &'a Person<'a>,
        version: PasswordVersion<'a>,
        replies: [Reply; 3],
        has_failures: bool,
    ) -> Self {
        let [shape, code_length] = stored_lengths(guard, person, replies);
        let mut lately = guard.last_seen_list(person.in_store(Table::WrongPasswords));
        // Past a window, a wrong password is remembered only while failures stand. Were it
        // counted again then, it would renew them, and one phone would climb to the limit.
        if !has_failures {
            let window = guard.limits.window;
            lately.forget_ending_within(longest_count(guard).saturating_sub(window));
        }
        Self {
            guard,
            person,
            version,
            shape: String::from_utf8(shape.unwrap_or_default()).unwrap_or_default(),
            usual_code_length: code_length
                .and_then(|bytes| bytes.first().copied().map(usize::from)),
            lately,
        }
    }

    /// The length of the appended code with which the person's password was last right.
    pub fn usual_code_length(&self) -> Option<usize> {
        self.usual_code_length
    }

    pub fn last_right(&self) -> LastRight {
        match self.shape.split_once(' ') {
            None => LastRight::Never,
            Some((revision, _)) if self.is_digest_of(self.version.revision, revision) => {
                LastRight::ThisRevision
            }
            Some(_) => LastRight::EarlierRevision,
        }
    }

    pub fn has_usual_length(&self, password: &str) -> bool {
        let shape = self.shape.split_once(' ');
        shape.is_some_and(|(_, length)| self.is_digest_of(&password.len().to_string(), length))
    }

    pub fn is_known_wrong(&self, password: &str) -> bool {
        self.remembers(WRONG, password)
    }

    pub fn was_passed_over(&self, password: &str) -> bool {
        self.remembers(PASSED_OVER, password)
    }

    /// `code_length` is that of the code that came with it, if other lengths could have.
    pub fn note_right(&self, password: &str, code_length: Option<usize>) {
        if !self.guard.limits.has_appended_codes {
            return;
        }
        let shape = [
            self.shape_digest(self.version.revision),
            self.shape_digest(&password.len().to_string()),
        ]
        .join(" ");
        self.put(
            self.person.in_store(Table::PasswordShapes),
            shape.into_bytes(),
        );
        if let Some(length) = code_length {
            self.put(self.person.in_esa(Table::CodeLengths), vec![length as u8]);
        }
    }

    pub fn note_wrong(&self, password: &str) {
        if !self.version.may_be_locked {
            self.remember(WRONG, password);
        }
    }

    /// For a reading that was not tried, in a field that was refused.
    pub fn note_passed_over(&self, password: &str) {
        self.remember(PASSED_OVER, password);
    }

    fn remembers(&self, fact: &str, password: &str) -> bool {
        !self.lately.is_empty() && self.lately.contains(&self.password_digest(fact, password))
    }

    fn remember(&self, fact: &str, password: &str) {
        self.guard.records.state.run_alone(Operation::Add {
            key: self.person.in_store(Table::WrongPasswords),
            member: self.password_digest(fact, password),
            life: longest_count(self.guard),
            cap: MAX_REMEMBERED,
        });
    }

    fn put(&self, key: Key, value: Vec<u8>) {
        let life = RIGHT_LIFETIME;
        self.guard.write(Operation::Put { key, value, life });
    }

    fn shape_parts<'f>(&'f self, fact: &'f str) -> [&'f str; 3] {
        ["password shape", &self.person.name, fact]
    }

    fn shape_digest(&self, fact: &str) -> String {
        HEXLOWER.encode(&self.guard.digest::<SHAPE_BYTES>(&self.shape_parts(fact)))
    }

    fn is_digest_of(&self, fact: &str, stored: &str) -> bool {
        let former = || {
            self.guard
                .former_digest::<SHAPE_BYTES>(&self.shape_parts(fact))
        };
        stored == self.shape_digest(fact)
            || former().is_some_and(|former| stored == HEXLOWER.encode(&former))
    }

    fn password_digest(&self, fact: &str, password: &str) -> String {
        let parts = [fact, self.person.id(), self.version.revision, password];
        HEXLOWER.encode(&keyed_digest::<16>(&*self.guard.records.own_key, &parts))
    }
}

/// The password's shape and the code's length. This server's file may have what Redis has lost.
fn stored_lengths(
    guard: &Guard<'_>,
    person: &Person<'_>,
    [shape, inherited_shape, code_length]: [Reply; 3],
) -> [Option<Vec<u8>>; 2] {
    if !guard.limits.has_appended_codes {
        return [None, None];
    }
    let stored = |shared: Reply, key| shared.value().or_else(|| guard.records.state.peek(key));
    [
        stored(shape, person.in_store(Table::PasswordShapes))
            .or_else(|| stored(inherited_shape, person.inherited(Table::PasswordShapes)?)),
        stored(code_length, person.in_esa(Table::CodeLengths)),
    ]
}

/// Each failure renews the count for a window.
pub(super) fn longest_count(guard: &Guard<'_>) -> Duration {
    let renewals = guard.limits.password_failures.clamp(1, MOST_WINDOWS);
    guard.limits.window.saturating_mul(renewals)
}
