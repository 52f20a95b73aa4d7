//! Binding as `bind_dn` without ever locking that account.
//!
//! A password that has gone stale would otherwise be sent again for each login.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::time::Instant;

use super::bind::{self, LATE_ANSWER_WAIT};
use super::connection::Connection;
use super::reply::{Outcome, code};
use super::{Credentials, Fault};
use crate::support::lock;

/// After the first refusal, the second, and so on. Four binds stay under any usual lockout
/// threshold, and the last pause outlasts Active Directory's 30 minutes of observation.
const PAUSES: [Duration; 4] = [
    Duration::from_secs(30),
    Duration::from_secs(3 * 60),
    Duration::from_secs(15 * 60),
    Duration::from_secs(35 * 60),
];
/// For so long after the password has worked, binds need not wait for one another.
const PROOF_LIFETIME: Duration = Duration::from_secs(5);
const MAX_SILENT_ADDRESSES: usize = 256;

/// A wait that grows each time that it begins.
#[derive(Default)]
struct Pause {
    count: usize,
    until: Option<Instant>,
}

impl Pause {
    fn begin(&mut self) -> Duration {
        let length = PAUSES[self.count.min(PAUSES.len() - 1)];
        self.count += 1;
        self.until = Some(Instant::now() + length);
        length
    }

    fn left(&self) -> Option<Duration> {
        self.until?.checked_duration_since(Instant::now())
    }
}

#[derive(Default)]
struct History {
    worked_at: Option<Instant>,
    refusal: Option<Outcome>,
    /// A refusal counts against the account on every server, so it pauses them all.
    after_refusal: Pause,
    /// Silence is likelier the server's fault, so the others may still be tried.
    after_silence: HashMap<SocketAddr, Pause>,
}

/// The credentials for searches, and whether it is safe to send them now.
pub struct ServiceAccount {
    credentials: Credentials,
    history: Mutex<History>,
    one_at_a_time: tokio::sync::Mutex<()>,
}

impl ServiceAccount {
    pub fn new(credentials: Credentials) -> Arc<Self> {
        Arc::new(Self {
            credentials,
            history: Mutex::default(),
            one_at_a_time: tokio::sync::Mutex::new(()),
        })
    }

    /// Fails while the password may not be sent to any server.
    pub fn check_pause(&self) -> Result<(), Fault> {
        let history = lock(&self.history);
        match (&history.refusal, history.after_refusal.left()) {
            (Some(outcome), Some(pause)) => Err(Fault::ServiceAccountRefused {
                outcome: outcome.clone(),
                pause,
            }),
            _ => Ok(()),
        }
    }

    /// Fails while it may not be sent to this one.
    pub fn check_pause_at(&self, address: SocketAddr) -> Result<(), Fault> {
        let history = lock(&self.history);
        let left = history.after_silence.get(&address).and_then(Pause::left);
        left.map_or(Ok(()), |left| Err(Fault::ServiceAccountUnanswered(left)))
    }

    pub fn was_refused(&self) -> bool {
        lock(&self.history).refusal.is_some()
    }

    pub fn is_untroubled(&self) -> bool {
        let history = lock(&self.history);
        history.refusal.is_none() && history.after_silence.is_empty()
    }

    pub async fn bind(
        self: &Arc<Self>,
        mut connection: Connection,
        nobody: &str,
    ) -> Result<Connection, Fault> {
        let address = connection.address;
        // A server that answers nothing must not be sent a password, and earn a pause by it.
        if !self.has_just_worked() {
            connection.ping(connection.deadline).await?;
        }
        let _turn = self.wait_for_turn().await;
        self.check_pause()?;
        self.check_pause_at(address)?;
        let was_unproven = !self.has_just_worked();
        let Credentials { dn, password } = &self.credentials;
        match bind::attempt(&mut connection, dn, password, nobody).await {
            Err(fault) if !was_unproven => {
                lock(&self.history).worked_at = None;
                Err(fault)
            }
            Err(Fault::Timeout) => {
                self.await_late_answer(connection);
                Err(Fault::Timeout)
            }
            answer => self.record(address, answer).map(|()| connection),
        }
    }

