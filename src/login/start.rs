//! ESA's start call, made so that a phone is disturbed once however often a device retries.

use std::time::Duration;

use serde::de::DeserializeOwned;
use tokio::time::{Instant, sleep};

use super::verdict::Candidate;
use super::{Reason, Result, Run, Verdict, esa_user, person_key, timed, to_json};
use crate::directory::Account;
use crate::esa::{self, Started, Texting};
use crate::state::{Key, Table};

/// How long another server's unfinished start call is waited for.
const CLAIM_LIFETIME: Duration = Duration::from_secs(15);
const CLAIM_POLL: Duration = Duration::from_millis(50);

impl Run<'_> {
    /// The record of what is pending under `key`. With `None`, the caller holds the claim, and
    /// must put a record there or remove it.
    pub(super) async fn join_or_claim<T: DeserializeOwned>(&self, key: Key) -> Result<Option<T>> {
        let deadline = Instant::now() + CLAIM_LIFETIME + CLAIM_POLL * 2;
        while Instant::now() < deadline {
            if self.state.claim(key, &[], CLAIM_LIFETIME).await? {
                return Ok(None);
            }
            let record = self.state.get(key).await.unwrap_or_default();
            if let Ok(record) = serde_json::from_slice(&record) {
                return Ok(Some(record));
            }
            sleep(CLAIM_POLL).await;
        }
        Err(Reason::Busy.because("another server is still starting this user's login"))
    }

    pub(super) async fn start(
        &mut self,
        account: &Account,
        texting: Texting,
        server: Option<&str>,
    ) -> Result<Started> {
        let (state, limits) = (self.state, self.limits);
        let pending = person_key(Table::PendingTexts, account);
        let _turn = self.login.shared.turns.take(pending).await?;
        if let Some(started) = self.join_or_claim(pending).await? {
            return Ok(started);
        }
        // Only the reply tells whether a text went, so it is counted first and taken back if not.
        let sent = person_key(Table::TextsSent, account);
        if state.count(sent, limits.texts, limits.window).await != Ok(true) {
            state.remove(pending).await;
            return Err(Reason::TextLimit.into());
        }
        let start = self.login.esa.start(esa_user(account, server), texting);
        let started = timed(&mut self.audit.esa_time, start).await;
        match &started {
            Ok(started) if started.methods.texted => {
                (state.put(pending, &to_json(started), limits.challenge_timeout)).await?;
            }
            Err(error) if error.is_about_the_user() => state.remove(pending).await,
            _ => {
                state.remove(pending).await;
                self.take_back(sent, started.as_ref().is_err_and(esa::Error::is_uncertain))
                    .await;
            }
        }
        Ok(started?)
    }

    /// The login is done, so its text was not wasted, and the next login needs a new one.
    pub(super) async fn finish_text(&self, account: &Account) {
        let pending = person_key(Table::PendingTexts, account);
        if (self.state.get(pending).await).is_some_and(|record| !record.is_empty()) {
            self.state.remove(pending).await;
            (self.state.uncount(person_key(Table::TextsSent, account))).await;
        }
    }

    /// For a user who gave no code and cannot be prompted for one.
    pub(super) async fn text_and_reject(&mut self, candidate: Candidate) -> Result<Verdict> {
        let started = self
            .start(candidate.account(), Texting::Requested, None)
            .await?;
        if started.methods.texted {
            Err(Reason::TextSent.into())
        } else if started.methods.has_code() {
            Err(Reason::CodeMissing.into())
        } else {
            self.without_methods(candidate, started.unenrolled).await
        }
    }
}
