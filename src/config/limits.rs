//! `[limits]`

use super::reader::Result;
use super::setting::{Number, Time, settings};
use crate::login::Limits;

settings! {
    struct LimitKeys {
        // Under 5, the strictest lockout threshold in common use for Active Directory.
        password_failures: Number(4, 1..=1_000_000),
        spray_names: Number(20, 0..=1000),
        // Two windows' worth stay under the eleventh wrong code, at which ESA locks a user.
        code_failures: Number(5, 1..=1_000_000),
        texts: Number(5, 1..=1_000_000),
        pushes: Number(3, 1..=1_000_000),
        window: Time("15m", "100ms"..="24h"),
        challenge_timeout: Time("120s", "100ms"..="1h"),
        code_tries: Number(3, 1..=5),
        challenges_per_user: Number(100, 1..=1_000_000),
        // ESA itself gives a push 150 s.
        push_timeout: Time("60s", "100ms"..="150s"),
        pushes_waiting: Number(10_000, 1..=1_000_000),
        challenges: Number(200_000, 1..=1_000_000),
        in_flight: Number(4096, 1..=1_000_000),
        eap_conversations: Number(8192, 1..=1_000_000),
    }
}

/// The others are the server's and the state's.
pub fn of_logins(keys: &LimitKeys<'_>) -> Result<Limits> {
    Ok(Limits {
        password_failures: keys.password_failures.get()?,
        spray_names: keys.spray_names.get()?,
        code_failures: keys.code_failures.get()?,
        texts: keys.texts.get()?,
        pushes: keys.pushes.get()?,
        window: keys.window.get()?,
        challenge_timeout: keys.challenge_timeout.get()?,
        code_tries: keys.code_tries.get()?,
        challenges_per_user: keys.challenges_per_user.get()?,
        push_timeout: keys.push_timeout.get()?,
        pushes_waiting: keys.pushes_waiting.get()?,
        // Until the clients have been read.
        has_appended_codes: true,
    })
}
