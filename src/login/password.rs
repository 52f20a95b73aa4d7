//! Putting a password before its store, with the guard's leave for each try.

use std::time::Duration;

use super::Reason;
use super::case::{person_of, timed};
use super::reading_order::{has_several_codes, worth_trying};
use super::reason::Result;
use super::splitter::Reading;
use crate::directory::{
    self, Account, Circumstances, Directory, Lapse, MsChapAccepted, Voucher, local,
};
use crate::guard::{AddressPermit, Guard, PasswordOutcome, PasswordTurn, PasswordVersion, Repeats};
use crate::support::mschapv2;

/// One request's checks of one account's password.
pub struct PasswordCheck<'a> {
    pub directory: &'a dyn Directory,
    pub guard: &'a Guard<'a>,
    pub account: &'a Account,
    pub address: &'a AddressPermit<'a>,
    pub circumstances: &'a Circumstances<'a>,
    pub directory_time: &'a mut Duration,
    pub checks_made: &'a mut usize,
}

impl<'a> PasswordCheck<'a> {
    /// Returns the reading whose password is right.
    pub async fn readings(
        mut self,
        readings: &[Reading],
        has_delimiter: bool,
    ) -> Result<(Voucher, &Reading)> {
        let person = person_of(self.account);
        let mut turn = self
            .guard
            .password_turn(&person, self.version(), self.address, Repeats::Recognised)
            .await?;
        // A directory counts every wrong bind towards its own lockout, so there each reading is a try.
        let is_directory = self.account.store != local::STORE_NAME;
        let worth_trying = worth_trying(readings, &turn.known, is_directory, has_delimiter);
        if worth_trying.is_empty() {
            return Err(Reason::WrongPassword.because(
                "it is the same wrong password as before, so it is not checked or counted again",
            ));
        }
        let readings_per_try = if is_directory { 1 } else { worth_trying.len() };
        for one_try in worth_trying.chunks(readings_per_try) {
            if let Some((voucher, right)) = self.try_once(&mut turn, one_try).await? {
                turn.known.note_right(
                    &right.password,
                    right.code_length().filter(|_| has_several_codes(readings)),
                );
                return Ok((voucher, right));
            }
        }
        for untried in readings
            .iter()
            .filter(|reading| !worth_trying.contains(reading))
        {
            turn.known.note_passed_over(&untried.password);
        }
        Err(Reason::WrongPassword.into())
    }

    /// `None` if each of the readings is wrong.
    async fn try_once<'r>(
        &mut self,
        turn: &mut PasswordTurn<'_>,
        readings: &[&'r Reading],
    ) -> Result<Option<(Voucher, &'r Reading)>> {
        let permit = turn.permit().await?;
        for reading in readings {
            *self.checks_made += 1;
            let check =
                self.directory
                    .check_password(self.account, &reading.password, self.circumstances);
            match timed(self.directory_time, check).await {
                Err(directory::Error::WrongPassword) => turn.known.note_wrong(&reading.password),
                // A directory goes on counting wrong passwords until a bind succeeds.
                Ok(lapsed @ Voucher::Lapsed(Lapse::Expired | Lapse::Reset)) => {
                    permit.settle(PasswordOutcome::NotJudged);
                    return Ok(Some((lapsed, reading)));
                }
                decided => {
                    permit.settle(outcome_of(&decided));
                    return Ok(Some((decided?, reading)));
                }
            }
        }
        permit.settle(PasswordOutcome::Wrong);
        Ok(None)
    }

    pub async fn mschap(self, response: &mschapv2::Response) -> Result<MsChapAccepted> {
        let person = person_of(self.account);
        let mut turn = self
            .guard
            .password_turn(&person, self.version(), self.address, Repeats::Hidden)
            .await?;
        let permit = turn.permit().await?;
        *self.checks_made += 1;
        let check = self
            .directory
            .check_mschap(self.account, response, self.circumstances);
        let checked = timed(self.directory_time, check).await;
        permit.settle(outcome_of(&checked));
        Ok(checked?)
    }

    fn version(&self) -> PasswordVersion<'a> {
        PasswordVersion {
            revision: self.account.password_revision(),
            may_be_locked: self.account.may_be_locked,
        }
    }
}

fn outcome_of<T>(checked: &directory::Result<T>) -> PasswordOutcome {
    match checked {
        Ok(_) => PasswordOutcome::Right,
        // Neither a challenge nor a Reject says that the password was right.
        Err(
            directory::Error::WrongPassword
            | directory::Error::UpstreamChallenge
            | directory::Error::UpstreamReject(_),
        ) => PasswordOutcome::Wrong,
        Err(directory::Error::Unanswered { late, .. }) => {
            PasswordOutcome::Unanswered(Box::pin(late.clone().was_not_wrong()))
        }
        Err(_) => PasswordOutcome::NotJudged,
    }
}
