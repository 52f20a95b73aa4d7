//! `--since` and `--until`, in the reader's zone.

use jiff::tz::TimeZone;

use crate::cli::exit::Result;
use crate::support::period::{Period, When};

/// A range of time, either end of which may be open.
#[derive(clap::Args)]
pub struct Range {
    /// From then on: 12h, 7d, yesterday, 2026-11, 2026-11-24 or "2026-11-24 14:00", in local time
    #[arg(long, value_name = "TIME")]
    since: Option<When>,
    /// Up to then. A day or a month counts whole
    #[arg(long, value_name = "TIME")]
    until: Option<When>,
}

impl Range {
    /// `both` stands for each end that is not given.
    pub fn period_or(&self, both: Option<When>) -> Result<Period> {
        let [since, until] = [self.since.or(both), self.until.or(both)];
        let needs_zone = [since, until]
            .into_iter()
            .flatten()
            .any(When::depends_on_the_zone);
        // UTC in place of a mistyped zone would answer another question than was asked.
        if let (true, Err(_), Ok(name)) = (needs_zone, TimeZone::try_system(), std::env::var("TZ"))
        {
            return Err(format!("TZ is {name:?}, which is no zone that this host knows").into());
        }
        Ok(Period::typed(since, until, &TimeZone::system())?)
    }
}