    fn has_just_worked(&self) -> bool {
        let worked_at = lock(&self.history).worked_at;
        worked_at.is_some_and(|then| then.elapsed() < PROOF_LIFETIME)
    }

    async fn wait_for_turn(&self) -> Option<tokio::sync::MutexGuard<'_, ()>> {
        if self.has_just_worked() {
            return None;
        }
        let turn = self.one_at_a_time.lock().await;
        if self.has_just_worked() {
            return None;
        }
        Some(turn)
    }

    /// A directory may take longer over a no than over a yes.
    fn await_late_answer(self: &Arc<Self>, connection: Connection) {
        let address = connection.address;
        self.note_silence(address, |pause| {
            pause.until = Some(Instant::now() + LATE_ANSWER_WAIT);
        });
        let account = self.clone();
        tokio::spawn(async move {
            let answer = connection.await_bind(LATE_ANSWER_WAIT).await;
            let _ = account.record(address, answer);
        });
    }

    fn note_silence(&self, address: SocketAddr, change: impl FnOnce(&mut Pause)) {
        let silent = &mut lock(&self.history).after_silence;
        if silent.len() >= MAX_SILENT_ADDRESSES {
            silent.clear();
        }
        change(silent.entry(address).or_default());
    }

    /// Only result 49 counts towards a lockout.
    fn inconclusive(&self, address: SocketAddr, outcome: Outcome) -> Fault {
        if outcome.code == code::INVALID_CREDENTIALS {
            self.note_silence(address, |pause| {
                pause.begin();
            });
        }
        Fault::Inconclusive(outcome)
    }

    fn record(&self, address: SocketAddr, answer: Result<Outcome, Fault>) -> Result<(), Fault> {
        let outcome = match answer {
            Ok(outcome) => outcome,
            Err(Fault::Inconclusive(outcome)) => return Err(self.inconclusive(address, outcome)),
            Err(own @ (Fault::Busy(_) | Fault::OwnError(_) | Fault::Failed(_))) => return Err(own),
            Err(fault) => {
                // One lost bind is what any crash of a server looks like, and earns no pause.
                self.note_silence(address, |pause| {
                    if pause.count == 0 {
                        pause.count = 1;
                    } else {
                        pause.begin();
                    }
                });
                return Err(fault);
            }
        };
        if !bind::is_surely_a_verdict(&outcome) {
            return Err(self.inconclusive(address, outcome));
        }
        let mut history = lock(&self.history);
        history.after_silence.remove(&address);
        match outcome.code {
            code::SUCCESS => {
                history.worked_at = Some(Instant::now());
                history.refusal = None;
                history.after_refusal = Pause::default();
                Ok(())
            }
            _ => {
                history.worked_at = None;
                history.refusal = Some(outcome.clone());
                let pause = history.after_refusal.begin();
                let fault = Fault::ServiceAccountRefused { outcome, pause };
                tracing::error!(server = %address, cause = %fault, "the directory refused bind_dn");
                Err(fault)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn answer(account: &ServiceAccount, code: u32) {
        let outcome = Outcome {
            code,
            ..Outcome::default()
        };
        let _ = account.record(([127, 0, 0, 1], 389).into(), Ok(outcome));
    }

    #[tokio::test(start_paused = true)]
    async fn a_stale_password_is_sent_four_times_in_half_an_hour_and_a_success_starts_afresh() {
        let account = ServiceAccount::new(Credentials {
            dn: "cn=radius".into(),
            password: String::new().into(),
        });
        let mut sent_at = Vec::new();
        for second in (0..6000).step_by(10) {
            if account.check_pause().is_ok() {
                answer(&account, code::INVALID_CREDENTIALS);
                sent_at.push(second);
            }
            tokio::time::advance(Duration::from_millis(10_001)).await;
        }
        assert_eq!(sent_at, [0, 30, 210, 1110, 3210, 5310]);
        answer(&account, code::SUCCESS);
        assert!(account.check_pause().is_ok() && !account.was_refused());
    }
}
