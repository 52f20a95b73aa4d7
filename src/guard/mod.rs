//! Whether a person or an address may try now: throttles, familiar places, turns and replayed codes.
//!
//! A try is counted before it is made, so that parallel guesses cannot outrun a limit. The caller
//! gets a permit, and settles it with what came of the try. One that is dropped settles itself.

mod challenges;
mod checks_per_address;
mod codes;
mod count;
mod counts_by_name;
mod denial;
mod digests;
mod directory_share;
mod keyed_mac;
mod known_passwords;
mod look_and_unblock;
mod one_at_a_time;
mod orders;
mod passwords;
mod person;
mod places;
mod pushes;
mod remembered;
mod sprays;
mod texts;
mod texts_and_pushes;
mod tries_per_place;
mod waiting_pushes;

use std::mem;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use strum::VariantArray;
use zeroize::Zeroizing;

pub use self::challenges::{ChallengePermit, Challenged};
pub use self::codes::CodeOutcome;
pub use self::denial::Denial;
pub use self::directory_share::{CheckTime, DirectoryShare};
pub use self::known_passwords::{KnownPasswords, LastRight, PasswordVersion};
pub use self::look_and_unblock::{Counter, Review, Tally};
pub use self::orders::{
    BeforeEnrolment, Bypass, Enrolment, Had, Invitation, LONGEST_BYPASS, OrderKind, Orders,
};
pub use self::passwords::{PasswordOutcome, PasswordTurn};
pub use self::person::Person;
pub use self::places::Place;
pub use self::pushes::{PushStart, PushWait, Requester};
pub use self::remembered::{Confirmation, EarnedBy, Occasion};
pub use self::sprays::{AddressPermit, Spray, Tried};
pub use self::texts::TextStart;
pub use self::texts_and_pushes::NotSent;
pub use self::tries_per_place::{Places, Repeats};
pub use crate::state::{CodeRefusal, TimedCode};

use self::checks_per_address::{CheckUnderWay, ChecksAtOnce};
use self::denial::Result;
use self::keyed_mac::KeyedMac;
use self::one_at_a_time::{Turn, Turns};
use self::waiting_pushes::WaitingPushes;
use crate::state::{Key, Operation, Recent, Reply, State, Table};
use crate::support::lock;

/// The settings of `[limits]` that bear on a login.
#[derive(Clone)]
pub struct Limits {
    pub password_failures: u32,
    /// An address that fails for this many names is blocked. With 0, none ever is.
    pub spray_names: usize,
    pub code_failures: u32,
    pub texts: u32,
    pub pushes: u32,
    /// How long each count above lasts after its latest event.
    pub window: Duration,
    pub challenge_timeout: Duration,
    pub code_tries: u32,
    pub challenges_per_user: u32,
    pub push_timeout: Duration,
    pub pushes_waiting: usize,
    /// Some client may get a password and a code in one field, so it pays to learn passwords' lengths.
    pub has_appended_codes: bool,
}

/// What the guard remembers. It outlasts a reload.
pub struct Records {
    pub state: State,
    /// An operator has typed the address of such a login, so it earns no `remember`.
    is_for_a_trial: bool,
    turns: Turns,
    checks: Arc<ChecksAtOnce>,
    /// How often this server has blocked an address.
    blocks: AtomicU64,
    /// Those that nobody has been told of yet.
    sprays: Mutex<Vec<Spray>>,
    waiting_pushes: WaitingPushes,
    /// Keys the digests of wrong passwords. It never leaves this process.
    own_key: Zeroizing<[u8; 32]>,
    keyed_mac: KeyedMac,
}

impl Records {
    pub fn new(state: State) -> Arc<Self> {
        Self::of(state, false)
    }

    pub fn for_a_trial(state: State) -> Arc<Self> {
        Self::of(state, true)
    }

    fn of(state: State, is_for_a_trial: bool) -> Arc<Self> {
        Arc::new(Self {
            state,
            is_for_a_trial,
            turns: Turns::default(),
            checks: Arc::default(),
            blocks: AtomicU64::new(0),
            sprays: Mutex::default(),
            waiting_pushes: WaitingPushes::default(),
            own_key: Zeroizing::new(rand::random()),
            keyed_mac: KeyedMac::default(),
        })
    }

