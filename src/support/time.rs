//! Moments and lengths of time, as they are stored and as people write them.

use std::fmt;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use jiff::Timestamp;
use jiff::civil::{Date, DateTime};
use jiff::fmt::temporal::DateTimePrinter;
use jiff::tz::TimeZone;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

static TO_THE_MILLISECOND: DateTimePrinter = DateTimePrinter::new().precision(Some(3));

/// A moment, in Unix milliseconds. As text it is RFC 3339 in UTC.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(pub i64);

impl Time {
    pub fn now() -> Self {
        Self(Timestamp::now().as_millisecond())
    }

    pub fn of(time: SystemTime) -> Self {
        Self::default().plus(time.duration_since(UNIX_EPOCH).unwrap_or_default())
    }

    pub fn plus(self, time: Duration) -> Self {
        Self(self.0.saturating_add(millis(time)))
    }

    pub fn minus(self, time: Duration) -> Self {
        Self(self.0.saturating_sub(millis(time)))
    }

    /// Zero if `earlier` is not.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0).max(0).cast_unsigned())
    }

    /// Of a day, or of a moment in ISO 8601. With no offset, it is in this host's zone.
    pub fn end_of(written: &str) -> Option<Self> {
        if let Ok(moment) = written.parse::<Timestamp>() {
            return Some(Self(moment.as_millisecond()));
        }
        let mut moment: DateTime = written.parse().ok()?;
        if !written.contains(['T', 't', ' ']) {
            moment = moment.tomorrow().ok()?;
        }
        let moment = TimeZone::system().to_timestamp(moment).ok()?;
        Some(Self(moment.as_millisecond()))
    }

    /// To the second, in this host's zone.
    pub fn local(self) -> String {
        self.in_zone(&TimeZone::system())
    }

    /// To the second.
    pub fn in_zone(self, zone: &TimeZone) -> String {
        let civil = zone.to_datetime(self.timestamp());
        civil.strftime("%Y-%m-%d %H:%M:%S").to_string()
    }

    pub fn date_in(self, zone: &TimeZone) -> Date {
        zone.to_datetime(self.timestamp()).date()
    }

    fn timestamp(self) -> Timestamp {
        Timestamp::from_millisecond(self.0).unwrap_or_default()
    }
}

fn millis(time: Duration) -> i64 {
    time.as_millis().try_into().unwrap_or(i64::MAX)
}

impl fmt::Display for Time {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&TO_THE_MILLISECOND.timestamp_to_string(&self.timestamp()))
    }
}

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&TO_THE_MILLISECOND.timestamp_to_string(&self.timestamp()))
    }
}

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        let timestamp: Timestamp = text.parse().map_err(serde::de::Error::custom)?;
        Ok(Self(timestamp.as_millisecond()))
    }
}

/// `500ms`, `30s`, `15m`, `8h`, `7d`, or a number of seconds.
pub fn parse_duration(text: &str) -> Option<Duration> {
    let digits = text
        .find(|c: char| !c.is_ascii_digit())
        .unwrap_or(text.len());
    let (count, unit) = text.split_at(digits);
    let unit_millis = match unit.trim() {
        "ms" => 1,
        "s" | "" => 1000,
        "m" => 60_000,
        "h" => 3_600_000,
        "d" => 86_400_000,
        _ => return None,
    };
    let count: u64 = count.parse().ok()?;
    count.checked_mul(unit_millis).map(Duration::from_millis)
}

/// To the nearest whole unit that suits it.
pub fn roughly(time: Duration) -> String {
    let seconds = time.as_secs();
    match seconds {
        ..90 => format!("{seconds} s"),
        90..5400 => format!("{} min", (seconds + 30) / 60),
        5400..172_800 => format!("{} h", (seconds + 1800) / 3600),
        _ => format!("{} days", (seconds + 43_200) / 86_400),
    }
}
