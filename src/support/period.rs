//! Ranges of time, as someone types them in their own zone.

use std::str::FromStr;
use std::time::Duration;

use jiff::civil::{Date, DateTime};
use jiff::tz::{AmbiguousOffset, TimeZone, TimeZoneDatabase};
use jiff::{Timestamp, ToSpan};

use super::time::{Time, parse_duration};

const HOW_TO_WRITE: &str =
    "write a time like 12h, 7d, yesterday, 2026-11, 2026-11-24 or \"2026-11-24 14:00\"";

/// A moment, a day or a month, whose zone may not be known yet.
#[derive(Debug, Clone, Copy)]
pub enum When {
    Ago(Duration),
    /// A bare number, which is taken only as a start. It may be meant as a year or a date.
    SecondsAgo(Duration),
    DaysBack(i32),
    Month(Date),
    Day(Date),
    /// With the length of the last unit that was typed.
    OnTheClock(DateTime, Duration),
    Exactly(Time),
}

impl FromStr for When {
    type Err = &'static str;

    fn from_str(typed: &str) -> Result<Self, Self::Err> {
        let typed = typed.trim();
        if let Some(length) = parse_duration(typed) {
            let is_bare = typed.bytes().all(|byte| byte.is_ascii_digit());
            return Ok(if is_bare {
                Self::SecondsAgo(length)
            } else {
                Self::Ago(length)
            });
        }
        if let Ok(moment) = typed.parse::<Timestamp>() {
            return Ok(Self::Exactly(Time(moment.as_millisecond())));
        }
        // A zone in brackets would be read, and then ignored.
        if typed.contains('[') {
            return Err(HOW_TO_WRITE);
        }
        let parsed = match &*typed.to_lowercase() {
            "now" => Ok(Self::Ago(Duration::ZERO)),
            "today" => Ok(Self::DaysBack(0)),
            "yesterday" => Ok(Self::DaysBack(1)),
            lower if lower.contains(['t', ' ']) => Self::on_the_clock(lower),
            _ => (typed.parse().map(Self::Day))
                .or_else(|_| format!("{typed}-01").parse().map(Self::Month)),
        };
        parsed.map_err(|_| HOW_TO_WRITE)
    }
}

impl When {
    fn on_the_clock(typed: &str) -> Result<Self, jiff::Error> {
        let (day, time) = typed.split_once(['t', ' ']).unwrap_or_default();
        let (hour, rest) = time
            .trim()
            .split_at(time.trim().find(':').unwrap_or(time.trim().len()));
        let unit_millis = match rest.matches([':', '.']).count() {
            0 => 3_600_000,
            1 => 60_000,
            2 => 1000,
            _ => 1,
        };
        let civil = format!("{day}T{hour:0>2}{rest}").parse()?;
        Ok(Self::OnTheClock(civil, Duration::from_millis(unit_millis)))
    }

    pub fn depends_on_the_zone(self) -> bool {
        !matches!(self, Self::Ago(_) | Self::SecondsAgo(_) | Self::Exactly(_))
    }

    /// Its first and its last millisecond. A time that the clock shows twice reaches from one to the other.
    fn bounds(self, zone: &TimeZone) -> Result<[Time; 2], jiff::Error> {
        let millis = |moment: Timestamp| Time(moment.as_millisecond());
        let days = |first: Date, next: Date| {
            let [start, end] = [first, next].map(|day| zone.to_timestamp(day.into()));
            Ok([millis(start?), Time(end?.as_millisecond() - 1)])
        };
        match self {
            Self::Ago(length) | Self::SecondsAgo(length) => {
                Ok([Time::now().minus(length).max(Time(0)); 2])
            }
            Self::Exactly(time) => Ok([time; 2]),
            Self::DaysBack(count) => {
                let today = Time::now().date_in(zone);
                Self::Day(today.checked_sub(count.days())?).bounds(zone)
            }
            Self::Month(first) => days(first, first.checked_add(1.month())?),
            Self::Day(day) => days(day, day.tomorrow()?),
            Self::OnTheClock(civil, unit) => {
                let readings = || zone.to_ambiguous_timestamp(civil);
                let [first, second] = [readings().earlier()?, readings().later()?].map(millis);
                Ok([first, Time(second.plus(unit).0 - 1)])
            }
        }
    }
}

/// Both of its ends belong to it.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
pub struct Period {
    pub since: Option<Time>,
    pub until: Option<Time>,
}

impl Period {
    pub fn since(time: Time) -> Self {
        Self {
            since: Some(time),
            until: None,
        }
    }

