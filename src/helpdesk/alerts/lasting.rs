//! One message when a condition begins and one when it is over, however it flaps and however many servers see it.
//!
//! The first server to claim a condition speaks for all, and renews its claim until the all-clear. If it
//! stops, another takes over and says it again, since the first message may never have gone out.

use std::collections::HashMap;
use std::time::Duration;

use tokio::time::Instant;

use crate::notify::Message;
use crate::state::{Key, Operation, Recent, Reply, State, Table};
use crate::support::random_token;
use crate::support::time::{Time, roughly};

const TOLD_AFTER: Duration = Duration::from_secs(5);
const LEFT_TO_ANOTHER_FOR: Duration = Duration::from_secs(10 * 60);
/// For how long it must be gone: the first time, the second, and from then on.
const CALMS: [Duration; 3] = [
    Duration::from_secs(10),
    Duration::from_secs(15 * 60),
    Duration::from_secs(3 * 60 * 60),
];
const FORGOTTEN_AFTER: Duration = Duration::from_secs(6 * 60 * 60);
const RENEWED_EVERY: Duration = Duration::from_secs(5);
const ENTRY_LIFE: Duration = Duration::from_secs(30);
const MAX_WITNESSES: usize = 64;

/// Something that is wrong now.
pub struct Condition {
    /// The same on each server that sees the same trouble.
    pub key: String,
    /// `None` if a graver condition says all that this one would. It then only keeps this one from ending.
    pub message: Option<Message>,
    pub all_clear: Option<Message>,
}

/// What a server must know of the others.
#[derive(Clone, Copy)]
pub struct Company<'a> {
    pub state: &'a State,
    /// Redis is lost, so no claim can say who speaks.
    pub is_cut_off: bool,
    /// The key of the condition which another server is then trusted to tell of.
    pub left_to_another: Option<&'a str>,
}

/// One spell of a condition, from when this server first saw it.
struct Spell {
    since: Instant,
    /// `None` until it has lasted long enough to count.
    renewed: Option<Instant>,
    is_ours_to_tell: bool,
}

struct Known {
    spell: Option<Spell>,
    last_seen: Instant,
    /// How many spells have counted.
    spells: usize,
    message: Option<Message>,
    all_clear: Option<Message>,
}

/// The conditions that hold, or have lately held.
pub struct Lasting {
    known: HashMap<String, Known>,
    witness: String,
}

impl Default for Lasting {
    fn default() -> Self {
        Self {
            known: HashMap::new(),
            witness: random_token(),
        }
    }
}

/// One condition's entries in the state: the claim, and the servers that still see it.
struct Entries<'a> {
    state: &'a State,
    claim: Key,
    witnesses: Key,
    witness: &'a str,
}

impl<'a> Entries<'a> {
    fn of(key: &str, state: &'a State, witness: &'a str) -> Self {
        Self {
            state,
            claim: Key::new(Table::Notifications, &["claim", key]),
            witnesses: Key::new(Table::Notifications, &["witnesses", key]),
            witness,
        }
    }

    async fn claim(&self) -> bool {
        let claim = Operation::Claim {
            key: self.claim,
            life: ENTRY_LIFE,
        };
        !matches!(self.state.run(Vec::new(), [claim]).await, [Reply::Value(_)])
    }

    async fn keep_claim(&self, is_kept: bool) {
        let change = if is_kept {
            Operation::Put {
                key: self.claim,
                value: Vec::new(),
                life: ENTRY_LIFE,
            }
        } else {
            Operation::Remove(self.claim)
        };
        self.state.run(vec![change], []).await;
    }

    /// Returns whether any server sees it.
    async fn testify(&self, sees_it: bool) -> bool {
        let (key, member) = (self.witnesses, self.witness.to_owned());
        let change = if sees_it {
            Operation::Add {
                key,
                member,
                life: ENTRY_LIFE,
                cap: MAX_WITNESSES,
            }
        } else {
            Operation::Discard { key, member }
        };
        let [all] = self.state.run(vec![change], [Operation::Get(key)]).await;
        sees_it || !Recent::read(&all.value().unwrap_or_default()).is_empty()
    }
}

impl Lasting {
    /// Returns what is to be told now.
    pub async fn follow(
        &mut self,
        conditions: Vec<Condition>,
        company: Company<'_>,
    ) -> Vec<Message> {
        let now = Instant::now();
        for known in self.known.values_mut() {
            known.message = None;
        }
        for condition in conditions {
            let known = self.known.entry(condition.key).or_insert(Known {
                spell: None,
                last_seen: now,
                spells: 0,
                message: None,
                all_clear: None,
            });
            (known.last_seen, known.message, known.all_clear) =
                (now, condition.message, condition.all_clear);
        }
        let mut messages = Vec::new();
        for (key, known) in &mut self.known {
            let wait = if company.left_to_another == Some(key) {
                LEFT_TO_ANOTHER_FOR
            } else {
                TOLD_AFTER
            };
            if known.is_due(wait, now) {
                let entries = Entries::of(key, company.state, &self.witness);
                messages.extend(known.renew(&entries, company.is_cut_off, now).await);
            }
        }
        self.known
            .retain(|_, known| known.spell.is_some() || now < known.last_seen + FORGOTTEN_AFTER);
        messages
    }
}

