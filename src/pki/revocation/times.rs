//! The times in a list, beside our own clock.

use crate::support::time::Time;
use crate::support::unix_seconds;

/// By which an authority's clock may be ahead of ours.
pub const CLOCK_SKEW_SECONDS: i64 = 5 * 60;

pub fn now() -> i64 {
    unix_seconds().cast_signed()
}

pub fn time_of(seconds: i64) -> Time {
    Time(seconds.saturating_mul(1000))
}