    /// From the start of `since` to the end of `until`.
    pub fn typed(
        since: Option<When>,
        until: Option<When>,
        zone: &TimeZone,
    ) -> Result<Self, String> {
        if let Some(When::SecondsAgo(_)) = until {
            return Err(HOW_TO_WRITE.into());
        }
        for when in [since, until] {
            if let Some(When::OnTheClock(civil, _)) = when
                && let AmbiguousOffset::Gap { .. } = zone.to_ambiguous_timestamp(civil).offset()
            {
                return Err(format!("the clocks of {} skipped {civil}", zone_name(zone)));
            }
        }
        let bounds = |when: Option<When>| {
            let bounds = when.map(|when| when.bounds(zone)).transpose();
            bounds.map_err(|_| "that date is too far away")
        };
        // The end is worked out last, so that `1h` to `1h` is no empty range.
        let since = bounds(since)?.map(|[first, _]| first);
        let until = bounds(until)?.map(|[_, last]| last);
        match since.zip(until) {
            Some((since, until)) if until < since => Err(format!(
                "the range would end at {}, before it begins at {}",
                until.in_zone(zone),
                since.in_zone(zone)
            )),
            _ => Ok(Self { since, until }),
        }
    }

    pub fn is_given(&self) -> bool {
        *self != Self::default()
    }

    /// `None` for all time.
    pub fn describe(&self, zone: &TimeZone) -> Option<String> {
        let [since, until] = [self.since, self.until].map(|end| end.map(|end| end.in_zone(zone)));
        let range = match (since, until) {
            (None, None) => return None,
            (Some(since), None) => format!("since {since}"),
            (None, Some(until)) => format!("until {until}"),
            (Some(since), Some(until)) if since == until => format!("at {since}"),
            (Some(since), Some(until)) => format!("from {since} to {until}"),
        };
        Some(format!("{range} ({})", zone_name(zone)))
    }
}

/// Its first day.
pub fn last_month(zone: &TimeZone) -> Date {
    let this_month = Time::now().date_in(zone).first_of_month();
    this_month.saturating_sub(1.month())
}

/// Browsers use old names, such as Asia/Calcutta, which a host's own list may lack.
pub fn zone_named(name: &str) -> Option<TimeZone> {
    let zone = TimeZone::get(name).or_else(|_| TimeZoneDatabase::bundled().get(name));
    zone.ok().filter(|zone| !zone.is_unknown())
}

pub fn zone_name(zone: &TimeZone) -> String {
    match zone.iana_name() {
        Some(name) => name.to_owned(),
        None => zone
            .to_offset_info(Timestamp::now())
            .abbreviation()
            .to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn in_utc(zone: &str, typed: &str) -> String {
        let when = typed.parse().ok();
        let period = Period::typed(when, when, &zone_named(zone).unwrap()).unwrap();
        format!("{} {}", period.since.unwrap(), period.until.unwrap())
    }

    #[test]
    fn a_day_or_a_month_is_whole_and_a_repeated_hour_is_both() {
        for (zone, typed, bounds) in [
            (
                "Europe/Prague",
                "2026-10",
                "2026-09-30T22:00:00.000Z 2026-10-31T22:59:59.999Z",
            ),
            (
                "Europe/Prague",
                "2026-10-25",
                "2026-10-24T22:00:00.000Z 2026-10-25T22:59:59.999Z",
            ),
            (
                "Europe/Prague",
                "2026-10-25 02:30",
                "2026-10-25T00:30:00.000Z 2026-10-25T01:30:59.999Z",
            ),
            (
                "Asia/Calcutta",
                "2026-11-24 9:00:07",
                "2026-11-24T03:30:07.000Z 2026-11-24T03:30:07.999Z",
            ),
            (
                "Asia/Tokyo",
                "2026-11-24T14:00:00Z",
                "2026-11-24T14:00:00.000Z 2026-11-24T14:00:00.000Z",
            ),
        ] {
            assert_eq!(in_utc(zone, typed), bounds, "{typed} in {zone}");
        }
    }

    #[test]
    fn what_could_be_misread_is_refused() {
        for typed in [
            "",
            "24/11/2026",
            "2026-02-30",
            "2026-13",
            "14:00",
            "2026-11-24[Asia/Tokyo]",
            "-1h",
        ] {
            assert!(typed.parse::<When>().is_err(), "{typed}");
        }
        let [since, until] = ["2026-11-24", "2026-11-23"].map(|day| day.parse().ok());
        assert!(Period::typed(since, until, &TimeZone::UTC).is_err());
        let prague = zone_named("Europe/Prague").unwrap();
        for until in ["20261124", "2026-03-29 02:30"] {
            assert!(Period::typed(None, Some(until.parse().unwrap()), &prague).is_err());
        }
    }
}
