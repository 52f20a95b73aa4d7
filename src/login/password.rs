//! Putting a password before its store, with the guard's leave for each try.

use std::time::Duration;

use super::splitter::{Reading, Text};
use super::{Reason, Result, person_of, timed};
use crate::directory::{self, Account, Directory, MsChapResponse, PasswordHashHash, local};
use crate::guard::{Guard, PasswordOutcome, PasswordTurn};

/// One request's checks of one account's password.
pub struct PasswordCheck<'a> {
    pub directory: &'a dyn Directory,
    pub guard: &'a Guard<'a>,
    pub account: &'a Account,
    pub directory_time: &'a mut Duration,
    pub checks_made: usize,
}

impl PasswordCheck<'_> {
    /// Returns the code of the reading whose password is right.
    pub async fn readings(&mut self, mut readings: Vec<Reading>) -> Result<Option<Text>> {
        let mut turn = self.guard.password_turn(&person_of(self.account)).await?;
        // The length that worked last goes first, so that a right password costs no failed bind.
        let has_several = readings.iter().filter_map(Reading::code_length).count() > 1;
        if has_several && let Some(usual) = turn.usual_code_length() {
            readings.sort_by_key(|reading| reading.code_length() != Some(usual));
        }
        let right = self.find_right(&mut turn, &readings).await?;
        if has_several && let Some(length) = right.code_length() {
            turn.remember_code_length(length);
        }
        Ok(right.code.clone())
    }

    async fn find_right<'r>(
        &mut self,
        turn: &mut PasswordTurn<'_>,
        readings: &'r [Reading],
    ) -> Result<&'r Reading> {
        // A directory counts every wrong bind towards its own lockout, so the throttle must too.
        let readings_per_try = if self.account.store == local::STORE_NAME {
            readings.len().max(1)
        } else {
            1
        };
        for one_try in readings.chunks(readings_per_try) {
            let permit = turn.permit().await?;
            let checked = self.check_each(one_try).await;
            permit.settle(outcome_of(&checked));
            if !matches!(checked, Err(directory::Error::WrongPassword)) {
                return Ok(checked?);
            }
        }
        Err(Reason::WrongPassword.into())
    }

    async fn check_each<'r>(&mut self, readings: &'r [Reading]) -> directory::Result<&'r Reading> {
        for reading in readings {
            self.checks_made += 1;
            let check = self
                .directory
                .check_password(self.account, &reading.password);
            match timed(self.directory_time, check).await {
                Err(directory::Error::WrongPassword) => {}
                decided => return decided.map(|()| reading),
            }
        }
        Err(directory::Error::WrongPassword)
    }

    pub async fn mschap(&mut self, response: MsChapResponse) -> Result<PasswordHashHash> {
        let mut turn = self.guard.password_turn(&person_of(self.account)).await?;
        let permit = turn.permit().await?;
        let check = self.directory.check_mschap(self.account, response);
        let checked = timed(self.directory_time, check).await;
        permit.settle(outcome_of(&checked));
        Ok(checked?)
    }
}

fn outcome_of<T>(checked: &directory::Result<T>) -> PasswordOutcome {
    match checked {
        Ok(_) => PasswordOutcome::Right,
        Err(directory::Error::WrongPassword) => PasswordOutcome::Wrong,
        Err(directory::Error::Unanswered { late, .. }) => {
            PasswordOutcome::Unanswered(Box::pin(late.clone().was_not_wrong()))
        }
        Err(_) => PasswordOutcome::NotJudged,
    }
}
