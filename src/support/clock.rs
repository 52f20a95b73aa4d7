//! Time that goes no faster than it really passes, whatever the wall clock is set to for a while.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{LazyLock, Mutex};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::lock;
use super::time::{Time, roughly};

/// A smaller step is an ordinary correction.
const SMALLEST_JUMP_MILLIS: u64 = 5000;
const SETTLING_TIME: Duration = Duration::from_secs(60);
const LONGEST_LIKELY_STOP: Duration = Duration::from_secs(7 * 24 * 60 * 60);
const WATCH_INTERVAL: Duration = Duration::from_millis(500);
/// Short, since servers that share Redis must come to agree.
const PATIENCE: Duration = Duration::from_secs(15 * 60);

static START: LazyLock<std::time::Instant> = LazyLock::new(std::time::Instant::now);
static OF_THIS_PROCESS: LazyLock<Mutex<SteadyClock>> =
    LazyLock::new(|| Mutex::new(SteadyClock::starting_at(Time::now(), PATIENCE)));
static IS_WATCHED: AtomicBool = AtomicBool::new(false);
static LAST_JUMP: Mutex<Option<Jump>> = Mutex::new(None);

/// In a test it follows tokio's clock, which may be paused and advanced.
fn monotonic_millis() -> i64 {
    let start = *START;
    Instant::now()
        .into_std()
        .saturating_duration_since(start)
        .as_millis() as i64
}

/// A step of the wall clock.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Jump {
    pub from: Time,
    pub to: Time,
}

impl std::fmt::Display for Jump {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        if self.to > self.from {
            return write!(f, "{} ahead", roughly(self.to.since(self.from)));
        }
        write!(f, "{} back", roughly(self.from.since(self.to)))
    }
}

/// It runs by the monotonic clock, and takes the wall clock's word once that has held for a while.
pub struct SteadyClock {
    /// These two are distances from the monotonic clock, in milliseconds.
    own: i64,
    wall: i64,
    wall_steady_since: Instant,
    patience: Duration,
}

impl SteadyClock {
    pub fn starting_at(time: Time, patience: Duration) -> Self {
        let monotonic = monotonic_millis();
        Self {
            own: time.0.saturating_sub(monotonic),
            wall: Time::now().0 - monotonic,
            wall_steady_since: Instant::now(),
            patience,
        }
    }

    pub fn now(&self) -> Time {
        Time(self.own.saturating_add(monotonic_millis()))
    }

    /// Says how the wall clock has jumped since the last call, if it has.
    pub fn follow(&mut self, wall_time: Time) -> Option<Jump> {
        let monotonic = monotonic_millis();
        let before = std::mem::replace(&mut self.wall, wall_time.0 - monotonic);
        if before.abs_diff(self.wall) >= SMALLEST_JUMP_MILLIS {
            self.wall_steady_since = Instant::now();
            return Some(Jump {
                from: Time(before + monotonic),
                to: wall_time,
            });
        }
        // Going back deletes nothing, and a clock that was wrong at the start must not stay believed.
        let patience = if self.wall < self.own {
            PATIENCE.min(self.patience)
        } else {
            self.patience
        };
        if self.own.abs_diff(self.wall) < SMALLEST_JUMP_MILLIS
            || self.wall_steady_since.elapsed() >= patience
        {
            self.own = self.wall;
        }
        None
    }
}

/// For the ends of throttles and familiar places.
pub fn steady_millis() -> u64 {
    lock(&OF_THIS_PROCESS).now().0.max(0).cast_unsigned()
}

/// For an end that admits someone until then. A clock that jumps back does not undo it.
pub fn latest() -> Time {
    Time::now().max(lock(&OF_THIS_PROCESS).now())
}

/// For a record: the wall clock, unless that has jumped in the last minute.
pub fn settled() -> Time {
    let wall = Time::now();
    if !IS_WATCHED.load(Relaxed) {
        return wall;
    }
    watch(wall);
    if last_jump().is_some() {
        let clock = lock(&OF_THIS_PROCESS);
        if clock.wall_steady_since.elapsed() < SETTLING_TIME {
            return clock.now();
        }
    }
    wall
}

pub fn last_jump() -> Option<Jump> {
    *lock(&LAST_JUMP)
}

fn watch(wall_time: Time) {
    let jump = lock(&OF_THIS_PROCESS).follow(wall_time);
    if let Some(jump) = jump {
        *lock(&LAST_JUMP) = Some(jump);
        tracing::warn!(by = %jump, from = %jump.from, "the clock has jumped; nothing is deleted because of that");
    }
}

/// Keeps this process's steady time true from now on, and reports each jump. `last_seen` is when
/// a server last ran here. After a long gap it goes on from there, since the clock may be wrong.
pub fn start_watching(last_seen: Option<Time>) {
    if let Some(then) = last_seen.filter(|then| Time::now().since(*then) > LONGEST_LIKELY_STOP) {
        tracing::warn!(last_run = %then, "the clock is far ahead of the last run; familiar places are kept as if it were not, for 15 minutes");
        *lock(&OF_THIS_PROCESS) = SteadyClock::starting_at(then, PATIENCE);
    }
    IS_WATCHED.store(true, Relaxed);
    tokio::spawn(async {
        loop {
            watch(Time::now());
            tokio::time::sleep(WATCH_INTERVAL).await;
        }
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    const MINUTE: Duration = Duration::from_secs(60);
    const DAYS_120: i64 = 120 * 24 * 60 * 60_000;

    #[tokio::test(start_paused = true)]
    async fn a_wrong_clock_is_believed_only_once_it_has_held() {
        LazyLock::force(&START);
        tokio::time::advance(MINUTE).await;
        let mut truth = Time::now();
        let mut clock = SteadyClock::starting_at(truth, 10 * MINUTE);
        for (error, minutes, jumps, believed) in [
            (0, 20, 0, 0),
            (DAYS_120, 9, 1, 0),
            (-DAYS_120, 9, 1, 0),
            (0, 1, 1, 0),
            (2000, 1, 0, 2000),
            (DAYS_120, 12, 1, DAYS_120),
        ] {
            let mut seen = 0;
            for _ in 0..minutes {
                tokio::time::advance(MINUTE).await;
                truth = truth.plus(MINUTE);
                seen += usize::from(clock.follow(Time(truth.0 + error)).is_some());
            }
            assert_eq!((seen, clock.now().0 - truth.0), (jumps, believed));
        }
    }
}
