//! An entry's values, as text, numbers and times.

use jiff::civil::DateTime;
use jiff::tz::Offset;

use crate::support::clock;
use crate::support::text::lower_case;

/// A DN and the attributes that a search returned for it.
#[derive(Debug, Default, Clone)]
pub struct Entry {
    pub dn: String,
    pub attributes: Vec<(String, Vec<Vec<u8>>)>,
}

impl Entry {
    pub fn values(&self, name: &str) -> impl Iterator<Item = &[u8]> {
        self.attributes
            .iter()
            .filter(move |(found, _)| found.eq_ignore_ascii_case(name))
            .flat_map(|(_, values)| values.iter().map(Vec::as_slice))
    }

    pub fn texts(&self, name: &str) -> impl Iterator<Item = &str> {
        self.values(name).filter_map(|v| str::from_utf8(v).ok())
    }

    pub fn has(&self, name: &str) -> bool {
        self.values(name).next().is_some()
    }

    /// Without regard to letter case.
    pub fn has_text(&self, name: &str, wanted: &str) -> bool {
        self.texts(name)
            .any(|text| lower_case(text) == lower_case(wanted))
    }

    /// Whether its DN begins with this value.
    pub fn is_named_by(&self, attribute: &str, value: &str) -> bool {
        let rdn = [attribute, "=", value, ","].concat();
        let start = self.dn.get(..rdn.len());
        start.is_some_and(|start| start.eq_ignore_ascii_case(&rdn))
    }

    pub fn number(&self, name: &str) -> Option<i64> {
        self.texts(name).next()?.parse().ok()
    }

    /// In Unix seconds.
    pub fn time(&self, name: &str) -> Option<i64> {
        generalized_time(self.texts(name).next()?)
    }
}

/// RFC 4517, 3.3.13. A fraction is of the last unit that is given, and counts in whole seconds.
fn generalized_time(text: &str) -> Option<i64> {
    let (local, zone) = text.split_at(text.find(['Z', '+', '-'])?);
    let (digits, fraction) = local.split_once(['.', ',']).unwrap_or((local, "0"));
    let time = date_and_time(digits)?;
    let seconds_of = |unit: f64| Some((format!("0.{fraction}").parse::<f64>().ok()? * unit) as i64);
    let more_seconds = match digits.len() {
        10 => seconds_of(3600.0)?,
        12 => seconds_of(60.0)?,
        _ => 0,
    };
    let offset = match zone {
        "Z" => 0,
        _ => {
            let hours_and_minutes: i32 = format!("{zone:0<5}").parse().ok()?;
            hours_and_minutes / 100 * 3600 + hours_and_minutes % 100 * 60
        }
    };
    let since_epoch = time.duration_since(Offset::UTC.to_datetime(jiff::Timestamp::UNIX_EPOCH));
    Some(since_epoch.as_secs() + more_seconds - i64::from(offset))
}

/// `YYYYMMDDhhmmss`, of which the last digits may be left out. A leap second counts as the one before.
fn date_and_time(digits: &str) -> Option<DateTime> {
    let left_out = 14_usize.checked_sub(digits.len())? as u32;
    let number = digits.parse::<u64>().ok()? * 10_u64.pow(left_out);
    let [month, day, hour, minute, second] =
        [4, 3, 2, 1, 0].map(|place| (number / 100_u64.pow(place) % 100) as i8);
    let year = (number / 100_u64.pow(5)) as i16;
    let second = if second == 60 { 59 } else { second };
    DateTime::new(year, month, day, hour, minute, second, 0).ok()
}

pub fn now() -> i64 {
    clock::latest().0 / 1000
}

/// For a time that ends something. One that cannot be read has passed, and Kerberos's 0 is never.
pub fn has_passed(entry: &Entry, attribute: &str) -> bool {
    entry.has(attribute)
        && entry
            .time(attribute)
            .is_none_or(|end| end != 0 && end <= now())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_read_in_each_form_of_rfc_4517() {
        for text in [
            "20200101000000Z",
            "20200101000000.123456Z",
            "202001010000Z",
            "2020010100Z",
            "20200101013000+0130",
            "20191231230000-01",
            "2020010100.5+0030",
            "2020010100,75+0045",
        ] {
            assert_eq!(generalized_time(text), Some(1_577_836_800), "{text}");
        }
        assert_eq!(generalized_time("202001010000.5Z"), Some(1_577_836_830));
        assert!(generalized_time("000001010000Z").is_some_and(|time| time < 0));
        assert!(generalized_time("99991231235959Z").is_some());
        assert_eq!(generalized_time("soon"), None);
    }

    proptest::proptest! {
        #[test]
        fn digits_mean_what_they_do_to_jiff(
            digits in "[0-9]{4}[01][0-9][0-3][0-9][0-2][0-9]([0-6][0-9]){0,2}[0-9x]?"
        ) {
            let expected = DateTime::strptime("%Y%m%d%H%M%S", format!("{digits:0<14}"));
            assert_eq!(date_and_time(&digits), expected.ok());
        }
    }
}