    pub fn address_blocks(&self) -> u64 {
        self.blocks.load(Relaxed)
    }

    pub fn take_new_sprays(&self) -> Vec<Spray> {
        mem::take(&mut lock(&self.sprays))
    }

    /// The name and the number of entries of each table in memory.
    pub fn sizes(&self) -> Vec<(&'static str, usize)> {
        let size = |table: &Table| (table.name(), self.state.len(*table));
        let mut sizes: Vec<_> = Table::VARIANTS.iter().map(size).collect();
        sizes.push(("pushes_waiting", self.waiting_pushes.len()));
        sizes
    }
}

/// One request's dealings with the [`Records`].
pub struct Guard<'a> {
    records: &'a Arc<Records>,
    limits: &'a Limits,
    esa_password: &'a str,
    backlog: Mutex<Backlog>,
}

/// Writes that go to Redis with the next question, and so cost no wait of their own.
#[derive(Default)]
struct Backlog {
    writes: Vec<Operation>,
    held: Vec<Held>,
}

/// What is let go only once the writes are done, so that whoever is next finds them so.
#[expect(dead_code, reason = "each is there to be dropped")]
enum Held {
    Turn(Turn),
    Check(CheckUnderWay),
}

impl<'a> Guard<'a> {
    pub fn new(records: &'a Arc<Records>, limits: &'a Limits, esa_password: &'a str) -> Self {
        Self {
            records,
            limits,
            esa_password,
            backlog: Mutex::default(),
        }
    }

    /// Call it before replying, so that the device's next request finds everything settled.
    pub async fn flush(&self) {
        if !lock(&self.backlog).writes.is_empty() {
            self.ask([]).await;
        }
    }

    async fn ask<const N: usize>(&self, questions: [Operation; N]) -> [Reply; N] {
        let backlog = mem::take(&mut *lock(&self.backlog));
        let replies = self.records.state.run(backlog.writes, questions).await;
        drop(backlog.held);
        replies
    }

    fn write(&self, operation: Operation) {
        let mut backlog = lock(&self.backlog);
        if backlog.writes.is_empty() && !self.records.state.is_shared() {
            self.records.state.run_alone(operation);
        } else {
            backlog.writes.push(operation);
        }
    }

    /// For a count that lasts a window.
    fn count(&self, key: Key, limit: u32) -> Operation {
        let life = self.limits.window;
        Operation::Count { key, limit, life }
    }

    /// With Redis, as this server last saw it.
    fn last_seen_list(&self, key: Key) -> Recent {
        Recent::read(&self.records.state.peek(key).unwrap_or_default())
    }

    async fn take_turn(&self, key: Key) -> Result<HeldTurn<'_>> {
        let turns = &self.records.turns;
        let turn = match turns.try_take(key) {
            Some(turn) => turn,
            None => {
                // Nobody waits for one turn while keeping another from its queue.
                Box::pin(self.flush()).await;
                Box::pin(turns.take(key)).await?
            }
        };
        Ok(HeldTurn {
            guard: self,
            turn: Some(turn),
        })
    }

    fn keep_until_written(&self, held: Held) {
        let mut backlog = lock(&self.backlog);
        if !backlog.writes.is_empty() {
            backlog.held.push(held);
        }
    }
}

impl Drop for Guard<'_> {
    /// Only a request that was cut short has anything left to write.
    fn drop(&mut self) {
        let backlog = mem::take(&mut *lock(&self.backlog));
        if !backlog.writes.is_empty()
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
        {
            let records = self.records.clone();
            runtime.spawn(async move {
                records.state.run(backlog.writes, []).await;
                drop(backlog.held);
            });
        }
    }
}

/// A permit lists it last, so that it is dropped after the permit's writes are made.
pub struct HeldTurn<'a> {
    guard: &'a Guard<'a>,
    turn: Option<Turn>,
}

impl Drop for HeldTurn<'_> {
    fn drop(&mut self) {
        if let Some(turn) = self.turn.take() {
            self.guard.keep_until_written(Held::Turn(turn));
        }
    }
}
