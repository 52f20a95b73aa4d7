//! Checking a one-time code with ESA, within the throttle.

use std::time::Duration;

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

use super::splitter::Text;
use super::verdict::SecondFactor;
use super::{Reason, Refusal, Result, Run, esa_user, person_key, timed};
use crate::directory::Account;
use crate::state::Table;

const MAX_CODE_BYTES: usize = 128;
const DIGEST_LEN: usize = 8;
const RECENT_CODES: usize = 8;
const RECENT_CODES_LIFETIME: Duration = Duration::from_secs(24 * 60 * 60);

pub struct CodeAccepted(());

/// What a user typed where a code goes.
pub enum Offered {
    /// Not always digits: a recovery key goes here too.
    Code(Text),
    Text,
    Push,
}

impl Offered {
    pub fn read(typed: Option<&String>, has_push: bool) -> Option<Self> {
        let code = Text::new(typed?.split_whitespace().collect());
        Some(if code.eq_ignore_ascii_case("sms") {
            Self::Text
        } else if has_push && code.eq_ignore_ascii_case("push") {
            Self::Push
        } else {
            Self::Code(code)
        })
    }
}

#[derive(Clone, Copy)]
pub enum Entered<'a> {
    /// With the password, where a device may have saved it.
    Inline,
    /// At a prompt that this ESA server began.
    AtPrompt(&'a str),
    AtBreakGlassPrompt,
}

impl Run<'_> {
    pub(super) async fn check_code(
        &mut self,
        account: &Account,
        code: &str,
        entered: Entered<'_>,
    ) -> Result<SecondFactor> {
        if code.is_empty() || code.len() > MAX_CODE_BYTES || code.contains(char::is_control) {
            return Err(Reason::WrongCode.because("it is empty or is not text"));
        }
        let (state, limits) = (self.state, self.limits);
        let failures = person_key(Table::CodeFailures, account);
        let _turn = self.login.shared.turns.take(failures).await?;
        let recent = match entered {
            Entered::Inline => Some(self.refuse_replay(account, code).await?),
            _ => None,
        };
        if !(state.count(failures, limits.code_failures, limits.window)).await? {
            return Err(Reason::CodeThrottled.into());
        }
        let outcome = match entered {
            Entered::Inline => self.ask_esa(account, code, None).await,
            Entered::AtPrompt(server) => self.ask_esa(account, code, Some(server)).await,
            Entered::AtBreakGlassPrompt => self.break_glass(account, code).await,
        };
        let esa_judged_it = match outcome.as_ref().map_err(|refusal| refusal.reason) {
            Ok(SecondFactor::Code(_)) => {
                state.remove(failures).await;
                self.finish_text(account).await;
                true
            }
            Err(Reason::WrongCode) => true,
            Err(
                Reason::WrongBreakGlassCode
                | Reason::EsaUserNotFound
                | Reason::EsaUserLocked
                | Reason::EsaUserRefused,
            ) => false,
            _ => {
                state.uncount(failures).await;
                false
            }
        };
        if let Some(recent) = recent.filter(|_| esa_judged_it) {
            self.remember(account, &recent).await;
        }
        outcome
    }

    async fn ask_esa(
        &mut self,
        account: &Account,
        code: &str,
        server: Option<&str>,
    ) -> Result<SecondFactor> {
        let verify = self.login.esa.verify(esa_user(account, server), code);
        match timed(&mut self.audit.esa_time, verify)
            .await
            .map_err(Refusal::from)
        {
            Ok(true) => {
                self.audit.second_factor = Some("code");
                Ok(SecondFactor::Code(CodeAccepted(())))
            }
            Ok(false) => Err(Reason::WrongCode.into()),
            Err(refusal) if self.calls_for_break_glass(account, &refusal).await => {
                Box::pin(self.break_glass(account, code)).await
            }
            Err(refusal) => Err(refusal),
        }
    }

    /// Keeps a saved `password+code` from reaching ESA again and again until it locks the user.
    /// Returns the person's recent digests, with this code's first.
    async fn refuse_replay(&self, account: &Account, code: &str) -> Result<Vec<u8>> {
        let mac = Hmac::<Sha256>::new_from_slice(self.login.digest_key.as_bytes())
            .expect("HMAC takes a key of any length")
            .chain_update(format!("recent code\0{}\0", account.name.to_lowercase()))
            .chain_update(code);
        let digest = &mac.finalize().into_bytes()[..DIGEST_LEN];
        let stored = self
            .state
            .get(person_key(Table::RecentCodes, account))
            .await;
        let stored = stored.unwrap_or_default();
        let others = stored.chunks(DIGEST_LEN).filter(|other| *other != digest);
        let recent = [digest].into_iter().chain(others).take(RECENT_CODES);
        let recent: Vec<u8> = recent.flatten().copied().collect();
        if stored.chunks(DIGEST_LEN).any(|other| other == digest) {
            self.remember(account, &recent).await;
            return Err(Reason::CodeReused.into());
        }
        Ok(recent)
    }

    /// A full table loses only this courtesy: ESA itself refuses a used code.
    async fn remember(&self, account: &Account, digests: &[u8]) {
        let key = person_key(Table::RecentCodes, account);
        let _ = self.state.put(key, digests, RECENT_CODES_LIFETIME).await;
    }
}
