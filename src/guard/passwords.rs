//! The throttle on wrong passwords, which keeps a directory from locking anyone out.

use std::time::Duration;

use futures_util::future::BoxFuture;

use super::count::{Counted, Settlement};
use super::{Denial, Guard, HeldTurn, Person, Result};
use crate::state::{Key, Operation, Table};

const CODE_LENGTH_LIFETIME: Duration = Duration::from_secs(30 * 24 * 60 * 60);

/// What the store made of a password.
pub enum PasswordOutcome {
    Right,
    Wrong,
    /// The store has not held it against the person.
    NotJudged,
    /// No answer came in time. The future says whether a late one shows that it was not wrong.
    Unanswered(BoxFuture<'static, bool>),
}

/// One request's turn to check a person's password, in one reading or several.
pub struct PasswordTurn<'a> {
    guard: &'a Guard<'a>,
    failures: Key,
    code_lengths: Key,
    usual_code_length: Option<usize>,
    /// The first try is counted as the turn begins.
    unused_try: Option<Counted<'a>>,
    _turn: HeldTurn<'a>,
}

/// Leave to put one password before the store. If it is dropped, the password counts as wrong.
pub struct PasswordPermit<'a> {
    guard: &'a Guard<'a>,
    failures: Key,
    counted: Counted<'a>,
}

impl Guard<'_> {
    pub async fn password_turn(&self, person: &Person<'_>) -> Result<PasswordTurn<'_>> {
        let failures = person.in_store(Table::PasswordFailures);
        let code_lengths = person.in_esa(Table::CodeLengths);
        let turn = self.take_turn(failures).await?;
        let questions = [self.count_password(failures), Operation::Get(code_lengths)];
        let [counted, usual_length] = self.ask(questions).await;
        let counted = Counted::read(self, failures, counted)?.ok_or(Denial::PasswordThrottled)?;
        Ok(PasswordTurn {
            guard: self,
            failures,
            code_lengths,
            usual_code_length: usual_length
                .value()
                .and_then(|bytes| bytes.first().copied())
                .map(usize::from),
            unused_try: Some(counted),
            _turn: turn,
        })
    }

    fn count_password(&self, key: Key) -> Operation {
        Operation::Count {
            key,
            limit: self.limits.password_failures,
            life: self.limits.window,
        }
    }
}

impl<'a> PasswordTurn<'a> {
    pub async fn permit(&mut self) -> Result<PasswordPermit<'a>> {
        let guard = self.guard;
        let mut counted = match self.unused_try.take() {
            Some(counted) => counted,
            None => {
                let [reply] = guard.ask([guard.count_password(self.failures)]).await;
                Counted::read(guard, self.failures, reply)?.ok_or(Denial::PasswordThrottled)?
            }
        };
        counted.settlement = Settlement::Stands;
        Ok(PasswordPermit {
            guard,
            failures: self.failures,
            counted,
        })
    }

    /// The length of the appended code with which the person's password was last right.
    pub fn usual_code_length(&self) -> Option<usize> {
        self.usual_code_length
    }

    pub fn remember_code_length(&self, length: usize) {
        self.guard.write(Operation::Put {
            key: self.code_lengths,
            value: vec![length as u8],
            life: CODE_LENGTH_LIFETIME,
        });
    }
}

impl PasswordPermit<'_> {
    pub fn settle(self, outcome: PasswordOutcome) {
        let settlement = match outcome {
            PasswordOutcome::Right => Settlement::ClearsAll,
            PasswordOutcome::Wrong => Settlement::Stands,
            PasswordOutcome::NotJudged => Settlement::Refunded,
            PasswordOutcome::Unanswered(was_not_wrong) => {
                let records = self.guard.records.clone();
                let refund = Operation::Uncount(self.failures);
                tokio::spawn(async move {
                    if was_not_wrong.await {
                        records.state.run(vec![refund], []).await;
                    }
                });
                Settlement::Stands
            }
        };
        self.counted.settle(settlement);
    }
}
