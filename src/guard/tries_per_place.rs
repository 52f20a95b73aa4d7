//! How many of a person's tries one place may use, so that some are left for her other places.

use super::Place;
use crate::state::Recent;

/// What is known of one person's places.
#[derive(Default)]
pub struct Places {
    pub familiar: Recent,
    /// Those whose latest password was wrong.
    pub failed: Recent,
}

/// Whether a wrong password can be recognised when it comes again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Repeats {
    Recognised,
    /// With MS-CHAPv2 each try looks new, so a device with an old password spends one each time.
    Hidden,
}

impl Places {
    pub fn is_familiar(&self, place: Option<&Place>) -> bool {
        place.is_some_and(|place| self.familiar.contains(place.text()))
    }

    pub fn has_failed(&self, place: Option<&Place>) -> bool {
        place.is_some_and(|place| self.failed.contains(place.text()))
    }

    /// The count of wrong passwords, from all places together, at which this one's tries stop.
    pub fn limit_at(&self, place: Option<&Place>, repeats: Repeats, all_tries: u32) -> u32 {
        let kept = self.tries_kept_from(place, repeats);
        all_tries.saturating_sub(kept).max(all_tries.div_ceil(2))
    }

    fn tries_kept_from(&self, place: Option<&Place>, repeats: Repeats) -> u32 {
        let familiar = self.familiar.members().iter().map(|(_, place)| place);
        let mut sound = familiar.filter(|place| !self.failed.contains(place));
        let has_failed = self.has_failed(place);
        if has_failed && repeats == Repeats::Hidden {
            // A phone retries by itself, and the person may have a tablet that does too.
            return if place.is_some_and(Place::is_mac) {
                2
            } else {
                1
            };
        }
        if self.is_familiar(place) {
            return u32::from(has_failed && sound.next().is_some());
        }
        // One of her devices may yet turn out to have an old password, and she then needs another try.
        if sound.count() > 1 {
            return 2;
        }
        u32::from(!self.familiar.is_empty())
    }
}

#[cfg(test)]
mod tests {
    use super::Repeats::{Hidden, Recognised};
    use super::*;

    const HOME: &str = "198.51.100.7";
    const OFFICE: &str = "192.0.2.1";
    const HOTEL: &str = "203.0.113.66";
    const PHONE: &str = "0a-1b-2c-3d-4e-5f";

    #[test]
    fn the_limits_that_the_manual_gives() {
        let list = |places: &[&str]| {
            let line = |place| format!("{} {place}\n", u64::MAX);
            Recent::read(places.iter().map(line).collect::<String>().as_bytes())
        };
        for (familiar, failed, from, repeats, limit) in [
            (&[][..], &[HOTEL][..], HOTEL, Recognised, 4),
            (&[], &[HOTEL], HOTEL, Hidden, 3),
            (&[], &[PHONE], PHONE, Hidden, 2),
            (&[HOME], &[], HOTEL, Recognised, 3),
            (&[HOME, OFFICE], &[], HOTEL, Recognised, 2),
            (&[HOME, PHONE], &[], HOTEL, Recognised, 2),
            (&[HOME, PHONE], &[PHONE], HOTEL, Recognised, 3),
            (&[HOME, PHONE], &[], PHONE, Hidden, 4),
            (&[HOME, PHONE], &[PHONE], PHONE, Hidden, 2),
            (&[HOME, PHONE], &[PHONE], HOME, Recognised, 4),
            (&[HOME, PHONE], &[HOME], HOME, Recognised, 3),
            (&[HOME], &[HOME], HOME, Recognised, 4),
        ] {
            let places = Places {
                familiar: list(familiar),
                failed: list(failed),
            };
            let found = places.limit_at(Place::parse(from).as_ref(), repeats, 4);
            assert_eq!(found, limit, "{familiar:?} {failed:?} {from}");
        }
    }
}