impl Known {
    fn calm(&self) -> Duration {
        CALMS[self.spells.clamp(1, CALMS.len()) - 1]
    }

    /// Begins a spell, or drops one that was too short to count.
    fn is_due(&mut self, wait: Duration, now: Instant) -> bool {
        if let Some(renewed) = self.spell.as_ref().and_then(|spell| spell.renewed) {
            return now >= renewed + RENEWED_EVERY;
        }
        if self.message.is_none() {
            self.spell = None;
            return false;
        }
        let spell = self.spell.get_or_insert(Spell {
            since: now,
            renewed: None,
            is_ours_to_tell: false,
        });
        now >= spell.since + wait
    }

    async fn renew(
        &mut self,
        entries: &Entries<'_>,
        is_cut_off: bool,
        now: Instant,
    ) -> Option<Message> {
        let mut spell = self.spell.take()?;
        let is_new = spell.renewed.replace(now).is_none();
        self.spells += usize::from(is_new);
        let sees_it = now < self.last_seen + self.calm();
        let is_seen = entries.testify(sees_it).await;
        if spell.is_ours_to_tell {
            entries.keep_claim(is_seen).await;
            if !is_seen {
                return self.all_clear_after(&spell);
            }
            self.spell = Some(spell);
            return None;
        }
        let may_claim = self.message.is_some() && (is_new || !is_cut_off);
        spell.is_ours_to_tell = may_claim && entries.claim().await;
        let message = self.message.take().filter(|_| spell.is_ours_to_tell);
        self.spell = sees_it.then_some(spell);
        message.map(|message| self.noting_relapse(message))
    }

    fn noting_relapse(&self, mut message: Message) -> Message {
        if self.spells > 1 && self.all_clear.is_some() {
            message.happened += &format!(
                " This has happened again, so the all-clear waits until it has been over for {}.",
                roughly(self.calm())
            );
        }
        message
    }

    fn all_clear_after(&self, spell: &Spell) -> Option<Message> {
        let mut message = self.all_clear.clone()?;
        message.time = Time::now();
        message.happened += &format!(
            " The trouble lasted {} here.",
            roughly(self.last_seen - spell.since)
        );
        Some(message)
    }
}

#[cfg(test)]
mod tests {
    use tokio::time::advance;

    use super::*;
    use crate::notify::Event;
    use crate::state::Settings;

    /// Whether each message is an all-clear, from servers that share their state and see the trouble when `is_down` says.
    /// With `None` that server is stopped.
    async fn told(
        servers: usize,
        seconds: u64,
        is_down: impl Fn(usize, u64) -> Option<bool>,
    ) -> Vec<bool> {
        let settings = Settings {
            max_challenges: 1,
            used_codes_file: "unused".into(),
            journal_file: None,
            redis: None,
            secret: None,
        };
        let state = State::open(&settings).await;
        let mut all: Vec<_> = (0..servers).map(|_| Lasting::default()).collect();
        let mut told = Vec::new();
        for second in 0..seconds {
            for (server, lasting) in all.iter_mut().enumerate() {
                let Some(is_down) = is_down(server, second) else {
                    continue;
                };
                let condition = is_down.then(|| Condition {
                    key: "esa".into(),
                    message: Some(Message::new(Event::Outage, "down", ["", "", ""])),
                    all_clear: Some(Message::all_clear(Event::Outage, "up".into(), ["", ""])),
                });
                let messages = lasting
                    .follow(
                        Vec::from_iter(condition),
                        Company {
                            state: &state,
                            is_cut_off: false,
                            left_to_another: None,
                        },
                    )
                    .await;
                told.extend(messages.iter().map(|message| message.is_all_clear));
            }
            advance(Duration::from_secs(1)).await;
        }
        told
    }

    #[tokio::test(start_paused = true)]
    async fn a_blip_is_not_told_and_a_long_outage_is_told_once_by_all_the_servers_together() {
        assert_eq!(
            told(1, 600, |_, second| Some(second % 60 < 4)).await,
            [false; 0]
        );
        let is_down = |server, second| {
            Some((server as u64 * 20..3600 + server as u64 * 100).contains(&second))
        };
        assert_eq!(told(3, 3750, is_down).await, [false]);
        assert_eq!(told(3, 3900, is_down).await, [false, true]);
    }

    #[tokio::test(start_paused = true)]
    async fn when_the_server_that_told_has_stopped_another_tells() {
        for second_begins in [0, 70] {
            let is_down = |server, second| match server {
                0 => (second < 60).then_some(true),
                _ => Some((second_begins..120).contains(&second)),
            };
            assert_eq!(told(2, 200, is_down).await, [false, false, true]);
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_night_of_flapping_is_at_most_three_outages() {
        for period in [30, 300, 1800, 7200] {
            let is_down = |_, second| Some(second < 8 * 3600 && second % period < 10);
            let told = told(2, 12 * 3600, is_down).await;
            assert!(
                told.len() <= 6 && told.ends_with(&[false, true]),
                "{period}: {told:?}"
            );
        }
    }
}
