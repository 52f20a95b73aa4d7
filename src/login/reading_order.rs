//! Which readings of a field to try, so that a right password costs no failed bind and a typo only one.

use super::splitter::Reading;
use crate::guard::{KnownPasswords, LastRight};

pub fn has_several_codes(readings: &[Reading]) -> bool {
    readings.iter().filter_map(Reading::code_length).count() > 1
}

/// Best first. None is known to be wrong.
pub fn worth_trying<'r>(
    readings: &'r [Reading],
    known: &KnownPasswords<'_>,
    is_directory: bool,
    has_delimiter: bool,
) -> Vec<&'r Reading> {
    let mut ordered: Vec<_> = readings.iter().collect();
    if has_several_codes(readings)
        && let Some(usual) = known.usual_code_length()
    {
        ordered.sort_by_key(|reading| reading.code_length() != Some(usual));
    }
    if let [usual, others @ ..] = ordered.as_slice()
        && is_directory
        && !others.is_empty()
    {
        match known.last_right() {
            // Without a delimiter, nothing says where a newcomer's password ends.
            LastRight::Never if !has_delimiter || usual.code.is_none() => {}
            LastRight::Never | LastRight::EarlierRevision => {
                ordered = with_second_chance(usual, others, known);
            }
            LastRight::ThisRevision => ordered = by_length(usual, others, known),
        }
    }
    ordered.retain(|reading| !known.is_known_wrong(&reading.password));
    ordered
}

/// The password's length is known, so a reading of that length means that the code's has changed.
fn by_length<'r>(
    usual: &'r Reading,
    others: &[&'r Reading],
    known: &KnownPasswords<'_>,
) -> Vec<&'r Reading> {
    let fits = |reading: &&Reading| known.has_usual_length(&reading.password);
    match others.iter().copied().find(fits) {
        None => vec![usual],
        // It has come twice, so it holds no digits of a code. The password may have changed unseen.
        Some(fitting) if known.was_passed_over(&usual.password) => vec![fitting, usual],
        Some(fitting) => vec![fitting],
    }
}

/// The password's length is not known. Another reading is tried too once it has come twice.
fn with_second_chance<'r>(
    usual: &'r Reading,
    others: &[&'r Reading],
    known: &KnownPasswords<'_>,
) -> Vec<&'r Reading> {
    // The same wrong password with a new code shows that the code's length is the usual one.
    let is_repeat = known.is_known_wrong(&usual.password);
    let second = others.iter().copied().find(|reading| {
        known.was_passed_over(&reading.password)
            && !known.is_known_wrong(&reading.password)
            && (!is_repeat || reading.code.is_none())
    });
    [Some(usual), second].into_iter().flatten().collect()
}
